"""Storage near its limits: wrong packets, very noisy reads, copies of one molecule, and choosing the rates."""

import functools
import operator
import random
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from gpuseq.files.letters import parse_symbols, spell
from gpuseq.lab.storage import fountain, recovery
from gpuseq.lab.storage.pool import read_pool
from gpuseq.support.notes import no_progress
from tests.lab.storage.pools import content, recovered, shuffled, stored, strands_in
from tests.sequencing import synthetic_reads

RESTORE = "restore reads.txt --code-file a.json -o back.bin --threads 1 --format json"


def splitmix64(count):
    """Return output number `count` of SplitMix64 from the seed 0."""
    value = count * 0x9E3779B97F4A7C15 % 2**64
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    value = (value ^ value >> 27) * 0x94D049BB133111EB % 2**64
    return value ^ value >> 31


def random_block(symbols, bits):
    return np.random.default_rng(symbols).integers(2, size=(symbols, bits), dtype=np.uint8)


def reads_of(strand, count, errors, rng):
    return [parse_symbols(read, "dna", "a read") for read in synthetic_reads([strand], count, errors, rng)]


@pytest.mark.parametrize(("symbols", "bits"), [(1, 8), (64, 64), (131, 213)])
def test_the_fountain_follows_its_definition(symbols, bits):
    block, numbers = random_block(symbols, bits), range(1000, 1000 + symbols + 16)
    source = [int("".join(map(str, row)), 2) for row in block]
    expected = []
    for number in numbers:
        row = "".join(f"{splitmix64(64 * number + word):064b}" for word in (1, 2, 3))
        selected = (payload for payload, bit in zip(source, row, strict=False) if bit == "1")
        expected.append(functools.reduce(operator.xor, selected, 0))
    assert fountain.payloads(block, numbers) == expected
    assert (fountain.block_of(list(zip(numbers, expected, strict=True)), bits, symbols) == block).all()


def test_too_few_packets_give_no_block():
    assert fountain.block_of(list(enumerate(fountain.payloads(random_block(50, 30), range(49)))), 30, 50) is None


@pytest.mark.parametrize("wrong", [1, 10, 80])
def test_wrong_packets_are_found_even_if_they_seem_the_surest(wrong):
    block, rng = random_block(300, 101), random.Random(wrong)
    packets = [(number, rng.getrandbits(101)) for number in range(wrong)]
    packets += enumerate(fountain.payloads(block, range(316)))
    assert (fountain.block_of(packets, 101, 300) == block).all()


