"""The error rates of unweighted frames, each with a 95% interval."""

from typing import NamedTuple

from gpuseq.model.coverage import count_thresholds
from gpuseq.model.measurement import Rate
from gpuseq.model.point import Point
from gpuseq.model.tally import STEP_EDGES, Tally
from gpuseq.theory.intervals import gamma_interval, interval
from gpuseq.theory.pareto import most_give_ups


class Sums(NamedTuple):
    """The sums over frames that one of `fer`, `ber` and `ber_finished` is made of."""

    frames: int
    wrong_frames: int
    errors: int
    squared: int
    size: int
    """The most errors that one frame can have."""

    @classmethod
    def of(cls, tally: Tally, rate: str, message_bits: int) -> "Sums":
        if rate == "fer":
            return cls(tally.frames, tally.frame_errors, tally.frame_errors, tally.frame_errors, 1)
        if rate == "ber":
            return cls(tally.frames, tally.frame_errors, tally.bit_errors, tally.bit_errors_squared, message_bits)
        finished = tally.finished_frame_errors, tally.finished_bit_errors, tally.finished_bit_errors_squared
        return cls(tally.frames - tally.gave_up, *finished, message_bits)

    @property
    def rate(self) -> Rate:
        if not self.frames:
            return Rate()
        low, high = interval(self.frames, self.errors, self.squared, self.size)
        return Rate(self.errors / (self.frames * self.size), float(low), float(high))


def error_rate(point: Point, tally: Tally, name: str) -> Rate:
    """Return one of the three rates. The high end of `ber` allows for give-ups that these frames happened to lack."""
    bits = point.code.message_bits
    rate = Sums.of(tally, name, bits).rate
    if name != "ber" or rate.value is None or not (unseen := _unseen_lost_messages(point, tally)):
        return rate
    finished = Sums.of(tally, "ber_finished", bits)._replace(frames=tally.frames).rate
    margin = (finished.high or 0) - finished.value if finished.value else 0.0
    return rate._replace(high=min(max(rate.high or 0, rate.value + margin + unseen / tally.frames), 1))


def may_lose_whole_frames(point: Point) -> bool:
    """Say whether a frame may be given up: at a limit of steps, outside a narrowed window, or for lack of a trace."""
    return bool(point.decoder.setting("max_steps") or point.window < point.default_window or point.coverage)


def _unseen_lost_messages(point: Point, tally: Tally) -> float:
    """Bound how many more messages a run of this length loses to give-ups on average than this run did."""
    if point.window < point.default_window:  # Nothing in the tally foretells a drift that leaves the window.
        return gamma_interval(tally.gave_up, tally.gave_up, 1)[1] - tally.gave_up
    unseen, at_the_limit = 0.0, 0
    if max_steps := point.decoder.setting("max_steps"):
        at_the_limit = min(int(tally.histogram[STEP_EDGES[1:] > max_steps].sum()), tally.gave_up)
        # A search gives up in mid-frame on average, and so loses half of its message.
        unseen = max(most_give_ups(tally.histogram, STEP_EDGES, max_steps) - at_the_limit, 0) / 2
    if point.coverage:
        empty_clusters = tally.frames * count_thresholds(point.coverage, 1)[0] / 2**64
        unseen += max(empty_clusters - (tally.gave_up - at_the_limit), 0)
    return unseen
