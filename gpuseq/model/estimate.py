"""The channel models that were fitted to reads. The lab fits them, and the engine simulates them."""

from dataclasses import dataclass

from gpuseq.model.bursts import Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.context import Context


@dataclass(frozen=True)
class Estimate:
    """The channel without memory, to four digits, and the burst model that `summed` can use in its place."""

    p_ins: float
    p_del: float
    p_sub: float
    reads: int
    set_aside: int
    """Reads that are likelier as random strings than as reads of their strand. They are left out."""
    bursts: Bursts
    shared: float = 0.0
    """The chance that a read follows events that all reads of its strand have in common. Decoders ignore it."""
    context: Context | None = None
    """The context model, which `consensus` assumes and `transmit` simulates."""

    @property
    def channel(self) -> Channel:
        return Channel(self.p_ins, self.p_del, self.p_sub)
