"""What the CPU's decoders share: the code's register, the symbols that it sends, and the message of a path."""

from gpuseq.frames.bits import Word, clear, merge_word
from gpuseq.model import layout
from gpuseq.model.layout import BITS_BEFORE, CONFIDENCE, EARLIER, FINISHED, INPUTS, KNOWN_BITS, STEPS, Frames
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline
from gpuseq.support.simd import Pointer, bits_at, moved, parities, pointer, shift_down


def most_successors(sections: Array) -> int:
    """Return 2^b, for the row of a section table with the most inputs."""
    return 1 << int(sections[:, INPUTS].max())


@inline
def row_of(table: Array, index: int) -> Pointer:
    """Point to a row of a two-dimensional table. Unlike `table[index]`, this spends no time on negative indices."""
    return moved(pointer(table), index * table.shape[1])


@inline
def section_at(sections: Array, depth: int) -> Pointer:
    return moved(pointer(sections), layout.SECTION_FIELDS * depth)


@inline
def shift_in(register: int, inputs: int, value: int) -> int:
    """Shift `inputs` bits in at the top of the register. Two shifts avoid one by 64, which is undefined."""
    return int(shift_down(register, inputs) | ((value << 1) << (63 - inputs)))


@inline
def block_bits(masks: Pointer, count: int, register: int) -> int:
    """Return the parities of the register under `count` masks, the first lowest.

    Masks are padded to fours with zeros.
    """
    bits: int = parities(masks, register)
    for first in range(4, count, 4):
        bits |= parities(moved(masks, first), register) << first
    return bits


@inline
def symbol_of(letters: int, offset: Array, block: int, index: int, sent: int) -> int:
    """Return symbol `index` of a block, which is symbol `sent` of the frame, with its offset added."""
    added = bits_at(pointer(offset), sent if letters == 2 else 4 * sent)
    return int(((block >> (index * (letters >> 1))) + added) & (letters - 1))


@inline
def write_outcome(frames: Frames, slot: int, known_bits: int, steps: int, finished: bool) -> None:
    """Store a frame's outcome, and clear its decoded bits for the caller to fill."""
    frames.outcomes[slot, KNOWN_BITS], frames.outcomes[slot, STEPS] = known_bits, steps
    frames.outcomes[slot, FINISHED], frames.outcomes[slot, CONFIDENCE] = finished, 0
    clear(frames.decoded[slot])


@inline
def write_path(
    sections: Array, registers: Pointer, stride: int, depth: int, steps: int, frames: Frames, slot: int
) -> None:
    """Store a frame's outcome: the path down to `depth`, whose register at depth t is registers[t · stride]."""
    write_outcome(frames, slot, sections[depth, BITS_BEFORE], steps, depth == len(sections) - 1)
    decoded = frames.decoded[slot]
    while sections[depth, BITS_BEFORE] > 0:
        first = sections[depth, BITS_BEFORE] - 64
        merge_word(decoded, max(first, 0), Word(registers[depth * stride]) >> max(-first, 0))
        depth = int(sections[depth, EARLIER])
