"""`doctor` and `bench`: the commands about this machine."""

import sys
from typing import Any

from gpuseq.cli.options import pick, with_options
from gpuseq.cli.output import checked_format, note
from gpuseq.errors import RunError
from gpuseq.model.setting import Setting
from gpuseq.report.formats import write_rows
from gpuseq.settings.declared import FORMAT, MACHINE
from gpuseq.settings.parsing import Settings
from gpuseq.support.values import duration, integer

# Code, decoder, traces and p
BENCH = (
    ("CC2", "fano", 1, 0.01),
    ("CC2", "fano", 1, 0.04),
    ("CC2", "fano", 2, 0.01),
    ("CC2", "summed", 1, 0.04),
    ("CC2", "viterbi", 1, 0.01),
)


@with_options(
    pick("backend"),
    {"frames": Setting(integer, "N", "Frames that each comparison with the CPU decodes.", 1000, bounds=(1, 10**6))},
    FORMAT,
)
def doctor(settings: Settings) -> None:
    """Print versions and devices, and check each back end's counts. With --backend cuda, fail without a device."""
    from gpuseq.campaign.checkup import checkup

    format, rows = checked_format(settings.format), list(checkup(settings.backend, settings.frames))
    write_rows([row._asdict() for row in rows], format, sys.stdout)
    if failed := [row.check for row in rows if row.status == "FAILED"]:
        raise RunError(f"{len(failed)} check(s) failed, the first being {failed[0]}")


@with_options(MACHINE, {"seconds": Setting(duration, "TIME", "How long each measurement takes.", 2.0)}, FORMAT)
def bench(settings: Settings) -> None:
    """Measure frames a second on each back end."""
    from gpuseq.backends.choose import choose_backend
    from gpuseq.campaign.runner import run

    format, backend, threads, rows = checked_format(settings.format), settings.backend, settings.threads, []
    choice = choose_backend(backend)
    names = [choice.backend.name]
    if choice.handover:
        try:
            choice, names = choose_backend("cuda"), ["cpu", "cuda"]
        except RunError as problem:
            note(str(problem))
    note(f"back end {choice.description}")
    for name in names:
        for code, decoder, traces, p in BENCH:
            job: dict[str, Any] = {"code": code, "decoder": decoder, "traces": traces, "p": p, "backend": name}
            note(f"measuring {name}: {code}, {decoder}, {traces} trace(s), p = {p}")
            run(**job, threads=threads, max_frames=1)  # compiles
            [result] = run(**job, threads=threads, max_frames=10**12, max_time=settings.seconds)
            rows.append({**job, "frames": result.frames, "frames_per_s": result.frames_per_s})
    write_rows(rows, format, sys.stdout)
