"""Monte Carlo simulation of convolutional codes on channels that insert, delete and substitute symbols.

The names in `__all__` are the public API; docs/python.md describes them. They load on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpuseq.errors import InputError, RunError
from gpuseq.version import __version__

if TYPE_CHECKING:
    from gpuseq.campaign.questions.compare import Comparison, compare
    from gpuseq.campaign.questions.rate import rate
    from gpuseq.campaign.questions.threshold import Threshold, threshold
    from gpuseq.campaign.results.result import Result
    from gpuseq.campaign.results.saving import load, load_frames, merge
    from gpuseq.campaign.runner import run
    from gpuseq.codes.convolutional import Code
    from gpuseq.dna_storage.clustering import cluster
    from gpuseq.dna_storage.reader import Restored, restore
    from gpuseq.dna_storage.writer import Stored, store
    from gpuseq.files.code_file import read_code_file
    from gpuseq.model.channel import Channel
    from gpuseq.model.decoder import Decoder
    from gpuseq.report.plot import plot
    from gpuseq.theory.cutoff import Cutoff, cutoff
    from gpuseq.theory.estimate import Estimate, estimate
    from gpuseq.userdata.codec import Decoded, decode, decode_clusters, encode
    from gpuseq.userdata.transmit import transmit

__all__ = [
    "Channel",
    "Code",
    "Comparison",
    "Cutoff",
    "Decoded",
    "Decoder",
    "Estimate",
    "InputError",
    "Restored",
    "Result",
    "RunError",
    "Stored",
    "Threshold",
    "__version__",
    "cluster",
    "compare",
    "cutoff",
    "decode",
    "decode_clusters",
    "encode",
    "estimate",
    "load",
    "load_frames",
    "merge",
    "plot",
    "rate",
    "read_code_file",
    "restore",
    "run",
    "store",
    "threshold",
    "transmit",
]

_HOMES = {
    "campaign.questions.compare": ["Comparison", "compare"],
    "campaign.questions.rate": ["rate"],
    "campaign.questions.threshold": ["Threshold", "threshold"],
    "report.plot": ["plot"],
    "dna_storage.clustering": ["cluster"],
    "dna_storage.reader": ["Restored", "restore"],
    "dna_storage.writer": ["Stored", "store"],
    "campaign.results.result": ["Result"],
    "campaign.runner": ["run"],
    "campaign.results.saving": ["load", "load_frames", "merge"],
    "userdata.codec": ["Decoded", "decode", "decode_clusters", "encode"],
    "userdata.transmit": ["transmit"],
    "files.code_file": ["read_code_file"],
    "model.channel": ["Channel"],
    "codes.convolutional": ["Code"],
    "model.decoder": ["Decoder"],
    "theory.cutoff": ["Cutoff", "cutoff"],
    "theory.estimate": ["Estimate", "estimate"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"gpuseq.{module}"), name)
    raise AttributeError(f"module 'gpuseq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
