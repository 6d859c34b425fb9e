"""A channel with memory, as real reads have: what happens next depends on what happened last."""

from dataclasses import dataclass

from gpuseq.errors import InputError
from gpuseq.model.channel import Channel

# These are the channel's events. START stands in for the last event at the beginning of a trace.
MATCH, SUBSTITUTION, INSERTION, DELETION, START = range(5)
LEAST_CHANCE = 1e-6


@dataclass(frozen=True)
class Bursts:
    """`chain[last][next]` is the probability of each next event; the last one may also be START."""

    chain: tuple[tuple[float, ...], ...]
    trailing: float = 0.0
    """The probability that insertions follow the last symbol. They go on as other runs of insertions do."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "chain", tuple(tuple(float(chance) for chance in row) for row in self.chain))
        rows_fit = all(len(row) == START and min(row) >= 0 and abs(sum(row) - 1) < 1e-4 for row in self.chain)
        if len(self.chain) != START + 1 or not rows_fit or not 0 <= self.trailing < 1:
            raise InputError("a burst model needs five rows of four probabilities that add up to 1")


def independent(channel: Channel) -> Bursts:
    """Return the memoryless channel in the form of a burst model."""
    row = (channel.p_pass * (1 - channel.p_sub), channel.p_pass * channel.p_sub, channel.p_ins, channel.p_del)
    return Bursts((row,) * (START + 1))
