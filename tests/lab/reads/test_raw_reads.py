"""Reads as they come off a sequencer: adapters, mates, fragments, folders and cut files; and failing for a reason."""

import gzip
import json
import random
import signal
import subprocess
from pathlib import Path

import numpy as np
import pysam
import pytest
from rapidfuzz.distance import Levenshtein
from xopen import xopen

import gpuseq
from gpuseq.files.letters import parse_symbols, spell
from gpuseq.lab.reads.dataset import DataFiles, load_dataset
from gpuseq.lab.reads.formats.sam import BGZF_END
from gpuseq.lab.reads.pipeline import Reads
from gpuseq.lab.reads.trimming.flanks import EDIT_BITS, Layout
from gpuseq.lab.reads.trimming.fragments import shortest_whole
from gpuseq.lab.reads.trimming.overlap import mate_of, merged
from gpuseq.lab.storage import recovery, restore
from tests.helpers import COMMAND, SHARED, needs_shared
from tests.lab.reads.tubes import PRIMERS, RESTORE, pool, restored, write_labelled
from tests.lab.storage.pools import BACK, FRONT, content, stored, strands_in
from tests.sequencing import TRUSEQ, Sequencer, fastq_text, turned, write_mates

OTHER_ADAPTERS = "TTCAGGCTAACGTCCTAGGATCAAGCTTACG", "CGGTATCCAGTTAGACCTTGCAATCGAGTCA"


def symbols(text):
    return parse_symbols(text, "dna", "a test")


def write_bam(pairs, file="pairs.bam"):
    """All first mates come before all second ones, and the second ones are stored reversed, as an aligner may."""
    with pysam.AlignmentFile(file, "wb", header={"HD": {"VN": "1.6"}}) as bam:
        for mate, flag in ((0, 77), (1, 141 + 16)):
            for number, pair in enumerate(pairs):
                segment = pysam.AlignedSegment()
                segment.query_name, segment.flag = f"run:{number}", flag
                segment.query_sequence = turned(pair[1]) if mate else pair[0]
                segment.query_qualities = [30] * len(pair[mate])
                bam.write(segment)


def test_the_flank_search_equals_the_edit_distance_to_the_best_piece():
    machine = Sequencer(p_indel=0.05, p_sub=0.05)
    for size in (1, 7, 20, 32):
        flank = machine.letters(size)
        read = machine.letters(70) + machine.noisy(flank) + machine.letters(70)
        starts, ends = (2 * size - Layout(flank, flank).evidence(symbols(read))) / EDIT_BITS
        for place in range(2 * size, len(read) - 2 * size):  # Nearer to an end, the flank may reach past it.
            assert starts[place] == min(Levenshtein.distance(flank, read[i:place]) for i in range(place + 1))
            assert ends[place] == min(Levenshtein.distance(flank, read[place:i]) for i in range(place, len(read) + 1))


