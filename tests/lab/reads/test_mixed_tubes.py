"""Tubes with near strands, several lengths or several pairs of primers; and mates and counts in further forms."""

import itertools
from collections import Counter
from pathlib import Path

import pytest

import gpuseq
from gpuseq.files.letters import spell, symbol_bytes
from gpuseq.lab.reads.pipeline import Reads
from gpuseq.lab.storage.label import END, START
from gpuseq.lab.storage.label_search import words_in
from tests.helpers import SHARED, needs_shared
from tests.lab.reads.tubes import PRIMERS, pool, restored
from tests.lab.storage.pools import BACK, FRONT
from tests.sequencing import TRUSEQ, Sequencer, fastq_text, turned, write_mates

OTHER_FRONT, OTHER_BACK = "ATAATTGGCTCCTGCTTGCA", "AATGTAGGCGGAAAGTGCAA"
NEXTERA = "TCGTCGGCAGCGTCAGATGTGTATAAGAGACAG", "CTGTCTCTTATACACATCTCCGAGCCCACGAGAC"
LIGATED = "AATGTACTTCGTTCAGTTACGTATTGCT"
TUBES = SHARED / "faults" / "tubes"


def either_way(strands):
    return sorted(min(strand, turned(strand)) for strand in strands)


def commonest_reads(reads, **options):
    clusters = gpuseq.cluster(list(reads), threads=1, **options)
    return [Counter(spell(read, "dna") for read in own).most_common(1)[0][0] for own in clusters]


def letters_of(*files):
    return [spell(record.symbols, "dna") for record in Reads(list(files), "dna", None)]


NEAR = {
    "index at the front": lambda machine, strand: machine.letters(10) + strand[10:],
    "index inside": lambda machine, strand: strand[:60] + machine.letters(12) + strand[72:],
    "shifted": lambda machine, strand: strand[(shift := machine.rng.randrange(3, 20)) :] + machine.letters(shift),
    "substitutions": lambda machine, strand: "".join(turned(x) if at % 25 == 9 else x for at, x in enumerate(strand)),
}


@pytest.mark.parametrize("kind", NEAR)
@pytest.mark.parametrize("p", [0, 0.005])
def test_near_strands_stay_apart(kind, p):
    machine = Sequencer(0, p, 2 * p)
    strands = [machine.letters(130) for _ in range(40)]
    strands += [NEAR[kind](machine, strand) for strand in strands[:10]]
    owners = {machine.noisy(strand): strand for strand in strands for _ in range(8)}
    clusters = gpuseq.cluster([read for read in owners for _ in range(1 if p else 8)], threads=1)
    assert sorted(len({owners[spell(read, "dna")] for read in own}) for own in clusters) == [1] * 50


def test_a_strand_with_one_read_is_kept_beside_one_that_it_overlaps():
    machine = Sequencer()
    strands = [machine.letters(130) for _ in range(30)]
    rare = [strand[12:] + machine.letters(12) for strand in strands[:10]]
    assert either_way(commonest_reads(machine.molecules(strands, 5) + rare)) == either_way(strands + rare)


def test_copies_of_faulty_molecules_are_one_strand():
    synthesis, sequencing = Sequencer(0, 0.003, 0.006), Sequencer(1, 0, 0.002)
    molecules = [synthesis.noisy(strand) for strand in map(synthesis.letters, [130] * 100) for _ in range(3)]
    assert len(commonest_reads(map(sequencing.noisy, sequencing.molecules(molecules, 4)))) == pytest.approx(100, abs=3)


@pytest.mark.parametrize("lengths", [[140] * 20 + [100] * 5, [100] * 20 + [140] * 5, range(80, 180, 4)])
@pytest.mark.parametrize("primers", [None, f"{FRONT},{BACK}"])
def test_strands_of_several_lengths_come_out_the_way_that_their_flanks_show(lengths, primers):
    machine = Sequencer()
    strands = list(map(machine.letters, lengths))
    molecules = machine.molecules([strand.join((FRONT, BACK) if primers else NEXTERA) for strand in strands], 4)
    reads = [machine.letters(machine.rng.randrange(60)) + molecule + machine.letters(9) for molecule in molecules]
    assert sorted(commonest_reads(reads, primers=primers)) == sorted(strands)


def test_short_strands_that_alone_are_read_through_lose_their_adapter():
    machine = Sequencer(0, 0, 0)
    strands = list(map(machine.letters, [150] * 20 + [100] * 5))
    reads = [machine.single(molecule, 150, TRUSEQ[0]) for molecule in machine.molecules(strands, 4)]
    assert either_way(commonest_reads(reads)) == either_way(strands)


