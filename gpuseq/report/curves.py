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
    "assume_p": "assumed insertion or deletion probability",
    "assume_p_sub": "assumed substitution probability",
    "coverage": "mean coverage",
}
_SYMBOLS = {"p_ins": "Pi", "p_del": "Pd", "p_sub": "Ps", "delta": "Δ"}


class Curves(NamedTuple):
    axis: str
    title: str
    members: dict[str, list[Result]]
    """By label, in the order of the axis."""


def position(result: Result, axis: str) -> float:
    """A plug-in channel's probabilities are not known, so those that are assumed stand in for them."""
    point = result._point
    if axis == "coverage":
        return point.coverage.mean if point.coverage else 0.0
    if axis in ("p", "assume_p"):
        channel = point.nominal if axis == "p" else point.assumed
        return max(channel.p_ins, channel.p_del)
    return float(getattr(point.nominal if axis.startswith("p_") else result, axis) or 0)


def group_curves(results: Sequence[Result], axis: str | None) -> Curves:
    """Without an `axis`, the one that gives the fewest curves."""
    settings = [chosen_settings(result) | {"sampling": None} for result in results]  # both kinds measure the same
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
    'CC2, 2 traces'
    """
    return ", ".join(_phrase(name, value) for name, value in settings.items() if value is not None)


def _phrase(name: str, value: Any) -> str:
    if name == "traces":
        return f"{value} trace{'s' * (value > 1)}"
    if name in ("code", "decoder", "channel", "ratio", "alphabet"):
        return cell(value)
    return f"{_SYMBOLS.get(name, name)} = {cell(value)}"


def _grouped(results: Sequence[Result], settings: list[dict[str, Any]], axis: str) -> dict[Any, list[Result]]:
    groups = defaultdict(list)
    for result, own in zip(results, settings, strict=True):
        key = {name: value for name, value in own.items() if name != axis}
        if axis == "p":
            channel = result._point.nominal
            key |= {"p_ins": None, "p_del": None, "ratio": _ratio(channel.p_ins, channel.p_del)}
            if (result.assume_p_ins, result.assume_p_del) != (result.p_ins, result.p_del):  # one curve for each belief
                key |= {"assume_p_ins": result.assume_p_ins, "assume_p_del": result.assume_p_del}
        if axis in ("p", "assume_p") and (axis == "assume_p" or result.p_ins is None):
            key |= {"assume_p_ins": None, "assume_p_del": None}
        if axis.startswith("p_") and result.p_ins is None:
            key[f"assume_{axis}"] = None
        if axis == "bits":
            key["closing"] = None
        groups[tuple(key.items())].append(result)
    return groups


def _ratio(p_ins: float, p_del: float) -> str:
    if p_ins == p_del:
        return "Pi = Pd"
    return f"Pd = {p_del / p_ins:.3g} Pi" if p_ins and p_del else "Pd = 0" if p_ins else "Pi = 0"
