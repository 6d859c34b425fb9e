"""Names, primers, orientations and formats as labs have them; and what no command may write over."""

import gzip
import random
import subprocess
from pathlib import Path

import pysam
import pytest

from gpuseq.model import limits
from gpuseq.support import notes
from tests.helpers import COMMAND, SHARED, needs_shared
from tests.texts import BACK, FRONT, as_text, named, turned, write

DECODE = "decode other --code-file code.json"


def fastq(records):
    Path("other").write_text("".join(f"@{name}\n{read}\n+\n{'I' * len(read)}\n" for name, read in records))


def sam_lines(clusters):
    """One read in three is stored as an aligner would turn it, and has a secondary record too."""
    for count, (number, index, read) in enumerate(named(clusters)):
        for flag in (16, 256) if count % 3 == 0 else (4,):
            letters = turned(read) if flag == 16 else read
            place = "*\t0\t0\t*" if flag == 4 else f"ref\t1\t9\t{len(read)}M"
            yield f"s{index}_{number}\t{flag}\t{place}\t*\t0\t0\t{letters}\t{'I' * len(read)}\tqs:i:9"


@pytest.mark.parametrize("name", ["SRR1234567.{}", "oligo_{}", "M1:55:FC:1:1101:15589:{}", "run-r{}"])
@pytest.mark.proof
def test_names_that_give_no_clusters_are_refused(cli, lab, name):
    fastq((name.format(number), read) for number, (_, _, read) in enumerate(named(lab[1])))
    assert all(part in cli(DECODE, 2).err for part in ("do not give clusters", "--label", "--group none"))
    assert len(cli(f"{DECODE} --group none").out.split()) == 48
    assert cli("estimate --reads other --centers centers.txt --format json").json["coverage_mean"] == 4


def test_names_that_all_differ_give_every_read_its_own_cluster(cli, lab):
    messages, clusters = lab
    strands = Path("centers.txt").read_text().split()
    fastq((f"read{number}/1", strands[index]) for number, (_, index, _) in enumerate(named(clusters)))
    assert cli(DECODE).out.split() == messages * 4


def test_one_label_over_two_strands_is_refused_but_stray_reads_are_harmless(cli, lab):
    messages, clusters = lab
    fastq((f"s{min(index, 10)}_{number}", read) for number, index, read in named(clusters))
    assert "label 's10'" in cli(DECODE, 2).err
    fastq((f"s{i}_{n}", read) for n, i, read in named([[clusters[i - 1][0], *own] for i, own in enumerate(clusters)]))
    done = cli(DECODE)
    assert done.out.split() == messages
    assert "warning" not in done.err
    Path("other").write_text(as_text([[own[0] for own in clusters]]))
    assert "do not resemble" in cli(DECODE).err


ENDS = {
    "back cut to 8": lambda chance: (FRONT, BACK[:8]),
    "back cut to 3": lambda chance: (FRONT, BACK[:3]),
    "front cut to 6": lambda chance: (FRONT[-6:], BACK),
    "no front": lambda chance: ("", BACK),
    "none": lambda chance: ("", ""),
    "ragged": lambda chance: (FRONT[chance.randrange(16) :], BACK[: chance.randrange(5, 21)]),
    "half without": lambda chance: chance.choice([(FRONT, BACK), ("", "")]),
    "short, then adapter": lambda chance: ("GGA" + FRONT, BACK[:10] + "CCCCCACCCC"),
}


@pytest.mark.parametrize("ends", ENDS)
@pytest.mark.parametrize("orient", ["", "--orient"])
def test_primers_that_are_cut_short_or_missing(cli, lab, ends, orient):
    (messages, clusters), chance = lab, random.Random(3)
    ways = [str, turned] if orient else [str]
    Path("other").write_text(
        as_text([[chance.choice(ways)(r.join(ENDS[ends](chance))) for r in own] for own in clusters])
    )
    done = cli(f"{DECODE} --primers {FRONT},{BACK} {orient}")
    assert done.out.split() == messages
    assert "48 reads used, 0 set aside" in done.err
    assert "warning" not in done.err


