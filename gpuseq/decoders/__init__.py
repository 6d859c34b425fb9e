"""The kinds of decoder, a folder each. `model.decoder.BaseDecoder` says what each must offer.

A folder's `__init__.py` describes its decoder, and loads neither NumPy nor numba. Its `cpu.py` and `cuda.py` hold the
kernels. The folders `sequential` and `trellis` hold what several decoders share.
"""

from gpuseq.decoders import bcjr, beam, fano, graph, meet, none, stack, summed, viterbi
from gpuseq.model.channel import Channel
from gpuseq.model.code import BaseCode, Tree
from gpuseq.model.decoder import BaseDecoder
from gpuseq.model.outer_decoder import OuterDecoder
from gpuseq.model.sections import state_bits
from gpuseq.model.setting import Setting
from gpuseq.theory.drift_changes import has_room_for_branches

_KINDS: tuple[BaseDecoder, ...] = (
    fano.Fano(),
    summed.Summed(),
    meet.Meet(),
    beam.Beam(),
    stack.Stack(),
    viterbi.Viterbi(),
    bcjr.Bcjr(),
    bcjr.Bcjr(never_joint=True),
    graph.Graph(),
    none.NoDecoder(),
)
DECODERS = {kind.name: kind for kind in _KINDS}
"""Each with all its settings open."""
PAPERS_TRACES = 3  # with more, wrong paths can climb under fano's metric
SMALL_TRELLIS_BITS = 4  # With a state of up to so many bits, bcjr takes about as long as graph.

_GRID_ORDER = ("delta", "tail", "max_steps", "max_drift", "max_ins", "max_del", "bias")  # any others follow these
_DECLARED = {name: setting for kind in (*_KINDS, OuterDecoder()) for name, setting in kind.declared_settings().items()}
DECODER_SETTINGS: dict[str, Setting] = {name: _DECLARED[name] for name in (*_GRID_ORDER, *_DECLARED)}
"""The settings of all decoders, that of an outer code included."""


def default_decoder(code: BaseCode, channel: Channel, preferred: str | None = None, traces: int | None = 1) -> str:
    """Name the decoder for a code. `preferred` is the choice of a source, and `traces` is None if it is random."""
    tree = code.inner.tree
    if code.inner.books is not None or code.exchanges_priors:
        return "bcjr"  # With more than two traces, this name means graph.
    if tree is not None and _defeats_sequential_search(tree):
        memory = max(state_bits(tree.sections))
        if memory <= SMALL_TRELLIS_BITS and traces in (1, 2) and not preferred:
            return "bcjr"
        # A CRC needs the list of beam, and with a long memory few prefixes merge.
        return "graph" if memory <= graph.SHORT_MEMORY_BITS and code.outer_code is None else "beam"
    is_the_papers_case = code.alphabet == "bits" and traces is not None and traces <= PAPERS_TRACES
    suits_fano = is_the_papers_case and (tree is None or has_room_for_branches(tree, channel))
    return code.inner.own_decoder or preferred or ("fano" if suits_fano else "summed")


def _defeats_sequential_search(code: Tree) -> bool:
    """Say whether a code has no redundancy but in its termination, or no memory.

    A sequential search goes back until the later symbols agree with its path. Under such a code no path agrees better
    than another, so every channel error lowers the threshold for good, and the search runs out of steps.
    """
    sent, inputs = code.mean_block
    lacks_redundancy = code.message_bits >= code.symbols * code.symbol_bits or (code.blocks and inputs >= sent)
    return bool(lacks_redundancy) or not any(state_bits(code.sections))
