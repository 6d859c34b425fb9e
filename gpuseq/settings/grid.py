"""From settings, whose lists make a grid, to the values at one place of that grid."""

import itertools
import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

from gpuseq.codes import code_of
from gpuseq.codes.convolutional import ConvolutionalCode
from gpuseq.codes.offset import offset_symbols
from gpuseq.decoders import DECODER_SETTINGS
from gpuseq.decoders.choice import decoder_of
from gpuseq.errors import InputError
from gpuseq.files.code_file import read_code_file, read_estimate
from gpuseq.files.offset_file import read_offset
from gpuseq.model.bursts import Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.code import OFFSETS, BaseCode
from gpuseq.model.decoder import BaseDecoder
from gpuseq.model.source import Request
from gpuseq.settings.declared import CODE, CURVE, PROBABILITIES, SHAPE
from gpuseq.settings.parsing import Settings
from gpuseq.sources import requested_source
from gpuseq.sources.simulated import SimulatedChannel
from gpuseq.support.arrays import Array
from gpuseq.support.notes import Note, log_note

AXES = [name for name, setting in CURVE.items() if setting.split]
Place = dict[str, Any]
"""One value for each setting of a curve. Where none is given it is the default; a decoder's settings stay None."""
_DEFAULTS = {name: None if name in DECODER_SETTINGS else setting.default for name, setting in CURVE.items()}


def grid_size(curve: Settings) -> int:
    return math.prod(len(curve.given.get(axis, [None])) for axis in AXES)


def grid_of(curve: Settings) -> Iterator[Place]:
    fixed = {name: curve.given.get(name, default) for name, default in _DEFAULTS.items()}
    for combination in itertools.product(*(curve.given.get(axis, [_DEFAULTS[axis]]) for axis in AXES)):
        yield fixed | dict(zip(AXES, combination, strict=True))


def narrowed(curve: Settings, at: Place) -> Settings:
    """Return the settings whose grid is this one place."""
    return curve.updated(**{axis: [at[axis]] for axis in AXES if axis in curve.given})


def only_point(curve: Settings) -> Place:
    """Return the one place of the grid, for the commands that take no lists."""
    for axis in AXES:
        if len(curve.given.get(axis, ())) > 1:
            raise InputError(f"--{axis.replace('_', '-')} takes one value here, not a list")
    return next(grid_of(curve))


def has_channel(curve: Settings) -> bool:
    return any(name in curve.given for name in PROBABILITIES)


def stored_model(curve: Settings) -> tuple[Channel, Bursts] | tuple[None, None]:
    """Return the estimate in the file that `bursts` names, if it names one."""
    return (None, None) if curve.bursts in (None, "none") else read_estimate(curve.bursts)[:2]


def request_at(curve: Settings, at: Place, once: Callable[..., Any] = operator.call, note: Note = log_note) -> Request:
    """Collect what a source needs to build itself at one place of the grid."""
    if sum(bool(at[name]) for name in ("reads", "channel", "channel_model")) > 1:
        raise InputError("traces have one source: give only one of --reads, --channel and --channel-model")
    modelled = None if at["bursts"] in (None, "none") else once(read_estimate, at["bursts"])[:2]
    return Request(at, channel_at(at) if has_channel(curve) else None, modelled, once, note)


def channel_at(at: Place, prefix: str = "", otherwise: Channel = Channel()) -> Channel:  # noqa: B008
    """Build the channel of `p` and its kin, or with a `prefix` that of `assume_p` and its kin.

    `p` stands in for whichever of `p_ins` and `p_del` is not given, and `otherwise` for what is still missing.
    """
    given = dict.fromkeys(("p_ins", "p_del"), at[prefix + "p"])
    given |= {name: at[prefix + name] for name in vars(otherwise) if at[prefix + name] is not None}
    return replace(otherwise, **{name: chance for name, chance in given.items() if chance is not None})


def code_at(at: Place) -> BaseCode:
    shape = {name: at[name] for name in SHAPE if name != "code" and at[name] is not None}
    default = "CC2" if at["length"] is None else "random:0"
    return code_of(default if at["code"] is None else at["code"], shape)


def convolutional_code_at(at: Place, purpose: str) -> ConvolutionalCode:
    """Return the code for a `purpose` that only a convolutional code serves."""
    if not isinstance(code := code_at(at), ConvolutionalCode):
        raise InputError(f"{purpose} is for convolutional and random codes, and code {code.name!r} is neither")
    return code


def simulated_channel(curve: Settings) -> SimulatedChannel:
    """Return the channel of a command that takes no grid and no recorded reads."""
    once = cache(operator.call)  # Several kinds of source look into the model's file, which may be a pipe.
    source = requested_source(request_at(curve, only_point(curve), once))
    assert isinstance(source, SimulatedChannel)
    return source


def code_keys(curve: Settings) -> list[str]:
    """List the given settings that a code file would hold as well."""
    return [key for key in CODE if key in curve.given and key != "code_file"]


def filed_code(curve: Settings, any_offset: bool = False) -> tuple[ConvolutionalCode, Array]:
    """Read the curve's code file, and refuse settings that contradict it.

    A simulation may try the file's masks with `any_offset`; real strands have the file's own.
    """
    keys = [key for key in code_keys(curve) if key != "offset" or not (any_offset or curve.offset == ["fixed"])]
    if keys:
        raise InputError(f"the code file holds the whole code: leave out --{keys[0]}")
    return read_code_file(curve.code_file)


def code_and_offset(curve: Settings, at: Place) -> tuple[BaseCode, Array]:
    """Return the code, and the one offset that all messages share."""
    code = code_at(at)
    return code, offset_of(code, at["offset"] or code.inner.default_offset, at["seed"])


def offset_of(code: BaseCode, given: str, seed: int) -> Array:
    """Return the symbols of an offset that is the same for all frames: by its kind, or from the user's file."""
    return offset_symbols(code, given, seed) if given in OFFSETS else read_offset(given, code)


def decoder_at(at: Place, default: str, bursts: Bursts | None) -> BaseDecoder:
    """Return the decoder with its settings. Those of a `Decoder` that was given as an object go before the grid's."""
    return decoder_of(at["decoder"] or default).with_settings(at | {"bursts": bursts})