def test_iupac_primers_and_primers_that_were_not_given(cli, lab):
    messages, clusters = lab
    Path("other").write_text(as_text([[FRONT + read + BACK for read in own] for own in clusters]))
    assert cli(f"{DECODE} --primers RYKWTSCMAGGNTTAGCCAT,{BACK[:8].lower()}").out.split() == messages
    Path("other").write_text(as_text([[read + BACK[:6] for read in own] for own in clusters]))
    assert "--primers" in cli(DECODE).err


@pytest.mark.parametrize("which", [lambda i, n: True, lambda i, n: i == 7, lambda i, n: (i, n) == (3, 2)])
@pytest.mark.parametrize("primers", ["", f"--primers {FRONT},{BACK}"])
def test_reversed_reads_are_turned(cli, lab, which, primers):
    ends = (FRONT, BACK) if primers else ("", "")
    reads = [
        [(turned if which(i, n) else str)(r.join(ends)) for n, r in enumerate(own)] for i, own in enumerate(lab[1])
    ]
    Path("other").write_text(as_text(reads))
    assert cli(f"{DECODE} {primers}").out.split() == lab[0]
    if not primers:
        run = "run --centers centers.txt --p 0.02 --max-steps 100 --format json --reads"
        assert cli(f"{run} other").json[0]["id"] == cli(f"{run} reads.txt").json[0]["id"]


def test_the_summary_counts_the_reads(cli, lab):
    Path("other").write_text(as_text([["ACGT", *own] for own in lab[1]]))
    assert "36 reads used, 24 set aside (12 for their length, 12 past the first 3" in cli(f"{DECODE} --traces 3").err


@pytest.mark.parametrize("form", ["sam", "sam without header", "bam", "wrapped fastq", "iupac"])
def test_formats(cli, lab, form):
    messages, clusters = lab
    write("other", [*(["@HD\tVN:1.6", "@SQ\tSN:ref\tLN:999"] if form in ("sam", "bam") else []), *sam_lines(clusters)])
    if form == "bam":
        with pysam.AlignmentFile("other") as text, pysam.AlignmentFile("b", "wb", template=text) as binary:
            for read in text:
                binary.write(read)
        data = Path("b").replace("other").read_bytes()
        piped = subprocess.run([*COMMAND, "decode", "--code-file", "code.json"], input=data, capture_output=True)
        assert piped.stdout.decode().split() == messages
        Path("cut").write_bytes(data[:-100])
        assert "cut or corrupt" in cli("decode cut --code-file code.json", 2).err
    elif form == "wrapped fastq":
        write(
            "other",
            (f"@s{i}_{n}\n{r[:30]}\n{r[30:]}\n+\n{'@' * 30}\n{'+' * len(r[30:])}" for n, i, r in named(clusters)),
        )
    elif form == "iupac":
        Path("other").write_text(as_text([[r[:9] + "RYKb"[n] + r[10:] for n, r in enumerate(own)] for own in clusters]))
    done = cli(DECODE)
    assert done.out.split() == messages
    assert "48 reads used" in done.err
    assert "warning" not in done.err


def test_nothing_precious_is_overwritten(cli, lab):
    cli("run --p 0.01 --max-frames 5 -o results.png")
    Path("wide").write_text(Path("code.json").read_text(), "utf-16")
    Path("twin").hardlink_to("centers.txt")
    Path("a.lock").write_bytes(Path("results.png").read_bytes())
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for command in ("encode messages.txt", "transmit centers.txt --p 0.01", "decode reads.txt --code-file code.json"):
        for target in ("results.png", "code.json", "wide"):
            assert "another name" in cli(f"{command} -o {target}", 2).err
    assert "also an input" in cli("transmit centers.txt --p 0.01 -o twin", 2).err
    assert "also an input" in cli("encode messages.txt --code-file new.json -o new.json", 2).err
    assert "HDF5" in cli("plot results.png -o results.png", 2).err
    assert "lock" in cli("run --p 0.01 -o a", 2).err
    with open("messages.txt") as given:
        assert (
            subprocess.run([*COMMAND, "encode", "-o", "messages.txt"], stdin=given, capture_output=True).returncode == 2
        )
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("option", "text"),
    [
        ("--offset used", "0110"),
        ("--code codebook:used", "000\n111"),
        ("--code 1 --outer alist:used", "5 1\n1 5\n1 1 1 1 1\n5\n1\n1\n1\n1\n1\n1 2 3 4 5"),
    ],
)
def test_no_file_that_a_command_reads_is_overwritten(cli, option, text):
    write("used", [text])
    write("messages.txt", ["0110"])
    cli(f"encode messages.txt {option} -o words.txt")
    for command in ("encode messages.txt -o", "decode words.txt --bits 4 -o", "decode words.txt --bits 4 --summary"):
        assert "also an input" in cli(f"{command} ./used {option}", 2).err
    assert Path("used").read_text() == text + "\n"
    assert "another file" in cli(f"decode words.txt {option} -o new --summary ./new", 2).err


