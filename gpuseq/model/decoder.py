"""A decoder and its settings."""

from dataclasses import dataclass, field, fields
from typing import Any

from gpuseq.codes.convolutional import Code
from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.model import limits
from gpuseq.model.bursts import Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.plugin import Plugin
from gpuseq.model.registry import BUILT_IN, PLUGIN, DecoderKind, kind_of
from gpuseq.model.setting import Setting
from gpuseq.support import values
from gpuseq.support.values import integer, number, or_auto


def _declared(parse: Any, metavar: str, help: str, default: Any, bounds: tuple[float, float] | None = None) -> Any:
    return field(
        default=None, metadata={"setting": Setting(parse, metavar, help, default, values.items, bounds=bounds)}
    )


_CHANGES = 0, limits.DRIFT_CHANGES - 1


@dataclass(frozen=True)
class Decoder:
    """A built-in decoder with its settings.

    A setting left at None gets its default from the code and the channel; one that the decoder does not use is ignored.

    Args:
        name: fano, summed, viterbi or bcjr.
        delta: The threshold step of a sequential decoder, in bits.
        tail: "exact" or "asymptotic": how `fano` weighs the part of a trace that is left.
        max_steps: Forward steps before a sequential decoder gives up.
        max_drift: The largest |drift| that is considered.
        max_ins: The most that one block may raise the drift (not for `summed`).
        max_del: The most that one block may lower it; never more than the block's length.
        bias: Bits that `summed` subtracts for each block.
        bursts: A burst model for `summed`, from an `Estimate`.
    """

    name: str = "fano"
    delta: float | None = _declared(number, "BITS", "Threshold step, in bits.", 2.0, (0.01, 64))
    tail: str | None = _declared(values.choice("exact", "asymptotic"), "KIND", "exact or asymptotic.", "exact")
    max_steps: int | None = _declared(integer, "N", "Give up after so many forward steps.", 100_000, (1, limits.STEPS))
    max_drift: int | None = _declared(or_auto(integer), "N", "The drift window (auto).", None, (0, limits.DRIFT))
    max_ins: int | None = _declared(integer, "N", "The most that a block may raise the drift.", 3, _CHANGES)
    max_del: int | None = _declared(integer, "N", "The most that a block may lower it, up to its length.", 3, _CHANGES)
    bias: float | None = _declared(or_auto(number), "BITS", "What summed subtracts for a block (auto).", None, (-2, 2))
    bursts: Bursts | None = None
    plugin: Plugin | None = field(default=None, repr=False, kw_only=True)
    """The user's own decoder, if it is one."""

    def __post_init__(self) -> None:
        if self.plugin is None:
            check_choice("decoder", self.name, BUILT_IN)
        for name, setting in DECODER_SETTINGS.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, value := values.named(name, setting.parse, value))
            if value is not None and setting.bounds:
                check_range(name, value, *setting.bounds)

    @property
    def kind(self) -> DecoderKind:
        return kind_of(PLUGIN if self.plugin else self.name)

    @property
    def sequential(self) -> bool:
        return self.kind.sequential

    def with_defaults(self, *names: str) -> dict[str, Any]:
        """The named settings, each as given or else as declared."""
        given = {name: getattr(self, name) for name in names}
        return {name: DECODER_SETTINGS[name].default if value is None else value for name, value in given.items()}

    def drift_changes(self, code: Code) -> dict[str, int]:
        """`max_ins` and `max_del`. A block cannot lose more bits than it has."""
        changes = self.with_defaults("max_ins", "max_del")
        changes["max_del"] = min(changes["max_del"], code.widths[-1])
        check_range("max_ins + max_del", sum(changes.values()), *_CHANGES)
        return changes

    def settled(self, code: Code, assumed: Channel, traces: int, window: int) -> "Decoder":
        """With a value for each setting that it uses, and None for the others. `window` is the default one."""
        most, summed_most = self.kind.most_traces, kind_of("summed").most_traces
        if not 1 <= traces <= most:
            more = f"; summed takes up to {summed_most}" if most < min(traces, summed_most) else ""
            raise InputError(f"traces is {traces}, but decoder {self.name} takes 1 to {most}{more}")
        if code.alphabet not in self.kind.alphabets:
            raise InputError(f"decoder {self.name} does not support the {code.alphabet} alphabet: use --decoder summed")
        if self.plugin is not None:
            return Decoder(self.name, plugin=self.plugin)
        if self.max_drift is None and window > limits.DRIFT:
            raise InputError(f"this channel needs a drift window of ±{window:,}; the limit is ±{limits.DRIFT:,}")
        max_drift = window if self.max_drift is None else self.max_drift
        return Decoder(self.name, max_drift=max_drift, **self.kind.settle(self, code, assumed, traces))


DECODER_SETTINGS: dict[str, Setting] = {
    item.name: item.metadata["setting"] for item in fields(Decoder) if item.metadata
}
DEFAULT_DRIFT_CHANGE: int = DECODER_SETTINGS["max_ins"].default


def default_decoder(code: Code) -> str:
    return "fano" if code.alphabet == "bits" else "summed"
