"""The named tuples that kernels take. Their arrays are NumPy's on the CPU and device arrays on a GPU."""

from typing import NamedTuple

import numpy as np

from gpuseq.support.arrays import Array

NO_OFFSET, RANDOM_OFFSET, FIXED_OFFSET, RECORDED = range(4)
ABSENT = -1  # This is the length of a trace that a cluster does not have.
LARGEST_LLR = 80.0  # Soft output is clipped to this many bits.

# These are the columns of `Frames.records`, as in model.tally.RECORD.
BIT_ERRORS, STEPS_TAKEN, GAVE_UP, ML_ERROR = range(4)
# These are the columns of `Frames.outcomes`, which a decoder fills.
KNOWN_BITS, STEPS, FINISHED, CONFIDENCE = range(4)
# On a GPU, FINISHED may also say that the decoder is not done with the frame, or that the host must decide about it.
PENDING, UNDECIDED = -1, 2
SECTION_FIELDS = 8
# These are the columns of the section table, as in `struct Section` of kernels/frames.cuh. `frames.tables.sections`
# fills them.
INPUTS, WIDTH, FIRST_SYMBOL, BITS_BEFORE, FANO_BIAS, FIRST_ROW, EARLIER, STATE_BITS = range(SECTION_FIELDS)


class Encoder(NamedTuple):
    patterns: Array
    """uint64 [nibble, value, word]: what each value of four message bits adds to the codeword."""
    first_words: Array
    """int64 [nibble]: where in the codeword its pattern starts."""
    message_bits: int
    symbols: int
    packed_bits: int


class Concatenation(NamedTuple):
    """How a message becomes a codeword through an LDPC code and an inner code."""

    checks: Array
    """uint64 [parity bit, word]: bits of the outer codeword that add up to zero. All but this one are free."""
    parity_places: Array
    message_places: Array
    """int64: the places of the parity bits and of the message bits in the outer codeword."""
    sections: Array
    """int64 [section, 4] of an inner block code: where its book starts in `words`, the place and the number of its
    message bits, and the place of its first symbol. An inner code with a tree has none."""
    words: Array
    """uint64: the packed words of all books."""


class Draws(NamedTuple):
    """Which random numbers a batch gets: its frame i has the number first_frame + i·frame_step."""

    key: np.uint64
    first_frame: int
    frame_step: int
    offset: int
    """NO_OFFSET, RANDOM_OFFSET, FIXED_OFFSET (it is in the batch already) or RECORDED (the sent word is)."""


class Noise(NamedTuple):
    survival: Array
    """uint64 [LONGEST_RUN + 1]: 2^64 times the chance of at least this many clean symbols in a row."""
    kinds: Array
    """uint64 [4]: thresholds on 63 bits between insertion, deletion, and substitution by +1, +2 and +3."""
    symbols: int
    packed_bits: int


class BurstNoise(NamedTuple):
    chain: Array
    """int64 [last event, next event]: 2^EVENT_BITS times the chance of that event or a lower one."""
    shared: int
    """2^53 times the chance that a read follows its strand's events, rounded up."""
    symbols: int
    packed_bits: int


class Lattice(NamedTuple):
    """Edge weights, times q for each received symbol, so that paths of different lengths compare."""

    insert: float
    delete: float
    match: float
    mismatch: float


class Frames(NamedTuple):
    """A batch. Strings are packed as in `bits`."""

    message: Array
    """uint64 [frame, word]"""
    offset: Array
    """uint64 [frame, word]"""
    sent: Array
    """uint64 [frame, word]"""
    traces: Array
    """uint64 [frame, trace, word]"""
    lengths: Array
    """int32 [frame, trace]. A trace that ends above the drift window has its true length, but is cut short."""
    decoded: Array
    """uint64 [frame, word], zero past the known bits."""
    outcomes: Array
    """int32 [frame, 4]"""
    records: Array
    """int32 [frame, 4]"""
    llr: Array
    """float32 [frame, message bit] from BCJR; for other decoders, one unused value a frame."""
    erased: Array
    """uint64 [frame, word]: bits among the known ones that the decoder left open."""
    scores: Array
    """float64 [frame, 1 + entry], from `beam`: the decision's log-likelihood ratio in bits, then each list entry's."""
    alternatives: Array
    """uint64 [frame, entry, word]: a decoder's list of messages, in no order. Unless it keeps one, it is empty."""
    beliefs: Array
    """float32 [frame, symbol, value], for a decoder that takes priors; it leaves extrinsic posteriors there."""


OUTPUTS = ("decoded", "outcomes", "llr", "scores", "alternatives", "beliefs")
"""The fields of `Frames` that a decoder's kernel fills."""
NO_SCORE = -1e300  # This is the score of a list entry that is not used.
