"""`graph`: joint posteriors for any number of traces, against brute force and BCJR."""

import itertools
import math

import numpy as np
import pytest

import gpuseq
from gpuseq import Channel, Code, Decoder
from gpuseq.backends.cpu import CpuBackend
from gpuseq.engine.simulate import decode
from gpuseq.frames.packing import unpack
from gpuseq.settings.points import point_of
from gpuseq.support.stop_flag import StopFlag
from tests import reference
from tests.helpers import SHARED, counts, drawn, needs_shared
from tests.samples import BURSTS, NOISY

DNA = {"code": "1", "alphabet": "dna", "bits": 220, "p_ins": 0.017, "p_del": 0.02, "p_sub": 0.022}
MARKER = {"code": "marker:001/6", "bits": 96, "offset": "none", "p": 0.05, "p_sub": 0.012}
TINY_CODES = [
    Code("watermark:2,3", 3),
    Code("marker:01/2", bits=6),
    Code("watermark:3,2", 2, alphabet="dna"),
    Code("7,5", 5),
    Code("lsb:3,2,3;2,1,1", 2),
    Code("1", bits=8, alphabet="dna"),
]


def decoded_with_priors(point, count, priors=None):
    """Return the frames, and the value of each symbol that was sent."""
    frames, size = drawn(point, count), point.decoder.symbol_sizes(point)[0]
    sent = unpack(frames.message, 1, point.code.message_bits).reshape(count, -1, size) @ (1 << np.arange(size))
    if priors:
        frames.beliefs[:] = priors(sent, frames.beliefs.shape)
    decode(point, frames, CpuBackend(1), StopFlag())
    return frames, sent


@pytest.mark.parametrize(("traces", "bursts"), [(3, None), (4, None), (3, BURSTS)], ids=["3", "4", "bursts"])
@pytest.mark.parametrize("code", TINY_CODES, ids=str)
def test_extrinsic_posteriors_are_near_those_of_brute_force(code, traces, bursts):
    rng, messages = np.random.default_rng(1), np.array(list(reference.messages(code)))
    words, letters = gpuseq.encode(code, messages).tolist(), 2**code.symbol_bits
    decoder = gpuseq.decoders.graph.Graph(bursts=bursts, expects_strays=False)
    ends = np.cumsum([0, *decoder.symbol_sizes(point_of(code, NOISY, 1, decoder))])
    values = np.array([messages[:, a:b] @ 2 ** np.arange(b - a) for a, b in itertools.pairwise(ends)])
    differences = []
    for seed in range(4):
        received = gpuseq.transmit(words[5 * seed % 16], NOISY, traces=traces, alphabet=code.alphabet, seed=seed)
        priors = rng.random((len(values), values.max() + 1)) ** 2
        weights = np.take_along_axis(priors, values, axis=1).prod(axis=0) * [
            math.prod(reference.brute_force(NOISY, word, trace.tolist(), letters, bursts) for trace in received)
            for word in words
        ]
        exact = np.array([np.bincount(row, weights, priors.shape[1]) for row in values]) / priors
        found = gpuseq.decode(code, received, NOISY, decoder=decoder, priors=priors).extrinsic
        differences.append(np.abs(found - exact / exact.sum(axis=1, keepdims=True)).mean())
    assert np.mean(differences) < 0.01


@pytest.mark.parametrize("traces", [1, 2])
@pytest.mark.parametrize("job", [DNA | {"bits": 100}, MARKER, {"code": "CC1", "blocks": 40, "p": 0.1}], ids=str)
def test_with_few_traces_it_matches_bcjr_on_the_same_frames(job, traces):
    exact, found = gpuseq.rate(**job, traces=traces, decoder=["bcjr", "graph"], max_frames=60)
    assert found.air == pytest.approx(exact.air, rel=0.01)
    assert found.ber == pytest.approx(exact.ber, rel=0.05)


def test_a_prior_of_zero_hides_no_value_from_the_extrinsic_output():
    def priors(sent, shape):
        """Know every second symbol, and be certain of a wrong value for one of the others."""
        beliefs = np.ones(shape)
        beliefs[:, ::2] = np.eye(4)[sent[:, ::2]]
        beliefs[:, 9] = np.eye(4)[sent[:, 9] ^ 1]
        return beliefs

    points = (point_of(Code("watermark:2,3", 20), NOISY, 2, name) for name in ("bcjr", "graph"))
    (exact, _), (found, _) = (decoded_with_priors(point, 40, priors) for point in points)
    assert np.abs(found.beliefs - exact.beliefs).mean() < 0.02
    assert np.abs(found.beliefs - exact.beliefs)[:, 9].mean() < 0.03


def test_an_unknown_letter_is_weighed_as_bcjr_weighs_it():
    code = Code("1", bits=40, alphabet="dna")
    traces = gpuseq.transmit(gpuseq.encode(code, np.arange(40) % 3 % 2), NOISY, traces=2, alphabet="dna")
    traces[0][::4] = traces[1][::3] = 4
    decoders = gpuseq.decoders.graph.Graph(expects_strays=False), "bcjr"
    found, exact = (gpuseq.decode(code, traces, NOISY, decoder=each, priors=np.ones((20, 4))) for each in decoders)
    assert found.extrinsic == pytest.approx(exact.extrinsic, abs=0.03)


