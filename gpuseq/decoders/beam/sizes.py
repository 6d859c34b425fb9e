"""What both the description of `beam` and its kernels reckon with."""

PREFIX_BYTES = 24
NO_MARGIN = 900  # bits; a weight that is further below the best is no number any more
