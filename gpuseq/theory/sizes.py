"""How large a point's tables and trellis are, known before any of them is built."""

from functools import lru_cache

from gpuseq.errors import InputError
from gpuseq.model import limits
from gpuseq.model.code import Code
from gpuseq.model.point import Point
from gpuseq.model.sections import state_bits

MARGIN = 16  # columns beyond the drift window, so that a vector may be loaded at any drift inside it
BAND = 32  # drifts that `summed` follows for each trace
BAND_FLOATS = 3 * BAND + 16  # one trace at one node: three vectors of cells, and a cache line of scalars
EFFORT_WINDOW = 30  # the paper's, whatever window the decoder uses


def tail_span(point: Point) -> int:
    """The largest |drift − final drift| in a tail table."""
    return 2 * point.window + (BAND + MARGIN if point.decoder.name == "summed" else MARGIN)


def band_slots(code: Code) -> int:
    """Sets of bands that a node of `summed` keeps: its own, and in blocks of several symbols one for each input."""
    return 1 if code.widths[-1] == code.symbol_bits else 1 + code.successors


def trellis_state_bits(code: Code) -> list[int]:
    """The size of a state at each depth. It always holds the latest input, so a path of states spells the message."""
    latest = [0, *(section.inputs for section in code.sections)]
    return [max(pair) for pair in zip(state_bits(code.sections), latest, strict=True)]


def trellis_row(point: Point) -> int:
    """Cells in a row of the trellis: a margin, then the first trace's drifts, in whole vectors."""
    return MARGIN + -(-(2 * point.window + 1) // MARGIN) * MARGIN


def trellis_planes(point: Point) -> list[int]:
    """Cells at each depth: a row for each state and each drift of the second trace, and a last margin."""
    rows = (2 * point.window + 1) ** (point.traces - 1)
    return [2**bits * rows * trellis_row(point) + MARGIN for bits in trellis_state_bits(point.code)]


def check_trellis(point: Point, copies: int, memory: int) -> None:
    """Refuse a trellis if `copies` of it do not fit into `memory` bytes."""
    planes = trellis_planes(point)
    size = 4 * (sum(planes) + 2 * max(planes))
    if size * copies > memory:
        fewer = f"use --threads {memory // size}" if size <= memory else "lower --max-drift, or use --decoder summed"
        raise InputError(
            f"the trellis of {point.code.name} with {point.traces} trace(s) takes {in_bytes(size)} "
            f"for each frame in progress, and {in_bytes(memory)} can be used: {fewer}"
        )


def check_tables(point: Point) -> None:
    """Refuse a point whose tables are past the limit."""
    code = point.code
    if point.decoder.name != "summed":
        size = 4 * limits.DRIFT_CHANGES * sum(2 ** (2 * width + point.drift_changes[1]) for width in code.widths)
        _check(size, f"the branch table for blocks of {code.widths[-1]} bits", "lower --merge or --max-ins")
    if point.decoder.name == "fano":
        size = 4 * limits.DRIFT_CHANGES * point.traces * code.successors * (len(code.sections) + 1)
        _check(size, "the stack of terms", "lower --traces, --merge or --blocks")
    if point.decoder.name == "summed":
        size = 4 * BAND_FLOATS * point.traces * band_slots(code) * (len(code.sections) + 1)
        _check(size, "the stack of bands", "lower --traces, --merge or --blocks")
    if point.decoder.sequential:
        rows = code.symbols if point.decoder.name == "summed" else len(code.sections)
        size = 4 * (rows + 1) * (2 * tail_span(point) + 1)
        _check(size, f"the tail table for a drift window of ±{point.window:,}", "lower --blocks or --max-drift")


def _check(size: int, what: str, remedy: str) -> None:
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
def trellis_nodes(code: Code, traces: int, max_del: int, max_ins: int) -> int:
    """The N of the effort ratio ν: nodes that can be reached before a message block, with the drifts within ±30.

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