@pytest.mark.parametrize("size", [60, 100, 130, 185])
def test_the_better_quality_wins_in_the_overlap(size):
    molecule = Sequencer(size).letters(size)
    reads = [list(read) for read in Sequencer(0, 0, 0).pair(molecule, 100)]
    marks = [["F"] * 100, ["F"] * 100]
    last = min(size, 100) - 1
    for mate, place in ((0, last), (1, last - 1), (0, size // 2)):
        reads[mate][place], marks[mate][place] = turned(reads[mate][place]), "#"
    mates = [mate_of(symbols("".join(read)), "".join(mark)) for read, mark in zip(reads, marks, strict=True)]
    assert spell(merged(*mates, size), "dna") == molecule


def test_an_indel_in_one_mate_neither_hides_the_overlap_nor_spreads():
    machine = Sequencer()
    for place in range(55, 145, 3):
        molecule = machine.letters(200)
        first = (molecule[:place] + molecule[place + 1 :])[:150]
        found = merged(mate_of(symbols(first), "F" * 150), mate_of(symbols(turned(molecule)[:150]), "A" * 150), 200)
        assert Levenshtein.distance(spell(found, "dna"), molecule) <= 2
        assert merged(*(mate_of(symbols(machine.letters(150)), None) for _ in "12"), 0) is None


@pytest.mark.parametrize("primers", ["", PRIMERS])
@pytest.mark.parametrize(
    ("beyond", "adapter"),
    [
        (3, TRUSEQ[0]),
        (8, OTHER_ADAPTERS[0]),
        (150, OTHER_ADAPTERS[1]),
        (400, TRUSEQ[0]),
        (60, ""),
    ],
)
def test_read_through_is_cut(cli, primers, beyond, adapter):
    strands, machine = pool(cli, primers), Sequencer()
    reads = [machine.single(molecule, len(molecule) + beyond, adapter) for molecule in machine.molecules(strands, 5)]
    Path("reads.fq").write_text(fastq_text(reads))
    row = restored(cli, "reads.fq")
    assert row["p_ins"] < 0.003
    assert row["p_del"] < 0.003
    assert row["adapters_cut"] > 0.95 * len(reads) or (primers and beyond < 13)  # which go with the primer


@pytest.mark.parametrize("options", ["", PRIMERS, f"--primers {FRONT},", f"--primers {FRONT[:10]},{BACK[:10]}"])
@pytest.mark.parametrize("most", [1, 6])
@pytest.mark.proof
def test_long_reads_with_flanks_and_several_strands(cli, options, most):
    strands, machine = pool(cli, options), Sequencer(1, 0.02, 0.02)
    if options != PRIMERS:  # the lab's own primers, which the pool file does not know
        strands = [OTHER_ADAPTERS[0] + strand + OTHER_ADAPTERS[1] for strand in strands]
    molecules, reads = machine.molecules(strands, 7), []
    while molecules:
        joined = "".join(molecules.pop() for _ in range(min(machine.rng.randint(1, most), len(molecules))))
        reads.append(machine.noisy(machine.letters(machine.rng.randrange(120)) + joined + machine.letters(60)))
    Path("reads.fq").write_text(fastq_text(reads))
    row = restored(cli, "reads.fq")
    assert row["p_ins"] < 0.027
    assert row["p_del"] < 0.027
    assert (row["reads_split"] > 50) == (most > 1)


@pytest.mark.parametrize("seed", range(1, 7))
def test_both_directions_are_learnt_where_each_read_holds_both(cli, seed):
    strands = [OTHER_ADAPTERS[0] + strand + OTHER_ADAPTERS[1] for strand in pool(cli)]
    machine = Sequencer(seed, 0.02, 0.02)
    molecules = machine.molecules(strands, 6)
    joined = ("".join(molecules[first : first + 6]) for first in range(0, len(molecules), 6))
    Path("reads.fq").write_text(fastq_text(machine.noisy(machine.letters(50) + read) for read in joined))
    lengths = [len(record.symbols) for record in Reads(["reads.fq"], "dna", 150, None)]
    assert sum(140 <= length <= 160 for length in lengths) > 0.97 * len(molecules)


@pytest.mark.parametrize(("primers", "overlap"), [("", 230), ("", 8), ("", -3), (PRIMERS, 2), (PRIMERS, -3)])
def test_mates_of_any_length(cli, primers, overlap):
    strands, machine = pool(cli, f"{primers} --bits 180"), Sequencer()
    cycles = (len(strands[0]) + overlap) // 2
    pairs = [machine.pair(molecule, cycles, OTHER_ADAPTERS) for molecule in machine.molecules(strands, 4)]
    write_mates(pairs)
    row = restored(cli, "R2.fq R1.fq")
    assert row["reads"] == 2 * len(pairs)
    assert row["pairs_merged"] + row["pairs_with_gap"] > 0.98 * len(pairs)
    assert (row["pairs_with_gap"] > len(pairs) / 2) == (overlap < 0)


@pytest.mark.parametrize(
    "form", ["slash", "bare", "archive", "interleaved", "concatenated", "bam", "out of step", "lanes"]
)
def test_mates_are_recognised(cli, form):
    strands, machine = pool(cli, PRIMERS), Sequencer()
    pairs = [machine.pair(molecule, 110) for molecule in machine.molecules(strands, 4)]
    names = {"slash": ("r{}/1", "r{}/2"), "archive": ("SRR12.{}.1 x", "SRR12.{}.2 x"), "bare": ("r{}", "r{}")}
    write_mates(pairs, names=names.get(form, ("run:{} 1:N:0:1", "run:{} 2:N:0:1")))
    first, second = (["@" + record for record in Path(f"R{n}.fq").read_text().split("@")[1:]] for n in "12")
    files, lost = "R1.fq R2.fq", 0
    if form == "interleaved":
        Path(files := "both.fq").write_text("".join(map("".join, zip(first, second, strict=True))))
    elif form == "concatenated":
        Path(files := "both.fq").write_text("".join(first + second))
    elif form == "bam":
        write_bam(pairs, files := "pairs.bam")
    elif form == "out of step":
        Path("R2.fq").write_text("".join(second[(lost := 3) :]))
    elif form == "lanes":
        Path(files := "run").mkdir()
        for lane in (1, 2):
            write_mates(pairs[lane - 1 :: 2], [f"run/s_L00{lane}_R{mate}_001.fastq" for mate in "12"])
    row = restored(cli, files)
    assert len(pairs) - lost - 2 <= row["pairs_merged"] <= len(pairs) - lost


def test_reads_with_the_same_names_are_no_mates(cli):
    strands, machine = pool(cli), Sequencer(0, 0.02, 0.02)
    write_mates(zip(*(map(machine.noisy, machine.molecules(strands, 3)) for _ in "12"), strict=True), names=["r{}"] * 2)
    assert restored(cli, "R1.fq R2.fq")["pairs_merged"] == 0
    reads = [
        (index, n, machine.rng.choice([str, turned])(strand)) for index, strand in enumerate(strands) for n in "12"
    ]
    Path("known.fa").write_text("".join(f">strand{index}/{n}\n{read}\n" for index, n, read in reads))
    assert cli("estimate --reads known.fa --centers a.fa --orient --format json").json["reads"] == len(reads)


def test_a_gap_that_is_too_wide_is_named(cli, monkeypatch):
    monkeypatch.setattr(restore, "PROBE_AMONG_STRANDS", 2)
    strands, machine = pool(cli), Sequencer()
    write_mates([machine.pair(molecule, 55) for molecule in machine.molecules(strands, 3)])
    assert "about 40 letters of each strand unread" in cli(f"restore R1.fq R2.fq {RESTORE}", 1).err


def test_nested_folders_zstd_and_cut_files(cli):
    strands, machine = pool(cli), Sequencer()
    reads = [machine.noisy(molecule) for molecule in machine.molecules(strands, 6)]
    Path("run/fastq_pass/barcode01").mkdir(parents=True)
    Path("run/report.html").write_text("<html>")
    for part, ending in enumerate(["fastq.zst", "fq.gz", "fq.bz2"]):
        with xopen(f"run/fastq_pass/barcode01/part_{part}.{ending}", "wt", threads=0) as file:
            file.write(fastq_text(reads[part::3], f"part{part}:{{}}"))
    assert restored(cli, "run")["reads"] == len(reads)
    assert cli("cluster run -o clusters.txt --format json").json[0]["clusters"] == len(strands)
    text = fastq_text(reads).encode()
    for data in (gzip.compress(text), text):
        Path("cut").write_bytes(data[: len(data) * 9 // 10 - 7])
        assert "warning: cut" in cli(f"restore cut {RESTORE}").err
        assert "error: cut" in cli("cluster cut", 2).err
    Path("empty").mkdir()
    assert "has no FASTQ" in cli(f"restore empty {RESTORE}", 2).err


def test_a_bam_that_is_cut_between_blocks_is_noticed_in_a_pipe_too(cli):
    strands, machine = pool(cli), Sequencer()
    with pysam.AlignmentFile("reads.bam", "wb", header={"HD": {"VN": "1.6"}}) as bam:
        for number, molecule in enumerate(machine.molecules(strands, 16)):
            segment = pysam.AlignedSegment()
            segment.query_name, segment.flag, segment.query_sequence = f"r{number}", 4, molecule
            bam.write(segment)
    data, end = Path("reads.bam").read_bytes(), 0
    for _ in range(3):  # the header and two blocks of reads; each block states its size
        end += int.from_bytes(data[end + 16 : end + 18], "little") + 1
    assert end < len(data) - len(BGZF_END)
    Path("cut.bam").write_bytes(data[:end])
    assert "cut or corrupt" in cli("cluster cut.bam", 2).err
    assert "warning: cut.bam" in cli(f"restore cut.bam {RESTORE}").err
    for command, status, word in (("cluster", 2, b"error"), (f"restore - {RESTORE}", 0, b"warning")):
        done = subprocess.run([*COMMAND, *command.split()], input=data[:end], capture_output=True)
        assert done.returncode == status
        assert word + b": standard input: the data is cut" in done.stderr


KNOWN = {
    "through": lambda machine, strand: machine.single(strand, 260, OTHER_ADAPTERS[0]),
    "just through": lambda machine, strand: machine.single(strand, len(strand) + 4),
    "random flanks": lambda machine, strand: machine.letters(70) + machine.noisy(strand) + machine.letters(30),
    "fragments": lambda machine, strand: machine.rng.choices(
        [read := machine.noisy(strand), read[: machine.rng.randrange(50, 150)], read[machine.rng.randrange(100) :]],
        [8, 1, 1],
    )[0],
    "fragments with adapters": lambda machine, strand: machine.single(
        strand[: machine.rng.choice([999, 999, 999, machine.rng.randrange(50, 135)])],
        len(strand) + 6,
        OTHER_ADAPTERS[0],
    ),
}


@pytest.mark.parametrize(
    ("kind", "primers"), [*((kind, "") for kind in KNOWN), ("through", PRIMERS), ("fragments", PRIMERS)]
)
@pytest.mark.proof
def test_estimate_and_decode_give_the_truth(cli, primers, kind):
    strands, machine = pool(cli, primers), Sequencer(0, 0.002, 0.004)
    write_labelled([[KNOWN[kind](machine, strand) for _ in range(12)] for strand in strands])
    found = cli(f"estimate --reads known.fa --centers a.fa {primers} --format json").json
    assert [found[key] for key in ("p_ins", "p_del", "p_sub")] == pytest.approx([0.002, 0.002, 0.004], abs=0.0012)
    assert (found["fragments"] > 50) == kind.startswith("fragments")
    truth = cli(f"decode a.fa --group none --code-file a.json {primers}").out
    done = cli(f"decode known.fa --code-file a.json {primers} --summary counts.json")
    if kind == "random flanks" and not primers:  # nothing but the centers shows where these strands lie
        assert set(done.out) == set("?\n")
        assert "warning" in done.err
    else:
        assert done.out == truth
        assert json.loads(Path("counts.json").read_text())["reads_in"] == 12 * len(strands)


def test_reads_that_all_end_too_soon_give_no_estimate(cli):
    strands, machine = pool(cli), Sequencer()
    write_labelled([[machine.single(strand, 130) for _ in range(4)] for strand in strands])
    for command in ("estimate", "run"):
        assert "only part of their center" in cli(f"{command} --reads known.fa --centers a.fa", 2).err
    done = cli("decode known.fa --code-file a.json")
    assert set(done.out) == set("?\n")
    assert "about 130 symbols" in done.err


@pytest.mark.parametrize("cycles", [70, 200])
@pytest.mark.proof
def test_every_command_takes_mates(cli, cycles):
    strands, machine = pool(cli, "--bits 120"), Sequencer(0, 0.003, 0.002)
    pairs = [machine.pair(strand, cycles) for strand in strands for _ in range(5)]
    for mate in (0, 1):
        records = (f">strand{n // 5}_{n % 5}/{mate + 1}\n{pair[mate]}\n" for n, pair in enumerate(pairs))
        Path(f"R{mate + 1}.fa").write_text("".join(records))
    found = cli("estimate --reads R2.fa,R1.fa --centers a.fa --format json").json
    assert [found["p_ins"], found["p_del"]] == pytest.approx([0.003, 0.003], abs=0.001)
    assert found["reads"] == len(pairs)
    truth = cli("decode a.fa --group none --code-file a.json").out
    assert cli("decode R1.fa R2.fa --code-file a.json").out == truth
    assert cli("decode R1.fa R2.fa --code-file a.json --group similarity").out == truth
    [row] = cli("cluster R1.fa R2.fa -o clusters.txt --format json" + " --length 150" * (cycles == 70)).json
    assert (row["clusters"], row["reads"], row["reads_in"]) == (len(strands), len(pairs), 2 * len(pairs))


@pytest.mark.parametrize(("primers", "adapter"), [("", TRUSEQ[0]), ("", OTHER_ADAPTERS[0]), (PRIMERS, TRUSEQ[0])])
def test_cluster_finds_the_length_of_the_strands(cli, primers, adapter):
    strands, machine = pool(cli, primers), Sequencer(0, 0, 0.002)
    Path("reads.fq").write_text(fastq_text(machine.single(m, 300, adapter) for m in machine.molecules(strands, 4)))
    lines = cli(f"cluster reads.fq {primers}").out.split()
    assert lines.count("=" * 10) == len(strands)
    assert sum(len(line) == 150 for line in lines) > 3.9 * len(strands)


@pytest.mark.parametrize("channel", [(0.001, 0.001, 0.004), (0.04, 0.04, 0.04), (0.12, 0, 0), (0, 0.12, 0)])
@pytest.mark.parametrize("length", [40, 150])
def test_trimmed_reads_are_left_as_they_are(cli, channel, length):
    strands = np.random.default_rng(0).integers(4, size=(100, length), dtype=np.uint8)
    clusters = [
        [
            spell(read, "dna")
            for read in gpuseq.transmit(strand, gpuseq.Channel(*channel), traces=5, frame=n, alphabet="dna")
        ]
        for n, strand in enumerate(strands)
    ]
    write_labelled(clusters)
    Path("centers.txt").write_text("\n".join(spell(strand, "dna") for strand in strands))
    data = load_dataset(DataFiles("known.fa", "centers.txt"))
    assert [[spell(read, "dna") for read in reads] for reads in data.clusters] == clusters


@needs_shared
@pytest.mark.parametrize(
    ("folder", "digest"), [(".", "5e755459b30a66a693dfffab09b74f72"), ("illumina", "725420f8c439530d8ad53235abd54013")]
)
def test_real_trimmed_reads_keep_their_digest_and_have_no_fragments(folder, digest):
    """The digest is part of the id of every point that was run on these reads."""
    data = load_dataset(DataFiles(*(str(SHARED / "reads" / folder / name) for name in ("Clusters.txt", "Centers.txt"))))
    lengths = [len(read) for reads in data.clusters for read in reads]
    assert data.digest == digest
    assert shortest_whole(lengths, data.strands.shape[1]) == 0


@pytest.mark.parametrize("copies", [15, 40])
def test_absent_strands_do_not_ask_for_more_reads(cli, copies):
    strands, machine = pool(cli), Sequencer(0, 0.01, 0.01)
    Path("reads.fq").write_text(fastq_text(map(machine.noisy, machine.molecules(strands[:32], copies))))
    assert "more reads will not help" in cli(f"restore reads.fq {RESTORE}", 1).err


@pytest.mark.parametrize(("options", "most_retried"), [("", 0), ("--bits 200", 18)])
def test_a_wrong_pool_file_is_named_without_a_long_search(cli, monkeypatch, options, most_retried):
    pool(cli)
    stored(cli, content(3000, 1), options, "b")
    cli("transmit b.fa --p 0.02 --p-sub 0.02 --coverage poisson:6 --pool -o b.fq")
    retried, attempt = [], recovery.Recovery._attempt

    def counted(self, clusters, effort, *rest):
        retried.extend(clusters * (effort is not recovery.QUICK))
        return attempt(self, clusters, effort, *rest)

    monkeypatch.setattr(recovery.Recovery, "_attempt", counted)
    assert "right pool file" in cli(f"restore b.fq {RESTORE}", 1).err
    assert len(retried) <= most_retried


def test_the_pool_is_found_after_portions_of_another(cli, monkeypatch):
    monkeypatch.setattr(restore, "LEAST_PORTION", 400)
    pool(cli)
    stored(cli, content(4000, 1), name="b")
    for name in "ab":
        cli(f"transmit {name}.fa --p 0.01 --p-sub 0.01 --traces 8 --pool -o {name}.fq")
    assert restored(cli, "b.fq a.fq")["reads"] > 1500


def test_max_time_says_how_far_it_got(cli):
    pool(cli)
    error = cli(f"restore a.fa {RESTORE} --max-time 0.000001", 1).err
    assert "--max-time ran out while reading" in error
    assert "0 strands" in error
    assert not Path("back.bin").exists()
    assert restored(cli, "a.fa --max-time 10m")["strands"] == len(strands_in("a.fa"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_search_that_would_not_end(cli, number):
    pool(cli)
    Path("junk.txt").write_text("\n".join([Sequencer().letters(150)] * 3))
    script = """
import sys, threading
from gpuseq.cli.main import main
from gpuseq.lab.storage import recovery
def endless(*arguments, **options):
    print(threading.current_thread() is threading.main_thread(), flush=True)
    threading.Event().wait()
recovery.decode_clusters = endless
main()"""
    command = [COMMAND[0], "-c", script, "restore", "junk.txt", *RESTORE.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        in_main_thread = process.stdout.readline()  # where compiled code would keep the signal waiting
        process.send_signal(number)
        assert process.wait() == 128 + number
        assert in_main_thread == b"False\n"


@pytest.mark.parametrize("name", ["order.csv", "order.TSV", "order.xlsx", "order.csv.gz", "order.fa.zst"])
def test_an_order_is_written_by_its_ending_and_read_as_centers(cli, name):
    strands = pool(cli)
    cli(f"store a.bin -o {name} --code-file a.json --no-label")
    starts = {
        "csv": b"Name,Sequence\nstrand0,",
        "TSV": b"Name\tSeq",
        "xlsx": b"PK",
        "gz": b"\x1f\x8b",
        "zst": b"\x28\xb5",
    }
    assert Path(name).read_bytes().startswith(starts[name.rpartition(".")[2]])
    write_labelled([[strand] for strand in strands])
    assert load_dataset(DataFiles("known.fa", name)).digest == load_dataset(DataFiles("known.fa", "a.fa")).digest


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("", "{name},{letters}"),
        ("Order of 3 May\n\nWell;Sequence name;Sequence;Scale\n", 'A{number};"{name}";"{letters}";25nm'),
        ("Pool name,Primer,Oligo,ID\n", f"pool 1,{FRONT},{{letters}},{{name}}"),
    ],
)
def test_sheets_as_vendors_lay_them_out(cli, head, row):
    strands = pool(cli)
    write_labelled([[strand] for strand in strands])
    order = random.Random(0).sample(range(len(strands)), len(strands))
    rows = [row.format(number=n, name=f"strand{n}", letters=strands[n]) for n in order]
    Path("order.csv").write_text(head + "\n".join(rows))
    data = load_dataset(DataFiles("known.fa", "order.csv"))
    assert [spell(reads[0], "dna") for reads in data.clusters] == [strands[n] for n in order]
    Path("order.csv").write_text(head + "\n".join(rows).replace(strands[order[0]], strands[0][1:] + "X"))
    assert f"line {head.count(chr(10)) + 1}: 'X'" in cli("estimate --reads known.fa --centers order.csv", 2).err


def test_motifs_are_avoided_also_where_a_strand_meets_its_primers(cli):
    motifs = ["GAATTC", "GGTCTC", FRONT[-5:] + "A", "CA" + BACK[:4]]

    def holding(strands):
        return [motif for motif in motifs + list(map(turned, motifs)) if any(motif in strand for strand in strands)]

    assert set(holding(pool(cli, PRIMERS))) >= set(motifs[2:])
    Path("a.json").unlink()
    Path("a.fa").unlink()
    assert not holding(pool(cli, f"{PRIMERS} --avoid {','.join(motifs).lower()}"))
    assert restored(cli, "a.fa")["strands"] == len(strands_in("a.fa"))
    store = "store a.bin --code-file b.json -o"
    assert "such as GAATTC" in cli(f"{store} b.fa --avoid EcoRI", 2).err
    assert "too few" in cli(f"{store} b.fa --avoid AC", 2).err
    assert "end the name in" in cli(f"{store} b.xls", 2).err
    assert not Path("b.json").exists()
    assert "primers themselves hold" in cli(f"{store} b.fa {PRIMERS} --avoid {FRONT[2:10]}").err


@needs_shared
@pytest.mark.long
def test_the_reported_raw_reads(cli):
    folder = SHARED / "faults" / "raw"
    options = f"--code-file {folder}/pool.json -o back.bin"
    mates = f"pairs_R1.fq.gz {folder}/pairs_R2.fq.gz"
    for files in (mates, "through.fq.gz", "adapters.fq.gz", "joined.fq.gz", "fastq_pass", "cut.fq.gz"):
        assert ("warning" in cli(f"restore {folder}/{files} {options}").err) == (files == "cut.fq.gz")
        assert Path("back.bin").read_bytes() == (folder / "stored.bin").read_bytes()
    assert "more reads will not help" in cli(f"restore {folder}/absent.fq.gz {options}", 1).err
    assert "right pool file" in cli(f"restore {folder}/other-pool.fq.gz {options}", 1).err
    estimate = f"estimate --centers {folder}/order.csv {PRIMERS} --format json --reads {folder}/known-"
    for name in ("through", "broken"):
        found = cli(f"{estimate}{name}.fa.gz").json
        assert [found[key] for key in ("p_ins", "p_del", "p_sub")] == pytest.approx([0.001, 0.001, 0.004], abs=0.0006)
    assert "only part" in cli(f"{estimate}short.fa.gz", 2).err
