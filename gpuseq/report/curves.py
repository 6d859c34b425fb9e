"""Sorts results into curves: which setting runs along the axis, and what tells the curves apart."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from gpuseq.decoders import DECODER_SETTINGS
from gpuseq.errors import InputError, suggestion
from gpuseq.report.formats import cell
from gpuseq.report.results import distinct_settings, split_settings
from gpuseq.results.result import SETTINGS, Result

# These axes have a title of their own. Any other numeric setting can be an axis too.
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
    "max_steps": "most forward steps",
    "beam": "prefixes in the beam",
    "length": "symbols in a codeword",
}
_TRUE_PROBABILITIES = ("p", "p_ins", "p_del", "p_sub")
UNTITLED = "seed", "max_steps"  # A title leaves these out.
_ROLES = ("code", "channel", "decoder")
_SYMBOLS = {"p_ins": "Pi", "p_del": "Pd", "p_sub": "Ps", "delta": "Δ"}


class Curves(NamedTuple):
    axis: str
    title: str
    members: dict[str, list[Result]]
    """Each curve's results stand under its label, in the order of the axis."""


def position(result: Result, axis: str) -> float | None:
    """Return the result's value of a setting, or None if it has no such number."""
    point = result.point
    if axis == "coverage":
        return point.coverage.mean if point.coverage else None
    if axis in _TRUE_PROBABILITIES and point.source.nominal is None:  # A plug-in channel does not tell them.
        return None
    if axis in ("p", "assume_p"):
        channel = point.nominal if axis == "p" else point.assumed
        return max(channel.p_ins, channel.p_del)
    value = getattr(result, axis) if axis in SETTINGS else _plugin_settings(result).get(axis)
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else None


def axis_named(name: str, results: Sequence[Result]) -> str:
    """Find the numeric setting that `--x` names. A plug-in's setting is ROLE.NAME, or NAME where that is enough."""
    axes = _numeric_settings(results)
    usual_spelling = name.lower().replace("-", "_")
    found = [axis for axis in axes if axis in (name, usual_spelling)]
    found = found or [axis for axis in axes if axis.partition(".")[2] == name]
    if len(found) > 1:
        raise InputError(f"--x {name} could be {' or '.join(found)}: type one of these")
    if not found and usual_spelling in _TRUE_PROBABILITIES:
        raise InputError(
            f"the true {name} of these channels is not known: give --x assume_{usual_spelling}, or another"
        )
    if not found:
        raise InputError(f"unknown --x {name!r}, or no point has a number for it: {suggestion(usual_spelling, axes)}")
    return found[0]


def axis_title(axis: str) -> str:
    role, _, name = axis.partition(".")
    return AXES.get(axis, f"{name} of the {role}" if name else axis)


def group_curves(results: Sequence[Result], axis: str | None) -> Curves:
    """Group the results that have a place on the axis. By default, that is the one which gives the fewest curves."""
    plugin_keys = dict.fromkeys(name for result in results for name in _plugin_settings(result))
    settings = [_curve_settings(*pair, plugin_keys) for pair in zip(results, distinct_settings(results), strict=True)]
    candidates = [axis] if axis else [name for name in _numeric_settings(results) if name in AXES or "." in name]
    groupings = {name: _grouped(results, settings, name) for name in candidates}

    def drawbacks(name: str) -> tuple[bool, int]:
        """Rank an axis by its curves. A point without a place on it counts as two."""
        places = [position(result, name) for result in results]
        return not any(places), len(groupings[name]) + 2 * places.count(None)

    axis = min(groupings, key=drawbacks)
    title, labels = title_and_labels([dict(key) for key in groupings[axis]])
    members = {
        label: sorted(group, key=lambda result: position(result, axis) or 0)
        for label, group in zip(labels, groupings[axis].values(), strict=True)
    }
    return Curves(axis, title, members)


def title_and_labels(settings: Sequence[dict[str, Any]], untitled: Sequence[str] = UNTITLED) -> tuple[str, list[str]]:
    """Describe what all curves share, and what tells each from the others.

    A decoder's setting that only some curves have goes into their labels, unless it has its default.
    """
    settings = [_with_span(own) for own in settings]
    shared, differing = split_settings(settings)
    partial = [name for name in shared if any(own[name] is None for own in settings)]
    differing += [name for name in partial if name not in untitled and shared[name] != DECODER_SETTINGS[name].default]
    title = describe({name: value for name, value in shared.items() if name not in (*partial, *untitled)})
    return title, [describe({name: own[name] for name in differing}) for own in settings]