@pytest.mark.parametrize("name", ["a.fasta", "a.csv.gz", "a.xlsx"])
def test_the_strands_of_a_stored_file_are_kept(cli, lab, name):
    for _ in range(2):
        cli(f"store messages.txt -o {name} --code-file a.json")
    before = Path(name).read_bytes()
    for target in (name, "centers.txt"):
        assert "other strands" in cli(f"store code.json -o {target} --code-file b.json", 2).err
    for command in (
        "encode messages.txt",
        f"restore {name} --code-file a.json",
        "restore reads.txt --code-file a.json",
    ):
        assert "another name" in cli(f"{command} -o {name}", 2).err
    assert Path(name).read_bytes() == before
    assert not Path("b.json").exists()


def test_an_output_holds_what_its_ending_promises(cli, lab):
    decode = "decode reads.txt --code-file code.json"
    for command in (f"{decode} -o", f"{decode} --summary", "cluster reads.txt -o", "encode messages.txt --code-file"):
        assert "plain text" in cli(f"{command} out.XLSX", 2).err
        assert not Path("out.XLSX").exists()
    cli(f"{decode} -o out.txt.gz")
    assert gzip.decompress(Path("out.txt.gz").read_bytes()).decode().split() == lab[0]


@pytest.mark.parametrize(
    ("head", "body", "cause"),
    [
        (b"", b"\n", "blank lines"),
        (b">a\nACGT\n", b" \r\n", "blank lines"),
        (b"=\n", b"ACGT\n", "limit of 1,000 reads"),
        (b"", b">a_1\nACGT\n", "have one name"),
        (b"", b">a_1\nACGT\n>a_1\nACGA\n>a_2\nACGT\n", "--group none"),
        (b"", b"=\n", "empty clusters"),
        (b">a\n", b"ACGTACGTAC\n", "longer than"),
    ],
)
@pytest.mark.proof
def test_endless_input_is_refused(cli, lab, monkeypatch, head, body, cause):
    monkeypatch.setattr(limits, "CLUSTER_READS", 1000)
    monkeypatch.setattr(limits, "EMPTY_CLUSTERS", 1000)
    Path("other").write_bytes(gzip.compress(head) + gzip.compress(body * 10**6) * 2000)
    assert cause in cli(DECODE, 2).err


def test_long_reading_shows_progress(cli, lab, monkeypatch):
    monkeypatch.setattr(notes, "PROGRESS_SECONDS", 0)
    Path("other").write_text(as_text(lab[1] * 20))
    assert "reading other:" in cli(DECODE).err


PRIMERS = "--primers ACACGACGCTCTTCC{}ATCT,AGATCGGAAGAGCACACGTCT"


@needs_shared
def test_the_reported_faults(cli):
    folder = SHARED / "faults"

    def decode(arguments, status=0):
        return cli(f"decode --code-file {folder / 'code.json'} {folder}/{arguments}", status)

    for arguments in (
        "clean.txt", "oligos.fasta --group none", "reversed.txt", f"short-primer.txt {PRIMERS.format('G')}",
        f"primers.txt {PRIMERS.format('R')}", f"clean.txt {PRIMERS.format('G')}", "unaligned.sam", "wrapped.fastq",
        "iupac.fasta",
    ):  # fmt: skip
        assert decode(arguments).out.split() == (folder / "messages.txt").read_text().split(), arguments
    assert all("--group none" in decode(name, 2).err for name in ("archive-names.fastq", "oligos.fasta"))


def test_a_sheet_with_nothing_but_its_header_is_named(cli, lab):
    write("order.csv", ["Name,Sequence"])
    assert "no column of strands" in cli("estimate --reads reads.txt --centers order.csv", 2).err
