"""`cutoff` and `code`: the commands that simulate nothing."""

import itertools
import math
import sys
from typing import Annotated, Any

import typer

from gpuseq.cli import options as o
from gpuseq.cli.output import checked_format, note
from gpuseq.errors import InputError, check_choice, check_range


def cutoff(
    code: o.Code = None,
    shape: Annotated[o.One, o.option("Any code with c outputs and b inputs, in place of --code.", "C,B")] = None,
    merge: o.Merge = None,
    puncture: o.Puncture = None,
    traces: o.Traces = None,
    p_sub: o.PSub = None,
    alpha: Annotated[o.One, o.option("Pd = α·Pi (1). 0 is insertions only, inf deletions only.", "α")] = None,
    beta: Annotated[o.One, o.option("Ps = β·Pi, in place of a fixed --p-sub.", "β")] = None,
    one_sided: Annotated[o.One, o.option("ins or del: only that kind of error.", "KIND")] = None,
    max_ins: o.MaxIns = None,
    max_del: o.MaxDel = None,
    p: o.P = None,
    p_ins: o.PIns = None,
    p_del: o.PDel = None,
    delta: o.Delta = None,
    format: o.Format = None,
) -> None:
    """Find the cutoff probability; for a given channel, σ0, σ1 and the bound on effort."""
    typed = o.given(locals(), "shape", "alpha", "beta", "one_sided")
    from dataclasses import asdict

    from gpuseq.io.grid import channel_at, code_at, grid_of
    from gpuseq.io.settings import parse_settings
    from gpuseq.report.formats import write_object, write_rows
    from gpuseq.support import values
    from gpuseq.theory import cutoff as theory

    format, settings = checked_format(format), parse_settings(typed)
    has_channel = bool(settings.p or settings.p_ins or settings.p_del)
    if sum(map(bool, (alpha, one_sided, has_channel))) > 1 or (shape and (code or merge or puncture)):
        raise InputError("give only one of --alpha, --one-sided and a channel, and only one of --shape and --code")
    if one_sided is not None:
        check_choice("one-sided", one_sided, ("ins", "del"))
        alpha = "0" if one_sided == "ins" else "inf"
    family: dict[str, Any] = {
        "alpha": math.inf if alpha == "inf" else values.named("alpha", values.number, alpha or 1),
        "beta": None if beta is None else values.named("beta", values.number, beta),
    }
    sizes = shape and [values.named("shape", values.integer, part) for part in shape.strip("[] ").split(",")]
    if sizes and len(sizes) != 2:
        raise InputError(f"shape {shape!r} must be two numbers, such as 3,1")
    grid = list(itertools.islice(grid_of(settings), 1001))
    check_range("the number of cutoffs", len(grid), 1, 1000)
    rows = []
    for at in grid:
        chosen = {name: at[name] for name in ("traces", "p_sub", "max_ins", "max_del", "delta") if at[name] is not None}
        of = (sizes[0], sizes[1]) if sizes else code_at(settings, at)
        rows.append(asdict(theory.cutoff(of, channel=channel_at(at) if has_channel else None, **chosen, **family)))
    if format == "table":
        used = [name for name in rows[0] if name == "p" or any(row[name] is not None for row in rows)]
        rows = [{name: f"{row[name]:.6f}" if name == "p" and row[name] else row[name] for name in used} for row in rows]
    if format == "table" and len(rows) == 1:
        write_object(rows[0], format, sys.stdout)
    else:
        write_rows(rows, format, sys.stdout)


def code(
    code: Annotated[str, typer.Argument(help="CC1, CC2, CC3, octal generators, or random:SEED.", metavar="CODE")],
    blocks: o.Blocks = None,
    bits: o.Bits = None,
    length: o.Length = None,
    closing: o.Closing = None,
    merge: o.Merge = None,
    puncture: o.Puncture = None,
    alphabet: o.Alphabet = None,
    format: o.Format = None,
) -> None:
    """Describe a code: rate, memory, distances, and all three notations."""
    typed = o.given(locals())
    from gpuseq.io.grid import code_at, only_point
    from gpuseq.io.settings import parse_settings
    from gpuseq.model.generators import NOTATIONS
    from gpuseq.model.sections import state_bits
    from gpuseq.report.formats import write_object
    from gpuseq.theory.distance import catastrophe_warning, distance_profile, free_distance

    format, settings = checked_format(format), parse_settings(typed)
    built = code_at(settings, only_point(settings))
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
