"""What the benchmarks share. Run each from the checkout, on an idle machine: .venv/bin/python -m benchmarks.NAME"""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from typing import NamedTuple

import gpuseq
from tests.helpers import COMMAND, SHARED


class Measured(NamedTuple):
    out: str
    seconds: float
    megabytes: float
    processor_seconds: float


def measure(*arguments, **environment):
    """One whole `gpuseq` command: its output, its wall time, its peak memory and its processor time."""
    started = time.perf_counter()
    with tempfile.TemporaryFile("w+") as err:
        command = [*COMMAND, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=err, text=True, env=os.environ | environment)
        out = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        err.seek(0)
        if status:
            sys.exit(err.read())
    return Measured(out, time.perf_counter() - started, usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime)


def speed(options, frames, clock="seconds"):
    """Frames a second by a clock of `Measured`, less the time that a run of one frame takes; and the result."""
    command = ["run", "--backend", "cpu", "--format", "json", *options.split(), "--max-frames"]
    idle, busy = measure(*command, 1), measure(*command, frames)
    seconds = getattr(busy, clock) - getattr(idle, clock)
    return frames / seconds, json.loads(busy.out)[0] | {"megabytes": busy.megabytes}


def processor_time(job, frames):
    """The processor seconds that a frame takes on one thread, once all is compiled; and the result."""
    gpuseq.run(**job, max_frames=1, threads=1, backend="cpu")
    started = time.process_time()
    [result] = gpuseq.run(**job, max_frames=frames, threads=1, backend="cpu")
    return (time.process_time() - started) / frames, result


@contextmanager
def baseline(source, *flags):
    """Build a C++ baseline, and yield a function from its arguments to its processor seconds and its output."""

    def run(arguments):
        started = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        output = subprocess.check_output([program, *arguments.split()])
        return resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - started, output

    with tempfile.TemporaryDirectory() as folder:
        program = os.path.join(folder, "baseline")
        subprocess.check_call(["g++", "-O3", "-march=native", *flags, "-o", program, SHARED / "baseline" / source])
        yield run


def needs_shared():
    if not SHARED.is_dir():
        sys.exit("this benchmark needs the reference data in ../shared")


def report(name, values, at_least=None, at_most=None, unit=""):
    """One line: the median, the range, and whether the target is met."""
    values = list(values) if isinstance(values, list | tuple) else [values]
    median = statistics.median(values)
    spread = f" ({min(values):.3g} to {max(values):.3g})" if len(values) > 1 else ""
    target = f"at least {at_least:g}" if at_least is not None else f"at most {at_most:g}" if at_most is not None else ""
    met = median >= at_least if at_least is not None else at_most is None or median <= at_most
    print(
        f"{name}: {median:.4g}{unit}{spread}" + (f"; {target}: {'met' if met else 'MISSED'}" if target else ""),
        flush=True,
    )
