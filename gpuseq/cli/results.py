"""`show`, `plot`, `merge` and `replay`: the commands that read results files."""

import sys
from pathlib import Path
from typing import Annotated

from gpuseq.cli import options as o
from gpuseq.cli.output import checked_format, note
from gpuseq.errors import InputError

LISTED_FAILURES = 12  # for each point, in a table of all points


def show(paths: o.Paths, format: o.Format = None) -> None:
    """Print results, also while they are being written."""
    from gpuseq.campaign.results.store import load
    from gpuseq.report.results import write_results

    format = checked_format(format)
    write_results(load(paths, note=note), format, sys.stdout)


def plot(
    paths: o.Paths,
    output: Annotated[Path, o.option("The picture: PNG, SVG or PDF.", "FIG", "-o", "--output")],
    y: Annotated[str, o.option("ber (default), ber_finished, fer, nu or effort.", "QUANTITY")] = "ber",
    x: Annotated[o.One, o.option("p, p_ins, p_del, p_sub, traces, blocks, bits or delta (auto).", "SETTING")] = None,
    title: Annotated[o.One, o.option("The title (the settings that all points share).", "TEXT")] = None,
) -> None:
    """Draw results as log-log curves."""
    from gpuseq.campaign.results.store import load
    from gpuseq.report import plot as pictures

    y, x = y.lower().replace("-", "_"), x and x.lower().replace("-", "_")
    pictures.check_picture(output, y, x)
    pictures.plot(load(paths, note=note), output, y, note, x, title)


def merge(
    paths: o.Paths,
    output: Annotated[Path, o.option("The merged file; it keeps what it already has.", "FILE.h5", "-o", "--output")],
    format: o.Format = None,
) -> None:
    """Join shards and other results files; no frame counts twice."""
    from gpuseq.campaign.results import store
    from gpuseq.report.results import write_results

    format = checked_format(format)
    write_results(store.merge(paths, output, note=note), format, sys.stdout)


def replay(
    paths: o.Paths,
    point: Annotated[o.One, o.option("The point's id, or its start.", "ID")] = None,
    frame: Annotated[o.One, o.option("The frame to show; any number will do.", "N")] = None,
    format: o.Format = None,
) -> None:
    """List the kept failures, or simulate one frame again and show it."""
    from gpuseq.campaign.results.ledger import Ledger
    from gpuseq.campaign.results.store import find_point
    from gpuseq.report.formats import cell, write_object, write_rows
    from gpuseq.support.values import integer, named

    format = checked_format(format)
    ledger = Ledger.read(paths)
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
    from gpuseq.support.notes import announcing

    entry = next(iter(ledger.points[find_point(ledger, point or "")].values()))
    with announcing(note):
        replayed = simulate_again(entry, named("frame", integer, frame))
    if format == "table":
        print(*frame_lines(replayed), sep="\n")
    else:
        fields = frame_fields(replayed)
        if format == "csv":
            fields["events"] = [f"{e['trace']}:{e['position']}:{e['kind']}" for e in fields["events"] or []]
        write_object(fields, format, sys.stdout)
