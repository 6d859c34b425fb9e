"""From a sequencer's file and a design to a channel model: unlabelled reads, their ends, and repeated records."""

import random
import uuid
from collections import Counter
from pathlib import Path

import numpy as np
import pysam
import pytest

from gpuseq.files.letters import spell
from gpuseq.lab.reads.dataset import DataFiles, load_dataset
from gpuseq.lab.reads.pipeline import Reads
from tests.helpers import SHARED, needs_shared
from tests.lab.reads.tubes import PRIMERS, pool, restored, write_labelled
from tests.lab.storage.pools import BACK, FRONT
from tests.sequencing import Sequencer, fastq_text, turned, write_mates

ESTIMATE = "estimate --centers design.fa --format json --reads"
FAULTS = SHARED / "faults" / "defaults"


def design(machine, count=100, ends=("", "")):
    strands = [machine.letters(120).join(ends) for _ in range(count)]
    Path("design.fa").write_text("".join(f">strand{n}\n{strand}\n" for n, strand in enumerate(strands)))
    return strands


def rates(row):
    return [row[key] for key in ("p_ins", "p_del", "p_sub")]


def letters_of(*files):
    return [spell(record.symbols, "dna") for record in Reads(list(files), "dna", None)]


@pytest.mark.parametrize(("p", "ends"), [(0.002, (FRONT, BACK)), (0.04, ("", ""))])
@pytest.mark.proof
def test_unlabelled_reads_give_the_channel_and_the_coverage(cli, p, ends):
    machine = Sequencer(0, p, p)
    strands, sizes = design(machine, 400, ends), np.random.default_rng(0).negative_binomial(2, 2 / 6, 400)
    molecules = [strand for strand, size in zip(strands, sizes, strict=True) for _ in range(size)]
    molecules += [machine.letters(120).join(ends) for _ in range(50)]
    Path("reads.fq").write_text(fastq_text(map(machine.noisy, machine.molecules(molecules, 1)), "SRR1.{}"))
    row = cli(f"{ESTIMATE} reads.fq").json
    assert rates(row) == pytest.approx([p] * 3, rel=0.2)
    assert row["no_strand"] == pytest.approx(50, abs=3)
    assert (row["coverage_mean"], row["dropout"]) == pytest.approx((sizes.mean(), np.mean(sizes == 0)), rel=0.01)
    assert row["coverage_shape"] == pytest.approx(2, rel=0.25)
    if p < 0.01:
        [point] = cli(
            "run --reads reads.fq --centers design.fa --bits 100 --p 0.01 --p-sub 0.01 --traces 4 -o a.h5 --format json"
        ).json
        assert point["length"] == 120
        assert point["fer"] == point["dropout"] == row["dropout"]
        assert cli("show a.h5 --format json").json[0]["dropout"] == row["dropout"]


def test_names_that_pair_up_by_chance_are_not_believed(cli):
    machine = Sequencer(0, 0, 0)
    strands = design(machine)
    Path("reads.fq").write_text(fastq_text(machine.molecules(strands, 1), "strand{}"))
    data = load_dataset(DataFiles("reads.fq", "design.fa"))
    assert [spell(read, "dna") for [read] in data.clusters] == strands
    Path("reads.fq").write_text(fastq_text(machine.letters(120) for _ in range(30)))
    assert "no read resembles" in cli(f"{ESTIMATE} reads.fq", 2).err


ENDS = {
    "spacer": lambda machine, read: machine.letters(machine.rng.randrange(4)) + read,
    "trimmed": lambda machine, read: read[: len(read) - machine.rng.randrange(6)],
    "all too short": lambda machine, read: read[1:-2],
    "one more cycle": lambda machine, read: read + machine.letters(1),
    "a few with one more": lambda machine, read: read + machine.letters(machine.rng.random() < 0.1),
    "fixed cycles": lambda machine, read: (read + machine.letters(9))[:120],
    "dark cycle": lambda machine, read: read[:5] + "N" + read[6:],
}


