"""`run`, `plan` and `reproduce`."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from gpuseq.cli.options import CampaignFile, pick, with_options
from gpuseq.cli.output import checked_format, note
from gpuseq.cli.running import displayed, finish, run_and_print
from gpuseq.errors import check_choice
from gpuseq.model.setting import Setting
from gpuseq.settings.declared import CAMPAIGN, FORMAT, MACHINE, PLAN
from gpuseq.settings.parsing import Settings, campaign_curves, read_campaign
from gpuseq.support.resources import shipped
from gpuseq.support.values import duration, joined


@with_options(CAMPAIGN)
def run(options: Settings, campaign: CampaignFile = None) -> None:
    """Simulate a grid of points; run again to resume or extend.

    Lists and ranges, such as --p 0.01,0.02 or 0.01:0.01:0.05, make a grid. Every option is a key of a campaign file.
    """
    from gpuseq.campaign.runner import run_curves
    from gpuseq.report.results import write_results

    run_and_print(run_curves, campaign, options, write_results)


@with_options(PLAN)
def plan(options: Settings, campaign: CampaignFile = None) -> None:
    """Project what a campaign will cost, from short pilot runs.

    It takes the campaign file and the options of run. Times are those of one core of this machine.
    """
    from gpuseq.campaign.plan.cost import plan_curves
    from gpuseq.report.plan import write_plan

    run_and_print(plan_curves, campaign, options, write_plan, saves=False)


@with_options(
    {
        "output": Setting(joined, "PATH", "The folder for results.h5 and the pictures, or FILE.h5.", "reproduce"),
        "max_time": Setting(duration, "TIME", "Stop after this many seconds; run again to go on.", 900.0),
    },
    pick("precision", "max_frames", "seed", "scheduler"),
    MACHINE,
    FORMAT,
)
def reproduce(
    options: Settings,
    figure: Annotated[
        str | None, typer.Argument(help="memory, traces, one-sided, effort-1 or effort-2 (all).", metavar="[FIGURE]")
    ] = None,
) -> None:
    """Draw the paper's figures, its points beside ours."""
    from gpuseq.campaign.jobs.expansion import jobs_of
    from gpuseq.campaign.jobs.sampling import sampled
    from gpuseq.campaign.runner import run_curves
    from gpuseq.files.outputs import check_output
    from gpuseq.report.formats import write_rows
    from gpuseq.report.paper import FIGURES, comparison, published
    from gpuseq.report.plot import rendered
    from gpuseq.report.plot.content import chart_of

    names = list(FIGURES) if figure in (None, "all") else [str(figure).lower()]
    check_choice("figure", names[0], FIGURES)
    format, one_file = checked_format(options.format), options.output.endswith(".h5")
    folder = Path(options.output).parent if one_file else Path(options.output)
    options = options.updated(output=options.output + "/" * (not one_file))
    curves = {name: campaign_curves(read_campaign(shipped("experiments") / f"{name}.toml"), options) for name in names}
    ending = displayed(run_curves, [curve for own in curves.values() for curve in own], options)
    by_id, rows = {result.id: result for result in ending.results}, []
    for name in names:
        # Where `auto` chose rare sampling, the plain point may have run too, but for another figure.
        jobs = jobs_of(curves[name], note)
        chosen = (by_id.get(sampled(job.point, job.auto).id) or by_id.get(job.point.id) for job in jobs)
        results = [result for result in chosen if result]
        rows += comparison(name, results)
        quantity, title = FIGURES[name]
        if not ending.signal and not ending.error and any(getattr(result, quantity) is not None for result in results):
            chart, _ = chart_of(results, quantity, "p", note, partial(published, name))
            check_output(folder / f"{name}.png")
            rendered(replace(chart, title=title), folder / f"{name}.png")
            note(f"wrote {folder / f'{name}.png'}")
    write_rows(rows, format, sys.stdout)
    finish(ending, saved=True)
