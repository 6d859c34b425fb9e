import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from gpuseq.files.letters import spell, turned_text
from tests.lab.context.sequencer import sequenced, sequencer

RANDOM = np.random.default_rng(5)


def texts(count, reads, model=None, length=60):
    strands, clusters = sequenced(model or gpuseq.Channel(0.01, 0.01, 0.01), count, reads, length)
    return [spell(x, "dna") for x in strands], [[spell(y, "dna") for y in own] for own in clusters]


def write(clusters):
    Path("reads.txt").write_text("".join("=\n" + "".join(read + "\n" for read in reads) for reads in clusters))


def right(found, strands):
    return np.array([own.sequence == strand for own, strand in zip(found, strands, strict=True)])


def test_a_context_model_helps_whether_given_or_learned_and_confidences_add_up():
    strands, clusters = texts(400, 12, sequencer())
    small, strands = [reads[:3] for reads in clusters[:200]], strands[:200]
    plain = gpuseq.consensus(small, length=60, channel_model=replace(sequencer(), context=None))
    given = gpuseq.consensus(small, length=60, channel_model=sequencer())
    learned = gpuseq.consensus(small + clusters[200:])[:200]
    for found in (given, learned):
        assert right(found, strands).sum() >= right(plain, strands).sum() + 10
        chances = np.array([own.confidence for own in found])
        assert abs(chances.sum() - right(found, strands).sum()) < 4 * (chances @ (1 - chances)) ** 0.5


def test_empty_single_and_junk_clusters_get_rows(cli):
    [strand], [reads] = texts(1, 8)
    junk = [spell(RANDOM.integers(0, 4, 60), "dna") for _ in range(6)]
    write([[], reads[:1], junk, ["N" * 60], ["A"], ["ACGT" * 300], reads + junk[:1]])
    done = cli("consensus reads.txt --length 60 --format json")
    assert [(row["cluster"], row["reads"]) for row in done.json] == list(enumerate([0, 1, 6, 1, 1, 1, 9]))
    assert [row["confidence"] < 0.01 for row in done.json] == [True, False, True, True, True, True, False]
    assert done.json[0]["sequence"] == ""
    assert done.json[1]["confidence"] < 0.3
    assert "warning" in done.err
    assert done.json[-1]["sequence"] == strand
    assert done.json[-1]["confidence"] > 0.99


def test_reads_that_agree_on_another_length_keep_it(cli):
    [strand], _ = texts(1, 1)
    write([[strand[:20] + strand[22:]] * 6, [strand] * 6])
    done = cli("consensus reads.txt --length 60 --format json")
    assert [(row["length"], round(row["confidence"])) for row in done.json] == [(58, 0), (60, 1)]
    assert done.json[0]["sequence"] == strand[:20] + strand[22:]
    assert "another length than 60" in done.err


def test_strands_of_many_lengths_need_no_length():
    strands, clusters = ([*one, *two] for one, two in zip(texts(15, 8), texts(16, 8, length=41), strict=True))
    assert right(gpuseq.consensus(clusters), strands).all()


def test_qualities_mark_the_letter_in_doubt(cli):
    [strand], _ = texts(1, 1)
    write([[strand[:30] + letter + strand[31:] for letter in "AACC"]])
    cli("consensus reads.txt --length 60 -o out.fastq")
    name, _, _, marks = Path("out.fastq").read_text().splitlines()
    assert name.startswith("@cluster0 reads=4 length=60 confidence=0.")
    assert ord(marks[30]) - 33 <= 4
    assert min(map(ord, marks[:28] + marks[33:])) - 33 >= 20


@pytest.mark.parametrize("name", ["SRR1.{index}", "M1:7:{index}:9", "strand{owner}_{index}"])
def test_reads_are_grouped_by_their_names_or_else_by_their_letters(cli, name):
    strands, clusters = texts(12, 6, length=100)
    reads = [(owner, read) for own in zip(*clusters, strict=True) for owner, read in enumerate(own)]
    records = (
        f">{name.format(index=index, owner=owner)}\n{turned_text(read) if index % 5 == 4 else read}\n"
        for index, (owner, read) in enumerate(reads)
    )
    Path("reads.fasta").write_text("".join(records))
    lines = cli("consensus reads.fasta --length 100").out.splitlines()
    assert [min(own, turned_text(own)) for own in lines[1::2]] == [min(own, turned_text(own)) for own in strands]
    assert lines[0].startswith(">strand0 " if "owner" in name else ">cluster0 ")


def test_threads_and_the_way_of_asking_change_nothing(cli):
    _, clusters = texts(80, 3, sequencer())
    write(clusters := [reads[: 1 + index % 3] for index, reads in enumerate(clusters)])
    Path("model.json").write_text(json.dumps(asdict(sequencer())))
    rows = cli("consensus reads.txt --length 60 --channel-model model.json --threads 3 --format json").json
    found = gpuseq.consensus(clusters[::-1], length=60, channel_model=sequencer(), threads=1)[::-1]
    assert rows == [own.as_dict() | {"cluster": index} for index, own in enumerate(found)]


def test_bits():
    word = RANDOM.integers(0, 2, 80)
    [found] = gpuseq.consensus([gpuseq.transmit(word, gpuseq.Channel(0.01, 0.01), traces=12)], alphabet="bits")
    assert found.sequence == spell(word, "bits")


@pytest.mark.parametrize(
    "options, cause",
    [("-o reads.txt", "also an input"), ("--length 0", "length"), ("--traces 33", "traces"), ("--format x", "fasta")],
)
def test_bad_options(cli, options, cause):
    write([["ACGT"]])
    assert cause in cli(f"consensus reads.txt {options}", status=2).err
    assert Path("reads.txt").read_text() == "=\nACGT\n"


def test_size_counts_all_reads_and_small_clusters_can_be_left_out(cli):
    [strand], _ = texts(1, 1)
    write([[strand], [], [strand] * 40, [strand] * 2])
    rows = cli("consensus reads.txt --min-reads 2 --format json").json
    assert [(row["cluster"], row["size"], row["reads"]) for row in rows] == [(2, 40, 32), (3, 2, 2)]


def test_a_noisy_single_read_comes_back_as_it_is_with_the_chance_that_it_is_right():
    channel = gpuseq.Channel(0.01, 0.01, 0.01)
    strands, clusters = texts(1000, 1, channel)
    model = gpuseq.estimate(*sequenced(channel, 300, 4, 60), context=False)
    found = gpuseq.consensus(clusters, length=60, channel_model=model)
    assert [[own.sequence] for own in found] == clusters
    # The standard errors are 12 for the strands that are right, and 7 for the fitted channel.
    assert sum(own.confidence for own in found) == pytest.approx(right(found, strands).sum(), abs=42)


def test_empty_clusters_of_a_list_keep_their_places():
    [strand], _ = texts(1, 1)
    assert [own.size for own in gpuseq.consensus([[], [strand] * 2, [], []])] == [0, 2, 0, 0]