@pytest.mark.parametrize("pairs", [[(FRONT, BACK)], [(FRONT, BACK), (OTHER_FRONT, OTHER_BACK)], [("", "")]])
def test_flanks_that_were_not_given_are_cut_off_where_the_reads_go_on_past_them(pairs):
    machine = Sequencer()
    strands = [machine.letters(110) for _ in range(40)]
    molecules = machine.molecules(list(map(str.join, strands, itertools.cycle(pairs))), 5)
    reads = [LIGATED + molecule + turned(LIGATED)[: machine.rng.randrange(25)] for molecule in molecules]
    assert either_way(commonest_reads(reads)) == either_way(strands)


@pytest.mark.parametrize("length", ["", "--length 110"])
@pytest.mark.parametrize("ends", [(OTHER_FRONT, OTHER_BACK), (FRONT, OTHER_BACK), (OTHER_FRONT, BACK)])
def test_reads_of_other_primers_are_set_aside_and_their_strands_are_no_dropouts(cli, ends, length):
    machine = Sequencer()
    strands = [machine.letters(110).join(ends if number >= 10 else (FRONT, BACK)) for number in range(40)]
    Path("reads.fq").write_text(fastq_text(map(machine.noisy, machine.molecules(strands, 5))))
    Path("design.txt").write_text("\n".join(strands))
    [row] = cli(f"cluster reads.fq {PRIMERS} {length} -o out.txt --format json").json
    assert (row["clusters"], row["reads"], row["no_strand"]) == (10, 50, 150)
    row = cli(f"estimate --reads reads.fq --centers design.txt {PRIMERS} --format json --no-context").json
    assert (row["clusters"], row["coverage_mean"], row["dropout"], row["fragments"]) == (10, 5, 0, 0)


def test_primers_that_no_read_has_give_an_error_unless_the_reads_are_trimmed(cli):
    machine = Sequencer()
    strands = [machine.letters(110) for _ in range(30)]
    Path("other.txt").write_text("\n".join(machine.molecules([OTHER_FRONT + own + OTHER_BACK for own in strands], 3)))
    assert "90 set aside" in cli(f"cluster other.txt {PRIMERS}", 2).err
    Path("trimmed.txt").write_text("\n".join(strands))
    assert cli(f"cluster trimmed.txt {PRIMERS}").out.split()[1::2] == strands


def test_a_design_of_two_lengths_is_estimated_on_the_commoner(cli):
    machine = Sequencer()
    strands = list(map(machine.letters, [100] * 10 + [140] * 30))
    Path("reads.fq").write_text(fastq_text(map(machine.noisy, machine.molecules(strands, 5))))
    Path("design.txt").write_text("\n".join(strands))
    done = cli("estimate --reads reads.fq --centers design.txt --format json --no-context")
    assert [done.json[key] for key in ("clusters", "coverage_mean", "dropout", "fragments")] == [30, 5, 0, 0]
    assert "only the 30 of 40 centers" in done.err


@pytest.mark.parametrize("names", [("r{}_1:N:0:AC", "r{}_2:N:0:AC"), ("r{}_fwd", "r{}_rev"), ("a{}", "b{}x"), None])
@pytest.mark.parametrize("interleaved", [False, True])
def test_mates_are_known_by_their_letters(cli, names, interleaved):
    machine = Sequencer(0, 0, 0)
    molecules = machine.molecules([machine.letters(120).join((FRONT, BACK)) for _ in range(20)], 3)
    texts = [
        [f">{names[mate].format(number)}\n{read}\n" if names else f"{read}\n" for mate, read in enumerate(pair)]
        for number, pair in enumerate(machine.pair(molecule, 100) for molecule in molecules)
    ]
    files = {"both": itertools.chain(*texts)} if interleaved else dict(zip("ab", zip(*texts, strict=True), strict=True))
    for name, records in files.items():
        Path(name).write_text("".join(records))
    assert letters_of(*files) == molecules


def test_mates_that_do_not_meet_are_known_by_the_last_letters_of_their_names(cli):
    machine = Sequencer()
    write_mates([machine.pair(machine.letters(150), 72) for _ in range(50)], names=("r{}_1", "r{}_2"))
    assert cli("cluster R1.fq R2.fq --length 150 -o out.txt --format json").json[0]["pairs_with_gap"] == 50


