"""Messages, offsets and the encoder."""

from gpuseq.frames import bits
from gpuseq.frames.bits import ALL, LETTERS, ONE, ZERO, Word, clear, low_bits, merge_word, read_word
from gpuseq.frames.philox import MESSAGE_STREAM, OFFSET_STREAM, random_pair
from gpuseq.model.layout import FIXED_OFFSET, RANDOM_OFFSET, RECORDED, Concatenation, Draws, Encoder, Frames
from gpuseq.support.arrays import Array
from gpuseq.support.jit import shared


@shared
def draw_bits(key: Word, frame: int, stream: int, count: int, mask: Word, words: Array) -> None:
    for index in range(0, len(words), 2):
        first, second = random_pair(key, frame, stream, index >> 1) if 64 * index < count else (ZERO, ZERO)
        words[index] = first & mask & low_bits(count - 64 * index)
        if index + 1 < len(words):
            words[index + 1] = second & mask & low_bits(count - 64 * index - 64)


@shared
def encode(encoder: Encoder, message: Array, codeword: Array) -> None:
    """Encode a message. The code is linear, so a codeword is the XOR of one pattern for each four message bits."""
    clear(codeword)
    for nibble in range(len(encoder.first_words)):
        value = (message[nibble >> 4] >> (4 * (nibble & 15))) & Word(15)
        first = encoder.first_words[nibble]
        for word in range(encoder.patterns.shape[2]):
            codeword[Word(first + word)] ^= encoder.patterns[nibble, value, word]


@shared
def encode_concatenated(
    code: Concatenation, inner: Encoder, message: Array, outer_word: Array, codeword: Array
) -> None:
    """Encode a message with an LDPC code into `outer_word`, and that with the inner code into `codeword`."""
    clear(outer_word)
    for bit in range(len(code.message_places)):
        merge_word(outer_word, code.message_places[bit], read_word(message, bit) & ONE)
    for check in range(len(code.parity_places)):
        folded = ZERO
        for word in range(code.checks.shape[1]):
            folded ^= code.checks[check, word] & outer_word[word]
        merge_word(outer_word, code.parity_places[check], Word(bits.count_ones(folded) & 1))
    encode(inner, outer_word, codeword)
    for section in range(len(code.sections)):
        value = read_word(outer_word, code.sections[section, 1]) & low_bits(code.sections[section, 2])
        symbols = code.words[Word(code.sections[section, 0]) + value]
        merge_word(codeword, code.sections[section, 3] * inner.packed_bits, symbols)


@shared
def add_offset(codeword: Array, offset: Array, packed_bits: int) -> None:
    for word in range(len(codeword)):
        codeword[word] = bits.add_symbols(codeword[word], offset[word], packed_bits)


@shared
def draw_frame(draws: Draws, encoder: Encoder, frames: Frames, slot: int, index: int) -> None:
    """Fill a slot's message, offset and sent word with the `index`th frame's. A recorded strand decides the offset."""
    frame = draws.first_frame + index * draws.frame_step
    message, offset, sent = frames.message[slot], frames.offset[slot], frames.sent[slot]
    draw_bits(draws.key, frame, MESSAGE_STREAM, encoder.message_bits, ALL, message)
    recorded = draws.offset == RECORDED
    encode(encoder, message, offset if recorded else sent)
    if recorded:
        for word in range(len(sent)):
            offset[word] = bits.subtract_symbols(sent[word], offset[word], encoder.packed_bits)
    else:
        if draws.offset != FIXED_OFFSET:
            count = encoder.symbols * encoder.packed_bits if draws.offset == RANDOM_OFFSET else 0
            draw_bits(draws.key, frame, OFFSET_STREAM, count, ALL if encoder.packed_bits == 1 else LETTERS, offset)
        add_offset(sent, offset, encoder.packed_bits)
