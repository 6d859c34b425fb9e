"""The decoders `beam` and `stack`, and a CRC that picks from the beam's list."""

import binascii
import math

import numpy as np
import pytest

import gpuseq
from gpuseq import Channel, Code, Decoder, InputError
from gpuseq.codes.crc import Crc
from gpuseq.settings.points import point_of
from tests import reference
from tests.helpers import SHARED, counts, decoded_frames, needs_shared
from tests.test_summed import BURSTS

NOISY = Channel(0.08, 0.1, 0.05)
STRAND = {"alphabet": "dna", "code": "random:0", "length": 60, "bits": 96}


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
    assert np.array_equal(decoded.candidates[0], decoded.message) and np.all(np.diff(decoded.scores) <= 0)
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
    assert viterbi.bit_errors > 100 and beam.ber < viterbi.ber_high


@needs_shared
def test_real_reads_get_a_wider_margin_and_need_it():
    files = {"reads": SHARED / "reads" / "Clusters.txt", "centers": SHARED / "reads" / "Centers.txt"}
    job = files | {"bits": 200, "traces": 4, "decoder": "beam", "max_frames": 500}
    [default], [narrow] = gpuseq.run(**job), gpuseq.run(**job, beam_margin=21)
    assert default.beam_margin == 40 and 2 * default.frame_errors < narrow.frame_errors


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


@pytest.mark.parametrize("code, traces", [(Code("15,17,13", 12), 1), (Code("7,5", 8, "11,10"), 2)])
def test_stack_visits_the_nodes_of_the_plain_algorithm(code, traces):
    point, gave_up = point_of(code, Channel(0.04, 0.05, 0.03), traces, Decoder("stack", max_steps=40)), 0
    for frame in decoded_frames(point, 60):
        assert (frame.bits, frame.steps, frame.finished) == reference.stack(point, frame.offset, frame.traces)
        gave_up += not frame.finished
    assert 0 < gave_up < 40


def test_a_small_stack_loses_the_right_path_and_a_large_one_takes_fewer_steps_than_fano():
    job = {"code": "CC2", "blocks": 60, "p": 0.03, "max_frames": 1000, "max_errors": 1000, "max_steps": 10_000}
    (small, large), [fano] = gpuseq.run(**job, decoder="stack", stack_size=[4, 10_000]), gpuseq.run(**job)
    assert large.fer_high < small.fer_low and large.steps < fano.steps


def test_the_crc_of_16_bits_is_that_of_the_standard_library():
    word = Crc(16, 72).encode(np.unpackbits(np.frombuffer(b"123456789", np.uint8))[None])[0]
    assert np.packbits(word[72:]).tobytes() == binascii.crc_hqx(b"123456789", 0).to_bytes(2)


def test_a_crc_detects_errors_and_picks_from_the_list():
    job = STRAND | {"p": 0.04, "p_sub": 0.04, "traces": 2, "closing": 0, "max_frames": 400, "max_errors": 400}
    [plain] = gpuseq.run(**job | {"bits": 88}, decoder="beam", beam=64)
    [checked], [weak] = (
        gpuseq.run(**job | {"bits": 88 - bits}, decoder="beam", beam=64, outer=f"crc:{bits}") for bits in (16, 2)
    )
    assert checked.rate == 72 / 120 and checked.fer_high < plain.fer_low
    assert checked.gave_up > 5 and checked.undetected <= 1
    assert weak.undetected > 10


def test_a_crc_over_a_decoder_without_a_list_only_detects():
    job = {"code": "CC1", "bits": 40, "outer": "crc:8", "p": 0.05, "max_frames": 2000, "max_errors": 2000}
    [result] = gpuseq.run(**job)
    assert result.frame_errors > 200 and result.undetected < result.frame_errors / 30
    with pytest.raises(InputError, match="CRC"):
        gpuseq.run(**job | {"outer": "crc:99"})


def test_a_point_with_a_crc_resumes_and_replays(cli):
    line = "run --code CC1 --bits 40 --outer crc:8 --decoder beam --beam 8 --p 0.05 --max-errors 999 --format json"
    cli(f"{line} --max-frames 50 -o a.h5")
    resumed = cli(f"{line} --max-frames 120 -o a.h5").json
    assert counts(resumed) == counts(cli(f"{line} --max-frames 120").json)
    assert cli("replay a.h5 --frame 3").out


def test_beam_serves_compare_threshold_and_decode(cli, lab):
    job = "--code CC1 --blocks 30 --beam 16"
    [pair] = cli(f"compare {job} --p 0.04 --decoder beam,fano --max-frames 300 --format json").json
    assert pair["paired"] and pair["both"] > 0
    assert cli(f"threshold {job} --decoder beam --target 0.2 --format json").json
    rows = cli("decode reads.txt --code-file code.json --decoder beam --format json").json
    assert [row["message"] for row in rows] == lab[0]
