"""Batches are sized by time, on a GPU too, and finished ones are counted when the run ends."""

import heapq
import threading
from concurrent.futures import Future

import pytest

import gpuseq
from gpuseq.backends.choose import choose_backend
from gpuseq.campaign.execution.accumulator import TallyAccumulator
from gpuseq.campaign.execution.batches import ROUNDS, BatchPlanner, Durations
from gpuseq.campaign.execution.coordinator import GPU_BATCH_SECONDS, Coordinator
from gpuseq.campaign.execution.workers import Workers
from gpuseq.campaign.plan.jobs import Job
from gpuseq.campaign.tasks import perform
from gpuseq.model.shard import WHOLE
from gpuseq.model.stop import StopRule
from gpuseq.results.ledger import Ledger
from gpuseq.results.results_file import Entry
from gpuseq.results.saving import OpenResults
from gpuseq.settings.points import point_of
from gpuseq.support.stop_flag import StopFlag

WIDTH, STREAMS = 120_000, 4


def modelled_run(seconds, speed, slowest_frame):
    """The sizes of the batches that count, on a made-up GPU with a made-up clock. Each stream has a quarter of it."""
    planner, now, free_at, running, sizes = BatchPlanner(0, 16, 2**26, None), 0.0, [0.0] * STREAMS, [], []
    while True:
        durations = Durations(min(0.4, seconds / 8), min(GPU_BATCH_SECONDS, (seconds - now) / 4))
        while len(running) < 2 * STREAMS and (batch := planner.next_batch(10**12, 10**12, STREAMS, durations)):
            takes = slowest_frame + len(batch) * STREAMS / speed
            heapq.heappush(free_at, end := max(heapq.heappop(free_at), now) + takes)
            heapq.heappush(running, (end, batch.start, batch, takes))
        now, _, batch, takes = heapq.heappop(running)
        if now > seconds:
            return [size for start, size in sizes if start < min(batch.start, *(start for _, start, *_ in running))]
        assert planner.accepts(batch, takes, WIDTH)
        sizes.append((batch.start, len(batch)))
        planner.counted_up_to(min(start for _, start, *_ in running) if running else planner.issued, False)


@pytest.mark.parametrize(("speed", "slowest_frame"), [(6e4, 0.2), (2e5, 0.2), (1e7, 0.01)])
def test_a_short_run_on_a_gpu_counts_a_good_part_of_what_the_gpu_can_do(speed, slowest_frame):
    assert sum(modelled_run(3, speed, slowest_frame)) > 0.4 * 3 * speed


def test_a_long_run_on_a_gpu_takes_efficient_batches_of_bounded_time():
    assert max(modelled_run(600, 1e7, 0.01)) >= ROUNDS * WIDTH
    slow = modelled_run(600, 6e4, 0.2)
    assert max(slow) * STREAMS / 6e4 <= GPU_BATCH_SECONDS and sum(slow) > 0.9 * 600 * 6e4


def test_batches_that_have_finished_count_when_the_run_is_interrupted():
    choice, interrupted = choose_backend("cpu"), threading.Event()

    def submit(task):
        (future := Future()).set_result(perform(task, choice, choice.backend, StopFlag()))
        interrupted.set()
        return future

    point = point_of(gpuseq.Code("CC1", 10), gpuseq.Channel(0.01, 0.01))
    accumulator = TallyAccumulator(Job(point, StopRule(1000)), Entry(point, WHOLE), "{}")
    workers = Workers(submit, lambda: 3, True, "")
    Coordinator([accumulator], workers, OpenResults(Ledger()), batch=10, interrupted=interrupted.is_set).run()
    assert accumulator.entry.tally.frames == 30
