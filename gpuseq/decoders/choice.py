"""From the user's choice of a decoder, by name, as a `Decoder` or as a plug-in, to the decoder that runs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from gpuseq.decoders import DECODER_SETTINGS, DECODERS
from gpuseq.decoders.bcjr import Bcjr
from gpuseq.decoders.plugin import PluginDecoder
from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.model.bursts import Bursts
from gpuseq.model.decoder import BaseDecoder
from gpuseq.model.outer_decoder import OuterDecoder
from gpuseq.model.part import Json
from gpuseq.model.plugin import Plugin
from gpuseq.model.plugin_loading import plugin_of
from gpuseq.support import values
from gpuseq.support.records import with_fields


@dataclass(frozen=True)
@with_fields(*DECODER_SETTINGS)
class Decoder:
    """The name of a built-in decoder, with settings for it.

    A setting left at None gets its default from the code and the channel; one that the decoder does not use is ignored.
    Any other option of a decoder is a keyword too.

    Args:
        name: As `--decoder` takes it, such as fano, summed, viterbi, bcjr or graph.
        delta: The threshold step of a sequential decoder, in bits.
        tail: "exact" or "asymptotic": how `fano` weighs the part of a trace that is left.
        max_steps: Forward steps before a sequential decoder gives up.
        max_drift: The largest |drift| that is considered.
        max_ins: The most that one block may raise the drift: by default 3, or more on a noisy channel.
        max_del: The most that one block may lower it; never more than the block's length.
        bias: Bits that `summed` subtracts for each block.
        bursts: A burst model for `summed`, `beam` or `graph`, from an `Estimate`.
    """

    name: str = "fano"
    delta: float | None = None
    tail: str | None = None
    max_steps: int | None = None
    max_drift: int | None = None
    max_ins: int | None = None
    max_del: int | None = None
    bias: float | None = None
    bursts: Bursts | None = None

    def __post_init__(self) -> None:
        check_choice("decoder", self.name, DECODERS)
        for name, setting in DECODER_SETTINGS.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, value := values.named(name, setting.parse, value))
            if value is not None and setting.bounds:
                check_range(name, value, *setting.bounds)


def decoder_of(given: Any) -> BaseDecoder:
    if isinstance(given, BaseDecoder):
        return given
    if isinstance(given, Decoder):
        return DECODERS[given.name].with_settings(vars(given))
    if isinstance(given, str) and (name := given.strip().lower().replace("-", "_")) in DECODERS:
        return DECODERS[name]
    plugin = plugin_of("decoder", given, built_in=DECODERS)
    if plugin.name in DECODERS:
        raise InputError(f"{plugin.name!r} is the name of a built-in decoder: give yours another `name`")
    return PluginDecoder(plugin=plugin)


def stored_decoder(stored: Json) -> BaseDecoder:
    if "plugin" in stored:
        return PluginDecoder(plugin=Plugin.from_stored("decoder", stored["plugin"]))
    bursts: Json = {"bursts": Bursts(**stored["bursts"])} if "bursts" in stored else {}
    # Stored decoders may have `particles`, which belongs to the measurement.
    settings = {name: value for name, value in stored.items() if name != "particles"}
    decoder = decoder_of(Decoder(**settings | bursts))
    if isinstance(decoder, Bcjr):
        decoder = replace(decoder, above_two=None)
    # The id is a hash of the stored text, in which 2 differs from 2.0. So the checked values keep their stored types.
    return replace(decoder, **{name: settings[name] for name in decoder.declared_settings() if name in settings})


def outer_decoder_of(given: Any, settings: Mapping[str, Any] = {}) -> OuterDecoder:
    """Return the outer code's decoder. The settings of a `Decoder` that was given as an object go before the others."""
    return OuterDecoder().with_settings(vars(given) if isinstance(given, Decoder) else {}).with_settings(settings)
