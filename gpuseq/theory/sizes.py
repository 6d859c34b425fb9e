"""How large a point's tables and trellis are, known before any of them is built."""

from functools import lru_cache

from gpuseq.errors import InputError
from gpuseq.model import limits
from gpuseq.model.code import Tree
from gpuseq.model.point import Point
from gpuseq.model.sections import state_bits

MARGIN = 16  # columns beyond the drift window, so that a vector may be loaded at any drift inside it
EFFORT_WINDOW = 30  # the paper's, whatever window the decoder uses


def branch_table_bytes(code: Tree, max_ins: int) -> int:
    return 4 * limits.DRIFT_CHANGES * sum(1 << (2 * width + max_ins) for width in code.widths)


def check_branch_table(point: Point) -> None:
    what = f"the branch table for blocks of {point.tree.widths[-1]} bits"
    fits_with_less = branch_table_bytes(point.tree, 1) <= limits.TABLE_BYTES
    remedy = "lower --max-ins, or " * fits_with_less + "use --decoder summed"
    check_size(branch_table_bytes(point.tree, point.drift_changes[1]), what, remedy)


def fano_tail_span(point: Point) -> int:
    """Return the largest |drift − final drift| in the tail table of Fano's metric."""
    return 2 * point.window + MARGIN


def check_tail_table(point: Point, rows: int, span: int) -> None:
    what = f"the tail table for {point.code.symbols:,} symbols and a drift window of ±{point.window:,}"
    remedy = "lower --max-drift" if point.window > point.default_window else f"lower {length_option(point)}"
    check_size(4 * (rows + 1) * (2 * span + 1), what, remedy)


def length_option(point: Point) -> str:
    """Name the option that makes this point's frames shorter."""
    return "--length" if point.code.inner.result_fields.get("blocks") is None else "--blocks"


def check_memory(point: Point, copies: int, memory: int) -> None:
    """Refuse a point if `copies` frames in progress do not fit into `memory` bytes."""
    size = point.frame_memory
    if size * copies > memory:
        remedy = point.decoder.to_save_memory + (f", or use --threads {memory // size}" if size <= memory else "")
        raise InputError(
            f"{point.decoder.name} with {point.code.name} and {point.traces} trace(s) takes {in_bytes(size)} for each "
            f"of {copies} frame(s) in progress, and {in_bytes(memory)} can be used: {remedy}"
        )


def check_size(size: int, what: str, remedy: str) -> None:
    if size > limits.TABLE_BYTES:
        raise InputError(f"{what} would take {in_bytes(size)}; the limit is {in_bytes(limits.TABLE_BYTES)}: {remedy}")


def in_bytes(size: int) -> str:
    """
    >>> in_bytes(3 * 2**29)
    '1.5 GiB'
    """
    power = min(max(size.bit_length() - 1, 0) // 10, 6)
    return f"{size / 1024**power:.4g} {('bytes', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB', 'EiB')[power]}"


@lru_cache(maxsize=256)
def trellis_nodes(code: Tree, traces: int, max_del: int, max_ins: int) -> int:
    """Count the N of the effort ratio ν: the nodes that can be reached before a message block, with drifts in ±30.

    >>> from gpuseq import Code
    >>> trellis_nodes(Code("CC1"), 1, 3, 3)
    35939
    """
    last = max(depth for depth, section in enumerate(code.sections) if section.inputs)
    nodes = lowest = highest = 0
    for section, bits in zip(code.sections[: last + 1], state_bits(code.sections), strict=False):
        nodes += 2**bits * (highest - lowest + 1) ** traces
        lowest = max(lowest - min(max_del, len(section.masks) // code.symbol_bits), -EFFORT_WINDOW)
        highest = min(highest + max_ins, EFFORT_WINDOW)
    return nodes
