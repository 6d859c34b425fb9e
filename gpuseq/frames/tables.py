"""The tables of a code and a channel that every back end starts from, built on the host."""

import math
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np

from gpuseq.frames.bursts import EVENT_BITS
from gpuseq.frames.channel import LONGEST_RUN
from gpuseq.frames.packing import PACKED_BITS, pack, packed_bits_of, trace_words, words_for
from gpuseq.model import layout
from gpuseq.model.bursts import Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.code import ALPHABETS, Tree
from gpuseq.model.layout import BurstNoise, Draws, Encoder, Frames, Lattice, Noise
from gpuseq.model.point import Point
from gpuseq.model.sections import trellis_state_bits
from gpuseq.support.arrays import Array
from gpuseq.support.exact import UNIT

LOWEST_THRESHOLD = -10_000 * UNIT  # A search that has to go lower gives up.


def draws(point: Point, frames: range) -> Draws:
    offset = {"random": layout.RANDOM_OFFSET, "fixed": layout.FIXED_OFFSET, "none": layout.NO_OFFSET}[point.offset]
    return Draws(np.uint64(point.key), frames.start, frames.step, offset)


def fixed_offset(point: Point) -> Array:
    """Pack the point's fixed offset as a row of `Frames.offset`."""
    symbols = np.frombuffer((point.fixed_offset or "").encode(), np.uint8) - ord("0")
    packed_bits = packed_bits_of(point.code)
    return pack(symbols, packed_bits, words_for(point.code.symbols * packed_bits))


