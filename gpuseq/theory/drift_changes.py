"""How far one block may change the drift, for the decoders that look up whole blocks in a table of branches."""

from functools import lru_cache

from gpuseq.model import limits
from gpuseq.model.channel import Channel
from gpuseq.model.code import Tree
from gpuseq.theory.sizes import branch_table_bytes

# The default leaves out larger changes once they happen in fewer than this share of the blocks. A decoder then spreads
# such a change over the next blocks, which seldom costs a bit. The noisiest point of the paper leaves out 1.5e-4.
NEGLIGIBLE_SHARE = 2e-4
TOLERABLE_SHARE = 2e-3  # If the largest table leaves out more than this, that would cause the decoder's errors.


def default_drift_changes(code: Tree, channel: Channel, max_del: int | None, max_ins: int | None) -> tuple[int, int]:
    """Return (d_max, i_max): the paper's 3, or as much more as the channel needs and the table has room for.

    A value that is given stays as it is.

    >>> from gpuseq import Code
    >>> [default_drift_changes(Code("CC1"), Channel(p_ins), None, None) for p_ins in (0.04, 0.25)]
    [(3, 3), (3, 8)]
    """
    widest = code.widths[-1]
    most_fall = min(limits.DEFAULT_DRIFT_CHANGE if max_del is None else max_del, widest)
    most_rise = limits.DEFAULT_DRIFT_CHANGE if max_ins is None else max_ins
    while most_fall + most_rise < limits.DRIFT_CHANGES - 1:
        falls, rises = _shares_left_out(channel, widest, most_fall, most_rise)
        if max_del is not None:
            falls = 0
        if max_ins is not None or branch_table_bytes(code, most_rise + 1) > limits.TABLE_BYTES:
            rises = 0
        if max(falls, rises) <= NEGLIGIBLE_SHARE:
            break
        most_fall, most_rise = (most_fall + 1, most_rise) if falls > rises else (most_fall, most_rise + 1)
    return most_fall, most_rise


def has_room_for_branches(code: Tree, channel: Channel) -> bool:
    """Say whether a table within the limits holds nearly all the drift changes that the channel makes."""
    most_fall, most_rise = default_drift_changes(code, channel, None, None)
    left_out = sum(_shares_left_out(channel, code.widths[-1], most_fall, most_rise))
    return branch_table_bytes(code, most_rise) <= limits.TABLE_BYTES and left_out <= TOLERABLE_SHARE


def _shares_left_out(channel: Channel, width: int, max_del: int, max_ins: int) -> tuple[float, float]:
    """Return the chance that a block lowers the drift by more than `max_del`, and raises it by more than `max_ins`."""
    lengths = _received_lengths(channel, width)
    return sum(lengths[: width - max_del]), 1 - sum(lengths[: width + max_ins + 1])


@lru_cache(maxsize=1024)
def _received_lengths(channel: Channel, width: int) -> tuple[float, ...]:
    """Return the chance that a block of `width` symbols comes out as 0, 1, 2 and more symbols."""
    chances = [1.0] + [0.0] * (width + limits.DRIFT_CHANGES)
    for _ in range(width):
        for length in range(1, len(chances)):
            chances[length] += channel.p_ins * chances[length - 1]
        shifted = [0.0, *chances]
        chances = [channel.p_del * same + channel.p_pass * less for same, less in zip(chances, shifted, strict=False)]
    return tuple(chances)
