"""The code as a tree from either end, and the places where the two searches can meet.

A *state* holds the message bits that touch symbols on both sides of a boundary between sections, the oldest lowest. So
both searches write a state alike. A *window* holds all the bits that touch one section.
"""

from typing import NamedTuple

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
from gpuseq.support.simd import Pointer, moved, pointer

FORWARD, BACKWARD = range(2)
# The fields of a level, which is the row of one search for the nodes of one depth and the section after them.
(
    INPUTS,
    WIDTH,
    FIRST_SYMBOL,  # counted from this search's own end, as depths are
    STATE_UP,  # where the state and the input lie in the window
    INPUT_UP,
    NEXT_DOWN,  # where the next state lies in it
    NEXT_MASK,
    OLD_BITS,  # the window's bits below those that enter the message in this section
    SALT,  # a random number, by which those bits count in a message's hash
    PLACE,  # the depth of the forward nodes that these nodes can meet, or −1
    KEY_DOWN,  # where the bits that two such nodes share lie in the state
    KEY_MASK,
    STATE_BITS,
    BITS_BEFORE,
    REJOINED,  # the first depth whose state has none of this section's input
) = range(LEVEL := 15)
OVERLAP = 22  # message bits that two nodes must share to meet, if the state has that many
TINY_MESSAGE = 8  # bits, up to which the search takes no shortcut


class Trees(NamedTuple):
    levels: Array
    """int64 [direction, depth, LEVEL]"""
    masks: Array
    """uint64 [direction, depth, a multiple of 4]: on the window, one for each bit that is sent."""
    model: BandModel
    gap: int
    """The sections between two nodes that meet."""
    short_memory: bool
    """States are so few that wrong paths meet often."""
    takes_shortcuts: bool
    input_bits: int
    band_floats: int
    """Of a band that a node keeps."""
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
    sections, count = tree.sections, len(tree.sections)
    state, leaving = np.array(state_bits(sections)), np.array(leaving_bits(sections))
    entering = np.array([section.inputs for section in sections])
    widths = np.array([len(section.masks) // tree.symbol_bits for section in sections])
    entered = np.cumsum([0, *entering])
    left = entered - state
    levels = np.zeros((2, count + 1, LEVEL), np.int64)
    ahead, back = levels[FORWARD, :-1], levels[BACKWARD, -2::-1]  # both in the order of the sections
    salts = np.random.default_rng(0).integers(2**63, size=count) | 1
    for rows in (ahead, back):
        rows[:, WIDTH], rows[:, OLD_BITS], rows[:, SALT] = widths, state[:-1], salts
    ahead[:, INPUTS], ahead[:, INPUT_UP], ahead[:, NEXT_DOWN], ahead[:, NEXT_MASK] = entering, state[:-1], leaving, -1
    back[:, INPUTS], back[:, STATE_UP], back[:, NEXT_MASK] = leaving, leaving, (1 << state[:-1]) - 1
    levels[:, 1:, FIRST_SYMBOL] = np.cumsum(levels[:, :-1, WIDTH], axis=1)
    levels[FORWARD, :, STATE_BITS], levels[FORWARD, :, BITS_BEFORE] = state, entered
    ahead[:, REJOINED] = np.maximum(np.searchsorted(left, entered[1:]), np.arange(1, count + 1))

    gap = _widest_gap(entered, left) if state.max() > OVERLAP else 0
    places = np.arange(count + 1 - gap)
    near, far = (FORWARD, places), (BACKWARD, count - gap - places)
    levels[:, :, PLACE] = -1
    levels[*near, PLACE] = levels[*far, PLACE] = places
    levels[*near, KEY_DOWN] = left[gap:] - left[places]
    levels[*near, KEY_MASK] = levels[*far, KEY_MASK] = (1 << entered[places] - left[gap:]) - 1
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
    masks = np.zeros((2, len(tree.sections) + 1, -(-tree.widths[-1] // 4) * 4), np.uint64)
    for depth, (section, old) in enumerate(zip(tree.sections, state_bits(tree.sections), strict=False)):
        on_window = np.array([mask >> 64 - old - section.inputs for mask in section.masks], np.uint64)
        masks[FORWARD, depth, : len(on_window)] = on_window
        masks[BACKWARD, -2 - depth, : len(on_window)] = on_window.reshape(-1, tree.symbol_bits)[::-1].ravel()
    return masks


@inline
def last_depth(trees: Trees) -> int:
    return int(trees.levels.shape[1] - 1)


@inline
def level_at(trees: Trees, direction: int, depth: int) -> Pointer:
    return moved(pointer(trees.levels), (direction * trees.levels.shape[1] + depth) * LEVEL)


@inline
def window_of(level: Pointer, state: int, value: int) -> int:
    return int(state << level[STATE_UP] | value << level[INPUT_UP])


@inline
def next_state(level: Pointer, window: int) -> int:
    return int(window >> level[NEXT_DOWN] & level[NEXT_MASK])
