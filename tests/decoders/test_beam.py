"""The beam search."""

import math

import numpy as np
import pytest

import gpuseq
from gpuseq import Channel, Code, Decoder
from gpuseq.settings.points import point_of
from tests import reference
from tests.helpers import SHARED, decoded_frames, needs_shared
from tests.samples import BURSTS, STRAND

NOISY = Channel(0.08, 0.1, 0.05)


@pytest.mark.parametrize(
    "code, traces, bursts",
    [
        (Code("3,1", 3), 1, None),
        (Code("3,1", 3), 3, None),
        (Code("random:2", bits=5, length=4, closing=0, alphabet="dna"), 2, None),
        (Code("random:2", bits=5, length=4, closing=0, alphabet="dna"), 2, BURSTS),
    ],
)
def test_a_beam_with_room_for_every_message_is_maximum_likelihood(code, traces, bursts):
    point = point_of(code, NOISY, traces, Decoder("beam", beam=2**code.message_bits, bursts=bursts))
    wrong = 0
    for frame in decoded_frames(point, 25):
        likelihoods = {
            message: math.prod(
                reference.brute_force(
                    NOISY, reference.sent_word(code, message, frame.offset), trace, 2**code.symbol_bits, bursts
                )
                for trace in frame.traces
            )
            for message in reference.messages(code)
        }
        assert likelihoods[tuple(frame.bits)] == pytest.approx(max(likelihoods.values()), rel=1e-5)
        wrong += frame.bits != frame.message
    assert wrong or traces > 2


def test_the_list_holds_every_message_with_its_likelihood():
    code = Code("3,1", 4)
    trace = gpuseq.transmit(gpuseq.encode(code, [1, 0, 1, 1], offset="none"), NOISY, seed=3)[0]
    decoded = gpuseq.decode(code, trace, NOISY, decoder=Decoder("beam", beam=16), offset="none", keep_list=True)
    exact = np.log2([reference.brute_force(NOISY, reference.encode(code, m), list(trace)) for m in decoded.candidates])
    assert len({tuple(message) for message in decoded.candidates}) == 16
    assert np.array_equal(decoded.candidates[0], decoded.message)
    assert np.all(np.diff(decoded.scores) <= 0)
    assert decoded.scores - decoded.score == pytest.approx(exact - exact[0], abs=1e-4)
    assert decoded.confidence == pytest.approx(-np.log2(np.exp2(exact[1:] - exact[0]).sum()), abs=0.01)


def test_a_wider_beam_loses_fewer_strands_and_beats_summed():
    job = STRAND | {"p": 0.04, "p_sub": 0.04, "traces": 3, "max_frames": 300}
    narrow, wide = gpuseq.run(**job, decoder="beam", beam=[4, 128], max_errors=300)
    [summed] = gpuseq.run(**job, decoder="summed", max_errors=300)
    assert wide.fer_high < min(narrow.fer_low, summed.fer_low)


def test_merging_lets_a_narrow_beam_match_the_trellis_of_a_short_code():
    job = {"code": "7,5", "blocks": 200, "p": 0.015, "max_frames": 300, "max_errors": 300}
    [beam], [viterbi] = gpuseq.run(**job, decoder="beam", beam=64), gpuseq.run(**job, decoder="viterbi")
    assert viterbi.bit_errors > 100
    assert beam.ber < viterbi.ber_high


@needs_shared
@pytest.mark.proof
def test_real_reads_get_a_wider_margin_and_need_it():
    files = {"reads": SHARED / "reads" / "Clusters.txt", "centers": SHARED / "reads" / "Centers.txt"}
    job = files | {"bits": 200, "traces": 4, "decoder": "beam", "max_frames": 500}
    [default], [narrow] = gpuseq.run(**job), gpuseq.run(**job, beam_margin=21)
    assert default.beam_margin == 40
    assert 2 * default.frame_errors < narrow.frame_errors


def test_a_stray_read_does_not_outvote_the_others():
    code, rng = Code("random:0", bits=96, length=60, alphabet="dna"), np.random.default_rng(1)
    channel, messages = Channel(0.01, 0.01, 0.01), rng.integers(0, 2, (20, 96))
    clusters = [
        [
            *gpuseq.transmit(gpuseq.encode(code, message), channel, traces=3, seed=seed, alphabet="dna"),
            rng.integers(0, 4, 60),
        ]
        for seed, message in enumerate(messages)
    ]
    decoded = gpuseq.decode_clusters(code, clusters, channel, decoder="beam")
    assert np.array_equal([result.message for result in decoded], messages)


def test_a_beam_that_does_not_fit_is_refused(cli):
    line = "run --code random:0 --length 2000 --bits 1000 --p 0.01 --traces 32 --decoder beam --beam"
    assert "--beam" in cli(f"{line} 400000", status=2).err
    assert "beam" in cli(f"{line} 0", status=2).err


def test_beam_serves_compare_threshold_and_decode(cli, lab):
    job = "--code CC1 --blocks 30 --beam 16"
    [pair] = cli(f"compare {job} --p 0.04 --decoder beam,fano --max-frames 300 --format json").json
    assert pair["paired"]
    assert pair["both"] > 0
    assert cli(f"threshold {job} --decoder beam --target 0.2 --format json").json
    rows = cli("decode reads.txt --code-file code.json --decoder beam --format json").json
    assert [row["message"] for row in rows] == lab[0]
