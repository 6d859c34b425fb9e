"""Block codes, and outer codes over them."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from gpuseq import Code
from tests.codes.matrices import alist, dense, spelt
from tests.helpers import DATA, counts
from tests.samples import NOISY
from tests.texts import random_messages, write

SMALL = "--code watermark:2,3 --outer ldpc:60,30,4"
# A Hamming code, with the sum of its first two checks as a fourth


def test_the_words_of_the_block_codes(tmp_path):
    def sent(name, message, **shape):
        return spelt(gpuseq.encode(Code(name, bits=len(message), **shape), list(map(int, message)), offset="none"))

    assert sent("watermark:3,4", "000100010101111") == "0000" + "0001" + "0010" + "0011" + "0110"
    assert sent("watermark:3,2", "110001111", alphabet="dna") == "03" + "10" + "11"
    assert sent("marker:001/2", "110110") == "11" + "001" + "01" + "001" + "10"
    assert sent("marker:gt/2", "1001", alphabet="dna") == "1" + "23" + "2"
    (file := tmp_path / "words.txt").write_text("# two books\n00\n11\n\n010\n101\n110\n011\n")
    assert sent(f"codebook:{file}", "1010") == "11" + "110" + "00"
    file.write_text("000\n001\n010\n100\n")
    assert Code(f"codebook:{file}", 9).digest == Code("watermark:2,3", length=27).digest


@pytest.mark.parametrize(
    "code, outer, p",
    [
        ("watermark:2,3", "ldpc:200,120,4", 0.03),
        ("marker:01/6", "ldpc:100,50,16", 0.035),
        ("watermark:4,5", "ldpc:400,200", 0.025),
        ("7,5", "ldpc:200,160", 0.05),
    ],
)
def test_more_rounds_lose_fewer_frames(code, outer, p):
    one, four = gpuseq.run(code=code, outer=outer, p=p, rounds=[1, 4], max_frames=400, max_errors=400)
    assert (one.rounds, four.rounds, one.iterations, one.decoder) == (1, 4, 50, "bcjr")
    assert four.fer_high < one.fer_low
    assert one.undetected < one.frame_errors / 4


def test_a_trace_that_the_inner_decoder_gives_up_passes_no_check():
    decoded = gpuseq.decode(Code("watermark:2,3", outer="ldpc:60,30,4"), [0, 1], NOISY)
    assert not decoded.finished
    assert set(decoded.message) == {-1}


def test_a_code_file_with_an_outer_code_has_its_masks(cli):
    write("messages.txt", random_messages(2, 30))
    words = cli("encode messages.txt --code random:1 --length 90 --outer crc:8 --code-file code.json").out
    document = json.loads(Path("code.json").read_text())
    renamed = document | {"code": document["code"] | {"inner": document["code"]["inner"] | {"name": "random:2"}}}
    for other in (renamed, {key: value for key, value in document.items() if key != "sections"}):
        Path("other.json").write_text(json.dumps(other))
        assert cli("encode messages.txt --code-file other.json").out == words


@pytest.mark.parametrize(
    "options, cause",
    [
        ("--code watermark:4,5 --outer ldpc:999,500", "996 or 1000 bits would fit"),
        ("--code watermark:6,5", "from 1 to 5"),
        ("--code watermark:4,5 --blocks 9 --length 44", "--length 45"),
        ("--code marker:001", "marker:001/10"),
        ("--code marker:AC/4", "--alphabet dna"),
        ("--code marker:AC/5 --alphabet dna", "6 would fit"),
        ("--code codebook:words.txt", "has 3 words"),
        ("--code watermark:4,5 --decoder summed", "--decoder bcjr"),
        ("--code watermark:4,5 --puncture 11", "--puncture"),
        ("--outer ldpc:10,10", "from 1 to 9"),
        ("--outer ldpc:10,5,32", "GF(32)"),
        ("--outer ldpc:90000,10", "number of checks"),
        ("--outer ldpc:10,5 --bits 6", "carries 5 bits"),
        ("--outer ldpc:10,5 --decoder fano", "--decoder bcjr"),
        ("--code random:0 --length 200 --outer ldpc:100,50", "trellis"),
        (f"{SMALL} --sampling rare", "outer code"),
        (f"{SMALL} --ml-bound", "tree"),
    ],
)
def test_what_does_not_fit_is_refused_with_what_would(cli, options, cause):
    Path("words.txt").write_text("00\n01\n10\n")
    assert cause in cli(f"run {options} --p 0.01", status=2).err


def test_a_concatenated_point_does_all_that_others_do(cli):
    Path("h.alist").write_text(alist(dense(Code("1", outer="ldpc:60,30,4").outer.matrix), 4))
    line = "run --code watermark:2,3 --outer alist:h.alist --p 0.05 --rounds 2 --max-errors 999 --format json"
    [whole] = cli(f"{line} --max-frames 90").json
    assert whole["rate"] == pytest.approx(1 / 3)
    assert 0 < whole["frame_errors"] < 90
    assert cli(f"run {SMALL} --p 0.05 --rounds 2 --max-frames 1 --format json").json[0]["id"] == whole["id"]
    cli(f"{line} --max-frames 20 -o a.h5")
    assert counts(cli(f"{line} --max-frames 90 --batch 7 -o a.h5").json) == counts([whole])
    for index in (0, 1):
        cli(f"{line} --max-frames 90 --shard {index}/2 -o s{index}.h5")
    Path("h.alist").unlink()  # the results file holds the matrix
    cli("merge s0.h5 s1.h5 -o merged.h5")
    assert gpuseq.load("merged.h5")[0].bit_errors == whole["bit_errors"]
    assert cli("replay a.h5 --frame 3").out
    Path("again.toml").write_text(cli("show a.h5 --format campaign").out)
    assert cli("run again.toml --format json").json[0]["bit_errors"] == whole["bit_errors"]
    [pair] = cli(f"compare {SMALL} --p 0.05 --rounds 1,3 --max-frames 200 --format json").json
    assert pair["paired"]
    assert pair["ratio"] > 1
    [found] = cli(f"threshold {SMALL} --target 0.3 --format json").json
    assert 0.03 < found["p"] < 0.08


def test_dna_is_encoded_decoded_and_run_on_recorded_reads(cli):
    write("messages.txt", messages := random_messages(12, 120))
    code = "--code watermark:4,3 --alphabet dna --outer ldpc:40,30,16"
    cli(f"encode messages.txt {code} --code-file code.json -o centers.txt")
    cli("transmit centers.txt --p 0.02 --p-sub 0.02 --traces 4 -o reads.txt")
    rows = cli("decode reads.txt --code-file code.json --rounds 3 --format json").json
    assert [row["message"] for row in rows] == messages
    few, many = cli(f"run --reads reads.txt --centers centers.txt {code} --traces 1,4 --format json").json
    assert few["frames"] == 12
    assert few["frame_errors"] > many["frame_errors"] == 0


def test_a_code_file_of_version_2_gives_its_words():
    code, offset = gpuseq.read_code_file(DATA / "code2.json")
    word = gpuseq.encode(code, np.arange(24) % 3 == 0, offset=offset)
    assert spelt(word) == "110001001011010000000100000011010001101000001001001010100010001010010000"
    assert code.digest == Code("watermark:2,3", outer="ldpc:24,12,4").digest