def test_its_chances_of_error_are_the_shares_that_are_wrong():
    point = point_of(Code("marker:001/6", bits=96), Channel(0.05, 0.05, 0.012), 3, "graph")
    frames, sent = decoded_with_priors(point, 1500)
    chances, is_wrong = 1 - frames.beliefs.max(axis=2), frames.beliefs.argmax(axis=2) != sent
    for low, high in ((0.3, 0.5), (0.05, 0.2), (0.005, 0.02)):  # The last group has some 150 errors.
        group = (low < chances) & (chances < high)
        assert 1 / 1.3 < is_wrong[group].mean() / chances[group].mean() < 1.3


@pytest.mark.parametrize(
    "job",
    [
        {"code": "1", "bits": 200, "p_del": 0.4, "traces": 8},
        {"code": "CC3", "blocks": 60, "p": 0.08, "beam": 32},
        {"code": "1", "bits": 200, "p": 0.1, "p_sub": 0.02, "traces": 6, "beam": 8},
        {"code": "random:0", "bits": 200, "length": 110, "alphabet": "dna", "p": 0.04, "p_sub": 0.04, "traces": 3},
    ],
    ids=["too many drifts", "too many states", "a narrow beam", "a long memory"],
)
def test_where_its_nodes_do_not_fit_it_is_not_overconfident(job):
    [result] = gpuseq.rate(**job, decoder="graph", max_frames=100)
    assert result.air > max(0.05, 0.7 * result.gmi)


def test_more_traces_give_more_by_default():
    results = gpuseq.rate(**DNA, traces=[3, 4, 10], max_frames=300)
    assert [result.decoder for result in results] == ["graph"] * 3
    for result, air, ser in zip(results, (1.781, 1.946, 1.9999), (0.058, 0.014, 0), strict=True):
        assert result.air_low < air < result.air_high
        assert result.ser_low <= ser < result.ser_high


@pytest.mark.parametrize(
    "job", [{"code": "7,5"}, {"code": "watermark:2,3"}, {"code": "7,5", "outer": "crc:4"}], ids=str
)
@pytest.mark.parametrize("traces", [{"traces": 3}, {"coverage": "poisson:3"}], ids=str)
def test_bcjr_means_graph_above_two_traces(job, traces):
    job = job | traces | {"blocks": 20, "p": 0.08, "beam": 16, "max_frames": 30}
    assert counts(gpuseq.run(**job, decoder="bcjr")) == counts(gpuseq.run(**job, decoder="graph"))


def test_a_cluster_gets_the_same_answer_whatever_is_decoded_beside_it():
    code = Code("watermark:2,3", 10)
    traces = gpuseq.transmit(gpuseq.encode(code, np.arange(20) % 2), NOISY, traces=3)
    three, two = gpuseq.decode_clusters(code, [traces, traces[:2]], NOISY, decoder="bcjr")
    assert np.array_equal(two.extrinsic, gpuseq.decode(code, traces[:2], NOISY, decoder="bcjr").extrinsic)
    assert np.array_equal(three.extrinsic, gpuseq.decode(code, traces, NOISY, decoder="graph").extrinsic)


def test_a_state_may_fill_the_whole_register():
    job = {"code": "random:1", "bits": 150, "length": 80, "closing": 3, "alphabet": "dna", "p": 0.01, "traces": 4}
    assert gpuseq.run(**job, decoder="graph", max_frames=20)[0].ber < 0.01


def test_a_stray_read_is_outvoted():
    code, message = Code("1", bits=120, alphabet="dna"), np.arange(120) % 7 % 2
    reads = gpuseq.transmit(gpuseq.encode(code, message), Channel(0.01, 0.01, 0.01), traces=4, alphabet="dna")
    strays = list(np.random.default_rng(0).integers(0, 4, (3, 60)))
    assert np.array_equal(gpuseq.decode(code, reads + strays, NOISY, decoder=Decoder("graph")).message, message)


def test_rounds_of_an_ldpc_code_gain_through_it():
    job = {"code": "watermark:4,5", "outer": "ldpc:40,32,16", "p": 0.07, "p_sub": 0.01, "traces": 4, "max_frames": 60}
    once, again = gpuseq.run(**job, rounds=[1, 5])
    assert once.decoder == "graph"
    assert again.frame_errors < once.frame_errors


def test_ser_counts_the_symbols_whose_likeliest_value_is_wrong():
    [result] = gpuseq.run(code="watermark:3,4", blocks=20, p=0.08, traces=3, max_frames=40)
    frames, sent = decoded_with_priors(result.point, 40)
    assert 0 < result.ser == pytest.approx((frames.beliefs.argmax(axis=2) != sent).mean())


def test_ser_is_the_chance_of_a_substitution_for_one_uncoded_read():
    [result] = gpuseq.run(code="1", alphabet="dna", bits=200, p_sub=0.1, max_frames=200)
    assert result.ser_low < 0.1 < result.ser_high < 0.11


def test_ser_counts_a_frame_without_reads_as_wholly_wrong():
    [result] = gpuseq.run(code="1", alphabet="dna", bits=20, p=0, coverage="poisson:1", max_frames=50)
    assert 0 < result.ser == pytest.approx(result.gave_up_share)


@needs_shared
@pytest.mark.parametrize(("reads", "least"), [(4, 1.6), (6, 1.75), (10, 1.8)])
@pytest.mark.proof
def test_it_is_not_overconfident_on_nanopore_reads(reads, least):
    files = {"reads": SHARED / "reads" / "Clusters.txt", "centers": SHARED / "reads" / "Centers.txt"}
    assert gpuseq.rate(**files, code="1", bits=220, traces=reads, max_frames=300)[0].air > least
