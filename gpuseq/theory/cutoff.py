"""The channel at which Fano's mean effort stops being finite: the paper's Algorithm 1."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

from gpuseq.codes.convolutional import ConvolutionalCode
from gpuseq.errors import InputError, check_range
from gpuseq.model.channel import Channel
from gpuseq.model.limits import DEFAULT_DRIFT_CHANGE
from gpuseq.model.part import Json
from gpuseq.model.point import Point
from gpuseq.support.values import whole
from gpuseq.theory.moments import Block, Moments, TreeShape, blocks_of, sign_change

SMALLEST_P = 1e-9


@dataclass(frozen=True)
class Cutoff:
    """`p` is the cutoff. The fields from `p_ins` on describe the given channel, or else the channel at cutoff."""

    code: str
    traces: int
    max_ins: int
    max_del: int
    p: float | None
    p_ins: float | None = None
    p_del: float | None = None
    p_sub: float | None = None
    sigma0: float | None = None
    sigma1: float | None = None
    past_cutoff: bool | None = None
    delta: float | None = None
    effort_bound: float | None = None
    c1: float | None = None
    c2: float | None = None
    c3: float | None = None
    reason: str | None = None
    """Why `p` or `effort_bound` is None."""


def cutoff(
    code: ConvolutionalCode | str | tuple[int, int] = "CC2",
    *,
    traces: int = 1,
    alpha: float = 1.0,
    beta: float | None = None,
    p_sub: float = 0.0,
    max_ins: int | None = None,
    max_del: int | None = None,
    channel: Channel | None = None,
    delta: float = 2.0,
) -> Cutoff:
    """Find the cutoff p of a code, or of the shape (c, b), on the channels Pi = p, Pd = α·p, and Ps = β·p or `p_sub`.

    Args:
        code: A `Code`, its name, or (c, b).
        traces: Traces of each codeword.
        alpha: α. If it is infinite, Pi = 0 and Pd = p.
        beta: β, in place of `p_sub`.
        p_sub: A fixed Ps.
        max_ins: The most that one block may raise the drift (3).
        max_del: The most that it may lower it (3, or the block's length).
        channel: It decides α and Ps itself, and adds the bound on effort on that channel.
        delta: The threshold step of that bound, in bits.

    >>> round(cutoff((3, 1)).p, 6)
    0.019222
    """
    traces = whole("traces", traces)
    max_ins, max_del = (None if most is None else whole("max_ins or max_del", most) for most in (max_ins, max_del))
    code = ConvolutionalCode(code) if isinstance(code, str) else code
    name, blocks = (
        (code.name, blocks_of(code))
        if isinstance(code, ConvolutionalCode)
        else (f"[{code[0]},{code[1]}]", ((*code, 1.0),))
    )
    max_del = min(DEFAULT_DRIFT_CHANGE if max_del is None else max_del, max(block[0] for block in blocks))
    tree = TreeShape(blocks, traces, max_del, DEFAULT_DRIFT_CHANGE if max_ins is None else max_ins)
    check_range("alpha", alpha, 0, math.inf)
    check_range("delta", delta, 0.01, 64)
    if beta is not None:
        check_range("beta", beta, 0, 1e6)
        if p_sub or channel:
            raise InputError("beta makes p_sub a multiple of p, so it goes with neither --p-sub nor a given channel")
    if channel is not None:
        p_sub = channel.p_sub
        alpha = channel.p_del / channel.p_ins if channel.p_ins else math.inf if channel.p_del else alpha
    found, reason = _search(tree, alpha, beta, p_sub)
    p = None if found is None else found.p_del if math.isinf(alpha) else found.p_ins
    result = Cutoff(name, traces, tree.max_ins, tree.max_del, p, reason=reason)
    if (described := channel or found) is None:
        return result
    moments = Moments(tree, described)
    sigma0, sigma1 = moments.sigmas() or (None, None)
    result = replace(result, p_ins=described.p_ins, p_del=described.p_del, p_sub=described.p_sub)
    result = replace(result, sigma0=sigma0, sigma1=sigma1)
    return result if channel is None else _with_bound(replace(result, delta=delta), moments, delta)


def past_cutoff(point: Point) -> bool:
    """Say whether a point lies past the cutoff of the paper's metric."""
    assert isinstance(point.tree, ConvolutionalCode)
    return _past(TreeShape(blocks_of(point.tree), point.traces, *point.drift_changes), point.nominal)


@lru_cache(maxsize=1024)
def _past(tree: TreeShape, channel: Channel) -> bool:
    return Moments(tree, channel).past_cutoff


def _search(tree: TreeShape, alpha: float, beta: float | None, p_sub: float) -> tuple[Channel | None, str | None]:
    """Return the channel of this family that lies at cutoff, or else the reason why there is none."""
    ins, dels = (0.0, 1.0) if math.isinf(alpha) else (1.0, alpha)
    highest = 1 / max(ins + dels, beta or 0)

    def channel(p: float) -> Channel:
        p_ins, p_del, tied = (value if value >= 1e-12 else 0.0 for value in (ins * p, dels * p, (beta or 0) * p))
        return Channel(p_ins, p_del, p_sub if beta is None else tied)

    def excess(p: float) -> float:
        return Moments(tree, channel(p)).right(-0.5)

    below = SMALLEST_P * highest
    if excess(below) >= 0:
        return None, "the rate is past cutoff even without insertions and deletions"
    # g0 leaves out blocks whose drift changes too much, so it falls again at large p: take the first crossing.
    for share in (1e-6, 1e-4, 1e-3, 0.004, *(0.01 * 1.3**step for step in range(18))):
        if excess(share * highest) > 0:
            return channel(sign_change(excess, share * highest, below)), None
        below = share * highest
    return None, "no channel of this family is past cutoff"


def _with_bound(result: Cutoff, moments: Moments, delta: float) -> Cutoff:
    """Add the bound on effort to a result, or the reason why it has none."""
    result = replace(result, past_cutoff=moments.past_cutoff)
    block = moments.blocks[0][0]
    if result.past_cutoff:
        return replace(result, reason="the channel is past cutoff, so the mean effort has no bound")
    if not block.all_possible or result.sigma0 is None or result.sigma1 is None:
        return replace(result, reason="some branches are impossible, so z′min is −∞ and the bound is infinite")
    if len(moments.blocks) > 1:
        return replace(result, reason="the bound is for codes whose blocks all have one shape")
    bound = _effort_bound(block, moments.traces, result.sigma0, result.sigma1, delta)
    if not math.isfinite(bound["effort_bound"]):
        return replace(result, reason="the bound is too large for a floating-point number")
    return replace(result, **bound)


def _effort_bound(block: Block, traces: int, sigma0: float, sigma1: float, delta: float) -> Json:
    """Return the paper's bound on the mean forward steps for one block, and its constants, as fields of `Cutoff`.

    It holds below cutoff, if every pair of words is possible. The names are the paper's.
    C1′ keeps the factor 2^(−σ1·z′min) that the paper drops.
    """
    shift = block.inputs * (traces - 1)
    changes = len(block.lengths)
    lowest = shift + traces * min(float(metrics.min()) for metrics in block.metrics)  # This is z′min, and z*min too.
    mean_wrong = shift + traces * block.wrong_sum(lambda metrics: metrics) / changes
    given_change = sum(
        part / chance for part, chance in zip(block.right_parts(sigma1), block.right_parts(0), strict=True)
    )
    inputs, successors = 2.0**-block.inputs, 2.0**-block.inputs / changes**traces  # These are 2^−b and 2^−b′.

    growth = 2 ** (-sigma1 * lowest) if -sigma1 * lowest < 1000 else math.inf  # Python's ** raises on overflow.
    c1_prime = growth * successors / (1 - successors) * (1 - mean_wrong / delta / (1 - successors))
    c1 = (1 - inputs + 2 ** (sigma1 * shift) * given_change**traces - 2 ** (sigma1 * lowest)) * c1_prime
    c2 = c1_prime * 2 ** (sigma1 * lowest)
    c3 = (inputs - successors) / (1 - successors)

    def mean_of_power(sigma: float) -> float:
        """Return the bound on E 2^(−σ·T), T the lowest threshold on the right path."""
        step = 2 ** (-sigma * delta)
        return (1 - step) * 2 ** (-sigma0 * delta) / (1 - 2 ** ((sigma + sigma0) * delta)) + step

    mean_levels = 2 ** (-sigma0 * delta) / (1 - 2 ** (sigma0 * delta))
    bound = c1 * mean_of_power(sigma1) + c2 * mean_of_power(sigma0 + sigma1) + c3 * mean_levels
    return {"effort_bound": bound, "c1": c1, "c2": c2, "c3": c3}
