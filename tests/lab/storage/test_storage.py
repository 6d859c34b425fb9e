"""From a file to strands, and from a sequencer's reads back to it."""

import hashlib
import json
import os
import random
import re
from pathlib import Path

import numpy as np
import pytest
import raptorq

import gpuseq
from gpuseq.files.letters import spell
from gpuseq.lab.storage import fountain, raptor, restore
from gpuseq.lab.storage.pool import read_pool
from tests.helpers import DATA, needs_shared
from tests.lab.storage.pools import (
    BACK,
    FRONT,
    NOISE,
    PINNED,
    content,
    real_clusters,
    recovered,
    shuffled,
    stored,
    strands_in,
)


def sequenced(strands, coverage="nbinom:8,2"):
    channel = gpuseq.Channel(0.02, 0.02, 0.02)
    return [gpuseq.transmit(own, channel, frame=n, alphabet="dna", coverage=coverage) for n, own in enumerate(strands)]


@needs_shared
def test_real_reads_are_clustered():
    clusters = real_clusters()
    assert recovered(clusters, gpuseq.cluster([read for _, read in shuffled(clusters)])) >= 0.99


@pytest.mark.parametrize("kind", ["random", "overlapping", "unknown primers"])
def test_clustering_with_junk_and_uneven_coverage(kind):
    rng = np.random.default_rng(0)
    strands = rng.integers(4, size=(600, 120))
    if kind == "overlapping":
        strands[1::2, :100] = strands[::2, 20:]
    if kind == "unknown primers":
        strands[:, :25], strands[:, -25:] = strands[0, :25], strands[0, -25:]
    clusters, junk = sequenced(strands), list(rng.integers(4, size=(300, 120), dtype=np.uint8))
    found = gpuseq.cluster([read for _, read in shuffled(clusters)] + junk + [[], [0], [4] * 50])
    assert recovered(clusters, found) > 0.98
    assert sum(map(len, found)) == sum(map(len, clusters)) + 301


@pytest.mark.parametrize("primers", ["", f"--primers {FRONT},{BACK}"])
def test_decoding_unordered_reads(cli, lab, primers):
    messages, _ = lab
    cli(f"encode messages.txt --code-file code.json {primers} -o strands.txt")
    cli(f"transmit strands.txt {NOISE} --traces 6 --pool -o reads.fq")
    direct = cli(f"decode reads.fq --code-file code.json --group similarity {primers}")
    assert cli(f"cluster reads.fq -o clusters.txt {primers} --format json").json[0]["clusters"] == 12
    later = cli("decode clusters.txt --code-file code.json")
    assert sorted(direct.out.split()) == sorted(later.out.split()) == sorted(messages)


def test_unordered_traces_of_bits(cli):
    messages = [f"{random.Random(seed).getrandbits(100):0100b}" for seed in range(30)]
    Path("m.txt").write_text("\n".join(messages))
    cli("encode m.txt -o words.txt")
    lines = [line for line in cli("transmit words.txt --p 0.01 --traces 3").out.split() if line[0] != "="]
    Path("traces.txt").write_text("\n".join(random.Random(0).sample(lines, 90)))
    assert sorted(cli("decode traces.txt --bits 100 --group similarity").out.split()) == sorted(messages)


def test_a_pool_is_written_as_a_sequencer_would(cli, lab):
    cli("transmit centers.txt --p 0 --traces 20 --pool --junk 0.2 -o reads.fq")
    lines, strands = Path("reads.fq").read_text().split(), Path("centers.txt").read_text().split()
    places = [strands.index(read) for read in lines[1::4] if read in strands]
    assert len(set(lines[::4])) == 300
    assert 90 < len(places) < 150
    assert places != sorted(places)
    assert list(map(len, lines[1::4])) == list(map(len, lines[3::4]))


@pytest.mark.parametrize(
    "data", [b"", content(19), bytes(3000), content(500) + bytes(100)], ids=["empty", "19", "zeros", "ends in zeros"]
)
def test_files_come_back_byte_for_byte(cli, data):
    row = stored(cli, data)
    assert (row["strands"], row["letters"]) == (len(strands_in("a.fa")), len("".join(strands_in("a.fa"))))
    cli(f"transmit a.fa {NOISE} --coverage poisson:6 --pool --junk 0.01 -o reads.fq")
    cli("restore reads.fq --code-file a.json -o back.bin")
    assert Path("back.bin").read_bytes() == data


