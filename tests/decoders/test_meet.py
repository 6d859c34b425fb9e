"""The search from both ends, and the codes that are made for it."""

import math
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from gpuseq import Channel, Code, Decoder, InputError
from gpuseq.decoders.meet import hashing, stacks
from gpuseq.decoders.meet.trees import trees_of
from gpuseq.model.sections import leaving_bits
from gpuseq.settings.points import point_of
from tests import reference
from tests.helpers import counts, decoded_frames, records
from tests.samples import BURSTS
from tests.texts import random_messages, write

NOISY = Channel(0.08, 0.1, 0.05)
LONG = {"code": "twoway:0", "bits": 150, "length": 400}


@pytest.mark.parametrize(("bits", "length", "span", "alphabet"), [(30, 80, 20, "bits"), (50, 40, 9, "dna")])
def test_each_bit_of_a_twoway_code_touches_its_span_and_both_its_ends(bits, length, span, alphabet):
    code = Code("twoway:3", bits=bits, length=length, closing=span, alphabet=alphabet)
    for bit, word in enumerate(gpuseq.encode(code, np.eye(bits, dtype=int), offset="none")):
        first = bit * (length - span) // bits
        assert np.flatnonzero(word)[[0, -1]].tolist() == [first, first + span]
    assert sum(leaving_bits(code.sections)) == bits
    assert max(leaving_bits(code.sections)) <= code.symbol_bits


def test_the_masks_and_the_default_span_of_a_twoway_code_never_change():
    code = Code("twoway:1", bits=200, length=150, alphabet="dna")
    assert (code.closing, code.digest[:12]) == (18, "3876c416a26b")


@pytest.mark.parametrize(
    ("code", "traces", "bursts"),
    [
        (Code("7,5", 2), 1, None),
        (Code("3,1", 3), 3, None),
        (Code("twoway:2", bits=4, length=7, closing=3), 1, None),
        (Code("twoway:2", bits=5, length=5, closing=2, alphabet="dna"), 2, BURSTS),
    ],
)
def test_the_score_of_a_tiny_frame_is_that_of_brute_force(code, traces, bursts):
    decoder, letters = Decoder("meet", bursts=bursts), 2**code.symbol_bits
    point, likeliest = point_of(code, NOISY, traces, decoder), 0
    for frame in decoded_frames(point, 12):
        likelihoods = {
            message: math.prod(
                reference.brute_force(NOISY, reference.sent_word(code, message, frame.offset), trace, letters, bursts)
                for trace in frame.traces
            )
            for message in reference.messages(code)
        }
        ours, beams = (
            gpuseq.decode(code, frame.traces, NOISY, decoder=own, offset=frame.offset)
            for own in (decoder, Decoder("beam", beam=2**code.message_bits, bursts=bursts))
        )
        exact = math.log2(likelihoods[tuple(ours.message)] / max(likelihoods.values()))
        assert ours.score - beams.score == pytest.approx(exact, abs=1e-3)
        likeliest += exact > -1e-3
    assert likeliest >= 11


@pytest.mark.parametrize(
    "code",
    [{"code": "CC1", "blocks": 12}, {"code": "CC2", "blocks": 14}, {"code": "twoway:0", "bits": 14, "length": 40}],
)
@pytest.mark.proof
def test_it_loses_few_more_short_frames_than_maximum_likelihood(code):
    job = code | {"p": 0.06, "p_sub": 0.02, "max_frames": 300 if "bits" in code else 600, "max_errors": 1000}
    ours, best = gpuseq.run(**job, decoder=["meet", Decoder("beam", beam=512)])
    assert best.frame_errors > 25
    assert ours.frame_errors <= 1.2 * best.frame_errors
    assert not ours.gave_up


@pytest.mark.parametrize(
    "code",
    [
        Code("CC3", 60),
        Code("171,133", 60, puncture="11,10"),
        Code("23,35,0;0,5,13", 40),
        Code("CC2", 60, merge=2),
        Code("CC2", 60, alphabet="dna"),
        Code("lsb:1,1,1", 30),
        Code("twoway:4", bits=90, length=200, merge=3),
        Code("twoway:4", bits=150, length=110, alphabet="dna"),
        Code("twoway:4", bits=20, length=600),
    ],
    ids=lambda code: code.name,
)
def test_it_reads_every_shape_of_code_from_both_ends(code):
    found = records(point_of(code, Channel(0.002, 0.002, 0.001), 3, "meet"), 40)
    assert not found["gave_up"].any()
    assert np.count_nonzero(found["bit_errors"]) <= 1
    assert np.median(found["steps"]) < 1.25 * len(code.sections) + 110  # so they met, and neither went all the way


