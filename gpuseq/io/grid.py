"""From settings, whose lists make a grid, to the values at one place of that grid."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from gpuseq.errors import InputError
from gpuseq.io.code_file import read_estimate
from gpuseq.io.settings import Curve
from gpuseq.model.bursts import Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.code import Code
from gpuseq.model.decoder import Decoder
from gpuseq.support import values

# The keys that make a grid, the slowest first.
AXES = (
    "code", "blocks", "bits", "length", "closing", "merge", "offset", "decoder", "delta", "tail", "max_steps",
    "max_drift", "max_ins", "max_del", "bias", "seed", "traces", "p_sub", "p_del", "p_ins", "p",
)  # fmt: skip
Place = dict[str, Any]
"""One value, or None, for each axis."""


def grid_size(curve: Curve) -> int:
    return math.prod(len(getattr(curve, axis) or [None]) for axis in AXES)


def grid_of(curve: Curve) -> Iterator[Place]:
    for combination in itertools.product(*(getattr(curve, axis) or [None] for axis in AXES)):
        yield dict(zip(AXES, combination, strict=True))


def only_point(curve: Curve) -> Place:
    """For the commands that take no lists."""
    for axis in AXES:
        if len(getattr(curve, axis) or []) > 1:
            raise InputError(f"--{axis.replace('_', '-')} takes one value here; only `run` and `cutoff` take lists")
    return next(grid_of(curve))


def has_channel(curve: Curve) -> bool:
    return bool(curve.p or curve.p_ins or curve.p_del or curve.p_sub)


def stored_model(curve: Curve) -> tuple[Channel, Bursts] | tuple[None, None]:
    """The estimate in the file that `bursts` names, if it names one."""
    return (None, None) if curve.bursts is None or curve.bursts == "none" else read_estimate(curve.bursts)


def channel_at(at: Place) -> Channel:
    """`p` stands in for whichever of `p_ins` and `p_del` is not given."""
    p_ins, p_del = (at["p"] if at[name] is None else at[name] for name in ("p_ins", "p_del"))
    return Channel(p_ins or 0, p_del or 0, at["p_sub"] or 0)


def code_at(curve: Curve, at: Place) -> Code:
    sizes = {name: at[name] for name in ("blocks", "bits", "length", "closing", "merge")}
    given = {
        name: value
        for name, value in {**sizes, "puncture": curve.puncture, "alphabet": curve.alphabet}.items()
        if value is not None
    }
    if isinstance(at["code"], Code):
        return replace(at["code"], **given)
    default = "CC2" if at["length"] is None else "random:0"
    return Code(default if at["code"] is None else at["code"], **given)


def decoder_at(at: Place, default: str, bursts: Bursts | None) -> Decoder:
    return Decoder(
        at["decoder"] or default,
        **{name: at[name] for name in ("delta", "tail", "max_steps", "max_ins", "max_del")},
        max_drift=_unless_auto("max_drift", values.integer, at["max_drift"]),
        bias=_unless_auto("bias", values.number, at["bias"]),
        bursts=bursts,
    )


def _unless_auto(name: str, parse: Callable[[Any], Any], value: Any) -> Any:
    return None if value in (None, "auto") else values.named(name, parse, value)
