"""What `decode` keeps and what it erases."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from gpuseq import Channel, Code
from gpuseq.codec.evidence import Evidence
from gpuseq.decoders.choice import decoder_of
from gpuseq.settings.points import point_of
from gpuseq.sources.given import GivenClusters
from tests.helpers import SHARED, needs_shared
from tests.texts import DNA, random_messages, turned, write

FAULTS = SHARED / "faults" / "defaults"
CAMPAIGNS = SHARED / "faults" / "campaigns"
SMALL_LDPC = "--code watermark:2,3 --outer ldpc:60,30,4"


def wrong_lines(found, truth):
    return sum(line != true and "?" not in line for line, true in zip(found, truth, strict=False))


@needs_shared
@pytest.mark.parametrize(
    ("reads", "code", "right", "wrong"),
    [("one", "code", 190, 1), ("both", "code", 175, 4), ("junk", "code", 0, 0), ("checked", "crc", 125, 0)],
)
@pytest.mark.proof
def test_the_reported_reads(cli, reads, code, right, wrong):
    truth = gzip.decompress((FAULTS / "messages.txt.gz").read_bytes()).decode().split()
    found = cli(f"decode {FAULTS / reads}.txt.gz --code-file {FAULTS / code}.json").out.split()
    assert sum(map(str.__eq__, found, truth)) >= right
    assert wrong_lines(found, truth) <= wrong


@needs_shared
def test_one_default_for_copies_suits_amplified_and_nearly_perfect_reads(cli):
    folder = SHARED / "reads" / "illumina"
    given = f"--reads {folder / 'Clusters.txt'} --centers {folder / 'Centers.txt'}"
    assert cli(f"run {given} --bits 230 --traces 12 --decoder beam --format json").json[0]["fer"] <= 0.065
    folder, uncoded = SHARED / "reads" / "design", "--code 1 --alphabet dna --offset none --bits 320"
    primers = "--primers ATAATTGGCTCCTGCTTGCA,AATGTAGGCGGAAAGTGCAA"
    cli(f"decode {folder / 'outvoted.txt'} {uncoded} --decoder beam --keep-unsure {primers} -o found.txt")
    strands = cli(f"encode found.txt {uncoded}").out.split()
    assert len(strands) == 13
    assert wrong_lines(strands, (folder / "outvoted-centers.txt").read_text().split()) <= 2


@pytest.mark.parametrize("decoder", ["", "--decoder summed", "--decoder beam"])
@pytest.mark.parametrize("traces", [1, 4])
@pytest.mark.proof
def test_the_reads_of_another_code_are_erased(cli, lab, decoder, traces):
    cli(f"encode messages.txt {DNA} --seed 1 -o foreign.txt")
    cli(f"transmit foreign.txt --p 0.01 --traces {traces} -o other.txt")
    done = cli(f"decode other.txt --code-file code.json {decoder}")
    assert set(done.out) == {"?", "\n"}
    assert "12 of 12 messages have ?" in done.err
    assert "?" not in cli("decode other.txt --code-file code.json --keep-unsure").out


@pytest.mark.parametrize(
    ("code", "bits"),
    [
        ("--code 1 --alphabet dna", 320),
        ("--code CC1", 1),
        ("--code CC1", 2000),
        ("--code 171,133 --puncture 1000101,1111010", 140),
        ("--code marker:01/200", 600),
        ("--code random:0 --length 110 --alphabet dna", 216),
        ("--code random:0 --length 60 --alphabet dna --outer crc:2", 100),
        (SMALL_LDPC, 60),
    ],
)
def test_a_noiseless_read_always_decodes(cli, code, bits):
    write("messages.txt", messages := [*random_messages(5, bits), "0" * bits])
    cli(f"encode messages.txt {code} -o words.txt")
    assert cli(f"decode words.txt {code} --bits {bits}").out.split() == messages


def test_a_reversed_read_on_its_own_is_turned(cli, lab):
    write(
        "turned.txt",
        [turned(strand[:20] + strand[21:]) for strand in cli("encode messages.txt --code-file code.json").out.split()],
    )
    assert cli("decode turned.txt --code-file code.json").out.split() == lab[0]


@pytest.mark.parametrize(("decoder", "traces", "p"), [(None, 1, 0.01), (None, 3, 0.03), ("fano", 1, 0.01)])
def test_a_weak_code_loses_only_its_doubtful_bits(decoder, traces, p):
    code, channel = Code("CC1"), Channel(p, p, p)
    sent = np.random.default_rng(0).integers(0, 2, (20, code.message_bits))
    clusters = [gpuseq.transmit(w, channel, traces=traces, frame=i) for i, w in enumerate(gpuseq.encode(code, sent))]
    found, guessed = (
        np.array(
            [one.message for one in gpuseq.decode_clusters(code, clusters, channel, decoder=decoder, keep_unsure=keep)]
        )
        for keep in (False, True)
    )
    assert (found >= 0).mean(axis=1).min() > 0.85
    assert 3 * np.count_nonzero(found == 1 - sent) < np.count_nonzero(guessed != sent)


@pytest.mark.parametrize("outer", ["crc:32 --bits 40", "ldpc:80,40"])
def test_unknown_letters_do_not_pass_a_check_as_zeros(cli, outer):
    code = f"--code 7,5 --alphabet dna --outer {outer}"
    write("messages.txt", ["0" * 40])
    [strand] = cli(f"encode messages.txt {code}").out.split()
    write("reads.txt", ["N" * len(strand), strand[1:]])
    unknown, zeros = cli(f"decode reads.txt {code} --format json").json
    assert (unknown["finished"], unknown["message"], zeros["message"]) == (False, "?" * 40, "0" * 40)


@pytest.mark.parametrize("code", ["--code CC1 --bits 40 --outer crc:32 --decoder viterbi", SMALL_LDPC])
def test_a_useless_channel_gives_no_undetected_errors(cli, code):
    [row] = cli(f"run {code} --p-sub 0.5 --max-frames 50 --format json").json
    assert (row["gave_up"], row["undetected"]) == (50, 0)


def test_min_confidence_keeps_the_words_that_pass_an_ldpc_code(cli):
    write("messages.txt", messages := random_messages(5, 60))
    cli(f"encode messages.txt {SMALL_LDPC} -o words.txt")
    cli("transmit words.txt --p 0.005 -o traces.txt")
    assert cli(f"decode traces.txt {SMALL_LDPC} --min-confidence 10").out.split() == messages
    assert set(cli(f"decode traces.txt {SMALL_LDPC} --min-confidence 500").out) == {"?", "\n"}


def test_recorded_clusters_are_used_only_once(cli, lab):
    run = "run --reads reads.txt --centers centers.txt --p 0.02 --max-steps 100 --max-frames 100 --format json"
    assert cli(run).json[0]["frames"] == 12


@needs_shared
@pytest.mark.proof
def test_a_search_that_ends_in_a_wrong_word_is_not_believed(cli):
    given = f"{CAMPAIGNS / 'cc3-reads.txt'} --code-file {CAMPAIGNS / 'cc3.json'}"
    found = cli(f"decode {given} --p 0.04 --p-sub 0.01").out.split()
    assert wrong_lines(found, (CAMPAIGNS / "cc3-messages.txt").read_text().split()) == 0
    assert max(line.count("?") for line in found) < 100


@needs_shared
def test_a_short_twoway_code_is_decoded_by_beams(cli):
    rows = cli(f"decode {CAMPAIGNS / 'twoway-reads.txt'} --code-file {CAMPAIGNS / 'twoway.json'} --format json").json
    assert [row["message"].count("?") for row in rows] == [0] * 20
    assert max(row["steps"] for row in rows) <= 2048 * 110


def test_a_beam_that_lost_the_right_path_is_not_believed():
    """Past the cutoff rate, a narrow beam is wrong despite a large margin in about one frame of twenty."""
    code, channel = Code("CC3", bits=100), Channel(0.06, 0.06, 0.02)
    sent = np.random.default_rng(0).integers(0, 2, (300, code.message_bits))
    clusters = [gpuseq.transmit(word, channel, frame=frame) for frame, word in enumerate(gpuseq.encode(code, sent))]
    results = gpuseq.decode_clusters(code, clusters, channel, decoder=gpuseq.Decoder("beam", beam=32))
    evidence = Evidence(point_of(code, GivenClusters(channel), 1, decoder_of("beam")))
    passes = {True: [], False: []}
    for result, traces, message in zip(results, clusters, sent, strict=True):
        if result.finished and result.confidence >= 8:
            margin = evidence.margin_over_random_rivals(gpuseq.encode(code, result.message), traces, enough=0)
            passes[bool((result.message == message).all())].append(margin >= 0)
    assert len(passes[False]) >= 8
    assert sum(passes[False]) <= 1
    assert np.mean(passes[True]) > 0.35


@pytest.mark.parametrize(("code", "bits"), [("marker:001/6", 96), ("1", 60), ("watermark:2,3", 60)])
def test_the_closing_line_says_how_many_messages_are_wrong(cli, code, bits):
    write("messages.txt", messages := random_messages(400, bits))
    cli(f"encode messages.txt --code {code} -o words.txt")
    cli("transmit words.txt --p 0 --p-sub 0.005 -o traces.txt")
    done = cli(f"decode traces.txt --code {code} --bits {bits} --p 0 --p-sub 0.005 --summary counts.json")
    expected = json.loads(Path("counts.json").read_text())["expected_wrong"]
    assert abs(wrong_lines(done.out.split(), messages) - expected) < 4 * expected**0.5
    assert f"about {expected:.0f} of the" in done.err.splitlines()[-1]


def test_a_strong_code_expects_no_wrong_message(cli, lab):
    assert "expected to be wrong" not in cli("decode reads.txt --code-file code.json").err


@pytest.mark.proof
def test_a_code_too_large_for_bcjr_keeps_the_bits_before_a_ruined_stretch():
    code, channel, rng = Code("random:0", bits=300, length=600), Channel(0.01, 0.01, 0.01), np.random.default_rng(0)
    sent = rng.integers(0, 2, code.message_bits)
    [trace] = gpuseq.transmit(gpuseq.encode(code, sent), channel)
    trace[-60:] = rng.integers(0, 2, 60)
    found = gpuseq.decode(code, trace, channel, keep_unsure=False).message
    assert 0.4 < (found >= 0).mean() < 1
    assert not (found == 1 - sent).any()