def test_one_dense_run_of_errors_stops_a_search_from_one_end_but_not_this_one():
    job = LONG | {"p": 0.03, "max_steps": 20_000, "max_frames": 600, "max_errors": 600}
    ours, summed = gpuseq.run(**job, decoder=["meet", "summed"])
    assert summed.gave_up > 40
    assert ours.frame_errors < summed.frame_errors / 2
    assert ours.tally.finished_frame_errors <= 1
    assert trees_of(ours.point).gap > 30


def test_a_frame_does_not_depend_on_those_before_it_nor_on_steps_that_it_does_not_need():
    point = point_of(Code("twoway:0", bits=150, length=400), Channel(0.04, 0.04), 1, Decoder("meet", max_steps=9000))
    together = records(point, 60)
    assert [records(point, range(frame, frame + 1))[0] for frame in range(60)] == list(together)
    limited = records(point_of(point.code, point.assumed, 1, Decoder("meet", max_steps=2000)), 60)
    within = together["steps"] < 2000
    assert 10 < within.sum() < 55
    assert np.array_equal(limited[within], together[within])


def test_the_memory_that_is_checked_covers_what_the_search_allocates():
    point = point_of(Code("twoway:0", bits=150, length=400), NOISY, 2, Decoder("meet", max_steps=4094))
    trees = trees_of(point)
    nodes, table = stacks.nodes_for(trees, point.traces), hashing.table_for(trees)
    assert nodes.memory.nbytes + nodes.bands.nbytes + table.entries.nbytes == point.decoder.frame_memory(point)


def test_it_takes_many_traces_a_varying_number_and_bursts():
    strand = {"code": "twoway:0", "alphabet": "dna", "bits": 100, "length": 70, "max_frames": 40, "max_steps": 5000}
    [many] = gpuseq.run(**strand, p=0.06, p_sub=0.06, traces=32)
    [varying] = gpuseq.run(**strand, p=0.005, coverage="poisson:6")
    [bursts] = gpuseq.run(**strand, p=0.01, p_sub=0.01, traces=4, decoder=Decoder("meet", bursts=BURSTS))
    assert {own.decoder for own in (many, varying, bursts)} == {"meet"}
    assert max(own.frame_errors for own in (many, varying, bursts)) <= 2


def test_a_point_resumes_replays_and_samples_rare_events(cli):
    line = "run --code twoway:0 --bits 40 --length 100 --p 0.04 --max-steps 2000 --max-errors 9999 --format json"
    cli(f"{line} --max-frames 900 -o a.h5")
    [plain] = cli(f"{line} --max-frames 3000 -o a.h5").json
    assert counts([plain]) == counts(cli(f"{line} --max-frames 3000").json)
    assert cli(f"replay a.h5 --frame {gpuseq.load('a.h5')[0].failures[0]} --format json").json["bit_errors"]
    [rare] = cli(f"{line} --max-frames 12000 --sampling rare").json
    assert rare["fer_low"] < plain["fer_high"]
    assert plain["fer_low"] < rare["fer_high"] < 2 * plain["fer"]


def test_messages_come_back_through_a_code_file(cli):
    write("messages.txt", random_messages(8, 150))
    cli("encode messages.txt --code twoway:2 --alphabet dna --bits 150 --length 110 --code-file c.json -o s.txt")
    cli("transmit s.txt --p 0.02 --p-sub 0.02 --traces 3 -o reads.txt")
    for decoder in ("", "--decoder meet"):
        assert (
            cli(f"decode reads.txt --code-file c.json --p 0.02 --p-sub 0.02 {decoder}").out
            == Path("messages.txt").read_text()
        )


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (LONG | {"code": "random:0"}, "cannot read code random:0 backwards"),
        ({"code": "marker:01/5", "bits": 20}, "has none"),
        (LONG | {"closing": 200}, "lower --closing"),
        (LONG | {"closing": 300}, "closing is 300"),
        (LONG | {"max_steps": 10**9, "traces": 32}, "lower --max-steps"),
        (LONG | {"traces": 33}, "1 to 32"),
    ],
)
def test_what_it_cannot_do_is_refused_by_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        gpuseq.run(**settings, decoder="meet", p=0.01, max_frames=1)