def test_reads_that_share_only_long_flanks_are_no_mates(cli):
    machine = Sequencer(0, 0, 0)
    flanks = machine.letters(50), machine.letters(50)
    reads = machine.molecules([machine.letters(80).join(flanks) for _ in range(50)], 2)
    write_mates(zip(reads[:50], reads[50:], strict=True), names=("a{}", "b{}"))
    assert letters_of("R1.fq", "R2.fq") == reads


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("", "{count:7} {read}"),
        ("", "{read}\t{count}"),
        ("sequence,count\n", "{read},{count}"),
        ("sequence,count\n", "{read},{count}.0"),
        ("id;Reads;Sequence\n", "u{number};{count};{read}"),
        ("", ">u{number} count={count}\n{read}"),
        ("", ">u{number}|abundance={count}\n{read}"),
    ],
)
def test_counted_reads(cli, head, row):
    machine = Sequencer()
    counts = {machine.letters(60): machine.rng.choice([1, 1, 2, 5, 9]) for _ in range(60)}
    rows = (row.format(number=number, read=read, count=counts[read]) for number, read in enumerate(counts))
    Path("reads").write_text(head + "\n".join(rows))
    assert Counter(letters_of("reads")) == counts


def test_a_count_that_is_no_number_is_refused_but_a_design_has_no_counts(cli):
    strand = Sequencer().letters(60)
    Path("table.csv").write_text(f"Name,Sequence,Size\nstrand0,{strand},25 nmol\n")
    assert "line 2: the count '25 nmol'" in cli("cluster table.csv", 2).err
    Path("reads.fa").write_text(f">strand0_1\n{strand}\n")
    assert cli("estimate --reads reads.fa --centers table.csv --format json").json["reads"] == 1


@pytest.mark.parametrize("numbers", [range(1, 31), sorted([*range(1, 16)] * 2)])
def test_the_numbers_of_rows_or_clusters_are_no_counts(cli, numbers):
    machine = Sequencer()
    Path("reads").write_text("".join(f"{number},{machine.letters(60)}\n" for number in numbers))
    assert len(letters_of("reads")) == 30


def test_a_reversed_strand_in_the_read_does_not_turn_the_back_primer(cli):
    strands, machine = pool(cli, PRIMERS), Sequencer(0, 0.01, 0.01)
    pairs = ((strand, machine.rng.choice(strands)) for strand in strands * 3)
    reads = (machine.letters(130) + one + machine.letters(20) + turned(other) for one, other in pairs)
    Path("reads.fq").write_text(fastq_text(map(machine.noisy, reads)))
    assert restored(cli, "reads.fq")["reads_split"] > 0.95 * 3 * len(strands)


def test_each_label_word_of_a_long_read_is_found_on_its_own():
    machine = Sequencer()
    words = [machine.letters(124) for _ in range(8)]
    read = "".join(machine.rng.choice([str, turned])(FRONT + START + word + END + BACK) for word in words)
    found = [word for bits, word in words_in(symbol_bytes(read, "dna")) if bits > 40]
    assert sorted(found) == sorted(symbol_bytes(word, "dna") for word in words)


@needs_shared
@pytest.mark.proof
@pytest.mark.parametrize(
    ("name", "least", "most_false"),
    [("indexed", 97, 2), ("shifted", 120, 0), ("two-lengths", 50, 0), ("two-pairs", 20, 0), ("ligated", 95, 5)],
)
def test_the_reported_tubes(name, least, most_false):
    strands = (TUBES / f"{name}.fasta").read_text().split()[1::2]
    wanted = {*strands, *(strand[20:-20] for strand in strands)}
    wanted |= set() if name in ("two-lengths", "two-pairs") else set(map(turned, wanted))
    primers = f"{FRONT},{BACK}" if name == "two-pairs" else None
    found = {own.sequence for own in gpuseq.consensus(TUBES / f"{name}.fq.gz", primers=primers)}
    assert len(found & wanted) >= least
    assert len(found - wanted) <= most_false


@needs_shared
@pytest.mark.parametrize(
    ("arguments", "stored"),
    [
        ("{0}/underscore_R1.fq.gz {0}/underscore_R2.fq.gz --code-file {0}/pool.json", "stored"),
        ("{0}/uniq.txt.gz --code-file {0}/pool.json", "stored"),
        ("{0}/barcoded.fq.gz --code-file {0}/barcoded.json", "barcoded"),
        ("{0}/concatemers.fq.gz", "stored"),
    ],
)
def test_the_reported_files(cli, arguments, stored):
    cli(f"restore {arguments.format(TUBES)} -o back.bin")
    assert Path("back.bin").read_bytes() == (TUBES / f"{stored}.bin").read_bytes()
