import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuseq import Channel, Code, Decoder
from gpuseq.frames import tables
from gpuseq.frames.cpu import branch_table
from gpuseq.frames.lattice import log_likelihood
from gpuseq.frames.packing import pack
from gpuseq.settings.points import point_of
from gpuseq.support.exact import IMPOSSIBLE, log2
from gpuseq.theory.moments import block_probabilities
from gpuseq.theory.tails import tail_metrics, tail_probabilities
from tests import reference
from tests.helpers import WITH_ML_BOUND, decoded_frames, records

probabilities = st.just(0.0) | st.floats(0.001, 0.4)
channels = st.builds(Channel, probabilities, probabilities, probabilities)


def bits_of(value, count):
    return tuple(value >> bit & 1 for bit in range(count))


@given(channels, st.integers(1, 3))
def test_branch_table_equals_brute_force(channel, width):
    point = point_of(Code(",".join("1" * width), 2), channel, decoder=Decoder(max_ins=2))
    (metrics, weights), exact = branch_table(point), block_probabilities(channel, width, width + 2)
    for row in range(0, len(metrics), 3):
        for n in range(width + 3):
            sent, received = bits_of(row, width), bits_of(row >> width, n)
            chance = reference.brute_force(channel, sent, received)
            assert reference.lattice(channel, sent, received) == pytest.approx(chance)
            assert exact[n][(row >> width) % 2**n, row % 2**width] == pytest.approx(chance)
            assert weights[row, n] == pytest.approx(2**n * chance, rel=1e-6, abs=2**-45)
            assert abs(metrics[row, n] - (256 * math.log2(2**n * chance) if chance else IMPOSSIBLE)) <= 0.5001


@given(channels)
def test_tails_equal_brute_force(channel):
    left, span = np.array([5, 3, 1, 0]), 7
    table, metrics = tail_probabilities(channel, left, span), tail_metrics(channel, left, span, "exact")
    for row, symbols in enumerate(left):
        law = reference.length_law(channel, symbols, symbols + span)
        expected = [law.get(symbols + span - column, 0.0) for column in range(2 * span + 1)]
        assert table[row] == pytest.approx(expected, rel=1e-9, abs=0)
        assert metrics[row] == pytest.approx([max(reference.units(chance), IMPOSSIBLE) for chance in expected], abs=1)


@pytest.mark.parametrize("channel", [Channel(0.02, 0.02), Channel(0.05, 0.01), Channel(0, 0.04), Channel(0.04, 0)])
def test_exact_tail_tends_to_the_asymptotic_one_along_the_expected_drift(channel):
    def gap(symbols):
        """The most that τ differs from n, for drift changes −1 to 1."""
        surplus = round(symbols * ((1 - channel.p_del) / (1 - channel.p_ins) - 1))
        span = abs(surplus) + 5
        before, after = tail_probabilities(channel, np.array([symbols, symbols - 3]), span)
        return np.abs(np.log2(after[span - surplus - 1 : span - surplus + 2] / before[span - surplus])).max()

    assert gap(30_000) < 0.005
    assert gap(30_000) < gap(300) / 20


def likelihood(channel, sent, received, q=2, window=8):
    packed_bits, edges = 1 if q == 2 else 4, tables.lattice(channel, "bits" if q == 2 else "dna")
    words = [
        pack(np.array(word, np.uint8), packed_bits, len(word) * packed_bits // 64 + 2) for word in (sent, received)
    ]
    scaled = log_likelihood(edges, words[0], len(sent), words[1], len(received), packed_bits, np.zeros(2 * window + 1))
    return scaled - len(received) * math.log2(q)


@given(channels, st.sampled_from([2, 4]), st.data())
def test_whole_frame_likelihood_equals_brute_force(channel, q, data):
    sent, received = (data.draw(st.lists(st.integers(0, q - 1), min_size=least, max_size=6)) for least in (1, 0))
    assert 2 ** likelihood(channel, sent, received, q) == pytest.approx(
        reference.brute_force(channel, sent, received, q), rel=1e-9, abs=0
    )


def test_whole_frame_likelihood_neither_underflows_nor_overflows():
    channel, zeros = Channel(p_sub=0.001), [0] * 20_000
    assert likelihood(channel, zeros, [1] * 20_000) == pytest.approx(20_000 * math.log2(0.001))
    assert likelihood(channel, zeros, zeros) == pytest.approx(20_000 * math.log2(0.999))


@pytest.mark.parametrize(
    ("channel", "traces"), [(Channel(0.06, 0.08, 0.05), 1), (Channel(0, 0.2), 1), (Channel(0.1, 0.1, 0.1), 2)]
)
@pytest.mark.proof
def test_ml_errors_are_the_frames_with_a_strictly_likelier_codeword(channel, traces):
    point, expected, ties = point_of(Code("3,1", 5), channel, traces, measurement=WITH_ML_BOUND), [], 0
    for frame in decoded_frames(point, 300):
        ratio = 0.0
        if frame.finished and frame.bits != frame.message:
            words = reference.sent_word(point.code, frame.bits, frame.offset), tuple(frame.sent)
            rival, sent = (
                math.prod(reference.lattice(channel, word, tuple(t)) for t in frame.traces) for word in words
            )
            ratio = rival / sent
        ties += math.isclose(ratio, 1)
        expected.append(ratio > 1 + 1e-9)
    assert records(point, 300)["ml_error"].tolist() == expected
    assert any(expected)
    assert ties or channel.p_ins


@given(st.floats(1e-290, 1e290))
def test_own_logarithm(value):
    assert log2(value) == pytest.approx(math.log2(value), abs=1e-10)
