"""BCJR on whole symbols: priors, posteriors, and their product over traces."""

import itertools
import math

import numpy as np
import pytest

import gpuseq
from gpuseq import Channel, Code, InputError
from tests import reference
from tests.samples import NOISY


@pytest.mark.parametrize(
    "code, traces",
    [
        (Code("watermark:2,3", 3), 1),
        (Code("watermark:2,3", 2), 2),
        (Code("marker:01/2", bits=5), 2),
        (Code("watermark:3,2", 2, alphabet="dna"), 2),
        (Code("7,5", 4), 1),
        (Code("lsb:3,2,3;2,1,1", 2), 2),
        (Code("7,5", 4, "11,10", alphabet="dna"), 1),
    ],
    ids=str,
)
def test_posteriors_equal_brute_force_with_priors(code, traces):
    rng, messages = np.random.default_rng(1), np.array(list(reference.messages(code)))
    words = gpuseq.encode(code, messages).tolist()
    sizes = [len(book).bit_length() - 1 for book in code.books] if code.books else [s.inputs for s in code.sections]
    ends = np.cumsum([0, *filter(None, sizes)])
    values = np.array([messages[:, a:b] @ 2 ** np.arange(b - a) for a, b in itertools.pairwise(ends)])
    for seed in range(4):
        received = gpuseq.transmit(words[seed], NOISY, traces=traces, alphabet=code.alphabet, seed=seed)
        priors = rng.random((len(values), values.max() + 1)) ** 2
        decoded = gpuseq.decode(code, received, NOISY, priors=priors)
        weights = np.take_along_axis(priors, values, axis=1).prod(axis=0) * [
            math.prod(reference.brute_force(NOISY, word, trace.tolist(), 2**code.symbol_bits) for trace in received)
            for word in words
        ]
        extrinsic = np.array([np.bincount(row, weights, priors.shape[1]) for row in values]) / priors
        assert decoded.extrinsic == pytest.approx(extrinsic / extrinsic.sum(axis=1, keepdims=True), rel=1e-4, abs=1e-9)
        assert decoded.llr == pytest.approx(np.log2(weights @ (1 - messages) / (weights @ messages)), abs=1e-3)
        assert np.array_equal(decoded.message, decoded.llr < 0)


def test_bcjr_product_multiplies_the_posteriors_of_single_traces():
    code = Code("watermark:2,3", 10)
    traces = gpuseq.transmit(gpuseq.encode(code, np.arange(20) % 2), NOISY, traces=3)
    three, *alone = gpuseq.decode_clusters(code, [traces, *traces], NOISY, decoder="bcjr_product")
    product = math.prod(one.extrinsic for one in alone)
    assert three.extrinsic == pytest.approx(product / product.sum(axis=1, keepdims=True), rel=1e-4)


def test_a_drift_far_from_zero_is_followed():
    code, channel = Code("marker:0110/4", bits=600), Channel(0, 0.12)
    message = np.random.default_rng(0).integers(0, 2, 600)
    [trace] = gpuseq.transmit(gpuseq.encode(code, message), channel)
    assert code.symbols - len(trace) > 120
    assert (gpuseq.decode(code, trace, channel).message != message).mean() < 0.25


@pytest.mark.parametrize("priors", [np.ones((3, 2)), -np.ones((2, 4)), np.zeros((2, 4)), np.full((2, 4), np.nan)])
def test_bad_priors_are_refused(priors):
    with pytest.raises(InputError, match="priors"):
        gpuseq.decode(Code("watermark:2,3", 2), [0] * 6, NOISY, priors=priors)


@pytest.mark.parametrize(
    "settings, known, error",
    [
        ({"code": "watermark:4,5", "blocks": 200}, 0.5707, 0.0009),
        ({"code": "marker:001/10", "bits": 1000, "offset": "none"}, 0.5273, 0.0007),
    ],
)
def test_the_achievable_rate_agrees_with_a_separate_program(settings, known, error):
    [result] = gpuseq.rate(**settings, p=0.02, p_sub=0.01, max_frames=1000)
    assert abs(result.air - known) < 3 * math.hypot(error, (result.air_high - result.air_low) / 4)
    assert result.gmi == pytest.approx(result.air, abs=0.002)  # true posteriors need no scaling


def test_the_rate_of_uncoded_dna_under_substitutions_is_the_capacity():
    [result] = gpuseq.rate(code="watermark:2,1", alphabet="dna", p_sub=0.1, max_frames=300)
    assert result.air_low < 2 + 0.9 * math.log2(0.9) + 0.1 * math.log2(0.1 / 3) < result.air_high


@pytest.mark.parametrize(("traces", "most"), [(3, 0.037), (5, 0.009), (10, 5e-4)])
def test_a_marker_codes_traces_are_multiplied_by_whole_words(traces, most):
    """Bit by bit, ten traces would give fifty times the errors."""
    job = {"code": "marker:001/6", "bits": 96, "offset": "none", "p": 0.05, "p_sub": 0.012, "max_frames": 800}
    [result] = gpuseq.run(**job, traces=traces, decoder="bcjr_product")
    assert result.ber_high < most * 1.1


@pytest.mark.parametrize(("name", "alphabet", "bits"), [("marker:01/3", "bits", 5), ("marker:A/4", "dna", 6)])
def test_the_product_of_words_equals_that_of_a_codebook_of_those_words(tmp_path, name, alphabet, bits):
    code, rng = gpuseq.Code(name, alphabet=alphabet, bits=bits), np.random.default_rng(0)
    size, letters = code.symbol_bits, 2**code.symbol_bits
    data, marker = int(name[-1]) // size, name.partition(":")[2].partition("/")[0]
    words = [
        [value[::-1] for value in itertools.product(range(letters), repeat=n)] for n in (data, bits // size - data)
    ]
    books = ["\n".join("".join(map(str, word)) for word in book) for book in words]
    (tmp_path / "words.txt").write_text(f"{books[0]}\n\n{marker}\n\n{books[1]}")
    in_words = gpuseq.Code(f"codebook:{tmp_path / 'words.txt'}", alphabet=alphabet, bits=bits)
    priors, word_priors = rng.random((bits // size, letters)), np.zeros((2, letters**data))
    for row, book in enumerate(words):
        word_priors[row, : len(book)] = [priors[row * data + np.arange(len(word)), word].prod() for word in book]
    traces = gpuseq.transmit(gpuseq.encode(code, rng.integers(0, 2, bits)), NOISY, traces=4, alphabet=alphabet)
    expected = gpuseq.decode(in_words, traces, NOISY, priors=word_priors, decoder="bcjr_product").llr
    found = gpuseq.decode(code, traces, NOISY, priors=priors, decoder="bcjr_product").llr
    assert found == pytest.approx(expected, abs=1e-3)
