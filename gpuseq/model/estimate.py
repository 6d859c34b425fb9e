"""The channel models that were fitted to reads. The lab fits them, and the engine simulates them."""

from dataclasses import dataclass
from typing import NamedTuple

from gpuseq.model.bursts import Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.context import Context
from gpuseq.model.coverage import Coverage


class ChannelModel(NamedTuple):
    """The parts of an estimate that are simulated, as `--channel-model` reads them."""

    channel: Channel
    bursts: Bursts
    shared: float
    context: Context | None
    coverage: Coverage | None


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
    molecules: float | None = None
    """The mean number of molecules behind a strand's reads, or None if the reads are no PCR copies."""
    coverage_mean: float | None = None
    coverage_shape: float | None = None
    """That of the negative binomial law of the strands that are present; None for Poisson's."""
    dropout: float | None = None
    """The share of the strands that have no read."""

    @property
    def model(self) -> ChannelModel:
        law = Coverage.fitted(self.coverage_mean, self.coverage_shape, self.dropout) if self.coverage_mean else None
        return ChannelModel(self.channel, self.bursts, self.shared, self.context, law)

    @property
    def channel(self) -> Channel:
        return Channel(self.p_ins, self.p_del, self.p_sub)
