"""How well the host code feeds a modelled card. These are models, and no speeds of a GPU. It takes five minutes."""

import itertools
import math
import os
import signal
import tempfile
import threading
import time
from pathlib import Path

import gpuseq
from benchmarks import gpu_stand_in
from benchmarks.common import report
from benchmarks.gpu_stand_in import model
from gpuseq.results.saving import OpenResults

CC2 = {"code": "CC2", "p": 0.01, "gpu_kernel": "thread"}


def feeding():
    model.speed, model.tail = math.inf, lambda traces: 0.0
    gpuseq.run(**CC2, backend="cuda", max_frames=10**6)  # compiles
    started = time.perf_counter()
    [result] = gpuseq.run(**CC2, backend="cuda", max_frames=2 * 10**10)
    report(
        "model: frames a second fed to a card that takes no time", result.frames / (time.perf_counter() - started), 1e9
    )


def keeping_busy(name, tail, seconds, **job):
    """Interrupts a run after so many seconds. The card's work counts from the run's start."""
    model.speed, model.tail, saves, save = math.inf, lambda traces: 0.0, [], OpenResults.save
    gpuseq.run(**CC2, **job, backend="cuda", max_frames=10**9)  # compiles, and builds the tables of each size
    model.speed, model.tail, model.frames = 1e8, tail, 0
    OpenResults.save = lambda results: (save(results), saves.append(time.perf_counter()))
    threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGINT)).start()
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        try:
            gpuseq.run(**CC2, **job, backend="cuda", max_frames=10**13, output=Path(folder, "r.h5"))
        except KeyboardInterrupt:
            ended, OpenResults.save = time.perf_counter(), save
            [result] = gpuseq.load(folder)
    report(f"model, {name}: the share of {seconds} s that the card is busy", model.frames / 1e8 / seconds, 0.8)
    report("    the share whose frames are counted at the signal", result.frames / 1e8 / seconds)
    report("    the longest time between saves", max(b - a for a, b in itertools.pairwise(saves)), None, 25.5, " s")
    report("    from the signal to the end", ended - started - seconds, None, 2, " s")


def sharing():
    def seconds(backend):
        started = time.perf_counter()
        gpuseq.run(**CC2, backend=backend, threads=1, max_frames=frames)
        return time.perf_counter() - started

    speed = gpuseq.run(**CC2, backend="cpu", threads=1, max_frames=10**6)[0].frames_per_s
    model.speed, model.tail, frames = speed / 2, lambda traces: 0.6, int(30 * speed)
    report(
        "model: the time with a card of half the CPU's speed, over that without",
        seconds("auto") / seconds("cpu"),
        None,
        1,
    )


if __name__ == "__main__":
    gpu_stand_in.install()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    feeding()
    keeping_busy("slowest frames of 0.6 s", lambda traces: 0.6, 40)
    keeping_busy("Poisson(5) and 25 ms for each trace", lambda traces: 0.025 * traces, 80, coverage="poisson:5")
    sharing()
