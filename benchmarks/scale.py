"""Large campaigns and merges, the cost of saving, and Dask against local threads. Arguments pick parts by name."""

import json
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

import gpuseq
from benchmarks.common import measure, report
from gpuseq.campaign.execution.coordinator import BATCH_SECONDS, SAVE_SECONDS, TASK_SECONDS
from gpuseq.model.shard import Shard
from gpuseq.results.ledger import Ledger
from gpuseq.results.saving import open_results
from tests.cluster.local_dask import Cluster


def growth(name, small, large):
    report(
        f"{name}: {small.seconds:.1f} s, then {large.seconds:.1f} s; ratio", large.seconds / small.seconds, at_most=11
    )
    report(
        f"    {small.megabytes:.0f} MB, then {large.megabytes:.0f} MB; ratio",
        large.megabytes / small.megabytes,
        at_most=10,
    )


def campaigns(folder):
    runs = []
    for points in (1000, 10_000):
        (folder / "c.toml").write_text(
            f'code = "CC1"\nblocks = 100\nmax_frames = 200\np = {np.linspace(0.001, 0.018, points).tolist()}'
        )
        runs.append(measure("run", folder / "c.toml", "-o", folder / f"{points}.h5"))
        with open_results(folder / f"{points}.h5", print) as store:
            store.ledger.results()  # between two saves, only a few points change
            started = time.perf_counter()
            store.save()
            report(
                f"saving {points:,} points, as a share of the run",
                100 * (time.perf_counter() - started) / SAVE_SECONDS,
                at_most=2,
                unit="%",
            )
    growth("1,000 points, then 10,000", *runs)


def merges(folder):
    """The shards are copies of one real shard under other numbers, which is all the same to a merge."""
    gpuseq.run(code="CC1", p="0.005,0.01,0.015", max_frames=300, output=folder / "one.h5")
    entries = [entry for shards in Ledger.read([folder / "one.h5"]).points.values() for entry in shards.values()]
    runs = []
    for count in (1000, 10_000):
        (shards := folder / f"shards{count}").mkdir()
        for index in range(count):
            ledger = Ledger()
            for entry in entries:
                ledger.put(replace(entry, shard=Shard(index, count)))
            (shards / f"{index}.h5").write_bytes(ledger.to_bytes())
        runs.append(measure("merge", shards, "-o", folder / f"merged{count}.h5"))
        assert gpuseq.load(folder / f"merged{count}.h5")[0].frames == 300 * count
    growth("merging 1,000 shards, then 10,000", *runs)


def dask(folder):
    import psutil

    with ExitStack() as stack:
        cluster = Cluster(stack, folder)
        cluster.add_worker(), cluster.add_worker()
        cluster.wait_for_workers(2)

        def seconds(frames, *options):
            done = measure("run", "--p", 0.01, "--max-frames", frames, "--format", "json", *options)
            assert json.loads(done.out)[0]["frames"] == frames
            return done.seconds

        remote = ("--scheduler", cluster.address)
        seconds(1000, *remote)
        local = ("--threads", 2)
        ratios = [
            (seconds(5_000_000, *local) - seconds(1, *local)) / (seconds(5_000_000, *remote) - seconds(1, *remote))
            for _ in range(3)
        ]
        report("two Dask workers over two local threads", ratios, 0.9)

        tasks, scheduler = 2000, psutil.Process(cluster.scheduler.pid)
        before = time.process_time(), sum(scheduler.cpu_times()[:2])
        gpuseq.run(code="CC1", p=0.01, max_frames=100 * tasks, batch=100, scheduler=cluster.address)
        own, theirs = (time.process_time() - before[0]) / tasks, (sum(scheduler.cpu_times()[:2]) - before[1]) / tasks
        report("processor time for a task: the coordinator", 1000 * own, unit=" ms")
        report("processor time for a task: Dask's scheduler", 1000 * theirs, unit=" ms")
        task = max(BATCH_SECONDS, TASK_SECONDS * 2000)
        report(f"threads that one process can feed with the {task:g} s tasks of 2,000", task / (own + theirs), 2000)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (campaigns, merges, dask)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
