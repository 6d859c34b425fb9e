"""`encode`, `transmit`, `decode`, `estimate` and `run --reads`, on files as labs have them."""

import gzip
import json
import math
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from tests.helpers import COMMAND, DATA, counts
from tests.samples import BURSTS
from tests.texts import BACK, DNA, FRONT, as_text, clusters_in, named, random_messages, turned, write

FORMS = {
    "crlf and bom": lambda c: b"\xef\xbb\xbf" + as_text(c).replace("\n", "\r\n").encode(),
    "cr": lambda c: as_text(c).replace("\n", "\r").encode(),
    "utf-16": lambda c: as_text(c).encode("utf-16"),
    "blank lines and spaces": lambda c: ("\n" + as_text(c).replace("\n", " \n\n").replace("A", "A ")).encode(),
    "rna in lower case": lambda c: as_text(c).lower().replace("t", "u").encode(),
    "gzip": lambda c: gzip.compress(as_text(c).encode()),
    "no first separator": lambda c: as_text(c).partition("\n")[2].rstrip().encode(),
    "extra last separator": lambda c: (as_text(c) + "=\n").encode(),
    "wrapped fasta": lambda c: "".join(f">strand{i}_{n}\n{r[:25]}\n{r[25:]}\n" for n, i, r in named(c)).encode(),
    "fastq.gz": lambda c: gzip.compress(
        "".join(f"@r{n} cluster={i}\n{r}\n+\n{'@' * len(r)}\n" for n, i, r in named(c)).encode()
    ),
}


def test_the_textbook_example_through_pipes():
    def piped(text, *options):
        return subprocess.run(
            [*COMMAND, *options, "--code", "171,133", "--offset", "none"], input=text, capture_output=True
        ).stdout

    assert piped(b"\xef\xbb\xbf\r\n1 0 1 0 0 1 1\r\n\r\n", "encode", "-") == b"11100001110110001111011011\n"
    assert piped(b"1110000111011001111011011\n", "decode", "--blocks", "7") == b"1010011\n"


@pytest.mark.parametrize("decoder", ["fano", "summed", "viterbi", "bcjr"])
def test_bits_there_and_back(cli, decoder):
    messages = random_messages(5, 40)
    write("messages.txt", messages)
    words = cli("encode messages.txt --code 15,17,13 --seed 4").out.split()
    write(
        "traces.txt",
        ["=", words[0][1:], words[0] + "1", "=", "=", words[2], "=", "0101", "=", words[4][:50] + words[4][51:]],
    )
    decoded = cli(f"decode traces.txt --code 15,17,13 --blocks 40 --seed 4 --decoder {decoder}").out.split()
    assert decoded == [messages[0], "?" * 40, messages[2], "?" * 40, messages[4]]
    assert words != cli("encode messages.txt --code 15,17,13 --seed 5").out.split()


def test_soft_output(cli):
    messages = random_messages(2, 30)
    write("messages.txt", messages)
    cli("encode messages.txt -o words.txt")
    ratios = np.array([line.split() for line in cli("decode words.txt --blocks 30 --soft").out.splitlines()], float)
    assert ["".join(map(str, row)) for row in (ratios < 0).astype(int)] == messages
    assert np.abs(ratios).min() > 5


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_file_gives_the_same_result(cli, lab, form):
    messages, clusters = lab
    Path("other").write_bytes(FORMS[form](clusters))
    assert cli("decode other --code-file code.json").out.split() == messages
    run = "run --centers centers.txt --bits 100 --traces 2 --p 0.02 --p-sub 0.02 --format json --reads "
    assert counts(cli(run + "other").json) == counts(cli(run + "reads.txt").json)


@pytest.mark.parametrize("back", [BACK, turned(BACK), None])
def test_primers_and_reverse_complements(cli, lab, back):
    messages, chance = lab[0], random.Random(2)
    primers = f"--primers {FRONT},{back}" if back else ""
    cli(f"encode messages.txt --code-file code.json {primers and f'--primers {FRONT},{BACK}'} -o strands.txt")
    clusters = clusters_in(cli("transmit strands.txt --p 0.02 --p-sub 0.02 --traces 5").out)
    mixed = [[chance.choice([str, turned])("GAT" * bool(back) + read) for read in reads] for reads in clusters]
    Path("mixed.txt").write_text(as_text(mixed))
    assert cli(f"decode mixed.txt --code-file code.json --orient {primers}").out.split() == messages
    found = cli(f"estimate --reads mixed.txt --centers strands.txt --orient {primers} --format json").json
    assert found["reads"] == 60
    assert found["p_ins"] < 0.04


def test_reports_erasure_and_labels_stay_text(cli, lab):
    messages, clusters = lab
    Path("reads.fa").write_text(f">=cmd()\x1b[0m_1\n{clusters[0][0]}\n>=cmd()\x1b[0m_2\n{clusters[0][1]}\n>b_1\nACGT\n")
    good, lost = cli("decode reads.fa --code-file code.json --format json").json
    assert (good["finished"], good["message"], good["reads"]) == (True, messages[0], 2)
    assert good["confidence"] > 5
    assert (lost["finished"], lost["confidence"], lost["label"]) == (False, None, "b")
    assert "\n0,'=cmd()\\x1b[0m,2,True" in cli("decode reads.fa --code-file code.json --format csv").out
    assert cli("decode reads.fa --code-file code.json --min-confidence 500").out.split() == ["?" * 80] * 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"=\nACGT\nACXT\n", "bad, line 3: 'X'"),
        (b">a\nACGT\nAC-T\n", "bad, line 3: '-'"),
        (b"@a\nACGT\n+\nIIII\n@b\nACGT\n+\nII", "bad, line 5: a FASTQ record"),
        (gzip.compress(b"ACGT\n" * 1000, mtime=0)[:-9], "cut or corrupt"),
        (b"\x00\xff\xfe binary", "bad, line 1"),
        ("ACG\u017f\u00df".encode(), "bad, line 1"),
        (b"", "no traces"),
    ],
)
def test_anything_else_is_named_and_the_old_output_stays(cli, content, cause):
    Path("bad").write_bytes(content)
    Path("out.txt").write_text("precious")
    assert cause in cli(f"decode bad {DNA} -o out.txt", 2).err
    assert Path("out.txt").read_text() == "precious"


