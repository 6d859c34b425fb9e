"""Where the vector kernel keeps the state of a group of searches. A single search is a pointer to its lane."""

from gpuseq.decoders.fano.lane_tables import CHANGE_BITS, MOST_TRACES, LaneTables
from gpuseq.support.jit import inline

LANES = 16
UNTRIED = 2**28  # above every key

# Where each vector of a group's state starts. SLACK is the node's metric less the threshold; OLD and NEW are the halves
# of the register; HINT_BIT and EXPECTED_BIT say where the search's hint is; STRAYED, BOUND, TOP_OF_STACK, ENTRY, ROW
# and TAIL pass from one stage of a move to the next.
(
    DEPTH, SLACK, THRESHOLD, LAST_KEY, OLD, NEW, STEPS_LEFT,
    OFFSET_BIT, HINT_BIT, EXPECTED_BIT, STACK, SLOT, MOVING, STRAYED, BOUND, TOP_OF_STACK, ENTRY,
) = range(0, 17 * LANES, LANES)  # fmt: skip
# These have a vector for each trace.
DRIFT, TRACE_BIT, TAIL_COLUMN, ROW, TAIL, KEYS = range(ENTRY + LANES, ENTRY + 19 * LANES, MOST_TRACES * LANES)
GROUP = KEYS + LANES * LANES


@inline
def input_bit_of(tables: LaneTables) -> int:
    """Return where a key has its input. The metric is above it."""
    return CHANGE_BITS * len(tables.traces)
