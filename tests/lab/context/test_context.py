"""The context model: its lattices against a slow and obvious version, its simulation, and its fit."""

import json
import math
from dataclasses import asdict
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from gpuseq.files.letters import spell
from gpuseq.lab.consensus.polish import Search
from gpuseq.lab.context import tables
from gpuseq.lab.context.lattice import OUTLIER_BITS
from gpuseq.model.bursts import DELETION, INSERTION, MATCH, SUBSTITUTION
from gpuseq.model.context import CLASSES
from tests.lab.context.sequencer import G, model_with, sequenced, sequencer


def slow_odds(model, x, i, z, event):
    def letter(at):
        return x[at] if 0 <= at < len(x) else 4

    def run(step):
        return next(k for k in range(5) if k == 4 or letter(i + step * (k + 1)) != letter(i))

    place = i if i < 6 else 6 + len(x) - i if len(x) - i <= 6 else 13 + 5 * i // len(x)
    odds = np.ones(8)
    for index, table in enumerate(tables.TABLES[: model.tables]):
        word = {1: place, 2: 5 * run(-1) + run(1)}.get(index, 0)
        for at in range(table.letters):
            word = 5 * word + letter(i + table.first + at)
        odds *= model.odds[tables.STARTS[index] + word * (table.slots.max() + 1) + table.slots[z, event]]
    return odds


def slow_likelihood(model, x, y):
    """P(y | x), where 4 in y is any letter."""

    @cache
    def chances(i, z, event):
        odds = slow_odds(model, x, i, z, event)
        return odds / (1 + odds.sum()), 1 / (1 + odds.sum())

    @cache
    def rest(i, j, z, event):
        errors, match = chances(i, z, event)
        total = match * (j == len(y)) if i == len(x) else errors[x[i]] * rest(i + 1, j, z, DELETION)
        for letter in [] if j == len(y) else range(4) if y[j] == 4 else [y[j]]:
            total += errors[4 + letter] * rest(i, j + 1, z, INSERTION)
            if i < len(x):
                after = MATCH if y[j] in (4, x[i]) else SUBSTITUTION
                total += (match if letter == x[i] else errors[letter]) * rest(i + 1, j + 1, z, after)
        return total

    return sum(model.shares[z] * rest(0, 0, z, MATCH) for z in range(CLASSES))


@cache
def rough():
    size = len(tables.TABLES)
    return model_with(size, np.exp(np.random.default_rng(0).normal(0.05, 0.3, (tables.STARTS[size], tables.ERRORS))))


def test_a_score_is_the_likelihood_of_all_alignments():
    model, x = tables.unpacked(rough().context), bytes([0, 1, 2, 2, 2, 2, 2, 2, 3, 0, 1, 1, 3, 0, 2])
    for y in (x, x[:4] + x[6:], b"\3" + x + b"\1", x[:9] + b"\4\3" + x[10:]):
        (search := Search(model, [y])).add(x)
        ratio = slow_likelihood(model, x, y) * 4 ** (len(y) - y.count(4))
        assert search.scores[x] == pytest.approx(math.log2(ratio + 2**OUTLIER_BITS) - 2 * len(x), abs=1e-3)


def test_shared_work_gives_the_scores_of_whole_passes_even_across_a_run_of_insertions():
    model, ([strand], [reads]) = tables.unpacked(rough().context), sequenced(rough(), 1, 3)
    x = strand.tobytes()
    reads = [read.tobytes() for read in reads] + [x[:30] + bytes([1, 0, 3, 3, 1]) + x[30:]]
    others = [x[:31] + bytes([(x[31] + 1) % 4]) + x[32:], x[:5] + x[6:50] + b"\1" + x[50:], x[1:], x + b"\2"]
    (shared := Search(model, reads)).add(x, others)
    for other in others:
        (whole := Search(model, reads)).add(other)
        # Where the lengths differ, the places of the letters in the shared part are a little off.
        assert shared.scores[other] == pytest.approx(whole.scores[other], abs=0.2 if len(other) == len(x) else 3)


def test_simulated_reads_have_the_chances_of_the_model():
    x, count = np.array([0, 1, 2, 2, 3], np.uint8), 10_000
    reads = [read.tobytes() for read in gpuseq.transmit(x, rough(), traces=count, alphabet="dna")]
    for y in (b"\0\1\2\2\3", b"\0\1\2\3", b"\1\2\2\3", b"\0\1\2\2\3\3", b"\0\1\2\2\0"):
        expected = count * slow_likelihood(tables.unpacked(rough().context), x.tobytes(), y)
        assert abs(reads.count(y) - expected) <= 4 * expected**0.5


@pytest.mark.proof
def test_estimate_finds_a_context_and_errors_of_synthesis():
    strands, clusters = sequenced(sequencer(synthesis=(0.002, 0, 0.004)), 400, 8)
    found = gpuseq.estimate(strands, clusters).context
    deleted = tables.error_chances(tables.unpacked(found), np.array([3, 0, 3, 1, 0, 3, 3, 0, 1, G, 0, 3, G, 1] * 2))[
        :, 2
    ]
    assert found.tables >= 5
    assert 0.2 < deleted[9] < 0.4
    assert deleted[12] < 0.03
    assert found.synthesis == pytest.approx((0.002, 0, 0.004), abs=0.0013)  # three standard errors of the largest


def test_a_channel_without_contexts_gets_a_small_model():
    assert gpuseq.estimate(*sequenced(gpuseq.Channel(0.02, 0.02, 0.02), 100, 4)).context.tables == 1


@pytest.mark.proof
def test_from_estimate_to_a_picture_a_campaign_and_back(cli):
    strands, clusters = sequenced(sequencer(), 150, 6)
    Path("x.txt").write_text("".join(spell(x, "dna") + "\n" for x in strands))
    Path("y.txt").write_text("".join("=\n" + "".join(spell(y, "dna") + "\n" for y in reads) for reads in clusters))
    estimate = "estimate --reads y.txt --centers x.txt"
    Path("model.json").write_text(cli(f"{estimate} --format json --plot errors.svg").out)
    assert Path("errors.svg").read_text().count("ACG") >= 10
    assert "must end in" in cli(f"{estimate} --plot x.txt", status=2).err
    assert "context" not in cli(f"{estimate} --format json --no-context").json
    job = (
        "run --code random:1 --bits 100 --length 60 --alphabet dna --traces 2 --channel-model model.json --format json"
    )
    [first] = cli(f"{job} --max-frames 60 --threads 2 --batch 7").json
    cli(f"{job} --max-frames 20 -o r.h5")
    [resumed] = cli(f"{job} --max-frames 60 -o r.h5").json
    assert first["channel"].startswith("context:")
    assert first["bit_errors"] == resumed["bit_errors"] > 0
    assert gpuseq.load("r.h5")[0].id == first["id"]
    limit = "limit --length 30 --alphabet dna --channel-model model.json --max-frames 3 --format json"
    assert cli(limit).json[0]["channel"].startswith("bursts:")


@pytest.mark.parametrize(
    "change", [{"odds": "AAAA"}, {"tables": 99}, {"tables": 4}, {"tables": None}, {"shares": [1]}, {"shared": "x"}]
)
def test_a_damaged_model_is_refused(cli, change):
    model = asdict(sequencer())
    Path("model.json").write_text(json.dumps(model | {"context": model["context"] | change}))
    Path("x.txt").write_text("ACGTACGT\n")
    for command in ("transmit", "consensus"):
        assert "error:" in cli(f"{command} x.txt --channel-model model.json", status=2).err
