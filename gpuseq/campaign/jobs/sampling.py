"""`--sampling auto`: short pilot runs say whether plain or rare sampling reaches a precision sooner.

The pilots' frames have a seed of their own and are not counted. Their time is estimated from their steps, not read
off a clock, so that every machine and every shard makes the same choice.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from gpuseq.campaign.jobs.expansion import Job
from gpuseq.measurements.information import BOUND
from gpuseq.measurements.rates import Sums
from gpuseq.measurements.weighted import PARTS, WeightedErrors, weighted_rate
from gpuseq.model.point import Point
from gpuseq.model.shard import Shard
from gpuseq.model.stop import StopRule
from gpuseq.model.tally import Tally
from gpuseq.results.results_file import Entry
from gpuseq.sources.rare import NoisierFrames, RareEvents
from gpuseq.sources.rare.constants import EFFORT, PILOT_SEED

# A pilot has PILOT_FRAMES frames. It has fewer if they would take over PILOT_MICROSECONDS, but at least LEAST_FRAMES.
PILOT_FRAMES, LEAST_FRAMES, PILOT_MICROSECONDS = 4096, 64, 3e5
BOUND_PILOT_FRAMES = 512  # With this, a bound is sampled plainly if it is above about 0.02.
ENOUGH_ERRORS = 10  # A point is sampled plainly if its plain pilot finds so many wrong frames.
PLAIN_DRAW_MICROSECONDS = 1
DECODED_SHARE = 1 / 8  # The roulette decodes about this share of the sampler's frames.
# A short pilot underrates the spread of the weights, so rare sampling must win by a factor. It underrates it far more
# near cutoff, where a search errs in ways that no planted frame foresees. A share of give-ups marks such points.
CAUTION, CAUTION_NEAR_CUTOFF, GIVE_UPS_NEAR_CUTOFF = 5, 30, 0.002
RunPilots = Callable[[list[Job]], list[Tally]]
Stored = Mapping[str, Mapping[Shard, Entry]]


def with_sampling(jobs: Sequence[Job], stored: Stored, run_pilots: RunPilots) -> list[Job]:
    """Return the jobs, with rare sampling where `auto` chooses it. A choice that the results file holds stands.

    A job whose pilots were cut short becomes one of plain sampling, so that a later run chooses afresh.
    """
    takes_rare = {job: _earlier_choice(job, stored) for job in jobs if job.auto}
    plain = _finished_pilots([job for job, choice in takes_rare.items() if choice is None], run_pilots, rare=False)
    takes_rare |= {job: False for job, tally in plain.items() if _wrong_frames(job, tally) >= ENOUGH_ERRORS}
    # The sampler of a bound costs no more than plain frames do, so it needs no pilot of its own.
    takes_rare |= {job: True for job in plain if takes_rare[job] is None and not job.point.decoder.decides}
    rare = _finished_pilots([job for job in plain if takes_rare[job] is None], run_pilots, rare=True)
    takes_rare |= {job: rare_is_quicker(job, plain[job], tally) for job, tally in rare.items()}
    choices = [takes_rare.get(job) for job in jobs]
    return [
        replace(job, point=sampled(job.point, bool(choice)), auto=choice is not None)
        for job, choice in zip(jobs, choices, strict=True)
    ]


def _finished_pilots(jobs: list[Job], run_pilots: RunPilots, rare: bool) -> dict[Job, Tally]:
    """Run a pilot for each job, and return the tallies of those that were not cut short."""
    pilots = [_pilot(job, rare) for job in jobs]
    outcomes = zip(jobs, pilots, run_pilots(pilots), strict=True)
    return {job: tally for job, pilot, tally in outcomes if pilot.rule.met_by(tally, pilot.point)}


def _wrong_frames(job: Job, plain: Tally) -> float:
    """Count a plain pilot's errors. For a bound, they are the sum of its terms."""
    if not job.point.decoder.decides:
        return plain.value(BOUND)
    return Sums.of(plain, job.rule.stop_on, job.point.code.message_bits).wrong_frames


def sampled(point: Point, rare: bool) -> Point:
    """Return a point of plain sampling as it is, or its twin that samples rare events."""
    if rare and not point.decoder.decides:
        window = None if point.window == point.default_window else point.window  # The sampler has its own default.
        return replace(point, source=NoisierFrames(point.nominal), decoder=replace(point.decoder, max_drift=window))  # type: ignore[call-arg]
    return replace(point, source=RareEvents(point.nominal), measurement=WeightedErrors()) if rare else point


def _earlier_choice(job: Job, stored: Stored) -> bool | None:
    """Say whether an earlier run of `auto` chose rare sampling for this job; None if there was no such run."""
    for rare in (False, True):
        for entry in stored.get(sampled(job.point, rare).id, {}).values():
            rule = json.loads(entry.rule)
            if entry.tally.frames and rule.get("auto") and rule.get("stop_on") == job.rule.stop_on:
                return rare
    return None


def _pilot(job: Job, rare: bool) -> Job:
    point = job.point
    if not point.decoder.decides:
        return Job(replace(point, seed=PILOT_SEED), StopRule(BOUND_PILOT_FRAMES, ENOUGH_ERRORS))
    microseconds = point.decoder.microseconds(point, 2 * len(point.tree.sections)) * (DECODED_SHARE if rare else 1)
    frames = min(max(int(PILOT_MICROSECONDS / microseconds), LEAST_FRAMES), PILOT_FRAMES)
    rule = StopRule(frames, None if rare else ENOUGH_ERRORS, None, job.rule.stop_on)
    return Job(replace(sampled(point, rare), seed=PILOT_SEED), rule)


def rare_is_quicker(job: Job, plain: Tally, rare: Tally) -> bool:
    """Compare the two pilots by the time that one effective error takes."""
    point, rate = job.point, job.rule.stop_on
    rare_errors = weighted_rate(rare, rate, point.code.message_bits).effective_errors or 0.0
    # Predict plain sampling's effective errors in as many frames, taking a wrong frame's bit errors as exponential.
    # Each part is one way to fail, with its weighted errors and the weight of the frames that have them.
    parts = [(rare.value(part), rare.value(part.replace("bits", "frames"))) for part in PARTS[rate]]
    squared = sum((1 if rate == "fer" else 2) * total**2 / frames for total, frames in parts if frames)
    predicted = sum(total for total, _ in parts) ** 2 / squared if squared else 0.0
    seen = _wrong_frames(job, plain)
    plain_errors = max(predicted, (seen - 1) / 2 * rare.frames / plain.frames)  # A short rare run reads low.
    plain_time = rare.frames * (PLAIN_DRAW_MICROSECONDS + point.decoder.microseconds(point, plain.steps / plain.frames))
    caution = CAUTION_NEAR_CUTOFF if plain.gave_up > GIVE_UPS_NEAR_CUTOFF * plain.frames else CAUTION
    return bool(rare_errors * plain_time >= caution * plain_errors * rare.value(EFFORT))
