"""`show`, `status`, `plot`, `merge` and `replay`: the commands that read results files."""

import sys
from dataclasses import replace

import typer

from gpuseq.cli.options import Paths, with_options
from gpuseq.cli.output import checked_format, note, results_alone_on_stdout
from gpuseq.errors import InputError
from gpuseq.model.setting import Setting
from gpuseq.settings.declared import FORMAT
from gpuseq.settings.parsing import Settings
from gpuseq.support.values import boolean, integer, joined

LISTED_FAILURES = 12  # A table of all points lists this many failed frames of each.


def _repeated(metavar: str, help: str) -> Setting:
    return Setting(str, metavar, help, split=list)


WHERE = {"where": _repeated("CONDITION", "Only the points with, say, decoder=fano or 'p_ins<0.1'. May be repeated.")}


@with_options(
    WHERE,
    {
        "format": replace(FORMAT["format"], help="table (default), csv, json, latex, or campaign: a file to run."),
        "columns": Setting(joined, "A,B", "The fields to print, in this order."),
        "sort": Setting(joined, "FIELD", "Order the points by this field, or by several; -FIELD goes downwards."),
        "history": Setting(boolean, "", "List the builds, dates and commands that made each point."),
    },
)
def show(settings: Settings, paths: Paths) -> None:
    """Print results, also while they are being written."""
    from gpuseq.report.results import made_by, write_columns, write_history, write_results
    from gpuseq.results.saving import load
    from gpuseq.results.where import field_names, in_order

    format = checked_format(settings.format, "latex", *([] if settings.history else ["campaign"]))
    if settings.columns is not None and (settings.history or format == "campaign"):
        raise InputError("--history and --format campaign have columns of their own: leave out --columns")
    results = in_order(load(paths, where=settings.where, note=note), settings.sort)
    if format == "campaign":
        from gpuseq.report.campaign import campaign_text

        sys.stdout.write(campaign_text(results, note))
        return
    if settings.columns is not None:
        write_columns(results, field_names("--columns", settings.columns), format, sys.stdout)
    else:
        (write_history if settings.history else write_results)(results, format, sys.stdout)
    if format == "table" and not settings.history and (line := made_by(results)):
        note(line)


@with_options(FORMAT)
def status(settings: Settings, paths: Paths) -> None:
    """Say which shards of a job array are left, and print the command that finishes them.

    The exit status is 0 only if every shard is done.
    """
    from gpuseq.report.formats import printable, write_rows
    from gpuseq.results import array_status

    format = checked_format(settings.format)
    shards = array_status.status(paths, note=note)
    write_rows((shard.as_dict() for shard in shards), format, sys.stdout)
    for command in shards.commands:
        print(printable(command), file=sys.stdout if format == "table" else sys.stderr)
    if not shards.is_done:
        raise typer.Exit(1)


@with_options(
    {
        "output": Setting(joined, "FIG", "The picture: PNG, SVG, PDF, or TEX for pgfplots."),
        "y": Setting(
            joined, "QUANTITY", "ber, ber_finished, fer, air, gmi, information, nu, effort or positions (ber)."
        ),
        "x": Setting(
            joined, "SETTING", "p, traces, max_steps or any other numeric setting, a plug-in's too; or rank (auto)."
        ),
        **WHERE,
        "size": Setting(joined, "WxH", "Width and height, in inches or with a unit, such as 8.8x6.5cm."),
        "xlim": Setting(joined, "A,B", "The range of the horizontal axis; an end may be auto."),
        "ylim": Setting(joined, "A,B", "The range of the vertical one."),
        "overlay": _repeated("FILE.csv", "Others' points to draw as well. May be repeated."),
        "label": _repeated("TEXT", "A curve's name in the legend: give one for each curve, in their order."),
        "title": Setting(joined, "TEXT", "The title (the settings that all points share)."),
        "xlabel": Setting(joined, "TEXT", "The name of the horizontal axis."),
        "ylabel": Setting(joined, "TEXT", "The name of the vertical one."),
        "math": Setting(boolean, "", "In the labels and the title that you give, $...$ is mathematics, as in LaTeX."),
        "normal": Setting(boolean, "", "Draw the normal approximation beside each bound of limit."),
    },
    required=("output",),
)
def plot(settings: Settings, paths: Paths) -> None:
    """Draw results as curves."""
    from gpuseq.report import plot as pictures

    options = {"labels" if name == "label" else name: value for name, value in settings.given.items()}
    pictures.plot(paths, note=note, **options)


@with_options(
    {"output": Setting(joined, "FILE.h5", "The merged file; it keeps what it already has.")},
    WHERE,
    FORMAT,
    required=("output",),
)
def merge(settings: Settings, paths: Paths) -> None:
    """Join shards and other results files; no frame counts twice."""
    from gpuseq.report.results import write_results
    from gpuseq.results import saving as store

    format = checked_format(settings.format)
    write_results(store.merge(paths, settings.output, where=settings.where, note=note), format, sys.stdout)


@with_options(
    {
        "point": Setting(joined, "ID", "The point's id, or its start."),
        "frame": Setting(integer, "N", "The frame to show; any number will do."),
        "decoder": Setting(joined, "NAME", "The point's plug-in decoder, as module:Class, if it is not installed."),
        "channel": Setting(joined, "NAME", "Its plug-in channel, likewise."),
        "code": Setting(joined, "NAME", "Its plug-in code, likewise."),
    },
    FORMAT,
)
def replay(settings: Settings, paths: Paths) -> None:
    """List the kept failures, or simulate one frame again and show it."""
    from gpuseq.report.formats import cell, write_object, write_rows
    from gpuseq.results.ledger import Ledger
    from gpuseq.results.saving import find_point

    format = checked_format(settings.format)
    ledger, point, frame = Ledger.read(paths), settings.point, settings.frame
    if frame is None:
        rows = []
        for result in ledger.results() if point is None else [ledger.result(find_point(ledger, point))]:
            names = ("id", "code", "decoder", "traces", "p_ins", "p_del", "p_sub", "frame_errors")
            failures = result.failures.tolist()
            if format == "table" and point is None and len(failures) > LISTED_FAILURES:
                failures = [cell(failures[:LISTED_FAILURES]), "..."]
            rows.append({**{name: getattr(result, name) for name in names}, "failures": failures})
        write_rows(rows, format, sys.stdout)
        return
    if point is None and len(ledger.points) > 1:
        raise InputError(f"there are {len(ledger.points)} points: say which one with --point ID")
    from gpuseq.report.frame import frame_fields, frame_lines
    from gpuseq.results.replay import replay as simulate_again

    entry = next(iter(ledger.points[find_point(ledger, point or "")].values()))
    with results_alone_on_stdout():
        replayed = simulate_again(
            entry, frame, {role: getattr(settings, role) for role in ("code", "channel", "decoder")}
        )
    if format == "table":
        print(*frame_lines(replayed), sep="\n")
    else:
        fields = frame_fields(replayed)
        if format == "csv":
            fields |= {f"second_{name}": value for name, value in fields.pop("second", {}).items()}
            fields["events"] = [f"{e['trace']}:{e['position']}:{e['kind']}" for e in fields["events"] or []]
        write_object(fields, format, sys.stdout)
