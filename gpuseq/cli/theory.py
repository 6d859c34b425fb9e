"""`cutoff` and `code`: the commands that simulate nothing."""

import itertools
import math
import sys
from typing import Annotated, Any

import typer

from gpuseq.cli.options import pick, with_options
from gpuseq.cli.output import checked_format, note
from gpuseq.errors import InputError, check_range
from gpuseq.model.setting import Setting
from gpuseq.settings.declared import FORMAT, PROBABILITIES, SHAPE
from gpuseq.settings.parsing import Settings
from gpuseq.support import values


def _ratio(value: Any) -> float:
    return math.inf if value == "inf" else values.number(value)


@with_options(
    pick("code", "merge", "puncture", "traces", "max_ins", "max_del", "delta"),
    PROBABILITIES,
    {
        "shape": Setting(values.joined, "C,B", "Any code with c outputs and b inputs, in place of --code."),
        "alpha": Setting(_ratio, "α", "Pd = α·Pi (1). 0 is insertions only, inf deletions only."),
        "beta": Setting(values.number, "β", "Ps = β·Pi, in place of a fixed --p-sub."),
        "one_sided": Setting(values.choice("ins", "del"), "KIND", "ins or del: only that kind of error."),
    },
    FORMAT,
)
def cutoff(settings: Settings) -> None:
    """Find the cutoff probability; for a given channel, σ0, σ1 and the bound on effort."""
    from dataclasses import asdict

    from gpuseq.report.formats import write_object, write_rows
    from gpuseq.settings.grid import channel_at, code_keys, convolutional_code_at, grid_of
    from gpuseq.theory import cutoff as theory

    format, shape = checked_format(settings.format), settings.shape
    has_channel = bool(settings.p or settings.p_ins or settings.p_del)
    if has_channel + len({"alpha", "one_sided"} & set(settings.given)) > 1 or (shape and code_keys(settings)):
        raise InputError("give only one of --alpha, --one-sided and a channel, and only one of --shape and --code")
    alpha = {"ins": 0.0, "del": math.inf}.get(settings.one_sided, settings.given.get("alpha", 1.0))
    family: dict[str, Any] = {"alpha": alpha, "beta": settings.beta}
    sizes = shape and [values.named("shape", values.integer, part) for part in shape.strip("[] ").split(",")]
    if sizes and len(sizes) != 2:
        raise InputError(f"shape {shape!r} must be two numbers, such as 3,1")
    grid = list(itertools.islice(grid_of(settings), 1001))
    check_range("the number of cutoffs", len(grid), 1, 1000)
    rows = []
    for at in grid:
        chosen = {name: at[name] for name in ("traces", "p_sub", "max_ins", "max_del", "delta") if at[name] is not None}
        of = (sizes[0], sizes[1]) if sizes else convolutional_code_at(at, "the cutoff")
        rows.append(asdict(theory.cutoff(of, channel=channel_at(at) if has_channel else None, **chosen, **family)))
    if format == "table":
        used = [name for name in rows[0] if name == "p" or any(row[name] is not None for row in rows)]
        rows = [{name: f"{row[name]:.6f}" if name == "p" and row[name] else row[name] for name in used} for row in rows]
    if format == "table" and len(rows) == 1:
        write_object(rows[0], format, sys.stdout)
    else:
        write_rows(rows, format, sys.stdout)


@with_options({name: setting for name, setting in SHAPE.items() if name != "code"}, FORMAT)
def code(
    settings: Settings,
    code: Annotated[str, typer.Argument(help="Any code, as --code takes it.", metavar="CODE")],
) -> None:
    """Describe a code: rate, memory, distances, and all three notations."""
    from gpuseq.codes.convolutional import ConvolutionalCode
    from gpuseq.codes.spellings import NOTATIONS
    from gpuseq.model.sections import state_bits
    from gpuseq.report.formats import write_object
    from gpuseq.settings.grid import code_at, only_point
    from gpuseq.theory.distance import catastrophe_warning, distance_profile, free_distance

    format, settings = checked_format(settings.format), settings.updated(code=values.codes(code))
    built = code_at(only_point(settings))
    if not isinstance(built, ConvolutionalCode):
        sizes = {"alphabet": built.alphabet, "bits": built.message_bits, "length": built.symbols, "rate": built.rate}
        known = {key: value for key, value in built.result_fields.items() if value is not None}
        write_object({"code": built.name, **known, **sizes}, format, sys.stdout)
        return
    generators, sent = built.generators, built.symbols * built.symbol_bits
    row: dict[str, Any] = {
        "code": built.name,
        "alphabet": built.alphabet,
        "c": built.widths[-1],
        "b": max(section.inputs for section in built.sections),
        "memory": generators.memory if generators else max(state_bits(built.sections)),
        "blocks": built.blocks,
        "bits": built.message_bits,
        "length": built.symbols,
        "closing": built.closing,
        "rate": built.rate,
        "rate_fraction": f"{built.message_bits}/{sent}",
    }
    row |= dict.fromkeys(["free_distance", "free_distance_at_least", "distance_profile", "catastrophic", *NOTATIONS])
    if generators is not None:
        if warning := catastrophe_warning(built):
            note(warning)
        distance, exact = free_distance(generators, built.puncture)
        profile = distance_profile(generators, built.puncture)
        row |= {"free_distance": distance if exact else None, "free_distance_at_least": max(distance, profile[-1])}
        row |= {"distance_profile": profile, "catastrophic": bool(warning)}
        row |= {notation: generators.octal(notation) for notation in NOTATIONS}
        if not exact or len(profile) <= generators.memory:
            note("this memory is too long for a full search: the distances are given as far as they were found")
        if exact and format == "table":
            del row["free_distance_at_least"]
    write_object(
        {key: value for key, value in row.items() if value is not None or format != "table"}, format, sys.stdout
    )
