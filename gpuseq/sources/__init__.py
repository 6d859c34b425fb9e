"""The kinds of source of traces. `model.source.Source` says what each must offer.

A source's description loads neither NumPy nor numba, for `--help` reads its settings. Its kernels load on first use.
"""

from gpuseq.errors import InputError
from gpuseq.model.channel import Channel
from gpuseq.model.coverage import MODEL
from gpuseq.model.part import Json
from gpuseq.model.source import Request, Source
from gpuseq.sources import bursts, context, memoryless, plugin, rare, recorded

# They are asked in this order, so the memoryless channel serves where no other source is named.
SOURCES: tuple[type[Source], ...] = (
    rare.RareEvents,
    recorded.RecordedReads,
    plugin.PluginChannel,
    context.ContextChannel,
    bursts.BurstChannel,
    memoryless.Memoryless,
)


def requested_source(request: Request) -> Source:
    if request.settings["coverage"] == MODEL and request.settings["channel_model"] is None:
        raise InputError("--coverage model follows the file of --channel-model: give that too")
    for kind in SOURCES:
        if (source := kind.from_request(request)) is not None:
            return source
    raise InputError(
        "no channel is given: type --p 0.01, or --p-ins, --p-del and --p-sub, or --channel-model; "
        "to simulate on recorded reads, give --reads and --centers"
    )


def stored_source(stored: Json) -> tuple[Source, Channel]:
    """Return the source of a stored point, and the channel that its decoder assumes."""
    return next(found for kind in SOURCES if (found := kind.from_stored(stored)) is not None)
