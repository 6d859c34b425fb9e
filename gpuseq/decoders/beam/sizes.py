"""The sizes that are needed to check a point of `beam` before numba is loaded."""

NO_MARGIN = 900  # This margin drops nothing, since a weight so many bits below the best is about to underflow anyway.
PREFIX_BYTES = 24  # A prefix has a state and two weights.
