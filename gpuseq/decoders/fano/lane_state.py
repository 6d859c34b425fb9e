"""Where the vector kernel keeps the state of a group of searches.

The state is a row of int32 vectors, one for each field below, with a lane for each search. A field's constant is the
place at which its vector starts. A single search is a pointer to its lane, so `search[DEPTH]` is its depth.
"""

from gpuseq.decoders.fano.lane_tables import CHANGE_BITS, MOST_TRACES, LaneTables
from gpuseq.support.jit import inline

LANES = 16
UNTRIED = 2**28  # This is above every key, and is the LAST_KEY of a node at which no successor has been tried.

(
    DEPTH,
    SLACK,  # The node's metric is this far above the threshold.
    THRESHOLD,
    LAST_KEY,  # The successors with this key or a larger one have been tried.
    OLD,  # OLD and NEW are the two halves of the encoder's register.
    NEW,
    STEPS_LEFT,
    OFFSET_BIT,  # The frame's offset starts at this bit of the batch's offsets.
    HINT_BIT,  # The hint starts at this bit of `hints`, and the bits that it sends start at EXPECTED_BIT.
    EXPECTED_BIT,
    STACK,  # The search's stack starts at this place in `stacks`.
    SLOT,  # This is the frame's place in the batch.
    MOVING,  # This is 1 while the lane has a frame to search.
    OFF_HINT,  # This is 0 if the path and the traces follow the hint for so long that a leap is worth trying.
    BOUND,  # BOUND, TOP_OF_STACK and ENTRY only pass values from one stage of a move to the next.
    TOP_OF_STACK,
    ENTRY,
) = range(0, 17 * LANES, LANES)
# These fields have a vector for each trace. They are its drift, the bit of the batch's traces at which it starts, the
# tail column of drift 0, and the node's places in the branch table and in the tail table.
DRIFT, TRACE_BIT, TAIL_COLUMN, ROW, TAIL = (ENTRY + LANES + field * MOST_TRACES * LANES for field in range(5))
KEYS = TAIL + MOST_TRACES * LANES  # From here on, each search has a whole vector for the keys of its successors.
GROUP = KEYS + LANES * LANES


@inline
def input_bit_of(tables: LaneTables) -> int:
    """Return where a key has its input. The metric is above it."""
    return CHANGE_BITS * len(tables.traces)
