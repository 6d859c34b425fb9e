"""The sizes of a search, which are needed to check a point before numba is loaded."""

from gpuseq.model.code import Tree
from gpuseq.model.sections import leaving_bits

NODE_BYTES, SUCCESSOR_BYTES = 48, 8  # These are the sizes of the records of `stacks`.
TABLE_BYTES = 32  # The hash table has at most four entries of 8 bytes for each node.
ROOTS = 2  # Each search has a root, whose number is its direction. Making the roots counts as no step.


def most_inputs(code: Tree) -> int:
    """Return the most message bits that a block adds to a path, from either end."""
    return max(code.successors.bit_length() - 1, *leaving_bits(code.sections))
