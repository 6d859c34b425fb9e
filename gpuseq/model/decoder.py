"""A decoder and its settings."""

import math
from dataclasses import dataclass, replace

from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.model import limits
from gpuseq.model.bursts import Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.code import Code

SEQUENTIAL = ("fano", "summed")
TAILS = ("exact", "asymptotic")
DEFAULT_DRIFT_CHANGE = 3


@dataclass(frozen=True)
class Decoder:
    """`name` is fano, summed, viterbi or bcjr. A setting left at None gets its default from the code and the channel;
    one that the decoder does not use is ignored.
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
        check_choice("decoder", self.name, limits.TRACES)
        if self.tail is not None:
            check_choice("tail", self.tail, TAILS)
        for name, low, high in (
            ("delta", 0.01, 64),
            ("max_steps", 1, limits.STEPS),
            ("max_drift", 0, limits.DRIFT),
            ("max_ins", 0, limits.DRIFT_CHANGES - 1),
            ("max_del", 0, limits.DRIFT_CHANGES - 1),
            ("bias", -2, 2),
        ):
            if getattr(self, name) is not None:
                check_range(name, getattr(self, name), low, high)

    @property
    def sequential(self) -> bool:
        return self.name in SEQUENTIAL

    def settled(self, code: Code, channel: Channel, traces: int) -> "Decoder":
        """With a value for each setting that it uses, and None for the others."""
        self._check_fits(code, traces)
        window = channel.drift_window(code.symbols, traces) if self.max_drift is None else self.max_drift
        if window > limits.DRIFT:
            raise InputError(f"this channel needs a drift window of ±{window:,}; the limit is ±{limits.DRIFT:,}")
        settled = Decoder(self.name, max_drift=window)
        if self.sequential:
            settled = replace(settled, delta=float(self.delta or 2), max_steps=int(self.max_steps or 100_000))
        if self.name == "summed":
            bias = default_bias(code, channel, traces) if self.bias is None else self.bias
            return replace(settled, bias=float(bias) + 0.0, bursts=self.bursts)
        max_ins = DEFAULT_DRIFT_CHANGE if self.max_ins is None else self.max_ins
        max_del = min(DEFAULT_DRIFT_CHANGE if self.max_del is None else self.max_del, code.widths[-1])
        check_range("max_ins + max_del", max_ins + max_del, 0, limits.DRIFT_CHANGES - 1)
        tail = (self.tail or "exact") if self.name == "fano" else None
        return replace(settled, tail=tail, max_ins=max_ins, max_del=max_del)

    def _check_fits(self, code: Code, traces: int) -> None:
        most = limits.TRACES[self.name]
        if not 1 <= traces <= most:
            more = f"; summed takes up to {limits.TRACES['summed']}" if self.name != "summed" and traces > most else ""
            raise InputError(f"traces is {traces}, but decoder {self.name} takes 1 to {most}{more}")
        if code.alphabet != "bits" and self.name != "summed":
            raise InputError(f"decoder {self.name} does not support the {code.alphabet} alphabet: use --decoder summed")


def default_bias(code: Code, channel: Channel, traces: int) -> float:
    """Bits for each block that `summed` subtracts. A bias makes the search more thorough and slower, so it spends what
    margin there is between the code's rate and the cutoff rate, and at most half of the code's redundancy.

    The cutoff rate is taken as that of M looks at a symmetric channel whose error probability is 1.15·(Pi + Pd) + Ps.
    That factor is fitted to simulated frames. The value enters a point's id, so this rule must not change.

    >>> [default_bias(Code("CC2"), Channel(p, p), traces) for p, traces in ((0.04, 1), (0.06, 2), (0.1, 1))]
    [0.03, 0.32, 0.0]
    """
    q = 2**code.symbol_bits
    error = min(1.15 * (channel.p_ins + channel.p_del) + channel.p_sub, 1 - 1 / q)
    overlap = 2 * math.sqrt((1 - error) * error / (q - 1)) + error * (q - 2) / (q - 1)  # Bhattacharyya's
    cutoff_rate = 1 - math.log(1 + (q - 1) * overlap**traces, q)
    sent, inputs = code.mean_block
    return round(max(min(sent * cutoff_rate - inputs, (sent - inputs) / 2, 2), 0.0), 2)
