import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import gpuseq
from gpuseq import Channel, Code, Decoder
from gpuseq.frames import tables
from gpuseq.frames.channel import draw_trace
from gpuseq.frames.codewords import draw_frame
from gpuseq.frames.philox import random_pair
from gpuseq.model.layout import ABSENT
from gpuseq.settings.points import point_of
from gpuseq.support.jit import kernel
from gpuseq.theory.tails import tail_probabilities
from tests import reference
from tests.helpers import decoded_frames, drawn
from tests.samples import SIGNIFICANCE


@pytest.mark.parametrize(
    ("key", "counter", "expected"),
    [
        (0, (0, 0, 0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        (
            0x299F31D0_A4093822,
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_gives_the_published_answers(key, counter, expected):
    words = random_pair(np.uint64(key), counter[2] | counter[3] << 32, counter[1], counter[0])
    assert words == (expected[0] | expected[1] << 32, expected[2] | expected[3] << 32)


@pytest.mark.parametrize("alphabet", ["bits", "dna"])
@pytest.mark.parametrize(
    "channel", [Channel(0.15, 0.1, 0.2), Channel(0.3, 0, 0), Channel(0, 0.3, 0), Channel(0, 0, 0.4)]
)
def test_traces_follow_the_channel_law(channel, alphabet):
    q, draws = {"bits": 2, "dna": 4}[alphabet], 10_000
    sent = (1, 0, q - 1)
    seen = Counter(tuple(trace) for trace in gpuseq.transmit(sent, channel, traces=draws, alphabet=alphabet, seed=5))
    words = [word for n in range(6) for word in itertools.product(range(q), repeat=n)]
    law = {word: draws * reference.brute_force(channel, sent, word, q) for word in words}
    assert not any(seen[word] for word in words if law[word] == 0)
    common = [word for word in words if law[word] >= 5]
    rest = draws - sum(law[word] for word in common), draws - sum(seen[word] for word in common)
    score = sum((seen[word] - law[word]) ** 2 / law[word] for word in common) + (rest[0] - rest[1]) ** 2 / max(
        rest[0], 1
    )
    assert stats.chi2.sf(score, len(common)) > SIGNIFICANCE


def test_rare_errors_have_their_rate_across_long_clean_runs():
    flips = sum(int(trace.sum()) for trace in gpuseq.transmit(np.zeros(20_000, int), Channel(p_sub=1e-3), traces=500))
    assert stats.binomtest(flips, 10**7, 1e-3).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("alphabet", ["bits", "dna"])
def test_a_clean_frame_is_its_codeword_plus_the_offset(alphabet):
    code = Code("CC2", 70, alphabet=alphabet)
    for frame in decoded_frames(point_of(code, Channel(), 2, Decoder("summed")), 5):
        assert frame.traces == [frame.sent] * 2
        assert tuple(frame.sent) == reference.sent_word(code, frame.message, frame.offset)
        assert frame.bits == frame.message
        assert len(set(frame.offset)) == 2**code.symbol_bits


def test_seeds_share_no_frames_but_decoders_do():
    def frames(**settings):
        batch = drawn(point_of(Code(), Channel(0.01, 0.01), **settings), 5000)
        return [{row.tobytes() for row in array} for array in (batch.message, batch.offset, batch.traces[:, 0, :15])]

    first = frames(seed=1)
    assert all(len(own) == 5000 and not own & other for own, other in zip(first, frames(seed=2), strict=True))
    assert first == frames(seed=1, traces=2, decoder=Decoder("viterbi"))


@pytest.mark.parametrize("channel", [Channel(0.01, 0.01), Channel(0, 0.04), Channel(0.3, 0.05), Channel(1e-6, 0)])
def test_the_default_window_loses_almost_no_frames_and_is_not_wasteful(channel):
    window = channel.drift_window(918)
    law = tail_probabilities(channel, np.array([918]), 2 * window + 5)[0]
    drift = np.abs(np.arange(len(law)) - len(law) // 2)
    assert math.isclose(law.sum(), 1, rel_tol=1e-9)
    assert law[drift > window].sum() < 1e-12 < law[drift > 0.7 * window - 2].sum()


@kernel
def draw_one_by_one(draws, encoder, noise, frames):
    for slot in range(len(frames.message)):
        draw_frame(draws, encoder, frames, slot, slot)
        for trace in range(frames.lengths.shape[1]):
            draw_trace(draws, noise, frames, slot, slot, trace)


@pytest.mark.parametrize(
    "code",
    [
        Code("CC2"),
        Code("171,133", 64, "101,110"),
        Code("CC1", 200, alphabet="dna"),
        Code("random:1", bits=1100, length=2200),  # so many different words that its encoder has narrow digits
    ],
)
@pytest.mark.parametrize("channel", [Channel(), Channel(0.001, 0.002, 0.001), Channel(0.3, 0.02, 0.1)])
@pytest.mark.parametrize("offset", ["random", "none"])
def test_a_batch_equals_its_frames_drawn_one_by_one(code, channel, offset):
    """The window is narrow, so the last channel's traces are cut short."""
    point = point_of(code, channel, 2, Decoder("summed", max_drift=4), offset)
    numbers = range(2**32 - 100, 2**32 + 125, 3)
    ours, theirs = (tables.empty_frames(point, len(numbers)) for _ in range(2))
    ours.lengths[::5, 1] = theirs.lengths[::5, 1] = ABSENT
    point.source.draw(point, numbers, ours)
    noise = tables.noise(channel, code.alphabet, code.symbols)
    draw_one_by_one(tables.draws(point, numbers), tables.encoder(code), noise, theirs)
    for name in ("message", "offset", "sent", "traces", "lengths"):
        assert np.array_equal(getattr(ours, name), getattr(theirs, name)), name
