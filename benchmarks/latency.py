"""How long whole commands take, how soon signals are answered, and how much memory long jobs need."""

import signal
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import measure, report
from tests.helpers import start

RUN = ("run", "--p", 0.01, "--max-frames", 1000)


def answer_time(number, *options):
    with start("run", *options, "--max-frames", "1e12") as process:
        next(line for line in process.stderr if line.startswith("back end"))
        time.sleep(2)
        sent = time.perf_counter()
        process.send_signal(number)
        process.communicate()
    assert process.returncode == 128 + number
    return time.perf_counter() - sent


def million_reads(folder):
    messages = np.random.default_rng(0).integers(48, 50, (100_000, 166), np.uint8)
    messages[:, -1] = 10
    (folder / "messages").write_bytes(messages.tobytes())
    code = ("--code-file", folder / "code.json")
    measure("encode", folder / "messages", "--length", 110, "--alphabet", "dna", *code, "-o", folder / "strands")
    measure("transmit", folder / "strands", "--p", 0.02, "--p-sub", 0.02, "--traces", 10, "-o", folder / "reads")
    done = measure("decode", folder / "reads", *code, "-o", folder / "decoded")
    report(f"decoding a million reads, in {done.seconds:.0f} s", done.megabytes, at_most=500, unit=" MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for label, options in (
            ("fano", ()),
            ("fano, 1 and 2 traces", ("--traces", "1,2")),
            ("summed", ("--decoder", "summed")),
        ):
            report(
                f"a cold run of {label}",
                measure(*RUN, *options, GPUSEQ_CACHE_DIR=str(folder / label)).seconds,
                at_most=20,
                unit=" s",
            )
        measure(*RUN)
        report("a warm run of 1,000 frames", [measure(*RUN).seconds for _ in range(7)], at_most=1.5, unit=" s")
        report("--help", [measure("--help").seconds for _ in range(7)], at_most=0.3, unit=" s")
        report("a cutoff", [measure("cutoff", "--traces", 3).seconds for _ in range(3)], at_most=1, unit=" s")
        hard = ("--code", "CC3", "--p", 0.2, "--max-steps", "1e9", "-o", folder / "r.h5")
        report(
            "SIGINT in endless frames",
            [answer_time(signal.SIGINT, *hard, "--traces", m) for m in (1, 2, 8)],
            at_most=2,
            unit=" s",
        )
        report(
            "SIGTERM",
            [answer_time(signal.SIGTERM, "--p", 0.01, "-o", folder / "r.h5") for _ in range(3)],
            at_most=5,
            unit=" s",
        )
        for frames in ("1e6", "2e7"):
            done = measure("run", "--p", 0.005, "--max-frames", frames, "--keep-frames", "-o", folder / f"{frames}.h5")
            report(f"{frames} frames with --keep-frames", done.megabytes, at_most=500, unit=" MB")
        million_reads(folder)
