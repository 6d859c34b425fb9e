"""Results for people: settings that all points share stand once, above the table."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, TextIO

from gpuseq.decoders import DECODER_SETTINGS
from gpuseq.measurements import QUANTITIES
from gpuseq.measurements.information import FEWEST_PARTICLES
from gpuseq.report.formats import Row, aligned, cell, write_rows
from gpuseq.report.latex import Markup, scientific, tabular
from gpuseq.results.result import FIELDS, SETTINGS, Result
from gpuseq.results.where import field_value

LARGEST_TRELLIS = 10**15  # nodes that a decoder could conceivably pass over
TABLES = ("table", "latex")
_NOT_FOR_PRINT = ("id", "frames_per_s", "stopped_by", "effective_errors", "largest_share", "steps", "nu", "replay")
_UNREMARKABLE = {
    "merge": 1,
    "particles": FEWEST_PARTICLES,
    "alphabet": "bits",
    "offset": "random",
    "bursts": False,
    "race": False,
    "sampling": "plain",
    "decoder_settings": "{}",
    "channel_settings": "{}",
    "code_settings": "{}",
}
ALWAYS_SHOWN = ("delta", "max_steps", "beam")
"""The settings of a decoder that are shown even at their defaults, since they weigh on the results."""


def chosen_settings(result: Result) -> dict[str, Any]:
    """Return the settings, with None for those that follow from the others or have their usual value."""
    point = result.point
    by_default = point.decoder.usual(point) | point.outer_decoder.declared_defaults()
    implied = {
        **_UNREMARKABLE,
        **{name: by_default.get(name) for name in DECODER_SETTINGS if name not in ALWAYS_SHOWN},
        **{f"assume_{name}": getattr(result, name) for name in vars(point.assumed)},
    }
    if point.stored_revision is None:
        implied["revision"] = result.revision
    if result.blocks is not None:
        implied |= {"bits": point.code.message_bits, "length": result.length}
    if result.coverage is not None or point.source.decides_trace_count:
        implied["traces"] = point.decoder.most_traces
    values = {name: getattr(result, name) for name in SETTINGS}
    values |= {name: values[name] and values[name][:8] for name in ("reads", "versus")}
    return {name: None if name in implied and value == implied[name] else value for name, value in values.items()}


def distinct_settings(results: Sequence[Result]) -> list[dict[str, Any]]:
    """Return each result's `chosen_settings`. Different codes from files of one name get a hash after that name."""
    settings = [chosen_settings(result) for result in results]
    for name in ("code", "outer"):
        hashes = [getattr(result, f"{name}_hash") for result in results]
        namesakes = Counter(
            label for label, _ in {(chosen[name], h) for chosen, h in zip(settings, hashes, strict=True)}
        )
        for chosen, own in zip(settings, hashes, strict=True):
            chosen[name] = f"{chosen[name]} #{own}" if namesakes[chosen[name]] > 1 else chosen[name]
    return settings


def shown_value(result: Result, name: str) -> Any:
    """Return a field for a table or a plot. Those leave ν out where no trellis decoder is an alternative."""
    value = getattr(result, name)
    if name == "nu" and value and (result.point.sizes_vary or value * (result.steps or 0) > LARGEST_TRELLIS):
        return None
    return value


def split_settings(settings: Sequence[dict[str, Any]]) -> tuple[dict[str, Any], list[str]]:
    """Return the settings that all share (wherever they apply), and the names of those that differ."""
    shared, differing = {}, []
    for name in settings[0]:
        values = {chosen[name] for chosen in settings}
        if name in ALWAYS_SHOWN:
            values.discard(None)
        if len(values) > 1:
            differing.append(name)
        elif values - {None}:
            shared[name] = values.pop()
    return shared, differing


def estimate_cell(result: Result, name: str, format: str) -> str | None:
    """Write an estimate with its interval. An error rate that has no value, or is 0, shows its upper bound."""
    value, low, high = (getattr(result, name + end) for end in ("", "_low", "_high"))
    if value is not None and not name.startswith(("fer", "ber")):
        return f"{cell(float(value))} [{cell(low)}, {cell(high)}]"
    if high is None:
        return None
    if format != "latex":
        return f"{value:.2e} [{low:.2e}, {high:.2e}]" if value else f"<{high:.1e}"
    if not value:
        return Markup(f"$< {scientific(high, 2)}$")
    exponent = int(f"{value:.2e}".split("e")[1])
    value, low, high = (f"{end / 10**exponent:.2f}" for end in (value, low, high))
    return Markup(rf"${value}\,[{low}, {high}]" + rf" \times 10^{{{exponent}}}" * bool(exponent) + "$")


def write_table(
    settings: Sequence[dict[str, Any]], rows: Sequence[Row], format: str, out: TextIO, remarks: Sequence[str] = ()
) -> None:
    """Write a table. Each row gets those of its settings that differ among the rows, after its rank and id."""
    shared, differing = split_settings(settings)
    rows = [
        {name: row[name][:8] if name == "id" else row[name] for name in ("rank", "id") if name in row}
        | {name: chosen[name] for name in differing}
        | {name: value for name, value in row.items() if name != "id"}
        for chosen, row in zip(settings, rows, strict=True)
    ]
    _write_headed(_for_print(rows) if format == "latex" else rows, format, out, [_heading(shared), *remarks])


