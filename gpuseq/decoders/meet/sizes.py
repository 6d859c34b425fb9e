"""The sizes of a node, which are known before numba is loaded."""

from gpuseq.model.code import Tree
from gpuseq.model.sections import leaving_bits

NODE_FIELDS = 6  # of 8 bytes, before one for each successor
TABLE_BYTES = 32  # at most, for each node


def most_inputs(code: Tree) -> int:
    """Return the most message bits that a block adds to a path, from either end."""
    return max(code.successors.bit_length() - 1, *leaving_bits(code.sections))
