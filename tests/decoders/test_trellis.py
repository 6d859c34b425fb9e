import math

import komm
import numpy as np
import pytest

import gpuseq
from gpuseq import Channel, Code, Decoder
from gpuseq.decoders.viterbi import cpu as viterbi
from gpuseq.settings.points import point_of
from gpuseq.support.stop_flag import StopFlag
from tests import reference
from tests.helpers import decoded_frames, drawn, records

TINY = [
    (Code("7,5", 3), Channel(0.1, 0.12, 0.05), 1, {}),
    (Code("CC1", 4), Channel(0, 0.15), 1, {}),
    (Code("CC1", 3), Channel(0.15, 0), 1, {"max_drift": 2}),
    (Code("7,5", 4, "11,10"), Channel(0.1, 0.1, 0.1), 1, {"max_ins": 1, "max_del": 1}),
    (Code("lsb:3,2,3;2,1,1", 2), Channel(0.1, 0.1), 1, {}),
    (Code("1,1", 4), Channel(0.1, 0.1, 0.1), 1, {}),
    (Code("random:2", bits=4, length=9, merge=2), Channel(0.05, 0.1, 0.1), 1, {"max_ins": 2}),
    (Code("3,1", 3), Channel(0.12, 0.12, 0.08), 2, {"max_ins": 2}),
    (Code("3,1", 2), Channel(0.05, 0.6), 2, {}),
]


def all_alignments(point, frame):
    words = {
        message: reference.sent_word(point.code, message, frame.offset) for message in reference.messages(point.code)
    }
    return {
        message: [reference.alignments(point, word, trace) for trace in frame.traces] for message, word in words.items()
    }


@pytest.mark.parametrize(("code", "channel", "traces", "settings"), TINY)
@pytest.mark.proof
def test_viterbi_finds_the_best_path(code, channel, traces, settings):
    point = point_of(code, channel, traces, Decoder("viterbi", **settings))
    for frame in decoded_frames(point, 25):
        best = {
            message: sum(max((sum(map(reference.units, cut)) for cut in cuts), default=-math.inf) for cuts in by_trace)
            for message, by_trace in all_alignments(point, frame).items()
        }
        assert frame.finished == (max(best.values()) > -math.inf)
        assert best[tuple(frame.bits)] == max(best.values()) if frame.finished else frame.bits == []


@pytest.mark.parametrize(("code", "channel", "traces", "settings"), TINY)
def test_bcjr_finds_the_posteriors(code, channel, traces, settings):
    point = point_of(code, channel, traces, Decoder("bcjr", **settings))
    for frame in decoded_frames(point, 25):
        weights = {
            message: math.prod(sum(map(math.prod, cuts)) for cuts in by_trace)
            for message, by_trace in all_alignments(point, frame).items()
        }
        total = sum(weights.values())
        assert frame.finished == (total > 0)
        for bit in range(code.message_bits if total else 0):
            zero, one = (
                sum(weight for message, weight in weights.items() if message[bit] == value) for value in (0, 1)
            )
            expected = math.log2(zero / one) if zero and one else 80 if zero else -80
            assert frame.llr[bit] == pytest.approx(expected, abs=1e-4)
            assert frame.bits[bit] == (expected < 0) or abs(expected) < 1e-4


def test_without_indels_viterbi_is_as_good_as_komms():
    code = Code("171,133", 40)
    terminated = komm.TerminatedConvolutionalCode(
        komm.ConvolutionalCode([list(code.generators.rows[0])]), 40, "zero-termination"
    )
    theirs, wrong = komm.ViterbiDecoder(terminated, input_type="hard"), 0
    for frame in decoded_frames(point_of(code, Channel(p_sub=0.12), 1, Decoder("viterbi"), "none"), 20):
        trace = np.array(frame.traces[0])
        distances = [np.sum(reference.encode(code, bits) != trace) for bits in (frame.bits, theirs.decode(trace))]
        assert distances[0] == distances[1]
        wrong += frame.bits != frame.message
    assert wrong


@pytest.mark.parametrize("name", ["viterbi", "bcjr"])
def test_a_wider_window_changes_nothing(name):
    def counts(window):
        return records(point_of(Code("CC1", 100), Channel(0.03, 0.02), 1, Decoder(name, max_drift=window)), 200)

    assert np.array_equal(counts(None), counts(200))
    assert counts(None)["bit_errors"].sum() > 100


def test_the_decoders_rank_as_they_should_on_the_same_noise():
    results = gpuseq.run(code="CC1", p=0.02, decoder="bcjr,viterbi,fano", max_frames=2000)
    assert results[0].ber < results[1].ber < results[2].ber
    assert results[1].ber == pytest.approx(0.00546733, rel=0.1)  # the paper's; four standard errors
    assert (results[1].steps, results[1].nu, results[1].delta) == (None, None, None)


@pytest.mark.parametrize(
    "point",
    [
        point_of(Code("7,5", 200), Channel(0.01, 0.01), 1, Decoder("viterbi", max_drift=60)),
        point_of(Code("1", 150), Channel(0.05, 0.05), 1, Decoder("viterbi")),  # many ties
        point_of(Code("CC1", 150), Channel(0.03, 0.06, 0.01), 1, Decoder("viterbi", max_drift=25)),
        point_of(Code("7,5", 200, "11,10"), Channel(0, 0.05), 1, Decoder("viterbi")),
        point_of(Code("CC1", 150), Channel(0.04, 0.04), 1, Decoder("viterbi"), assumed=Channel(0.2, 0.3, 0.2)),
    ],
)
@pytest.mark.parametrize("hint", ["true", "none", "wrong"])
def test_the_drifts_that_viterbi_drops_change_no_result(point, hint):
    narrow, whole, decode = drawn(point, 200), drawn(point, 200), viterbi.prepare(point)
    narrow.message[:] = {"true": narrow.message, "none": 0, "wrong": np.roll(narrow.message, 1, axis=0)}[hint]
    decode(narrow, StopFlag().cell)
    tables, ceiling = decode.args
    viterbi.decode(tables, ceiling._replace(insertion=0, deletion=0), whole, StopFlag().cell)  # It drops nothing.
    assert np.array_equal(narrow.outcomes, whole.outcomes)
    assert np.array_equal(narrow.decoded, whole.decoded)
