"""Which CPU kernel of `fano` decodes a point, and whether it leaps. All choices give the same results."""

from functools import partial

from gpuseq.decoders.fano import general, lanes
from gpuseq.decoders.fano.lane_tables import LaneTables, lane_tables
from gpuseq.decoders.fano.leap_tables import no_leaps, worth_leaping
from gpuseq.model.decoder import Decode
from gpuseq.model.layout import Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array


def prepare(point: Point) -> Decode:
    if (tables := lane_tables(point, worth_leaping(point))) is not None:
        return partial(_decode_in_lanes, tables)
    return partial(general.decode, general.prepare(point))


def _decode_in_lanes(tables: LaneTables, frames: Frames, stop: Array) -> None:
    """Decode a batch, without leaps if it has no hints: the messages of a user's own traces are not known."""
    has_hints = frames.message[:8].any()
    lanes.decode(tables if has_hints else tables._replace(leaps=no_leaps()), frames, stop)