def _with_span(settings: dict[str, Any]) -> dict[str, Any]:
    """Call the `closing` of a twoway code its span."""
    closing, is_span = settings.get("closing"), str(settings.get("code")).startswith("twoway")
    return settings | {"closing": None if is_span else closing, "span": closing if is_span else None}


def _plugin_settings(result: Result) -> dict[str, Any]:
    """Return the settings of a point's plug-ins, each under the name ROLE.NAME."""
    texts = {role: getattr(result, f"{role}_settings") or "{}" for role in _ROLES}
    return {f"{role}.{name}": value for role, text in texts.items() for name, value in json.loads(text).items()}


def _numeric_settings(results: Sequence[Result]) -> list[str]:
    of_plugins = [name for result in results for name in _plugin_settings(result)]
    first = [name for name in AXES if name in _TRUE_PROBABILITIES]  # Of equally good axes, the first is taken.
    names = dict.fromkeys([*first, *of_plugins, *AXES, *SETTINGS])
    return [name for name in names if any(position(result, name) is not None for result in results)]


def _curve_settings(result: Result, chosen: dict[str, Any], plugin_keys: dict[str, None]) -> dict[str, Any]:
    """Return the settings that can tell curves apart. Plain and rare sampling measure the same, so they do not."""
    settings = chosen | dict.fromkeys(["sampling", *(f"{role}_settings" for role in _ROLES)])
    if not result.point.decoder.decides:  # Uniform inputs are no code, and an information rate has no message size.
        settings |= dict.fromkeys(["code"] * (result.code == "uniform") + ["bits"] * (result.fer_bound_high is None))
        measurement: Any = result.point.measurement
        if measurement == replace(measurement, particles=None).settled(result.point):
            settings["particles"] = None  # The default follows the noise, and must not break a curve.
    if result.point.source.nominal is None:
        settings |= dict.fromkeys(_TRUE_PROBABILITIES[1:])
        settings |= {f"assume_{name}": getattr(result, f"assume_{name}") for name in _TRUE_PROBABILITIES[1:]}
    of_plugins = _plugin_settings(result).items()
    return settings | plugin_keys | {k: json.dumps(v) if isinstance(v, list | dict) else v for k, v in of_plugins}


def describe(settings: dict[str, Any]) -> str:
    """Write settings as a label.

    >>> describe({"code": "CC2", "traces": 2, "delta": None})
    'CC2, 2 traces'
    """
    return ", ".join(_phrase(name, value) for name, value in settings.items() if value is not None)


def _phrase(name: str, value: Any) -> str:
    if name == "traces":
        return f"{value} trace{'s' * (value > 1)}"
    if name in ("code", "decoder", "channel", "ratio", "alphabet"):
        return cell(value)
    return f"{_SYMBOLS.get(name, name.partition('.')[2] or name)} = {cell(value)}"


def _grouped(results: Sequence[Result], settings: list[dict[str, Any]], axis: str) -> dict[Any, list[Result]]:
    """Group the results that differ in nothing but the axis, and the settings that follow from it."""
    groups = defaultdict(list)
    for result, chosen in zip(results, settings, strict=True):
        if position(result, axis) is None:
            continue
        key = {name: value for name, value in chosen.items() if name != axis}
        if axis == "p":
            channel = result.point.nominal
            key |= {"p_ins": None, "p_del": None, "ratio": _ratio(channel.p_ins, channel.p_del)}
            if (result.assume_p_ins, result.assume_p_del) != (
                result.p_ins,
                result.p_del,
            ):  # Each assumption is a curve.
                key |= {"assume_p_ins": result.assume_p_ins, "assume_p_del": result.assume_p_del}
        if axis == "assume_p":
            key |= {"assume_p_ins": None, "assume_p_del": None}
        if axis in ("bits", "length"):
            key["closing"] = None
        groups[tuple(key.items())].append(result)
    return _joined_across_assumptions(groups, axis) if axis.startswith("channel.") else groups


def _joined_across_assumptions(groups: dict[Any, list[Result]], axis: str) -> dict[Any, list[Result]]:
    """Join the points of a user's channel if the assumed probabilities merely follow the setting along the axis."""
    joined: dict[Any, list[Result]] = defaultdict(list)
    for key, members in groups.items():
        joined[tuple((name, None if name.startswith("assume_") else value) for name, value in key)] += members
    places = [[position(result, axis) for result in members] for members in joined.values()]
    return joined if len(joined) < len(groups) and all(len(set(xs)) == len(xs) for xs in places) else groups


def _ratio(p_ins: float, p_del: float) -> str:
    if p_ins == p_del:
        return "Pi = Pd"
    return f"Pd = {p_del / p_ins:.3g} Pi" if p_ins and p_del else "Pd = 0" if p_ins else "Pi = 0"
