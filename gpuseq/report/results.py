"""Results for people: settings that all points share stand once, above the table."""

from collections.abc import Sequence
from typing import Any, TextIO

from gpuseq.campaign.results.result import Result
from gpuseq.model.decoder import DECODER_SETTINGS, Decoder
from gpuseq.report.formats import aligned, cell, write_rows

SETTINGS = (
    "code", "puncture", "merge", "blocks", "bits", "length", "closing", "alphabet", "offset", "reads",
    "decoder", "decoder_settings", *DECODER_SETTINGS, "bursts", "seed", "channel", "channel_settings", "coverage",
    "traces", "assume_p_ins", "assume_p_del", "assume_p_sub", "p_ins", "p_del", "p_sub", "sampling", "versus",
)  # fmt: skip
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


def write_results(results: Sequence[Result], format: str, out: TextIO) -> None:
    if format != "table" or not results:
        write_rows((result.as_dict() for result in results), format, out)
        return
    shared, differing = split_settings([chosen_settings(result) for result in results])
    optional = [
        name
        for name in ("effective_errors", "largest_share", "ml_bound", "air", "steps", "nu")
        if any(getattr(r, name) is not None for r in results)
    ]
    rows = [
        {
            "id": result.id[:8],
            **{name: getattr(result, name) for name in (*differing, "frames", "frame_errors", "gave_up")},
            "ber [95%]": rate_text(result, "ber"),
            "ber_finished [95%]": rate_text(result, "ber_finished"),
            "fer": rate_text(result, "fer", with_interval=False),
            **{name: getattr(result, name) for name in (*optional, "frames_per_s", "stopped_by")},
        }
        for result in results
    ]
    out.write(", ".join(f"{name} {cell(value)}" for name, value in shared.items()) + "\n")
    out.writelines(line + "\n" for line in aligned(rows))
    if any(result.sampling == "rare" for result in results):
        out.write("rare: frame_errors and gave_up count the sampler's frames, so only the rates are estimates\n")
    if any(result.unsure for result in results):
        out.write("?: too few frames carry this rate, so it may read low and its interval be too narrow\n")
