"""`show`, `plot`, `merge` and `replay`: the commands that read results files."""

import sys
from pathlib import Path

from gpuseq.cli.options import Paths, with_options
from gpuseq.cli.output import checked_format, note
from gpuseq.errors import InputError
from gpuseq.io.declared import FORMAT
from gpuseq.io.settings import Settings
from gpuseq.model.setting import Setting
from gpuseq.support.values import integer, joined

LISTED_FAILURES = 12  # for each point, in a table of all points


@with_options(FORMAT)
def show(settings: Settings, paths: Paths) -> None:
    """Print results, also while they are being written."""
    from gpuseq.campaign.results.store import load
    from gpuseq.report.results import write_results

    format = checked_format(settings.format)
    write_results(load(paths, note=note), format, sys.stdout)


@with_options(
    {
        "output": Setting(joined, "FIG", "The picture: PNG, SVG or PDF."),
        "y": Setting(joined, "QUANTITY", "ber, ber_finished, fer, nu or effort.", "ber"),
        "x": Setting(joined, "SETTING", "p, p_ins, p_del, p_sub, traces, blocks, bits or delta (auto)."),
        "title": Setting(joined, "TEXT", "The title (the settings that all points share)."),
    },
    required=("output",),
)
def plot(settings: Settings, paths: Paths) -> None:
    """Draw results as log-log curves."""
    from gpuseq.campaign.results.store import load
    from gpuseq.report import plot as pictures

    output, y, x, title = Path(settings.output), settings.y, settings.x, settings.title
    y, x = y.lower().replace("-", "_"), x and x.lower().replace("-", "_")
    pictures.check_picture(output, y, x)
    pictures.plot(load(paths, note=note), output, y, note, x, title)


@with_options(
    {"output": Setting(joined, "FILE.h5", "The merged file; it keeps what it already has.")},
    FORMAT,
    required=("output",),
)
def merge(settings: Settings, paths: Paths) -> None:
    """Join shards and other results files; no frame counts twice."""
    from gpuseq.campaign.results import store
    from gpuseq.report.results import write_results

    format = checked_format(settings.format)
    write_results(store.merge(paths, settings.output, note=note), format, sys.stdout)


@with_options(
    {
        "point": Setting(joined, "ID", "The point's id, or its start."),
        "frame": Setting(integer, "N", "The frame to show; any number will do."),
        "decoder": Setting(joined, "NAME", "The point's plug-in decoder, as module:Class, if it is not installed."),
        "channel": Setting(joined, "NAME", "Its plug-in channel, likewise."),
    },
    FORMAT,
)
def replay(settings: Settings, paths: Paths) -> None:
    """List the kept failures, or simulate one frame again and show it."""
    from gpuseq.campaign.results.ledger import Ledger
    from gpuseq.campaign.results.store import find_point
    from gpuseq.report.formats import cell, write_object, write_rows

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
    from gpuseq.campaign.results.replay import replay as simulate_again
    from gpuseq.report.frame import frame_fields, frame_lines

    entry = next(iter(ledger.points[find_point(ledger, point or "")].values()))
    replayed = simulate_again(entry, frame, settings.decoder, settings.channel)
    if format == "table":
        print(*frame_lines(replayed), sep="\n")
    else:
        fields = frame_fields(replayed)
        if format == "csv":
            fields["events"] = [f"{e['trace']}:{e['position']}:{e['kind']}" for e in fields["events"] or []]
        write_object(fields, format, sys.stdout)
