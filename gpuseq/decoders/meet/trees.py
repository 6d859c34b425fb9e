"""The code as a tree from either end, and the depths at which the two searches can meet.

A *state* holds the message bits that touch symbols on both sides of a boundary between sections, the oldest lowest. So
both searches write a state alike. A *window* holds all the bits that touch one section: a state and an input. The
forward search's input is the bits that enter the state in that section, and the backward search's is those that leave.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpuseq.bands import BAND_FLOATS, FOLDED_FLOATS, folds
from gpuseq.bands.model import PRUNE, BandModel, band_model
from gpuseq.decoders.meet.sizes import most_inputs
from gpuseq.decoders.shared_settings import WithStepLimit
from gpuseq.model.code import Tree
from gpuseq.model.point import Point
from gpuseq.model.sections import leaving_bits, state_bits
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline

FORWARD, BACKWARD = range(2)
NONE = -1  # This stands for no node, no successor and no place.
# Two nodes meet when they agree in this many message bits. With fewer, wrong nodes would meet too often. With more, the
# searches would have to come closer to each other, and so go further into the run of errors between them.
OVERLAP = 22
TINY_MESSAGE = 8  # A message of up to this many bits has so small a tree that no shortcut is worth its risk.

Record: TypeAlias = Any
"""One element of a structured array. In compiled code it is a reference, and its fields are attributes."""

# A *level* describes one search's nodes of one depth, and the section after them. Depths and symbols count from that
# search's own end of the frame.
LEVEL = np.dtype(
    [
        ("inputs", np.int64),  # The section adds this many message bits to a path.
        ("width", np.int64),  # It sends this many symbols, from `first_symbol` on.
        ("first_symbol", np.int64),
        ("state_shift", np.int64),  # The state and the input start at these bits of the window.
        ("input_shift", np.int64),
        ("next_shift", np.int64),  # This shift and this mask take the next state out of the window.
        ("next_mask", np.int64),
        ("old_bits", np.int64),  # The window has this many bits below those that enter the message in this section.
        ("salt", np.int64),  # A path's hash is the sum, over its sections, of the entering bits times this number.
        ("place", np.int64),  # Only nodes of one place can meet. It is the depth of the forward ones, or NONE.
        ("key_shift", np.int64),  # This shift and this mask take out of a state the bits that two such nodes share.
        ("key_mask", np.int64),
        ("state_bits", np.int64),  # This field and the next two are filled for the forward search alone.
        ("bits_before", np.int64),
        ("rejoin_depth", np.int64),  # From this depth on, the state has none of this section's input.
    ],
    align=True,
)


class Trees(NamedTuple):
    levels: Array
    """LEVEL [direction, depth]"""
    masks: Array
    """uint64 [direction, depth, a multiple of 4]: each bit that is sent is the parity of the window under one mask."""
    model: BandModel
    gap: int
    """Two nodes that meet have this many sections between them, which neither search has crossed."""
    short_memory: bool
    """The state has at most OVERLAP bits. So there is no gap, and wrong paths meet often."""
    takes_shortcuts: bool
    """The search may drop faint cells, merge nodes, skip unlikely meetings, and take a trace for a stray."""
    input_bits: int
    """No input of either search has more bits than this."""
    band_floats: int
    """A node keeps this many floats for each trace."""
    max_steps: int


def trees_of(point: Point) -> Trees:
    tree, is_tiny = point.tree, point.tree.message_bits <= TINY_MESSAGE
    levels, gap = _levels(tree)
    return Trees(
        levels=levels,
        masks=_masks(tree),
        model=band_model(point, 0 if is_tiny else PRUNE),
        gap=gap,
        short_memory=max(state_bits(tree.sections)) <= OVERLAP,
        takes_shortcuts=not is_tiny,
        input_bits=most_inputs(tree),
        band_floats=FOLDED_FLOATS if folds(point) else BAND_FLOATS,
        max_steps=WithStepLimit.of(point).max_steps,
    )


def _levels(tree: Tree) -> tuple[Array, int]:
    """Return the levels of both searches, and the gap across which they meet."""
    sections, count = tree.sections, len(tree.sections)
    state, leaving = np.array(state_bits(sections)), np.array(leaving_bits(sections))
    entering = np.array([section.inputs for section in sections])
    widths = np.array([len(section.masks) // tree.symbol_bits for section in sections])
    entered = np.cumsum([0, *entering])
    left = entered - state
    levels = np.zeros((2, count + 1), LEVEL)
    ahead, back = levels[FORWARD, :-1], levels[BACKWARD, -2::-1]  # Both views are in the order of the sections.
    salts = np.random.default_rng(0).integers(2**63, size=count) | 1
    for rows in (ahead, back):
        rows["width"], rows["old_bits"], rows["salt"] = widths, state[:-1], salts
    # Going forward, the input lies above the state, and the lowest bits drop out. Going backward, it is the reverse.
    ahead["inputs"], ahead["input_shift"], ahead["next_shift"], ahead["next_mask"] = entering, state[:-1], leaving, ~0
    back["inputs"], back["state_shift"], back["next_mask"] = leaving, leaving, (1 << state[:-1]) - 1
    levels["first_symbol"][:, 1:] = np.cumsum(levels["width"][:, :-1], axis=1)
    levels["state_bits"][FORWARD], levels["bits_before"][FORWARD] = state, entered
    ahead["rejoin_depth"] = np.maximum(np.searchsorted(left, entered[1:]), np.arange(1, count + 1))

    # Two nodes share the bits that entered before the gap between them, and have not left by its end.
    gap = _widest_gap(entered, left) if state.max() > OVERLAP else 0
    places = np.arange(count + 1 - gap)
    before_gap, after_gap = (FORWARD, places), (BACKWARD, count - gap - places)
    levels["place"] = NONE
    levels["place"][before_gap] = levels["place"][after_gap] = places
    levels["key_shift"][before_gap] = left[gap:] - left[places]
    levels["key_mask"][before_gap] = levels["key_mask"][after_gap] = (1 << entered[places] - left[gap:]) - 1
    return levels, gap


def _widest_gap(entered: Array, left: Array) -> int:
    """Return the most sections across which two nodes still share OVERLAP bits, or all that one of them knows.

    The arguments count, for each boundary, the message bits that have entered and those that have left the state.
    """
    for gap in range(1, len(entered)):
        prefix, suffix = entered[:-gap], entered[-1] - left[gap:]
        if (prefix - left[gap:] < np.minimum(np.minimum(prefix, suffix), OVERLAP)).any():
            return gap - 1
    return 0


def _masks(tree: Tree) -> Array:
    """Move the code's masks from its register to the window. The backward search gets a block's symbols last first."""
    count = len(tree.sections)
    masks = np.zeros((2, count + 1, -(-tree.widths[-1] // 4) * 4), np.uint64)
    for depth, (section, old) in enumerate(zip(tree.sections, state_bits(tree.sections), strict=False)):
        on_window = np.array([mask >> (64 - old - section.inputs) for mask in section.masks], np.uint64)
        masks[FORWARD, depth, : len(on_window)] = on_window
        masks[BACKWARD, count - 1 - depth, : len(on_window)] = on_window.reshape(-1, tree.symbol_bits)[::-1].ravel()
    return masks


@inline
def last_depth(trees: Trees) -> int:
    return int(trees.levels.shape[1] - 1)


@inline
def level_at(trees: Trees, direction: int, depth: int) -> Record:
    return trees.levels[np.uint64(direction), np.uint64(depth)]  # Unsigned indices need no test for being negative.


@inline
def window_of(level: Record, state: int, value: int) -> int:
    return int(state << level.state_shift | value << level.input_shift)


@inline
def next_state(level: Record, window: int) -> int:
    return int(window >> level.next_shift & level.next_mask)
