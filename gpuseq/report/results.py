"""Results for people: settings that all points share stand once, above the table."""

from collections.abc import Sequence
from typing import Any, TextIO

from gpuseq.campaign.results.result import SETTINGS, Result
from gpuseq.model.decoder import DECODER_SETTINGS, Decoder
from gpuseq.report.formats import Row, aligned, cell, write_rows
from gpuseq.report.latex import Markup, scientific, tabular

TABLES = ("table", "latex")
_NOT_FOR_PRINT = ("id", "frames_per_s", "stopped_by", "effective_errors", "largest_share", "steps", "nu", "replay")
_UNREMARKABLE = {
    "merge": 1,
    "alphabet": "bits",
    "offset": "random",
    "bursts": False,
    "sampling": "plain",
    "decoder_settings": "{}",
    "channel_settings": "{}",
}


def chosen_settings(result: Result) -> dict[str, Any]:
    """The settings, with None for those that follow from the others or have their usual value."""
    point = result._point
    usual = Decoder(point.decoder.name, plugin=point.decoder.plugin)
    usual = usual.settled(point.code, point.assumed, point.traces, 0)
    implied = {
        **_UNREMARKABLE,
        **{name: getattr(usual, name) for name in DECODER_SETTINGS if name not in ("delta", "max_steps")},
        **{f"assume_{name}": getattr(result, name) for name in vars(point.assumed)},
        "max_drift": point.default_window,
    }
    if result.blocks is not None:
        implied |= {"bits": result.bits, "length": result.length}
    if result.coverage is not None or result.channel_settings is not None:
        implied["traces"] = point.decoder.kind.most_traces
    values = {name: getattr(result, name) for name in SETTINGS}
    values |= {name: values[name] and values[name][:8] for name in ("reads", "versus")}
    return {name: None if name in implied and value == implied[name] else value for name, value in values.items()}


def split_settings(settings: Sequence[dict[str, Any]]) -> tuple[dict[str, Any], list[str]]:
    """The settings that all share (wherever they apply), and the names of those that differ."""
    shared, differing = {}, []
    for name in settings[0]:
        values = {own[name] for own in settings}
        if name in ("delta", "max_steps"):
            values.discard(None)
        if len(values) > 1:
            differing.append(name)
        elif values - {None}:
            shared[name] = values.pop()
    return shared, differing


def rate_text(result: Result, rate: str, with_interval: bool = True) -> str | None:
    value, low, high = (getattr(result, rate + end) for end in ("", "_low", "_high"))
    mark = "?" * (rate in (result.unsure or "").split())
    if not value:
        return None if value is None else f"<{high:.1e}{mark}"
    return f"{value:.2e}{mark}" + (f" [{low:.2e}, {high:.2e}]" if with_interval else "")


def _rate_markup(result: Result, rate: str, with_interval: bool = True) -> str | None:
    value, low, high = (getattr(result, rate + end) for end in ("", "_low", "_high"))
    mark = "?" * (rate in (result.unsure or "").split())
    if not value:
        return None if value is None else Markup(f"$< {scientific(high, 2)}${mark}")
    exponent = int(f"{value:.2e}".split("e")[1])
    value, low, high = (f"{own / 10**exponent:.2f}" for own in (value, low, high))
    ends = rf"\,[{low}, {high}]" if with_interval else ""
    return Markup(f"${value}{ends}" + rf" \times 10^{{{exponent}}}" * bool(exponent) + f"${mark}")


def write_table(
    settings: Sequence[dict[str, Any]], rows: Sequence[Row], format: str, out: TextIO, remarks: Sequence[str] = ()
) -> None:
    """Each row gets those of its settings that differ among the rows, after its id. `format` is table or latex."""
    shared, differing = split_settings(settings)
    heading = ", ".join(f"{name} {cell(value)}" for name, value in shared.items())
    rows = [
        ({"id": row["id"][:8]} if "id" in row else {})
        | {name: own[name] for name in differing}
        | {name: value for name, value in row.items() if name != "id"}
        for own, row in zip(settings, rows, strict=True)
    ]
    if format == "latex":
        rows = [{name: value for name, value in row.items() if name not in _NOT_FOR_PRINT} for row in rows]
        out.write(tabular(rows, [heading, *remarks]))
    else:
        out.writelines(line + "\n" for line in (heading, *aligned(rows), *remarks))


def table_settings(results: Sequence[Result]) -> list[dict[str, Any]]:
    """A setting that differs is shown for every point, also where it has its usual value."""
    settings = [chosen_settings(result) for result in results]
    differing = split_settings(settings)[1]
    return [
        own | {name: getattr(result, name) for name in differing if own[name] is None}
        for own, result in zip(settings, results, strict=True)
    ]


def write_results(results: Sequence[Result], format: str, out: TextIO) -> None:
    if format not in TABLES or not results:
        write_rows((result.as_dict() for result in results), format, out)
        return
    optional = [
        name
        for name in ("effective_errors", "largest_share", "ml_bound", "air", "air_low", "air_high", "steps", "nu")
        if any(getattr(r, name) is not None for r in results)
    ]
    text = _rate_markup if format == "latex" else rate_text
    rows = [
        {
            **{name: getattr(result, name) for name in ("id", "frames", "frame_errors", "gave_up")},
            "ber [95%]": text(result, "ber"),
            "ber_finished [95%]": text(result, "ber_finished"),
            "fer": text(result, "fer", with_interval=False),
            **{name: getattr(result, name) for name in (*optional, "frames_per_s", "stopped_by")},
        }
        for result in results
    ]
    remarks = []
    if any(result.sampling == "rare" for result in results):
        remarks.append("rare: frame_errors and gave_up count the sampler's frames, so only the rates are estimates")
    if any(result.unsure for result in results):
        remarks.append("?: too few frames carry this rate, so it may read low and its interval be too narrow")
    write_table(table_settings(results), rows, format, out, remarks)


def write_history(results: Sequence[Result], format: str, out: TextIO) -> None:
    """A row for each run that added frames to a point."""
    rows = [
        {"id": result.id[:8] if format in TABLES else result.id, **run} for result in results for run in result.history
    ]
    if format == "latex" and rows:
        out.write(tabular(rows))
    else:
        write_rows(rows, "table" if format in TABLES else format, out)


def made_by(results: Sequence[Result]) -> str | None:
    """One line on the versions and builds behind these counts."""
    runs = [run for result in results for run in result.history]
    builds = ", ".join(dict.fromkeys(f"{run['gpuseq']} (build {run['build']})" for run in runs))
    days = sorted({date[:10] for run in runs if (date := run["date"])})
    when = f", {' to '.join(dict.fromkeys([days[0], days[-1]]))}" if days else ""
    return f"made by gpuseq {builds}{when}; --history lists the commands" if runs else None