def test_a_file_survives_wrong_packets_in_one_strand_of_a_hundred(cli):
    stored(cli, content(15_000), "--redundancy 0.05")
    pool, strands, rng = read_pool("a.json"), strands_in("a.fa"), random.Random(0)
    for place in rng.sample(range(pool.block_symbols), len(strands) // 100 + 1):
        forged = pool.message(0, rng.randrange(len(strands)), rng.getrandbits(pool.payload_size))
        strands[place] = spell(pool.codewords([forged])[0], "dna")
    Path("reads.txt").write_text("\n".join(strands))
    assert cli(RESTORE).json[0]["strands"] == len(strands)
    assert Path("back.bin").read_bytes() == content(15_000)


def test_an_error_in_any_bit_fails_the_short_check(cli):
    stored(cli, content(100))
    pool = read_pool("a.json")
    message = pool.message(0, 5, 12345)
    assert pool.packet(message) == (0, 5, 12345)
    assert pool.payload_size % 8
    # Each passes with a chance of 2^−12, so three of 240 do with one below 1e-4.
    assert sum(pool.packet(message ^ 1 << bit) is not None for bit in range(pool.code.message_bits)) < 3


def test_very_noisy_reads_are_clustered():
    rng = np.random.default_rng(0)
    clusters = [reads_of(spell(strand, "dna"), 30, 0.26, rng) for strand in rng.integers(4, size=(60, 150))]
    assert recovered(clusters, gpuseq.cluster([read for _, read in shuffled(clusters)])) > 0.9


def test_very_noisy_reads_give_the_file(cli):
    stored(cli, content(1000), "--bits 260")
    Path("reads.txt").write_text("\n".join(synthetic_reads(strands_in("a.fa"), 30, 0.26, np.random.default_rng(0))))
    [row] = cli(RESTORE).json
    assert Path("back.bin").read_bytes() == content(1000)
    assert row["strands"] - row["retried"] < row["strands_needed"]


def test_decoded_strands_claim_their_reads(cli):
    stored(cli, content(1000))
    rng, state = np.random.default_rng(0), recovery.Recovery(read_pool("a.json"), "cpu", 1, no_progress)
    strands = strands_in("a.fa")
    state.first_try([[parse_symbols(strand, "dna", "a strand").tobytes()] for strand in strands[10:]])
    clusters = [reads_of(strand, 5, 0.15, rng) for strand in strands]
    left = state.regrouped([[read.tobytes()] for _, read in shuffled(clusters)])
    found = [[np.frombuffer(read, np.uint8) for read in reads] for reads in left]
    assert len(left) == 10
    assert recovered(clusters[:10], found) == 1


def amplified(strands, rng):
    """Return clusters in which one molecule has nine reads, and each of two others has one."""
    molecules = [synthetic_reads([strand], 3, 0.06, rng) for strand in strands]
    return [[first] * 9 + others for first, *others in molecules]


def test_copies_do_not_outvote_other_molecules_in_restore(cli):
    stored(cli, content(1000), "--bits 270")
    clusters = amplified(strands_in("a.fa"), np.random.default_rng(0))
    Path("reads.txt").write_text("\n".join(read for reads in clusters for read in reads))
    assert cli(RESTORE).json[0]["retried"] > 20
    assert Path("back.bin").read_bytes() == content(1000)


def test_copies_count_once_in_decode_and_run(cli):
    stored(cli, content(1000), "--bits 270")
    clusters = amplified(strands_in("a.fa"), np.random.default_rng(0))
    Path("reads.txt").write_text("".join("====\n" + "\n".join(reads) + "\n" for reads in clusters))
    decode = "decode reads.txt --code-file a.json --p 0.02 --p-sub 0.03 --max-steps 2000 --format json"
    assert {row["reads"] for row in cli(f"{decode} --copies each").json} == {11}
    assert {row["reads"] for row in cli(decode).json} == {3}

    run = "run --reads reads.txt --centers a.fa --bits 270 --p 0.02 --p-sub 0.03 --traces 11"
    run += " --decoder beam --beam 32 --format json"
    [once], [each] = cli(f"{run} -o once.h5").json, cli(f"{run} --copies each").json
    assert once["fer"] < 0.2 < 0.6 < each["fer"]
    assert once["copies"] == "once"
    assert each["copies"] is None
    assert cli(f"{run} --copies once -o once.h5").json[0]["id"] == once["id"] != each["id"]
    assert "recorded reads" in cli("run --p 0.01 --copies once", status=2).err
    assert {row["copies"] for row in cli(f"{run} --decoder summed --max-steps 200").json} == {"once"}


def test_too_few_bits_and_unknown_letters_are_named_as_the_cause(cli):
    stored(cli, content(100), "")
    assert "20 bits are too few" in cli("store a.json -o b.fa --code-file b.json --bits 20", 2).err
    Path("reads.txt").write_text(("N" * 150 + "\n") * 20)
    assert "100% of the reads' letters are unknown" in cli(RESTORE, 1).err


def test_store_chooses_rates_and_predicts_the_coverage(cli):
    noise = "--p 0.005 --p-sub 0.01"
    row = stored(cli, content(2000), f"--length 60 --bits-per-letter 0.9 {noise} --threads 1")
    assert 0.9 <= row["bits_per_letter"] < 0.91
    # With about 300 strands, 40% more or fewer reads is over three standard deviations of those that decode.
    for factor, status in ((0.6, 1), (1.4, 0)):
        cli(f"transmit a.fa {noise} --coverage poisson:{factor * row['coverage_needed']} --pool -o reads.txt")
        cli(RESTORE, status=status)


def test_given_bits_leave_only_the_redundancy_to_choose(cli):
    row = stored(cli, content(3000), "--bits 200 --bits-per-letter 0.5 --primers ACGTACGTACGA,TGCATGCATGCC")
    assert row["bits"] == 200
    assert row["bits_per_letter"] >= 0.5 > 8 * 3000 / (row["letters"] + row["length"])
