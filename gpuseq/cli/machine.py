"""`doctor` and `bench`: the commands about this machine."""

import sys
from typing import Annotated, Any

from gpuseq.cli import options as o
from gpuseq.cli.output import checked_format, note
from gpuseq.errors import RunError, check_choice, check_range
from gpuseq.support.notes import announcing

# Code, decoder, traces and p
BENCH = (
    ("CC2", "fano", 1, 0.01),
    ("CC2", "fano", 1, 0.04),
    ("CC2", "fano", 2, 0.01),
    ("CC2", "summed", 1, 0.04),
    ("CC2", "viterbi", 1, 0.01),
)


def doctor(
    backend: Annotated[o.One, o.option("cuda: also fail if there is no usable device.", "NAME")] = None,
    frames: Annotated[str, o.option("Frames that each comparison with the CPU decodes (1000).", "N")] = "1000",
    format: o.Format = None,
) -> None:
    """Print versions and devices, and check each back end's counts."""
    from gpuseq.backends.choose import BACKENDS
    from gpuseq.campaign.checkup import checkup
    from gpuseq.report.formats import write_rows
    from gpuseq.support import values

    format, count = checked_format(format), values.named("frames", values.integer, frames)
    check_choice("backend", backend or "auto", BACKENDS)
    check_range("frames", count, 1, 10**6)
    with announcing(note):
        rows = list(checkup(backend or "auto", count))
    write_rows([row._asdict() for row in rows], format, sys.stdout)
    if failed := [row.check for row in rows if row.status == "FAILED"]:
        raise RunError(f"{len(failed)} check(s) failed, the first being {failed[0]}")


def bench(
    backend: Annotated[o.One, o.option("cpu or cuda (each one that works here).", "NAME")] = None,
    threads: o.Threads = None,
    seconds: Annotated[str, o.option("How long each measurement takes (2).", "TIME")] = "2",
    format: o.Format = None,
) -> None:
    """Measure frames a second on each back end."""
    from gpuseq.backends.choose import choose_backend
    from gpuseq.campaign.runner import run
    from gpuseq.report.formats import write_rows

    format, rows = checked_format(format), []
    choice = choose_backend(backend or "auto")
    note(f"back end {choice.backend.name}: {choice.reason}")
    for name in dict.fromkeys(["cpu", choice.backend.name] if backend in (None, "auto") else [choice.backend.name]):
        for code, decoder, traces, p in BENCH:
            job: dict[str, Any] = {"code": code, "decoder": decoder, "traces": traces, "p": p, "backend": name}
            note(f"measuring {name}: {code}, {decoder}, {traces} trace(s), p = {p}")
            run(**job, threads=threads, max_frames=1)  # compiles
            [result] = run(**job, threads=threads, max_frames=10**12, max_time=seconds)
            rows.append({**job, "frames": result.frames, "frames_per_s": result.frames_per_s})
    write_rows(rows, format, sys.stdout)
