"""Batches are sized by time, on a GPU too, and finished ones are counted when the run ends."""

import heapq
import threading
from concurrent.futures import Future

import pytest

import gpuseq
from gpuseq.backends.base import Timing
from gpuseq.backends.choose import choose_backend
from gpuseq.campaign.execution.accumulator import TallyAccumulator
from gpuseq.campaign.execution.batches import BatchPlanner, Durations
from gpuseq.campaign.execution.coordinator import GPU_BATCH_SECONDS, Coordinator
from gpuseq.campaign.execution.workers import Crew, Workers
from gpuseq.campaign.jobs.expansion import Job
from gpuseq.campaign.tasks import perform
from gpuseq.model.shard import WHOLE
from gpuseq.model.stop import StopRule
from gpuseq.results.ledger import Ledger
from gpuseq.results.results_file import Entry
from gpuseq.results.saving import OpenResults
from gpuseq.settings.points import point_of
from gpuseq.support.stop_flag import StopFlag

WIDTH, STREAMS = 120_000, 4


def modelled_run(seconds, *crews, frames=10**13):
    """Run made-up crews on a made-up clock. Returns the sizes of each one's batches that count, and the time.

    A crew is its frames a second, and the seconds of its slowest frame. One with slow frames is a card: its streams
    fill it one after another, and wait for those frames side by side. Any other is one thread of a CPU.
    """
    planner, now, running, done = BatchPlanner(0, 16, None), 0.0, [], []
    free_at = [0.0] * len(crews)
    while True:
        durations = Durations(min(0.4, seconds / 8), min(GPU_BATCH_SECONDS, (seconds - now) / 4))
        for crew, (speed, tail) in enumerate(crews):
            slots = STREAMS if tail else 1
            while sum(entry[2] == crew for entry in running) < slots and (
                batch := planner.next_batch(crew, slots, frames, frames, durations)
            ):
                free_at[crew] = max(free_at[crew], now) + len(batch) / speed
                timing = Timing(len(batch) / speed * (len(batch) > WIDTH), tail) if tail else Timing()
                heapq.heappush(running, (free_at[crew] + tail, batch.start, crew, batch, now, timing))
        if not running or running[0][0] > seconds:
            counted = min((entry[1] for entry in running), default=frames)
            return [
                [len(own) for who, own in done if who == crew and own.start < counted] for crew in range(len(crews))
            ], now
        now, _, crew, batch, started, timing = heapq.heappop(running)
        assert planner.accepts(batch, now - started, WIDTH if crews[crew][1] else 1, timing)
        done.append((crew, batch))
        planner.counted_up_to(min((entry[1] for entry in running), default=planner.issued), False)


@pytest.mark.parametrize(("speed", "slowest_frame"), [(6e4, 0.2), (2e5, 0.2), (1e7, 0.01)])
def test_a_short_run_on_a_gpu_counts_a_good_part_of_what_the_gpu_can_do(speed, slowest_frame):
    assert sum(modelled_run(3, (speed, slowest_frame))[0][0]) > 0.4 * 3 * speed


@pytest.mark.parametrize(("speed", "slowest_frame"), [(6e4, 0.2), (1e8, 0.01), (1e8, 0.6), (1e8, 5)])
def test_a_long_run_keeps_a_gpu_busy_with_batches_of_bounded_time(speed, slowest_frame):
    [sizes], _ = modelled_run(600, (speed, slowest_frame))
    assert max(sizes) / speed <= GPU_BATCH_SECONDS
    assert sum(sizes) > 0.9 * 600 * speed


@pytest.mark.parametrize("cards", [[0.5], [0.01], [100], [3, 1]])
def test_the_cpu_and_the_cards_share_a_run_in_proportion_to_their_speeds(cards):
    speeds = [1e6, *(1e6 * factor for factor in cards)]
    sizes, seconds = modelled_run(10**4, (1e6, 0), *((own, 0.6) for own in speeds[1:]), frames=int(100 * sum(speeds)))
    assert seconds < 110
    assert [sum(own) / 100 for own in sizes] == pytest.approx(speeds, rel=0.15)


def test_batches_that_have_finished_count_when_the_run_is_interrupted():
    choice, interrupted = choose_backend("cpu"), threading.Event()

    def submit(task):
        (future := Future()).set_result(perform(task, choice, choice.backend, StopFlag()))
        interrupted.set()
        return future

    point = point_of(gpuseq.Code("CC1", 10), gpuseq.Channel(0.01, 0.01))
    accumulator = TallyAccumulator(Job(point, StopRule(1000)), Entry(point, WHOLE), "{}")
    crew = Crew(submit, lambda: 3)
    workers = Workers(lambda: [crew], True, "")
    Coordinator([accumulator], workers, OpenResults(Ledger()), batch=10, interrupted=interrupted.is_set).run()
    assert accumulator.entry.tally.frames == 30
