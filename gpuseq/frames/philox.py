"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011): random words as a pure function of a key and a counter."""

from gpuseq.frames.bits import Word
from gpuseq.support.jit import shared

MESSAGE_STREAM, OFFSET_STREAM, FIRST_TRACE_STREAM = 0, 1, 2
# These streams lie far above those of the traces.
COVERAGE_STREAM, RARE_STREAM, STRAND_STREAM, PARTICLE_STREAM = range(2**31, 2**31 + 4)
ROUNDS, MULTIPLIERS, KEY_STEPS = 10, (0xD2511F53, 0xCD9E8D57), (0x9E3779B9, 0xBB67AE85)
_HALF = Word(0xFFFFFFFF)


@shared
def random_pair(key: Word, frame: int, stream: int, index: int) -> tuple[Word, Word]:
    """Return two words for the counter (index, stream, low half of frame, high half of frame)."""
    c0, c1, c2, c3 = Word(index) & _HALF, Word(stream) & _HALF, Word(frame) & _HALF, Word(frame) >> 32
    k0, k1 = key & _HALF, key >> 32
    for _ in range(ROUNDS):
        first, second = c0 * Word(MULTIPLIERS[0]), c2 * Word(MULTIPLIERS[1])
        c0, c1, c2, c3 = (second >> 32) ^ c1 ^ k0, second & _HALF, (first >> 32) ^ c3 ^ k1, first & _HALF
        k0, k1 = (k0 + Word(KEY_STEPS[0])) & _HALF, (k1 + Word(KEY_STEPS[1])) & _HALF
    return c0 | (c1 << 32), c2 | (c3 << 32)
