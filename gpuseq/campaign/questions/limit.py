"""What a good random code can do on a channel."""

import itertools
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

from gpuseq.campaign.jobs.expansion import every_job
from gpuseq.campaign.runner import CampaignFile, Ending, called_from_python, listing, run_curves
from gpuseq.campaign.session import Caller
from gpuseq.errors import InputError
from gpuseq.measurements.information import ChannelInformation, FullRateBound
from gpuseq.results.result import Result
from gpuseq.settings import grid
from gpuseq.settings.declared import CAMPAIGN, LIMIT
from gpuseq.settings.parsing import Settings
from gpuseq.support.notes import Note, log_note

DEFAULT_FRAMES = 5000
DEFAULT_PARTICLES_IN_ALL = 256 * DEFAULT_FRAMES  # A point whose default is more particles gets fewer frames.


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
        **settings: `length`, perhaps `bits`, and the channel, the rules and the output as for `run`.

    Returns:
        A result for each point, with `information` in bits a symbol and, if `bits` is given, `fer_bound`.

    >>> [result] = limit(length=200, p_sub=0.11, max_frames=500)
    >>> result.information_low < 0.5 < result.information_high
    True
    """
    return called_from_python("limit", measure_limits, campaign, settings, executor, note, CAMPAIGN | LIMIT)


def measure_limits(curves: list[Settings], settings: Settings, caller: Caller) -> Ending[Result]:
    """Run the points of `random:0`, so that the frames are the very ones that a decoder gets with that code."""
    measured: list[Settings] = []
    for curve in curves:
        if not curve.length:
            raise InputError("say how long a codeword is, such as --length 110")
        if unused := [name for name in ("code", "code_file", "decoder", "blocks") if name in curve.given]:
            raise InputError(f"the limit holds for all codes and decoders: leave out {unused[0]}")
        has_rule = any(name in curve.given for name in ("max_frames", "max_errors", "precision"))
        symbol_bits = 2 if curve.alphabet == "dna" else 1
        for bits, length in itertools.product(curve.bits or [None], curve.length):
            kind = FullRateBound if bits == length * symbol_bits else ChannelInformation
            bits = length * symbol_bits if bits is None else bits
            sized = curve.updated(length=[length], bits=[bits], measure=kind.name)
            measured += [sized] if has_rule else _with_default_frames(sized, caller.note)
    return run_curves(measured, settings, caller)


def _with_default_frames(curve: Settings, note: Note) -> Iterator[Settings]:
    """Yield each point of a curve with its own number of frames."""
    for at, job in zip(grid.grid_of(curve), every_job([curve], note), strict=True):
        frames = DEFAULT_PARTICLES_IN_ALL // job.point.measurement.campaign_keys["particles"]
        yield grid.narrowed(curve, at).updated(
            max_frames=DEFAULT_FRAMES if at["particles"] else min(frames, DEFAULT_FRAMES)
        )
