"""The moment generating functions g0 and g1 of Fano's branch metric (Banerjee, Lenz and Wachter-Zeh, section IV)."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gpuseq.codes.convolutional import ConvolutionalCode
from gpuseq.errors import InputError, check_range
from gpuseq.model import limits
from gpuseq.model.channel import Channel
from gpuseq.model.sections import merged
from gpuseq.support.arrays import Array

LARGEST_WORDS = 22  # A sent and a received word have at most so many bits together, as in a branch table.


@dataclass(frozen=True)
class TreeShape:
    """What the cutoff depends on besides the channel."""

    blocks: tuple[tuple[int, int, float], ...]
    """(c, b, share of all blocks) for each kind of block; a punctured code has several."""
    traces: int
    max_del: int
    max_ins: int

    def __post_init__(self) -> None:
        check_range("traces", self.traces, 1, limits.SUMMED_TRACES)
        for name in ("max_del", "max_ins"):
            check_range(name, getattr(self, name), 0, limits.DRIFT_CHANGES - 1)
        for outputs, inputs, _ in self.blocks:
            check_range("c", outputs, 1, limits.SECTION_OUTPUTS)
            check_range("b", inputs, 0, limits.SECTION_INPUTS)
            if 2 * outputs + self.max_ins > LARGEST_WORDS:
                raise InputError(f"2·c + max_ins is {2 * outputs + self.max_ins}; the limit is {LARGEST_WORDS}")


@lru_cache(maxsize=256)
def blocks_of(code: ConvolutionalCode) -> tuple[tuple[int, int, float], ...]:
    if code.alphabet != "bits":
        raise InputError(f"the cutoff is that of decoder fano, which does not support the {code.alphabet} alphabet")
    generators = code.generators
    sections = merged(generators.period(code.puncture) * code.merge, code.merge) if generators else code.sections
    kinds = Counter((len(section.masks), section.fano_bias) for section in sections)
    return tuple((outputs, inputs, count / len(sections)) for (outputs, inputs), count in sorted(kinds.items()))


def block_probabilities(channel: Channel, width: int, longest: int) -> list[Array]:
    """Return F(width, n) for each n to `longest`, as float64 [received word, sent word], the first bit lowest.

    A cell of the lattice depends only on the prefixes of the two words, so it is an array over those alone.

    >>> block_probabilities(Channel(0.1, 0.2), 1, 1)[1].round(2).tolist()
    [[0.71, 0.01], [0.01, 0.71]]
    """
    passed = channel.p_pass * np.array([[1 - channel.p_sub, channel.p_sub], [channel.p_sub, 1 - channel.p_sub]])
    cells = [np.full((2**j, 1), float(j == 0)) for j in range(longest + 1)]
    for _ in range(width):  # These arrays are tiny, so np.tile and np.kron would take most of the time.
        for j in range(1, longest + 1):
            cells[j] = cells[j] + channel.p_ins / 2 * np.concatenate([cells[j - 1]] * 2)
        for j in range(longest, -1, -1):
            cells[j] = channel.p_del * np.concatenate([cells[j]] * 2, axis=1)
            if j:
                cells[j] += (passed[:, None, :, None] * cells[j - 1][:, None, :]).reshape(cells[j].shape)
    return cells


class Block:
    """One kind of block and one trace. Lists run over the drift changes, arrays over pairs of words."""

    def __init__(self, tree: TreeShape, channel: Channel, outputs: int, inputs: int) -> None:
        self.outputs, self.inputs = outputs, inputs
        self.lengths = range(max(outputs - tree.max_del, 0), outputs + tree.max_ins + 1)
        every = block_probabilities(channel, outputs, self.lengths[-1])
        self.chances = [every[n][every[n] > 0] for n in self.lengths]
        self.all_possible = all(len(self.chances[k]) == every[n].size for k, n in enumerate(self.lengths))

    @cached_property
    def metrics(self) -> list[Array]:
        return [np.log2(chances) + n - self.inputs for chances, n in zip(self.chances, self.lengths, strict=True)]

    def right_parts(self, sigma: float) -> list[float]:
        """Return each drift change's part of g0."""
        pairs = zip(self.chances, self.metrics, strict=True)
        return [float((chances * np.exp2(sigma * metrics)).sum()) / 2**self.outputs for chances, metrics in pairs]

    def wrong_sum(self, function: Callable[[Array], Array]) -> float:
        """Return λ times the mean of a function of the metric on a wrong path, where all words are equally likely."""
        pairs = zip(self.metrics, self.lengths, strict=True)
        return sum(float(function(metrics).sum()) / 2 ** (self.outputs + n) for metrics, n in pairs)


class Moments:
    def __init__(self, tree: TreeShape, channel: Channel) -> None:
        self.traces = tree.traces
        self.blocks = [(Block(tree, channel, outputs, inputs), share) for outputs, inputs, share in tree.blocks]

    def right(self, sigma: float) -> float:
        """Return log g0, which describes the metric on the right path. It is zero at σ0."""
        return sum(share * self._joint(block, sigma, sum(block.right_parts(sigma))) for block, share in self.blocks)

    def wrong(self, sigma: float) -> float:
        """Return log(g1 · 2^b · λ^M), which describes the metric on wrong paths. It is zero at σ1."""
        return sum(
            share
            * (block.inputs + self._joint(block, sigma, block.wrong_sum(lambda metrics: np.exp2(sigma * metrics))))
            for block, share in self.blocks
        )

    def _joint(self, block: Block, sigma: float, single: float) -> float:
        """Combine the traces. They add their metrics, but b is charged once."""
        return sigma * block.inputs * (self.traces - 1) + self.traces * math.log2(single) if single > 0 else -math.inf

    @property
    def past_cutoff(self) -> bool:
        """Whether σ0 + σ1 ≥ 0. The two functions differ by a shift of 1 in σ, so σ1 = σ0 + 1, and this is σ0 ≥ −1/2."""
        return self.right(-0.5) >= 0

    def sigmas(self) -> tuple[float, float] | None:
        """Return σ0 and σ1; None where g0 never reaches 1, as on a channel without errors."""
        for low in (-0.5, -1.0, -2.0, -4.0):
            if self.right(low) > 0:
                return sign_change(self.right, low, 0.0), sign_change(self.wrong, low + 1, 1.0)
        return None


def sign_change(function: Callable[[float], float], positive: float, negative: float) -> float:
    """Find where a function stops being positive. Its signs at the ends are taken as given, for one may be a root."""
    from scipy.optimize import bisect

    def sign(x: float) -> int:
        return 1 if x == positive or (x != negative and function(x) > 0) else -1

    return float(bisect(sign, positive, negative, xtol=abs(positive - negative) * 2.0**-42))