@pytest.mark.parametrize(
    ("options", "run", "low", "high"),
    [
        ("", 4, 0.4, 0.6),
        ("--max-run 3 --gc 45%,55% --length 110", 3, 0.45, 0.55),
        (f"--gc 0.49,0.51 --primers {FRONT},{BACK} --length 120", 4, 0.49, 0.51),
        ("--length 500 --redundancy 1", 4, 0.4, 0.6),
        ("--length 60", 4, 0.4, 0.6),
    ],
)
def test_strands_keep_to_the_constraints(cli, options, run, low, high):
    row = stored(cli, bytes(2000) + b"\xff" * 2000, options)
    for strand in strands_in("a.fa"):
        assert not re.search(rf"(.)\1{{{run}}}", strand)
        assert low <= len(re.findall("[GC]", strand)) / len(strand) <= high
    assert row["constraint_bits"] < 0.05 * row["bits"]
    cli("restore a.fa --code-file a.json -o back.bin")
    assert Path("back.bin").read_bytes() == Path("a.bin").read_bytes()


def test_primers_blocks_portions_and_several_files(cli, monkeypatch):
    monkeypatch.setattr(fountain, "MOST_SYMBOLS", 150)
    monkeypatch.setattr(restore, "LEAST_PORTION", 500)
    monkeypatch.setattr(restore, "PORTION", 1)
    stored(cli, content(10_000), f"--primers {FRONT},{BACK}")
    for seed in range(3):
        cli(f"transmit a.fa {NOISE} --coverage poisson:4 --pool --seed {seed} -o {seed}.fq")
    [row] = cli("restore 0.fq 1.fq 2.fq --code-file a.json -o back.bin --format json").json
    assert Path("back.bin").read_bytes() == content(10_000)
    assert read_pool("a.json").blocks == 3
    assert row["reads"] < 8 * row["strands_in_pool"]  # it stopped once it had enough


@pytest.mark.proof
def test_the_estimated_channel_saves_the_rest(cli):
    stored(cli, content(10_000))
    cli("transmit a.fa --p-ins 0.002 --p-del 0.1 --p-sub 0.002 --traces 3 --pool -o reads.fq")
    [row] = cli("restore reads.fq --code-file a.json -o back.bin --format json").json
    assert row["strands"] - row["retried"] < row["strands_needed"] <= row["strands"]
    assert row["p_del"] == pytest.approx(0.1, abs=0.015)
    assert row["p_ins"] < 0.005


@pytest.mark.proof
def test_too_few_reads_say_how_many_more(cli):
    row = stored(cli, content(8000))
    lines = cli(f"transmit a.fa {NOISE} --coverage poisson:8 --pool").out.splitlines(keepends=True)
    Path("reads.fq").write_text("".join(lines[: 4 * 800]))
    Path("back.bin").write_text("older")
    error = cli("restore reads.fq --code-file a.json -o back.bin", status=1).err.replace(",", "")
    have, needs, more = map(int, re.search(r"gave (\d+) strands and it needs (\d+).* about (\d+) more", error).groups())
    assert 0 < have < needs == row["strands_needed"]
    assert Path("back.bin").read_text() == "older"
    for share, status in ((0.5, 1), (1.25, 0)):
        Path("reads.fq").write_text("".join(lines[: 4 * int(800 + share * more)]))
        cli("restore reads.fq --code-file a.json -o back.bin", status=status)


def test_another_pool_never_gives_a_file(cli):
    for name, seed in (("a", 0), ("b", 1)):
        stored(cli, content(2000, seed), name=name)
        cli(f"transmit {name}.fa {NOISE} --traces 6 --pool -o {name}.fq")
    assert "right pool file" in cli("restore b.fq --code-file a.json -o back.bin", status=1).err
    assert not Path("back.bin").exists()
    cli("restore b.fq a.fq --code-file a.json -o back.bin")
    assert Path("back.bin").read_bytes() == content(2000)


