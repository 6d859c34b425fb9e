"""From settings, whose lists make a grid, to the values at one place of that grid."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from gpuseq.codes.convolutional import Code
from gpuseq.codes.offset import offset_symbols
from gpuseq.errors import InputError
from gpuseq.files.code_file import read_code_file, read_estimate
from gpuseq.model.bursts import BurstChannel, Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.decoder import DECODER_SETTINGS, Decoder
from gpuseq.settings.declared import CODE, CURVE, PROBABILITIES
from gpuseq.settings.parsing import Settings
from gpuseq.settings.plugins import decoder_of
from gpuseq.support.arrays import Array

AXES = [name for name, setting in CURVE.items() if setting.split]
Place = dict[str, Any]
"""One value for each axis. Where none is given it is the default; a decoder's settings then stay None."""
_DEFAULTS = {name: None if name in DECODER_SETTINGS else CURVE[name].default for name in AXES}


def grid_size(curve: Settings) -> int:
    return math.prod(len(curve.given.get(axis, [None])) for axis in AXES)


def grid_of(curve: Settings) -> Iterator[Place]:
    for combination in itertools.product(*(curve.given.get(axis, [_DEFAULTS[axis]]) for axis in AXES)):
        yield dict(zip(AXES, combination, strict=True))


def narrowed(curve: Settings, at: Place) -> Settings:
    """The settings whose grid is this one place."""
    return curve.updated(**{axis: [at[axis]] for axis in AXES if axis in curve.given})


def only_point(curve: Settings) -> Place:
    """For the commands that take no lists."""
    for axis in AXES:
        if len(curve.given.get(axis, ())) > 1:
            raise InputError(f"--{axis.replace('_', '-')} takes one value here, not a list")
    return next(grid_of(curve))


def has_channel(curve: Settings) -> bool:
    return any(name in curve.given for name in PROBABILITIES)


def stored_model(curve: Settings) -> tuple[Channel, Bursts] | tuple[None, None]:
    """The estimate in the file that `bursts` names, if it names one."""
    return (None, None) if curve.bursts in (None, "none") else read_estimate(curve.bursts)[:2]


def burst_channel(curve: Settings) -> BurstChannel | None:
    if curve.channel_model is None:
        return None
    if has_channel(curve):
        raise InputError("--channel-model is the channel: leave out --p and its kin, or give them as --assume-p")
    average, bursts, shared = read_estimate(curve.channel_model)
    return BurstChannel(bursts, average, shared)


def channel_at(at: Place, prefix: str = "", otherwise: Channel = Channel()) -> Channel:  # noqa: B008
    """`p` stands in for whichever of `p_ins` and `p_del` is not given, and `otherwise` for what is still missing."""
    given = dict.fromkeys(("p_ins", "p_del"), at[prefix + "p"])
    given |= {name: at[prefix + name] for name in vars(otherwise) if at[prefix + name] is not None}
    return replace(otherwise, **{name: chance for name, chance in given.items() if chance is not None})


def code_at(curve: Settings, at: Place) -> Code:
    sizes = {name: at[name] for name in ("blocks", "bits", "length", "closing", "merge")}
    chosen = sizes | {name: curve.given.get(name) for name in ("puncture", "alphabet")}
    given = {name: value for name, value in chosen.items() if value is not None}
    if isinstance(at["code"], Code):
        return replace(at["code"], **given)
    default = "CC2" if at["length"] is None else "random:0"
    return Code(default if at["code"] is None else at["code"], **given)


def code_keys(curve: Settings) -> list[str]:
    """The settings that are given, of those that a code file holds."""
    return [key for key in CODE if key in curve.given and key != "code_file"]


def filed_code(curve: Settings, any_offset: bool = False) -> tuple[Code, Array]:
    """A simulation may try the file's masks with `any_offset`; real strands have the file's own."""
    keys = [key for key in code_keys(curve) if key != "offset" or not (any_offset or curve.offset == ["fixed"])]
    if keys:
        raise InputError(f"the code file holds the whole code: leave out --{keys[0]}")
    return read_code_file(curve.code_file)


def code_and_offset(curve: Settings, at: Place) -> tuple[Code, Array]:
    """With the one offset that all messages share."""
    code = code_at(curve, at)
    return code, offset_symbols(code, at["offset"], at["seed"])


def decoder_at(at: Place, default: str, bursts: Bursts | None) -> Decoder:
    """The settings of a `Decoder` that was given as an object go before the grid's."""
    decoder = decoder_of(at["decoder"] or default)
    settings: dict[str, Any] = {name: at[name] for name in DECODER_SETTINGS} | {"bursts": bursts}
    return replace(decoder, **{name: value for name, value in settings.items() if getattr(decoder, name) is None})