@pytest.mark.parametrize("kind", ENDS)
@pytest.mark.proof
def test_a_few_letters_at_the_ends_are_no_channel_errors(cli, kind):
    machine = Sequencer(0, 0.001, 0.003)
    clusters = [[machine.noisy(strand) for _ in range(10)] for strand in design(machine)]
    write_labelled(clusters)
    truth = rates(cli(f"{ESTIMATE} known.fa").json)
    write_labelled([[ENDS[kind](machine, read) for read in reads] for reads in clusters])
    row = cli(f"{ESTIMATE} known.fa").json
    assert rates(row) == pytest.approx(truth, rel=0.2)
    assert row["shared"] < 0.2
    assert row["coverage_mean"] == 10


@pytest.mark.parametrize("name", ["u{0};size={1};", "{0}-{1}", "seq_{0}_x{1}", "u{0} count={1};", "u{0}|DUPCOUNT={1}"])
def test_reads_that_are_written_once_with_a_count(cli, name):
    machine = Sequencer(0, 0.001, 0.003)
    reads = [machine.noisy(strand) for strand in design(machine, 20) for _ in range(20)]
    ranked = enumerate(Counter(reads).most_common(), 1)
    Path("counted.fa").write_text("".join(f">{name.format(rank, count)}\n{read}\n" for rank, (read, count) in ranked))
    clusters = load_dataset(DataFiles("counted.fa", "design.fa")).clusters
    assert sorted(spell(read, "dna") for own in clusters for read in own) == sorted(reads)
    assert sum(len({bytes(read) for read in own[:4]}) > 1 for own in clusters) > 10  # the first reads are no copies


def test_a_file_that_holds_its_own_centers(cli):
    machine = Sequencer()
    strands = design(machine, 9)
    clusters = [[machine.noisy(strand) for _ in range(n % 4)] for n, strand in enumerate(strands)]
    Path("own.txt").write_text(
        "".join("\n".join([s, "*" * 9, *own, "\n\n"]) for s, own in zip(strands, clusters, strict=True))
    )
    for centers in ("own.txt", "design.fa"):
        assert [
            [spell(r, "dna") for r in own] for own in load_dataset(DataFiles("own.txt", centers)).clusters
        ] == clusters


def test_a_molecule_counts_once(cli):
    machine = Sequencer()
    names, reads = [str(uuid.UUID(int=n)) for n in range(2000)], [machine.letters(60) for _ in range(2000)]
    for folder in ("fastq_pass", "bam_pass"):
        Path("run", folder).mkdir(parents=True)
    Path("run/fastq_pass/a.fq").write_text(
        "".join(f">{n} ch=1\n{r}\n" for n, r in zip(names[3:], reads[3:], strict=True))
    )
    with pysam.AlignmentFile("run/bam_pass/a.bam", "wb", header={"HD": {"VN": "1.6"}}) as bam:
        for number, (name, read) in enumerate(zip(names, reads, strict=True)):
            segment = pysam.AlignedSegment()
            segment.query_name, segment.flag, segment.query_sequence = name, 4 + 0x200 * (number == 2), read
            segment.set_tag("dx", -1 if number < 2 else int(number == 3))
            bam.write(segment)
    [row] = cli("cluster run -o out.txt --format json").json
    assert (row["reads"], row["repeats"], row["failed_filter"]) == (1997, 1999, 1)


def test_equal_reads_under_the_name_of_their_cluster_all_count(cli):
    reads = ["ACGTTGCA" * 5] * 3 + ["ACGTTGCC" * 5]
    Path("reads.fq").write_text(fastq_text(reads, "strand7"))
    assert letters_of("reads.fq") == reads
    Path("reads.fq").write_text(fastq_text(reads) * 2)
    assert letters_of("reads.fq") == reads


