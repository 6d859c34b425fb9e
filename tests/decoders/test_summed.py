import itertools
import math

import numba
import numpy as np
import pytest
from scipy import stats

import gpuseq
from gpuseq import Channel, Code, Decoder
from gpuseq.bands import BAND_FLOATS
from gpuseq.bands import band as bands
from gpuseq.bands.model import band_model
from gpuseq.decoders.summed import general, keys, lane_keys, lanes
from gpuseq.frames import tables
from gpuseq.settings.points import point_of
from gpuseq.support.exact import UNIT, metric_of
from gpuseq.support.jit import shared
from gpuseq.support.simd import moved, pointer
from gpuseq.support.stop_flag import StopFlag
from tests import reference
from tests.helpers import SHARED, drawn, needs_shared
from tests.samples import BURSTS

STRAND = Code("random:1", bits=150, length=110, alphabet="dna")
NOISE = Channel(0.02, 0.02, 0.02)


@shared
def band_likelihoods(model, padded, front, column, sent, band, found):
    trace = moved(pointer(padded), front)
    bands.start(model, trace, column, 0.0, pointer(band))
    for index in range(len(sent)):
        found[index] = band[bands.LIKELIHOOD + sent[index]]
        if index + 1 < len(sent):
            bands.send(model, trace, column, index, sent[index], pointer(band), pointer(band))


@pytest.mark.parametrize("q", [2, 4])
@pytest.mark.parametrize(
    ("channel", "bursts"),
    [
        (Channel(0.2, 0.1, 0.1), None),
        (Channel(0.3, 0), None),
        (Channel(0, 0.3, 0.1), None),
        (Channel(0.1, 0.1, 0.1), BURSTS),
    ],
)
def test_without_pruning_the_band_equals_brute_force(q, channel, bursts):
    """The first k likelihoods multiply to P(y | first k symbols) / P(y)."""
    length, random = 4 if q == 2 else 3, np.random.default_rng(4)
    code = Code("random:0", bits=1, length=length, alphabet="bits" if q == 2 else "dna")
    model = band_model(point_of(code, channel, 1, Decoder("summed", max_drift=8, bursts=bursts)), prune=0)
    words, checked = list(itertools.product(range(q), repeat=length)), 0
    for size in [*range(9)] * 3:
        received, sent = random.integers(0, q, size), words[random.integers(len(words))]
        chances = {word: reference.brute_force(channel, word, received, q, bursts) for word in words}
        if not any(chances.values()):
            continue
        found, padded = np.zeros(length), np.pad(received.astype(np.uint8), 100)
        column = len(model.root_tails) // 2 - (size - length)
        band_likelihoods(model, padded, 100, column, np.array(sent), np.zeros(BAND_FLOATS, np.float32), found)
        for known in range(1, length + 1):
            given = np.mean([chance for word, chance in chances.items() if word[:known] == sent[:known]])
            assert found[:known].prod() == pytest.approx(given / np.mean(list(chances.values())), rel=2e-5, abs=1e-12)
        checked += 1
    assert checked >= 10


def test_beats_fano_past_its_cutoff():
    [result] = gpuseq.run(p=0.04, decoder="summed", delta=3, max_frames=4000)  # standard errors: 5% and 3%
    assert result.ber < 4e-3
    assert result.gave_up <= 4
    assert result.steps < 1200


def cluster(index, traces, code=STRAND):
    message = np.random.default_rng(index).integers(0, 2, code.message_bits)
    return message, gpuseq.transmit(
        gpuseq.encode(code, message), NOISE, traces=traces, frame=index, alphabet=code.alphabet
    )


@pytest.mark.parametrize("stray_length", [0, 30, 108, 110, 5000])
def test_an_unusable_trace_does_not_sink_its_cluster(stray_length):
    right = 0
    for index in range(40):
        message, traces = cluster(index, 2)
        stray = np.random.default_rng(1000 + index).integers(0, 4, stray_length)
        right += np.array_equal(gpuseq.decode(STRAND, [stray, *traces], NOISE).message, message)
    assert right >= 39  # two traces alone fail about once in a thousand


