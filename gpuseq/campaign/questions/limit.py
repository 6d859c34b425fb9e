"""What a good random code can do on a channel."""

import itertools
import re
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

from gpuseq.campaign.jobs.expansion import every_job
from gpuseq.campaign.runner import CampaignFile, Ending, called_from_python, listing, run_curves
from gpuseq.campaign.session import Caller
from gpuseq.codes.convolutional import SEEDED
from gpuseq.errors import InputError
from gpuseq.measurements.information import ChannelInformation, CodeInformation, FullRateBound
from gpuseq.results.result import Result
from gpuseq.settings import grid
from gpuseq.settings.declared import CAMPAIGN, LIMIT
from gpuseq.settings.parsing import Settings
from gpuseq.support.notes import Note, log_note

DEFAULT_FRAMES = 5000
DEFAULT_PARTICLES_IN_ALL = 256 * DEFAULT_FRAMES  # A point whose default is more particles gets fewer frames.
# Rare-event sampling stops at this precision, or at so many times those frames. One trace of uniform inputs is cheap.
RARE_PRECISION, RARE_FACTOR, RARE_FRAMES_WITHOUT_FILTER = 0.1, 10, 10**6


@listing(LIMIT)
def limit(
    campaign: CampaignFile = None,
    *,
    executor: Executor | None = None,
    note: Note = log_note,
    **settings: Any,
) -> list[Result]:
    """Measure a channel's information rate and a bound on the frame error rate, as `gpuseq limit` does.

    Args:
        campaign: A campaign file.
        executor: As for `run`.
        note: Gets each remark that is not a result.
        **settings: `length` or an inner `code`, perhaps `bits`, and the channel, the rules and the output of `run`.

    Returns:
        A result for each point, with `information` in bits a symbol and, if `bits` is given, `fer_bound`.

    >>> [result] = limit(length=200, p_sub=0.11, max_frames=500)
    >>> result.information_low < 0.5 < result.information_high
    True
    """
    return called_from_python("limit", measure_limits, campaign, settings, executor, note, CAMPAIGN | LIMIT)


def measure_limits(curves: list[Settings], settings: Settings, caller: Caller) -> Ending[Result]:
    measured: list[Settings] = []
    for curve in curves:
        has_rule = any(name in curve.given for name in ("max_frames", "max_errors", "precision"))
        for sized in limit_curves(curve):
            measured += [sized] if has_rule else _with_default_rule(sized, caller.note)
    ending = run_curves(measured, settings, caller)
    if any(
        result.unsure and result.sampling == "plain" and result.point.source.is_memoryless for result in ending.results
    ):
        caller.note("a bound is too low for these frames to see: --sampling auto weighs frames that have more errors")
    return ending


def limit_curves(curve: Settings) -> Iterator[Settings]:
    """Turn the settings of `limit` into those of `run`, with a curve for each size and inner code.

    Uniform inputs are points of `random:0`, so that the frames are the very ones that a decoder gets with that code.
    """
    if unused := [name for name in ("code_file", "decoder") if name in curve.given]:
        raise InputError(f"the limit holds for all decoders, and takes an inner code by --code: leave out {unused[0]}")
    if curve.code:
        for code, bits in itertools.product(curve.code, curve.bits or [None]):
            # A random code has no size of its own, so it takes the payload itself.
            own_bits = [bits] if bits and re.fullmatch(SEEDED, str(code).strip().lower()) else None
            yield curve.updated(code=[code], bits=own_bits, payload=bits, measure=CodeInformation.name)
        return
    if curve.blocks or not curve.length:
        raise InputError("say how long a codeword is, such as --length 110; --blocks needs an inner --code")
    symbol_bits = 2 if curve.alphabet == "dna" else 1
    for bits, length in itertools.product(curve.bits or [None], curve.length):
        kind = FullRateBound if bits == length * symbol_bits else ChannelInformation
        yield curve.updated(length=[length], bits=[length * symbol_bits if bits is None else bits], measure=kind.name)


def _with_default_rule(curve: Settings, note: Note) -> Iterator[Settings]:
    """Yield each point of a curve with its own number of frames. A low bound gets more, and stops at a precision."""
    for at, job in zip(grid.grid_of(curve), every_job([curve], note), strict=True):
        frames = DEFAULT_PARTICLES_IN_ALL // job.point.measurement.campaign_keys["particles"]
        frames = DEFAULT_FRAMES if at["particles"] else min(frames, DEFAULT_FRAMES)
        if job.auto or job.point.source.is_weighted:
            more = RARE_FRAMES_WITHOUT_FILTER if job.point.traces == 1 and not curve.code else RARE_FACTOR * frames
            yield grid.narrowed(curve, at).updated(max_frames=more, precision=RARE_PRECISION)
        else:
            yield grid.narrowed(curve, at).updated(max_frames=frames)
