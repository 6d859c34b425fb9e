"""`--sampling auto`: short pilots say whether plain or rare sampling reaches a precision sooner.

Their frames have a seed of their own and are not counted. Cost is reckoned in steps, not seconds, so that every
machine and every shard chooses the same.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from gpuseq.campaign.plan.jobs import Job
from gpuseq.campaign.plan.stop import StopRule
from gpuseq.campaign.results.rates import WEIGHTED_PARTS, Sums, rate_of
from gpuseq.campaign.results.results_file import Entry
from gpuseq.model.point import Point
from gpuseq.model.shard import Shard
from gpuseq.model.tally import Tally

PILOT_FRAMES, ENOUGH_ERRORS = 4096, 10
PILOT_SEED = 0x70696C6F74
RARE_DRAW_STEPS = 6000  # drawing and weighing a rare frame takes about as long as so many steps of fano
CAUTION = 3  # a short pilot underrates the spread of the weights

Pilot = Callable[[list[Job]], list[Tally]]


def with_sampling(jobs: Sequence[Job], stored: Mapping[str, Mapping[Shard, Entry]], pilot: Pilot) -> list[Job]:
    """Each job with its final point. A choice that is `stored` stands."""
    chosen = {job: _earlier_choice(job, stored) for job in jobs if job.auto}
    waiting = [job for job, rare in chosen.items() if rare is None]
    plain = dict(zip(waiting, pilot([_pilot(job, rare=False) for job in waiting]), strict=True))
    waiting = [job for job in waiting if Sums.of(plain[job], job.rule.stop_on, 1).wrong_frames < ENOUGH_ERRORS]
    for job, tally in zip(waiting, pilot([_pilot(job, rare=True) for job in waiting]), strict=True):
        chosen[job] = _rare_is_quicker(replace(job.point, rare=True), job.rule.stop_on, plain[job], tally)
    return [replace(job, point=replace(job.point, rare=True)) if job.auto and chosen[job] else job for job in jobs]


def _earlier_choice(job: Job, stored: Mapping[str, Mapping[Shard, Entry]]) -> bool | None:
    for rare in (False, True):
        for entry in stored.get(replace(job.point, rare=rare).id, {}).values():
            rule = json.loads(entry.rule)
            if entry.tally.frames and rule.get("auto") and rule.get("stop_on") == job.rule.stop_on:
                return rare
    return None


def _pilot(job: Job, rare: bool) -> Job:
    rule = StopRule(PILOT_FRAMES, None if rare else ENOUGH_ERRORS, None, job.rule.stop_on)
    return Job(replace(job.point, seed=PILOT_SEED, rare=rare), rule)


def _rare_is_quicker(point: Point, rate: str, plain: Tally, rare: Tally) -> bool:
    """By the steps that one effective error costs."""
    effective = rate_of(point, rare, rate).effective_errors
    if not effective:  # errors are too rare even for the sampler's pilot
        return True
    # Plain sampling's effective errors in as many frames, if the sizes of the errors in each part spread exponentially
    parts = [(rare.value(part), rare.value(part.replace("bits", "frames"))) for part in WEIGHTED_PARTS[rate]]
    squared = sum((1 if rate == "fer" else 2) * total**2 / frames for total, frames in parts if frames)
    plain_effective = sum(total for total, _ in parts) ** 2 / squared if squared else 0.0
    dearer = 1.0
    if plain.steps and rare.steps:
        draw = RARE_DRAW_STEPS if point.decoder.name == "fano" else RARE_DRAW_STEPS / 20
        dearer = (rare.steps / rare.frames + draw) / (plain.steps / plain.frames)
    return effective > CAUTION * dearer * plain_effective