@pytest.mark.parametrize("form", ["one pair twice", "semicolon", "glued"])
def test_more_forms_of_mates(cli, form):
    strands, machine = pool(cli, PRIMERS), Sequencer()
    pairs = [machine.pair(molecule, 120) for molecule in machine.molecules(strands, 4)]
    write_mates(
        pairs, names=("a:{}#ACGT/1;1", "a:{}#ACGT/2;1") if form == "semicolon" else ("a:{} 1:N:0:1", "a:{} 2:N:0:1")
    )
    for file in map(Path, ("R1.fq", "R2.fq") if form == "one pair twice" else ()):
        file.write_text(file.read_text() + "".join(file.read_text().splitlines(True)[:4]))
    Path("glued.fq").write_text(fastq_text(map("".join, pairs)))
    assert restored(cli, "glued.fq" if form == "glued" else "R1.fq R2.fq")["pairs_merged"] == len(pairs)


def test_a_gap_between_mates_does_not_double_the_indels_that_restore_prints(cli):
    strands, machine = pool(cli, "--bits 150"), Sequencer(0, 0.003, 0.002)
    write_mates([machine.pair(molecule, 73) for molecule in machine.molecules(strands, 6)])
    assert rates(restored(cli, "R1.fq R2.fq"))[:2] == pytest.approx([0.003, 0.003], abs=0.0008)


def test_flanks_that_were_not_given_stay_on_but_do_not_join_clusters(cli):
    machine = Sequencer(0, 0.03, 0.03)
    flanks = machine.letters(60), machine.letters(60)
    strands = [machine.letters(100).join(flanks) for _ in range(200)]
    reads = [machine.noisy(molecule) for molecule in machine.molecules(strands, 6)]
    Path("reads.fq").write_text(fastq_text([*reads, "", "N" * 200]))
    done = cli("cluster reads.fq")
    clusters = [text.split() for text in done.out.split("=" * 10)[1:]]
    assert sum(len(own) == 6 for own in clusters) >= 195
    assert "share the flanks" in done.err
    assert sorted(min(r, turned(r)) for own in clusters for r in own) == sorted(min(r, turned(r)) for r in reads)


def test_long_reads_with_a_known_adapter_at_both_ends(cli):
    machine, adapter = Sequencer(0, 0.02, 0.02), "CTGTCTCTTATACACATCT"
    flanks = machine.letters(30) + turned(adapter), adapter + machine.letters(30)
    molecules = machine.molecules([machine.letters(140).join(flanks) for _ in range(100)], 6)
    Path("reads.fq").write_text(
        fastq_text(machine.letters(machine.rng.randrange(30)) + machine.noisy(m) for m in molecules)
    )
    assert cli("cluster reads.fq -o out.txt --min-reads 4 --format json").json[0]["clusters"] == 100


def test_reads_of_nothing_but_primers_are_no_clusters(cli):
    machine = Sequencer(0, 0, 0)
    reads = machine.molecules(design(machine, 20, (FRONT, BACK)), 3) + [FRONT + BACK] * 2
    Path("reads.txt").write_text("\n".join(random.Random(0).sample(reads, len(reads))))
    assert cli(f"cluster reads.txt {PRIMERS} -o out.txt --format json").json[0]["clusters"] == 20


@needs_shared
@pytest.mark.proof
def test_real_reads_and_their_design(cli):
    folder = SHARED / "reads" / "design"
    row = cli(f"estimate --reads {folder}/reads.fastq.gz --centers {folder}/design.fasta.gz --format json").json
    assert (row["coverage_mean"], row["dropout"]) == pytest.approx((4.17, 0.05), rel=0.05)
    assert (row["coverage_shape"], row["p_sub"]) == pytest.approx((3.4, 0.001), rel=0.15)


@needs_shared
@pytest.mark.parametrize("name", ["spacer", "quality-trimmed", "extra-cycle", "dark-cycle", "technion", "counted"])
@pytest.mark.proof
def test_the_reported_ends_and_counts(cli, name):
    reads, centers = ("counted.fa", "centers30") if name == "counted" else (f"{name}.txt", "centers")
    row = cli(f"estimate --reads {FAULTS / reads}.gz --centers {FAULTS / centers}.fasta --format json").json
    assert row["p_ins"] < 0.0008
    assert 0.0015 < row["p_del"] < 0.003
    assert 0.0025 < row["p_sub"] < 0.004
    assert row["shared"] < 0.2
