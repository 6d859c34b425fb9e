"""Sorting results into curves: which setting runs along the axis, and what tells the curves apart."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from gpuseq.campaign.results.result import Result
from gpuseq.report.formats import cell
from gpuseq.report.results import chosen_settings, split_settings

AXES = {
    "p": "insertion or deletion probability",
    "p_ins": "insertion probability",
    "p_del": "deletion probability",
    "p_sub": "substitution probability",
    "traces": "traces",
    "blocks": "blocks",
    "bits": "message bits",
    "delta": "threshold step Δ",
}
_SYMBOLS = {"traces": "M", "p_ins": "Pi", "p_del": "Pd", "p_sub": "Ps", "delta": "Δ"}


class Curves(NamedTuple):
    axis: str
    title: str
    members: dict[str, list[Result]]
    """By label, in the order of the axis."""


def position(result: Result, axis: str) -> float:
    return float(max(result.p_ins, result.p_del) if axis == "p" else getattr(result, axis) or 0)


def curves_of(results: Sequence[Result], axis: str | None) -> Curves:
    """Without an `axis`, the one that gives the fewest curves."""
    settings = [chosen_settings(result) for result in results]
    groupings = {name: _grouped(results, settings, name) for name in ([axis] if axis else AXES)}
    axis = min(groupings, key=lambda name: (not any(position(r, name) for r in results), len(groupings[name])))
    keys = [dict(key) for key in groupings[axis]]
    shared, differing = split_settings(keys)
    members = {
        describe({name: key[name] for name in differing}): sorted(group, key=lambda result: position(result, axis))
        for key, group in zip(keys, groupings[axis].values(), strict=True)
    }
    return Curves(axis, describe({k: v for k, v in shared.items() if k not in ("seed", "max_steps")}), members)


def describe(settings: dict[str, Any]) -> str:
    """
    >>> describe({"code": "CC2", "traces": 2, "delta": None})
    'CC2, M = 2'
    """
    return ", ".join(
        cell(value)
        if name in ("code", "decoder", "channel", "alphabet")
        else f"{_SYMBOLS.get(name, name)} = {cell(value)}"
        for name, value in settings.items()
        if value is not None
    )


def _grouped(results: Sequence[Result], settings: list[dict[str, Any]], axis: str) -> dict[Any, list[Result]]:
    groups = defaultdict(list)
    for result, own in zip(results, settings, strict=True):
        key = {name: value for name, value in own.items() if name != axis}
        if axis == "p":
            p_ins, p_del = key.pop("p_ins"), key.pop("p_del")
            ratio = (
                "Pi = Pd"
                if p_ins == p_del
                else "Pd = 0"
                if not p_del
                else f"Pd = {p_del / p_ins:.3g} Pi"
                if p_ins
                else "Pi = 0"
            )
            key["channel"] = ratio
        if axis == "bits":
            key["closing"] = None
        groups[tuple(key.items())].append(result)
    return groups
