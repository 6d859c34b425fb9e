"""Two decoders on the same frames: who lost which, and whether that can be chance."""

import math
from typing import NamedTuple

from gpuseq.model.tally import Tally
from gpuseq.theory.intervals import TAIL, Z

# Named counters: frames that one decoder lost and the other not, and frames that both lost
DIFFERS, BOTH_LOST = "differs", "both_lost"


class Pair(NamedTuple):
    """Counts of frame errors."""

    only_first: int
    only_second: int
    both: int

    @property
    def ratio(self) -> float | None:
        """The first decoder's frame error rate over the second's."""
        second = self.only_second + self.both
        return (self.only_first + self.both) / second if second else None

    @property
    def interval(self) -> tuple[float, float | None]:
        """The ratio's 95% interval, by Bonett and Price (2006), with their continuity correction.

        None stands for no upper limit.

        >>> [round(end, 2) for end in Pair(only_first=1, only_second=7, both=1).interval]
        [0.04, 1.13]
        """
        first, second, either = self.only_first + self.both, self.only_second + self.both, sum(self)
        if not first or not second:  # then the frames on which they differ are all there is, and the limit is exact
            limit = TAIL ** (1 / either) / (1 - TAIL ** (1 / either)) if either else 0.0
            return (0.0, 1 / limit) if second else (limit, None)
        together = math.sqrt((self.only_first + self.only_second + 2) / ((first + 1) * (second + 1)))
        apart = sum(math.sqrt((1 - (lost + 1) / (either + 2)) / (lost + 1)) for lost in (first, second))
        (low, high), (other_low, other_high) = (_wilson(lost, either, Z * together / apart) for lost in (first, second))
        return low / other_high, high / other_low

    @property
    def relative_half_width(self) -> float:
        low, high = self.interval
        return (high - low) / 2 / self.ratio if self.ratio and high else 1e3

    @property
    def p_value(self) -> float:
        """McNemar's exact test: if both rates are equal, a frame that only one loses is either's with chance 1/2.

        >>> round(Pair(only_first=1, only_second=7, both=1).p_value, 4)
        0.0703
        """
        from scipy.stats import binomtest

        differing = self.only_first + self.only_second
        return float(binomtest(self.only_first, differing).pvalue) if differing else 1.0


def paired(tally: Tally) -> Pair:
    both = int(tally.value(BOTH_LOST))
    only_first = tally.frame_errors - both
    return Pair(only_first, int(tally.value(DIFFERS)) - only_first, both)


def _wilson(count: int, trials: int, z: float) -> tuple[float, float]:
    """Return Wilson's interval of a share, with a continuity correction, that reaches z standard errors."""
    from scipy.stats import binomtest

    low, high = binomtest(count, trials).proportion_ci(math.erf(z / math.sqrt(2)), "wilsoncc")
    return float(low), float(high)