def _heading(shared: Row) -> str:
    return ", ".join(f"{name} {cell(value)}" for name, value in shared.items())


def _write_headed(rows: Sequence[Row], format: str, out: TextIO, texts: Sequence[str]) -> None:
    """Write a table with a heading and remarks, which are the first of the `texts` and the rest."""
    if format == "latex":
        out.write(tabular(rows, texts))
    else:
        out.writelines(line + "\n" for line in (texts[0], *aligned(rows), *texts[1:]))


def _for_print(rows: Sequence[Row]) -> list[Row]:
    """Leave out the columns that a paper has no use for, and those that are empty. Equal Pi and Pd become one."""
    names = [name for name in rows[0] if name not in _NOT_FOR_PRINT and any(row[name] is not None for row in rows)]
    if all(row.get("p_ins", 0) == row.get("p_del", 1) for row in rows) and "p" not in names:
        return [{"p" if name == "p_ins" else name: row[name] for name in names if name != "p_del"} for row in rows]
    return [{name: row[name] for name in names} for row in rows]


def table_settings(results: Sequence[Result]) -> list[dict[str, Any]]:
    """Return each result's settings. One that differs is shown for every point, even at its usual value."""
    settings = distinct_settings(results)
    differing = split_settings(settings)[1]
    return [
        chosen | {name: getattr(result, name) for name in differing if chosen[name] is None}
        for chosen, result in zip(settings, results, strict=True)
    ]


def write_columns(results: Sequence[Result], names: Sequence[str], format: str, out: TextIO) -> None:
    """Write the chosen fields. In a table, an estimate has its interval with it, unless its ends are columns too."""
    if format not in TABLES or not results:
        write_rows(({name: field_value(result, name) for name in names} for result in results), format, out)
        return
    joined = [name for name in names if f"{name}_low" in FIELDS and not {f"{name}_low", f"{name}_high"} & {*names}]
    rows = [
        dict(
            (f"{name} [95%]", estimate_cell(result, name, format))
            if name in joined
            else (name, field_value(result, name))
            for name in names
        )
        for result in results
    ]
    _write_headed(rows, format, out, [_heading(split_settings(table_settings(results))[0])])


def _printed_row(result: Result, has_give_ups: bool) -> Row:
    """Return the columns of a result that a paper would print."""
    rates = "ber", *["ber_finished"] * has_give_ups, "fer", *QUANTITIES
    return (
        {"rate": result.rate, "frames": result.frames}
        | {"gave_up_share": result.gave_up_share if has_give_ups else None}
        | {f"{name} [95%]": estimate_cell(result, name, "latex") for name in rates}
        | {name: getattr(result, name) for name in ("fer_normal", "undetected", "ml_bound")}
    )


def write_results(results: Sequence[Result], format: str, out: TextIO) -> None:
    if format not in TABLES or not results:
        write_rows((result.as_dict() for result in results), format, out)
        return
    if format == "latex":
        has_give_ups = any(result.gave_up for result in results)
        # The method of measuring is no setting that a reader needs.
        settings = [chosen | {"sampling": None, "particles": None} for chosen in table_settings(results)]
        write_table(settings, [_printed_row(own, has_give_ups) for own in results], format, out)
        return
    estimates = [name + end for name in QUANTITIES for end in ("", "_low", "_high")]
    optional = [
        name
        for name in ("effective_errors", "largest_share", "undetected", "ml_bound", *estimates, "steps", "nu")
        if any(shown_value(result, name) is not None for result in results)
    ]
    if "air" in optional:
        optional.insert(optional.index("air"), "bits_per_symbol")
    rows = [
        {
            **{name: getattr(result, name) for name in ("id", "frames", "frame_errors", "gave_up")},
            "ber [95%]": estimate_cell(result, "ber", format),
            "ber_finished [95%]": estimate_cell(result, "ber_finished", format),
            "fer [95%]": estimate_cell(result, "fer", format),
            **{name: shown_value(result, name) for name in (*optional, "frames_per_s", "stopped_by")},
        }
        for result in results
    ]
    remarks = []
    if any(result.sampling == "rare" for result in results):
        remarks.append("rare: frame_errors and gave_up count the sampler's frames, so only the rates are estimates")
    if any(result.unsure for result in results):
        remarks.append(
            "too few frames carry some of these rates, so only their upper bounds are known: run more frames"
        )
    write_table(table_settings(results), rows, format, out, remarks)


def write_history(results: Sequence[Result], format: str, out: TextIO) -> None:
    """Write a row for each run that added frames to a point."""
    rows = [
        {"id": result.id[:8] if format in TABLES else result.id, **run} for result in results for run in result.history
    ]
    if format == "latex" and rows:
        out.write(tabular(rows))
    else:
        write_rows(rows, "table" if format in TABLES else format, out)


def made_by(results: Sequence[Result]) -> str | None:
    """Return one line on the versions and builds behind these counts."""
    runs = [run for result in results for run in result.history]
    builds = ", ".join(dict.fromkeys(f"{run['gpuseq']} (build {run['build']})" for run in runs))
    days = sorted({date[:10] for run in runs if (date := run["date"])})
    when = f", {' to '.join(dict.fromkeys([days[0], days[-1]]))}" if days else ""
    return f"made by gpuseq {builds}{when}; --history lists the commands" if runs else None