@lru_cache(maxsize=64)
def encoder(code: Tree) -> Encoder:
    """Build the patterns that each four message bits add to a codeword. A pattern covers only the words they reach."""
    packed_bits = PACKED_BITS[code.alphabet]
    widths = [len(section.masks) for section in code.sections]
    masks = np.array([mask for section in code.sections for mask in section.masks], np.uint64)
    shifted_in = np.repeat(np.cumsum([section.inputs for section in code.sections]), widths)
    outputs = np.arange(len(masks))
    places = outputs // code.symbol_bits * packed_bits + outputs % code.symbol_bits

    def taps(age: int) -> tuple[Array, Array]:
        """Return the message bits that are read `age` bits after they came in, and the places that read them."""
        tapped = (masks >> np.uint64(63 - age) & np.uint64(1)).astype(bool) & (shifted_in > age)
        return shifted_in[tapped] - 1 - age, places[tapped]

    nibbles, words = -(-code.message_bits // 4), words_for(code.symbols * packed_bits)
    first, last = np.full(nibbles, words - 1), np.zeros(nibbles, np.int64)
    for bits, where in map(taps, range(64)):
        np.minimum.at(first, bits >> 2, where >> 6)
        np.maximum.at(last, bits >> 2, where >> 6)
    span = max(int((last - first).max()) + 1, 1)
    first = np.minimum(first, words - span)
    patterns = np.zeros((nibbles, 16, span), np.uint64)
    for bits, where in map(taps, range(64)):
        cells = bits >> 2, 1 << (bits & 3), (where >> 6) - first[bits >> 2]
        np.bitwise_or.at(patterns, cells, np.uint64(1) << (where & 63).astype(np.uint64))
    for value in range(3, 16):
        patterns[:, value] = patterns[:, value & -value] ^ patterns[:, value & (value - 1)]
    return Encoder(patterns, first, code.message_bits, code.symbols, packed_bits)


@lru_cache(maxsize=512)
def noise(channel: Channel, alphabet: str, symbols: int) -> Noise:
    """Compute the channel's thresholds in exact integer arithmetic, so that every machine draws the same errors."""
    p_ins, p_del, p_sub = Fraction(channel.p_ins), Fraction(channel.p_del), Fraction(channel.p_sub)
    others = len(ALPHABETS[alphabet]) - 1
    chances = [p_ins, p_del, *[(1 - p_ins - p_del) * p_sub / others] * others, Fraction(0)]
    error = sum(chances)
    clean = int((1 - error) * 2**128)
    survival = accumulate(range(LONGEST_RUN), lambda chance, _: chance * clean >> 128, initial=2**128)
    kinds = [int(total / error * 2**63) if error else 0 for total in accumulate(chances[:4])]
    return Noise(
        survival=np.array([min(chance >> 64, 2**64 - 1) for chance in survival], np.uint64),
        kinds=np.array(kinds, np.uint64),
        symbols=symbols,
        packed_bits=PACKED_BITS[alphabet],
    )


@lru_cache(maxsize=64)
def burst_noise(bursts: Bursts | None, shared: float, alphabet: str, symbols: int) -> BurstNoise:
    """Compute the thresholds of a burst channel. Without bursts, their table has no rows."""
    rows = [*bursts.chain, (1 - bursts.trailing, 0, bursts.trailing, 0)] if bursts else np.zeros((0, 4))
    chain = np.cumsum(rows, axis=1)
    thresholds = np.asarray(chain / chain[:, -1:] * 2**EVENT_BITS).astype(np.int64)
    return BurstNoise(thresholds, math.ceil(shared * 2**53), symbols, PACKED_BITS[alphabet])


def lattice(channel: Channel, alphabet: str) -> Lattice:
    q = len(ALPHABETS[alphabet])
    passed = q * channel.p_pass
    return Lattice(channel.p_ins, channel.p_del, passed * (1 - channel.p_sub), passed * channel.p_sub / (q - 1))


def likelihood_cells(point: Point) -> int:
    """Count the drifts that a whole-frame likelihood sums over: the channel's window, whatever the decoder's is."""
    return 2 * max(point.window, point.nominal.drift_window(point.code.symbols, point.traces)) + 1


def likelihood_work(point: Point) -> int:
    """Count the lattice cells that `--ml-bound` fills for one wrong frame."""
    return 2 * point.traces * point.code.symbols * likelihood_cells(point)


def row_slices(code: Tree, max_ins: int) -> list[tuple[int, slice]]:
    """Return each width of block, and its rows of the branch table."""
    bounds = pairwise(first_rows(code, max_ins).values())
    return [(width, slice(*ends)) for width, ends in zip(code.widths, bounds, strict=True)]


def first_rows(code: Tree, max_ins: int) -> dict[int, int]:
    """Return where the rows for each width of block start in the branch table; under 0, how many rows there are."""
    starts = accumulate((2 ** (2 * width + max_ins) for width in code.widths), initial=0)
    return dict(zip([*code.widths, 0], starts, strict=True))


@lru_cache(maxsize=64)
def sections(code: Tree, max_ins: int | None) -> tuple[Array, Array]:
    """Return the section table, int32 [depth + 1, field], and the masks, uint64 [depth + 1, a multiple of 4]."""
    rows = first_rows(code, max_ins) if max_ins is not None else dict.fromkeys(code.widths, 0)
    table = np.zeros((len(code.sections) + 1, layout.SECTION_FIELDS), np.int32)
    table[:-1, [layout.INPUTS, layout.WIDTH, layout.FANO_BIAS, layout.FIRST_ROW]] = [
        (s.inputs, len(s.masks) // code.symbol_bits, s.fano_bias * UNIT, rows[len(s.masks)]) for s in code.sections
    ]
    table[1:, layout.FIRST_SYMBOL] = np.cumsum(table[:-1, layout.WIDTH])
    table[1:, layout.BITS_BEFORE] = np.cumsum(table[:-1, layout.INPUTS])
    # A register holds only the last 64 message bits. To read a whole message off a path, start at its end and keep
    # jumping to the depth EARLIER: the first depth whose register leaves no gap before the bits read so far.
    table[:, layout.EARLIER] = np.searchsorted(table[:, layout.BITS_BEFORE], table[:, layout.BITS_BEFORE] - 64)
    table[:, layout.STATE_BITS] = trellis_state_bits(code.sections)
    masks = np.zeros((len(table), -(-code.widths[-1] // 4) * 4), np.uint64)
    for depth, section in enumerate(code.sections):
        masks[depth, : len(section.masks)] = section.masks
    return table, masks


def section_table(point: Point) -> tuple[Array, Array]:
    """Return `sections` for a point, with rows of the branch table if its decoder has one."""
    changes = point.decoder.drift_changes
    return sections(point.tree, None if changes is None else changes[1])


def threshold_step(delta: float) -> int:
    """Return Δ in metric units."""
    return round(delta * UNIT)


def frame_shapes(point: Point, longest: int = 0) -> list[tuple[tuple[int, ...], type]]:
    """List one frame's shape and dtype in each field of `Frames`, with room for traces of `longest` symbols."""
    message = (words_for(point.code.message_bits),), np.uint64
    strand = (words_for(point.code.symbols * packed_bits_of(point.code)),), np.uint64
    traces, lengths = ((point.traces, trace_words(point, longest)), np.uint64), ((point.traces,), np.int32)
    counts, llr = ((4,), np.int32), ((point.code.message_bits if point.decoder.gives_llr else 1,), np.float32)
    entries = point.decoder.list_size
    soft = [
        ((1 + entries,), np.float64),
        ((entries, *message[0]), np.uint64),
        (point.decoder.belief_shape(point), np.float32),
    ]
    return [message, strand, strand, traces, lengths, message, counts, counts, llr, message, *soft]


def frame_bytes(point: Point) -> int:
    return sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in frame_shapes(point))


def empty_frames(point: Point, count: int, longest: int = 0) -> Frames:
    return Frames(*(np.zeros((count, *shape), dtype) for shape, dtype in frame_shapes(point, longest)))
