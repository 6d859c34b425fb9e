"""`run` and `reproduce`."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gpuseq.cli import options as o
from gpuseq.cli.output import checked_format, note
from gpuseq.errors import check_choice

if TYPE_CHECKING:
    from gpuseq.campaign.runner import Ending


def run(
    campaign: Annotated[
        Path | None, typer.Argument(help="A campaign file; options override it.", metavar="[CAMPAIGN.toml]")
    ] = None,
    output: Annotated[o.One, o.option("The results file, or a folder for shards.", "FILE.h5", "-o", "--output")] = None,
    code: o.Code = None,
    blocks: o.Blocks = None,
    bits: o.Bits = None,
    length: o.Length = None,
    closing: o.Closing = None,
    merge: o.Merge = None,
    puncture: o.Puncture = None,
    offset: o.Offset = None,
    alphabet: o.Alphabet = None,
    p: o.P = None,
    p_ins: o.PIns = None,
    p_del: o.PDel = None,
    p_sub: o.PSub = None,
    traces: o.Traces = None,
    reads: o.Reads = None,
    centers: o.Centers = None,
    orient: o.Orient = None,
    primers: o.Primers = None,
    label: o.Label = None,
    decoder: o.Decoder = None,
    delta: o.Delta = None,
    tail: o.Tail = None,
    max_steps: o.MaxSteps = None,
    max_drift: o.MaxDrift = None,
    max_ins: o.MaxIns = None,
    max_del: o.MaxDel = None,
    bias: o.Bias = None,
    bursts: o.Bursts = None,
    ml_bound: Annotated[bool | None, o.flag("--ml-bound", "Count the errors that any decoder would make.")] = None,
    max_frames: Annotated[o.One, o.option("Stop a point at this many frames (1e6 if no rule is given).", "N")] = None,
    max_errors: Annotated[
        o.One, o.option("Stop a point at this many frame errors (100 if no rule is given).", "N")
    ] = None,
    precision: Annotated[o.One, o.option("Stop a point at this relative half-width, such as 0.1.", "R")] = None,
    stop_on: Annotated[
        o.One, o.option("The rate that the rules watch: fer (default), ber or ber_finished.", "RATE")
    ] = None,
    max_time: o.MaxTime = None,
    seed: o.Seed = None,
    backend: o.Backend = None,
    threads: o.Threads = None,
    batch: Annotated[o.One, o.option("Frames in a task (auto). Counts do not depend on it.", "N")] = None,
    shard: Annotated[
        o.One, o.option("Take one share of the frames: I/N, I from 0, or auto in a Slurm array.", "I/N")
    ] = None,
    scheduler: o.Scheduler = None,
    cluster: Annotated[o.One, o.option("Submit Dask workers to slurm, pbs, sge or lsf.", "SYSTEM")] = None,
    keep_frames: Annotated[bool | None, o.flag("--keep-frames", "Also store a record for each frame.")] = None,
    format: o.Format = None,
) -> None:
    """Simulate a grid of points; run again to resume or extend.

    Lists, such as --p 0.01,0.02, make a grid. Every option is also a key of a campaign file.
    """
    typed, started = o.given(locals(), "campaign"), time.monotonic()
    from gpuseq.campaign.plan.jobs import curves_of
    from gpuseq.campaign.runner import run_curves
    from gpuseq.io.settings import Settings, overlaid, parse_settings, read_campaign
    from gpuseq.report.live import Display
    from gpuseq.report.results import write_results

    file, options = Settings() if campaign is None else read_campaign(campaign), parse_settings(typed)
    settings = overlaid(file, options)
    format = checked_format(settings.format)
    with Display() as display:
        ending = run_curves(curves_of(file, options), settings, started, display.note, display.report)
    write_results(ending.results, format, sys.stdout)
    _finish(ending, saved=settings.output is not None)


def reproduce(
    figure: Annotated[
        o.One, typer.Argument(help="memory, traces, one-sided, effort-1 or effort-2 (all).", metavar="[FIGURE]")
    ] = None,
    output: Annotated[
        str, o.option("The folder for results.h5 and the pictures (reproduce), or FILE.h5.", "PATH", "-o", "--output")
    ] = "reproduce",
    max_time: Annotated[str, o.option("Stop after this long (2m); run again to sharpen.", "TIME")] = "2m",
    max_frames: Annotated[o.One, o.option("Stop each point at this many frames.", "N")] = None,
    seed: Annotated[o.One, o.option("Seed of all random numbers (0).", "N")] = None,
    backend: o.Backend = None,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
    format: o.Format = None,
) -> None:
    """Draw the paper's figures, its points beside ours."""
    typed, started = o.given(locals(), "figure"), time.monotonic()
    from functools import partial

    from gpuseq.campaign.plan.jobs import curves_of, jobs_of
    from gpuseq.campaign.runner import run_curves
    from gpuseq.io.settings import parse_settings, read_campaign
    from gpuseq.report.formats import write_rows
    from gpuseq.report.live import Display
    from gpuseq.report.paper import FIGURES, comparison, published
    from gpuseq.report.plot import plot
    from gpuseq.support.resources import shipped

    names = list(FIGURES) if figure in (None, "all") else [str(figure).lower()]
    check_choice("figure", names[0], FIGURES)
    format = checked_format(format)
    one_file = output.endswith(".h5")
    folder = Path(output).parent if one_file else Path(output)
    options = parse_settings(typed | {"output": output if one_file else output + "/"})
    curves = {name: curves_of(read_campaign(shipped("experiments") / f"{name}.toml"), options) for name in names}
    with Display() as display:
        ending = run_curves(
            [curve for own in curves.values() for curve in own], options, started, display.note, display.report
        )
    by_id, rows = {result.id: result for result in ending.results}, []
    for name in names:
        results = [by_id[job.point.id] for job in jobs_of(curves[name], note)]
        rows += comparison(name, results)
        quantity, title = FIGURES[name]
        if not ending.signal and not ending.error and any(getattr(result, quantity) is not None for result in results):
            plot(results, folder / f"{name}.png", quantity, note, "p", title, partial(published, name))
            note(f"wrote {folder / f'{name}.png'}")
    write_rows(rows, format, sys.stdout)
    _finish(ending, saved=True)


def _finish(ending: "Ending", saved: bool) -> None:
    if ending.error is not None:
        raise ending.error
    if ending.signal is not None:
        note("interrupted" + ("; the results are saved, and the same command resumes" if saved else ""))
        raise typer.Exit(128 + ending.signal)