def test_traces_of_another_length(cli):
    write("traces.txt", ["0101"])
    assert "about 4 symbols" in cli("decode traces.txt", 2).err
    sized = cli("decode traces.txt --blocks 50")
    assert sized.out == "?" * 50 + "\n"
    assert "warning" in sized.err


def test_messages_of_unequal_length(cli):
    write("messages.txt", ["0101", "", "011"])
    assert "messages.txt, line 3" in cli("encode messages.txt", 2).err
    assert "also an input" in cli("encode messages.txt -o messages.txt", 2).err


def test_a_campaign_on_recorded_reads(cli, lab):
    clusters = lab[1]
    clusters[3], clusters[11] = [], []
    Path("reads.txt").write_text(as_text(clusters))
    files = "--reads reads.txt --centers centers.txt"
    [row] = cli(f"run {files} --bits 60 --traces 10 -o r.h5 --format json").json
    assert (row["frames"], row["frame_errors"], row["gave_up"], row["decoder"], row["bursts"]) == (
        12,
        2,
        2,
        "summed",
        True,
    )
    assert row["p_del"] == cli(f"estimate {files} --format json").json["p_del"]
    assert cli("replay r.h5 --frame 5 --format json").json["traces"] == clusters[5]
    Path("reads.txt").write_text(as_text(clusters[:-2]))
    assert "has 10 clusters, but centers.txt has 12 centers" in cli(f"run {files}", 2).err
    Path("reads.txt").write_text(as_text(clusters[::-1]))
    assert "no longer hold" in cli("replay r.h5 --frame 5", 2).err
    assert "same order" in cli(f"estimate {files}", 2).err


def test_an_estimate_serves_as_the_decoders_model(cli, lab):
    Path("model.json").write_text(cli("estimate --reads reads.txt --centers centers.txt --format json").out)
    assert cli("decode reads.txt --code-file code.json --bursts model.json").out.split() == lab[0]


@pytest.mark.parametrize(
    ("alphabet", "truth"), [("dna", (0.03, 0.015, 0.02)), ("bits", (0.01, 0.03, 0.02)), ("dna", (0, 0.05, 0))]
)
@pytest.mark.proof
def test_the_estimate_finds_the_simulated_channel(alphabet, truth):
    strands = np.random.default_rng(5).integers(0, 4 if alphabet == "dna" else 2, (400, 100))
    channel = gpuseq.Channel(*truth)
    clusters = [
        gpuseq.transmit(strand, channel, traces=5, frame=i, alphabet=alphabet) for i, strand in enumerate(strands)
    ]
    found = gpuseq.estimate(strands, clusters, alphabet)
    for ours, true in zip((found.p_ins, found.p_del, found.p_sub), truth, strict=True):
        # Four standard errors, each up to twice that of counting the events, since alignments are ambiguous.
        assert abs(ours - true) <= 8 * math.sqrt(true / 200_000) + 1e-5


def test_the_pinned_code_file_decodes_its_strands_for_ever(cli):
    messages, strands = zip(*(line.split() for line in (DATA / "strands.txt").read_text().splitlines()), strict=True)
    write("messages.txt", messages)
    write("strands.txt", strands)
    assert tuple(cli(f"decode strands.txt --code-file {DATA / 'code.json'}").out.split()) == messages
    assert tuple(cli(f"encode messages.txt --code-file {DATA / 'code.json'}").out.split()) == strands
    assert tuple(cli("encode messages.txt --code random:9 --length 24 --alphabet dna --seed 3").out.split()) == strands


def test_code_files_are_guarded(cli, lab):
    document = json.loads(Path("code.json").read_text())
    assert "another code" in cli(f"encode messages.txt {DNA} --seed 1 --code-file code.json", 2).err
    assert "leave out --seed" in cli("decode reads.txt --seed 1 --code-file code.json", 2).err
    for change, cause in (({"version": 3}, "newer"), ({"offset": "A" * 60}, "changed"), ({"sections": []}, "sections")):
        Path("other.json").write_text(json.dumps(document | change))
        assert cause in cli("decode reads.txt --code-file other.json", 2).err


def test_arrays_need_nothing_of_the_lab():
    program = """
import sys
sys.modules |= dict.fromkeys(["pysam", "edlib", "raptorq", "openpyxl", "gpuseq.lab"])  # Importing these now fails.
import gpuseq
code, channel = gpuseq.Code("random:1", bits=80, length=60, alphabet="dna"), gpuseq.Channel(0.02, 0.02, 0.02)
traces = gpuseq.transmit(gpuseq.encode(code, [1] * 80), channel, traces=4, alphabet="dna")
[decoded] = gpuseq.decode_clusters(code, [traces], channel)
print(gpuseq.decode(code, traces, channel).message.sum(), decoded.finished)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "80 True\n"


def test_transmit_follows_the_coverage_of_an_estimate():
    model = gpuseq.Estimate(0.01, 0.01, 0.01, 100, 0, BURSTS, coverage_mean=4.0, dropout=0.5)
    sizes = [len(gpuseq.transmit([0] * 20, model, alphabet="dna", coverage="model", frame=n)) for n in range(400)]
    assert sizes.count(0) == pytest.approx(200, abs=4 * 10)
