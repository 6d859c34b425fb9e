"""The kinds of decoder, a folder each. `model.decoder.BaseDecoder` says what each must offer.

A folder's `__init__.py` describes its decoder, and loads neither NumPy nor numba. Its `cpu.py` and `cuda.py` hold the
kernels. The folders `sequential` and `trellis` hold what several decoders share.
"""

from gpuseq.decoders import bcjr, beam, fano, meet, none, stack, summed, viterbi
from gpuseq.model.code import BaseCode
from gpuseq.model.decoder import BaseDecoder
from gpuseq.model.outer_decoder import OuterDecoder
from gpuseq.model.setting import Setting

_KINDS: tuple[BaseDecoder, ...] = (
    fano.Fano(),
    summed.Summed(),
    meet.Meet(),
    beam.Beam(),
    stack.Stack(),
    viterbi.Viterbi(),
    bcjr.Bcjr(),
    bcjr.Bcjr(never_joint=True),
    none.NoDecoder(),
)
DECODERS = {kind.name: kind for kind in _KINDS}
"""Each with all its settings open."""
PAPERS_TRACES = 3  # with more, wrong paths can climb under fano's metric

_GRID_ORDER = ("delta", "tail", "max_steps", "max_drift", "max_ins", "max_del", "bias")  # any others follow these
_DECLARED = {name: setting for kind in (*_KINDS, OuterDecoder()) for name, setting in kind.declared_settings().items()}
DECODER_SETTINGS: dict[str, Setting] = {name: _DECLARED[name] for name in (*_GRID_ORDER, *_DECLARED)}
"""The settings of all decoders, that of an outer code included."""


def default_decoder(code: BaseCode, preferred: str | None = None, traces: int | None = 1) -> str:
    """Name the decoder for a code. `preferred` is the choice of a source, and `traces` is None if it is random."""
    if code.inner.books is not None or code.exchanges_priors:
        return "bcjr"
    is_the_papers_case = code.alphabet == "bits" and traces is not None and traces <= PAPERS_TRACES
    return code.inner.own_decoder or preferred or ("fano" if is_the_papers_case else "summed")
