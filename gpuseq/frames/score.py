"""From a decoder's outcome to a frame's record."""

from gpuseq.frames.bits import count_ones, low_bits
from gpuseq.frames.codewords import add_offset, encode
from gpuseq.frames.lattice import log_likelihood
from gpuseq.model import layout
from gpuseq.model.layout import ABSENT, BIT_ERRORS, GAVE_UP, ML_ERROR, Encoder, Frames, Lattice
from gpuseq.support.arrays import Array
from gpuseq.support.jit import shared

TIE_MARGIN = 1e-6  # This many bits is far above the rounding of a likelihood, so a tie never counts as an ML error.


@shared
def count_errors(frames: Frames, message_bits: int, slot: int) -> None:
    """Fill a frame's record. Missing bits count as wrong."""
    known = frames.outcomes[slot, layout.KNOWN_BITS]
    errors = message_bits - known
    for word in range(frames.message.shape[1]):
        wrong = (frames.message[slot, word] ^ frames.decoded[slot, word]) | frames.erased[slot, word]
        errors += count_ones(wrong & low_bits(known - 64 * word))
    frames.records[slot, BIT_ERRORS] = errors
    frames.records[slot, layout.STEPS_TAKEN] = frames.outcomes[slot, layout.STEPS]
    frames.records[slot, GAVE_UP] = 1 - frames.outcomes[slot, layout.FINISHED]
    frames.records[slot, ML_ERROR] = 0


@shared
def mark_ml_error(encoder: Encoder, lattice: Lattice, frames: Frames, slot: int, rival: Array, cells: Array) -> None:
    """Mark a finished, wrong frame whose decoded codeword is likelier than the sent one. The last two are scratch."""
    if frames.records[slot, GAVE_UP] or not frames.records[slot, BIT_ERRORS]:
        return
    encode(encoder, frames.decoded[slot], rival)
    add_offset(rival, frames.offset[slot], encoder.packed_bits)
    for_sent = for_rival = 0.0
    for trace in range(frames.lengths.shape[1]):
        received, length = frames.traces[slot, trace], frames.lengths[slot, trace]
        if length * encoder.packed_bits > 64 * (len(received) - 1):
            return  # The trace was cut short, so its likelihood is unknown.
        if length == ABSENT:
            continue
        for_sent += log_likelihood(
            lattice, frames.sent[slot], encoder.symbols, received, length, encoder.packed_bits, cells
        )
        for_rival += log_likelihood(lattice, rival, encoder.symbols, received, length, encoder.packed_bits, cells)
    frames.records[slot, ML_ERROR] = 1 if for_rival > for_sent + TIE_MARGIN else 0