def test_unknown_letters_are_erasures():
    message, _ = cluster(0, 1)
    trace = gpuseq.encode(STRAND, message)
    trace[5::9] = 4
    assert np.array_equal(gpuseq.decode(STRAND, trace, Channel()).message, message)


def test_32_traces_and_none():
    message, traces = cluster(1, 40)
    many, none = gpuseq.decode_clusters(STRAND, [traces, []], NOISE)
    assert np.array_equal(many.message, message)
    assert many.traces == 32
    assert many.confidence > 10
    assert (none.finished, none.confidence, set(none.message)) == (False, None, {-1})


@pytest.mark.proof
def test_confidence_tells_wrong_from_right():
    code = Code("random:1", bits=200, length=110, alphabet="dna")
    messages, clusters = zip(*(cluster(index, 2, code) for index in range(400)), strict=True)
    decoded = list(gpuseq.decode_clusters(code, clusters, NOISE))
    scores = {True: [], False: []}
    for message, result in zip(messages, decoded, strict=True):
        scores[np.array_equal(message, result.message)].append(result.confidence if result.finished else -math.inf)
    assert min(map(len, scores.values())) > 50
    assert stats.mannwhitneyu(scores[True], scores[False], alternative="greater").pvalue < 1e-9


def test_memory_of_the_stack_is_what_the_limit_counts():
    with pytest.raises(gpuseq.InputError, match="stack of bands"):
        gpuseq.run(code="7,5", merge=8, blocks=3000, decoder="summed", traces=32, p=0.001)
    assert tables.frame_bytes(point_of(STRAND, NOISE, 32, Decoder("summed"))) < 4096


@needs_shared
@pytest.mark.proof
def test_real_reads_do_no_worse_than_the_reference():
    files = {"reads": SHARED / "reads" / "Clusters.txt", "centers": SHARED / "reads" / "Centers.txt"}
    table = {(200, 4): 0.058, (200, 6): 0.018, (200, 10): 0.006, (165, 2): 0.086, (165, 4): 0.002, (110, 2): 0.003}
    results = gpuseq.run(**files, curve=[{"bits": bits, "traces": traces} for bits, traces in table])
    for result, rate in zip(results, table.values(), strict=True):
        assert result.frames == 998
        assert result.fer <= rate + 2 * math.sqrt(rate / 998)
    assert (results[0].p_ins, results[0].p_del, results[0].p_sub) == pytest.approx((0.019, 0.021, 0.018), rel=0.1)


@pytest.mark.parametrize(
    "code", [Code("CC2", 80), Code("1", 40), Code("17,15,13,11,7", 9), Code("random:2", bits=30, length=70)]
)
@pytest.mark.parametrize(
    "channel",
    [Channel(0.005, 0.005), Channel(0.05, 0.06, 0.03), Channel(0.35, 0.01), Channel(0, 0.4), Channel(1e-9, 1e-9, 0.1)],
)
def test_the_lane_kernel_equals_the_general_one(code, channel):
    for settings in ({}, {"max_drift": 3, "delta": 0.5}):
        point = point_of(code, channel, 1, Decoder("summed", max_steps=700, **settings))
        ours, theirs = drawn(point, 100), drawn(point, 100)
        assert lanes.fits(point)
        lanes.decode(general.prepare(point), ours, StopFlag().cell)
        general.decode(general.prepare(point), theirs, StopFlag().cell)
        assert np.array_equal(ours.outcomes, theirs.outcomes)
        assert np.array_equal(ours.decoded, theirs.decoded)


def test_a_bound_is_just_above_the_key_of_a_branch_whose_other_symbols_are_certain():
    @numba.njit
    def leads(ratios):
        bounds = [lane_keys.bound_of(ratio, 3, 1, 7, 1) >> 8 for ratio in ratios]
        return np.array(bounds) - np.array([keys.key_of(metric_of(4 * ratio), 1, 7, 1) >> 8 for ratio in ratios])

    found = leads(2.0 ** np.linspace(-100, 1, 100_001))
    assert found.min() >= 1
    assert found.max() <= 0.11 * UNIT
