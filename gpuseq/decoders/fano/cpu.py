"""Which CPU kernel of `fano` decodes a point, whether it leaps, and when it remembers.

All choices give the same results."""

from functools import partial
from typing import Any

import numpy as np

from gpuseq.decoders.fano import general, lanes, remembering
from gpuseq.decoders.fano.lane_tables import LaneTables, lane_tables
from gpuseq.decoders.fano.leap_tables import no_leaps, worth_leaping
from gpuseq.decoders.fano.memory import can_remember
from gpuseq.decoders.fano.tables import FanoTables
from gpuseq.model.decoder import Decode
from gpuseq.model.layout import FINISHED, STEPS, Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array

# A search counts as long after so many steps for each block, with one, two, three, and more traces. Starting again with
# a memory then pays. It pays later, the cheaper a plain step is, and with one trace in the lanes that is very cheap.
LONG_SEARCH, LONG_SEARCH_OF_ONE_IN_LANES = (12, 9, 5, 2), 1000
FEWEST_BLOCKS = 300  # A shorter frame counts as this long.


def prepare(point: Point) -> Decode:
    in_lanes = lane_tables(point, worth_leaping(point))
    plain: Any = general.decode if in_lanes is None else _decode_in_lanes
    tables: Any = in_lanes or general.prepare(point)
    is_cheapest = in_lanes is not None and point.traces == 1
    steps_for_a_block = LONG_SEARCH_OF_ONE_IN_LANES if is_cheapest else LONG_SEARCH[: point.traces][-1]
    long = steps_for_a_block * max(len(point.tree.sections), FEWEST_BLOCKS)
    if tables.max_steps <= 2 * long or not can_remember(point.window, point.traces):
        return partial(plain, tables)
    short = partial(plain, tables._replace(max_steps=long))
    return partial(_hand_over, short, long, tables if in_lanes is None else general.prepare(point))


def _hand_over(short: Decode, long: int, tables: FanoTables, frames: Frames, stop: Array) -> None:
    """Search each frame for up to `long` steps, and then search those that need more again, with a memory."""
    short(frames, stop)
    slots = np.flatnonzero((frames.outcomes[:, STEPS] == long) & (frames.outcomes[:, FINISHED] == 0))
    if len(slots) or not len(frames.outcomes):  # An empty batch serves to compile.
        remembering.decode(tables, frames, slots, stop)


def _decode_in_lanes(tables: LaneTables, frames: Frames, stop: Array) -> None:
    """Decode a batch, without leaps if it has no hints: the messages of a user's own traces are not known."""
    if tables.leaps and not frames.message[:8].any():
        tables = tables._replace(leaps=no_leaps())  # Unlike None, empty tables need no further kernel to be compiled.
    lanes.decode(tables, frames, stop)
