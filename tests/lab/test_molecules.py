"""Reads that are PCR copies of a few molecules, and strands that are absent: fitted, simulated and allowed for."""

import json
from dataclasses import asdict
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from gpuseq.files.letters import parse_symbols, spell
from gpuseq.model.coverage import Coverage, count_thresholds
from tests.sequencing import Sequencer


def tube(molecules, sizes):
    """Each strand has so many molecules with about one error each, and a read adds one more in four cases."""
    synthesis, sequencing = Sequencer(0, 0.002, 0.008), Sequencer(1, 0, 0.003)
    strands = [synthesis.letters(80) for _ in sizes]
    stocks = [[synthesis.noisy(strand) for _ in range(molecules)] for strand in strands]
    return strands, [
        list(map(sequencing.noisy, sequencing.rng.choices(own, k=n))) for own, n in zip(stocks, sizes, strict=True)
    ]


def estimated(strands, clusters, **options):
    arrays = [[parse_symbols(read, "dna", "a read") for read in reads] for reads in (strands, *clusters)]
    return gpuseq.estimate(np.array(arrays[0]), arrays[1:], **options)


@cache
def two_molecules():
    return estimated(*tube(2, [0] * 50 + [8] * 200))


def test_the_molecules_and_the_dropout_are_estimated():
    found = two_molecules()
    assert found.molecules == pytest.approx(2, abs=0.3)
    assert (found.dropout, found.coverage_mean, found.coverage_shape) == (0.2, 6.4, None)


def test_independent_reads_have_no_molecules():
    assert estimated(*tube(200, [8] * 100), context=False).molecules is None


def test_simulated_reads_have_the_molecules_of_their_model():
    strands = np.random.default_rng(0).integers(4, size=(200, 80))
    clusters = [gpuseq.transmit(x, two_molecules(), traces=8, frame=n, alphabet="dna") for n, x in enumerate(strands)]
    assert gpuseq.estimate(strands, clusters, context=False).molecules == pytest.approx(2, abs=0.5)


@pytest.mark.parametrize("has_model", [False, True])
def test_copies_are_one_witness(has_model):
    strands, clusters = tube(2, [10] * 150)
    found = gpuseq.consensus(clusters, length=80, channel_model=two_molecules() if has_model else None, threads=1)
    right = np.array([own.sequence == strand for own, strand in zip(found, strands, strict=True)])
    sure = np.array([own.confidence > 0.8 for own in found])
    assert right.mean() < 0.85
    assert sure.sum() > 12
    assert right[sure].mean() > 0.75  # With 16 sequences at 0.9, that is two standard errors.


@pytest.mark.parametrize("text", ["nbinom:6,2+dropout:0.3", "poisson:3+dropout:0", "nbinom:1.5,0.5+dropout:0.4"])
def test_a_law_with_a_dropout_keeps_its_mean(text):
    law = Coverage.parse(text)
    above = 1 - np.array(count_thresholds(law, 400), float) / 2**64
    assert str(law) == text
    assert 1 - above[0] == pytest.approx(law.dropout, abs=1e-12)
    assert above.sum() == pytest.approx(law.mean, rel=1e-6)


def test_deeper_reading_does_not_bring_back_absent_strands():
    assert Coverage(8, None, 0.2).with_mean(100).dropout == pytest.approx(0.2, abs=1e-3)


def test_run_and_transmit_follow_the_coverage_of_the_model(cli):
    Path("model.json").write_text(json.dumps(asdict(two_molecules())))
    Path("strands.txt").write_text((spell(np.arange(80) % 4, "dna") + "\n") * 400)
    clusters = cli("transmit strands.txt --channel-model model.json --coverage model").out.split("=" * 10)[1:]
    assert sum(not own.strip() for own in clusters) == pytest.approx(80, abs=24)  # That is three standard errors.
    job = "run --alphabet dna --length 80 --bits 60 --traces 4 --coverage model --max-frames 400 --format json"
    [row] = cli(f"{job} --channel-model model.json -o a.h5").json
    assert row["coverage"] == "poisson:6.4+dropout:0.2"
    assert row["fer"] == pytest.approx(0.2, abs=0.06)
    assert cli("show a.h5 --format json").json[0]["id"] == row["id"]
    assert "--channel-model" in cli(f"{job} --p 0.01", 2).err


@pytest.mark.proof
def test_store_plans_for_the_dropout_of_the_model(cli):
    Path("model.json").write_text(json.dumps(asdict(two_molecules())))
    Path("a.bin").write_bytes(bytes(1500))
    store = "store a.bin --length 100 --bits 120 --no-label --channel-model model.json --format json"
    assert cli(f"{store} --redundancy 0.1 -o a.fa --code-file a.json").json[0]["coverage_needed"] is None
    assert 1 < cli(f"{store} --redundancy 0.6 -o b.fa --code-file b.json").json[0]["coverage_needed"] < 6.4
    assert "leave out --p" in cli(f"{store} --p 0.01 -o c.fa --code-file c.json", 2).err