def test_a_strand_that_passes_its_check_wrongly_gives_no_file(cli):
    stored(cli, content(200))
    pool, strands = read_pool("a.json"), strands_in("a.fa")
    forged = spell(pool.codewords([pool.message(0, 100, 0)])[0], "dna")
    Path("reads.txt").write_text("\n".join([forged, *strands[: pool.block_symbols - 1]]))
    assert f"gave {pool.block_symbols} strands" in cli("restore reads.txt --code-file a.json -o back", status=1).err
    assert not Path("back").exists()


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("store b.bin -o b.fa --code-file a.json", "left as it is"),
        ("store b.bin -o a.json --code-file b.json", "a pool file"),
        ("store b.bin -o b.bin --code-file b.json", "also an input"),
        ("store b.bin -o b.fa --code-file b.bin", "left as it is"),
        ("store b.bin -o b.fa --code-file b.json --max-run 1", "too few"),
        ("store b.bin -o b.fa --code-file b.json --gc 60,40", "gc must be"),
        ("store b.bin -o b.fa --code-file b.json --bits 24 --max-run 9 --gc 0,1", "no room"),
        ("store b.bin -o b.fa --code-file b.json --bits-per-letter 1.9", "out of reach"),
        ("store b.bin -o b.fa --code-file b.json --bits-per-letter 0.01 --redundancy 1", "leave out --redundancy"),
        ("store b.bin -o b.fa --code-file b.json --coverage 6", "poisson:MEAN"),
        ("store /dev/zero -o b.fa --code-file b.json", "limit"),
        ("restore a.fa --code-file a.json -o a.json", "also an input"),
        ("restore a.fa --code-file changed.json -o b.fa", "has been changed"),
        ("restore a.fa --code-file newer.json -o b.fa", "upgrade"),
        ("restore a.fa --code-file a.fa -o b.fa", "not JSON"),
        ("restore a.fa lost.fq --code-file a.json -o b.fa", "no such file"),
    ],
)
def test_refusals_change_nothing(cli, command, cause):
    stored(cli, content(100))
    Path("b.bin").write_text("other")
    for name, change in (("changed", {"size": 99}), ("newer", {"version": 3})):
        Path(f"{name}.json").write_text(json.dumps(json.loads(Path("a.json").read_text()) | change))
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    assert cause in cli(command, status=2).err
    assert before == {name: Path(name).read_bytes() for name in os.listdir()}


@pytest.mark.parametrize(("name", "data"), [("pool1", PINNED), ("pool1_blocks", content(150)), ("pool2", PINNED)])
def test_stored_pools_of_every_format_are_restored(cli, name, data):
    cli(f"transmit {DATA / name}.fasta {NOISE} --traces 5 --pool -o reads.fq")
    for reads in (DATA / f"{name}.fasta", "reads.fq"):
        cli(f"restore {reads} --code-file {DATA / name}.json -o back.bin")
        assert Path("back.bin").read_bytes() == data
        Path("back.bin").unlink()


def test_the_strands_that_are_written_are_pinned(cli):
    stored(cli, PINNED, "--length 80")
    assert [Path(name).read_text() for name in ("a.fa", "a.json")] == [
        (DATA / name).read_text() for name in ("pool2.fasta", "pool2.json")
    ]


def test_the_pool_file_tells_only_the_length_and_the_hash(cli):
    for name, data in (("a", bytes(999)), ("b", content(999))):
        stored(cli, data, name=name)
    one, other = (json.loads(Path(f"{name}.json").read_text()) for name in "ab")
    assert {key for key in one if one[key] != other[key]} == {"sha256", "checksum"}
    assert one["sha256"] == hashlib.sha256(bytes(999)).hexdigest()


@pytest.mark.parametrize("width", [1, 23, 64, 200])
def test_repair_packets_alone_give_the_block(width):
    block = content(40 * width)
    # RaptorQ treats each byte of a payload alike, so the library can make the packets one byte at a time.
    columns = [raptorq.Encoder.with_defaults(block[at::width], 1).get_encoded_packets(60) for at in range(width)]
    packets = [(number, bytes(column[number][-1] for column in columns)) for number in range(100)]
    assert raptor.block_of(packets[55:], width, 40) == block
    assert raptor.block_of(packets[61:], width, 40) is None


def test_a_pool_file_whose_numbers_gained_a_point_opens(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(json.loads((DATA / "pool2.json").read_text(), parse_int=float)))
    assert read_pool(tmp_path / "a.json").text() == (DATA / "pool2.json").read_text()


def test_the_guess_of_the_lacking_reads_follows_uneven_coverage(cli):
    stored(cli, content(6000), "--redundancy 0.6")
    lines = cli("transmit a.fa --p 0.002 --p-sub 0.002 --coverage nbinom:20,0.5 --pool").out.splitlines(keepends=True)
    Path("reads.fq").write_text("".join(lines[: 4 * 600]))
    error = cli("restore reads.fq --code-file a.json -o back.bin", status=1).err.replace(",", "")
    more = int(re.search(r"about (\d+) more", error)[1])
    for share, status in ((0.15, 1), (1, 0)):
        Path("reads.fq").write_text("".join(lines[: 4 * int(600 + share * more)]))
        cli("restore reads.fq --code-file a.json -o back.bin", status=status)
