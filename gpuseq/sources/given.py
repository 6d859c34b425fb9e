"""The user's own clusters, which `decode` puts into a batch itself. They are never drawn or stored."""

from dataclasses import dataclass

from gpuseq.sources.memoryless import Memoryless


@dataclass(frozen=True)
class GivenClusters(Memoryless):
    """Clusters of any size that are taken to have come through `channel`."""

    decides_trace_count = True
    is_memoryless = drawn_on_device = False
