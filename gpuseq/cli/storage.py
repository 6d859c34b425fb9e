"""`cluster`, `store` and `restore`."""

import sys
from dataclasses import asdict
from typing import Annotated, Any

import typer

from gpuseq.cli.data import ReadFiles
from gpuseq.cli.options import TEXT_OUTPUT, Input, pick, with_options
from gpuseq.cli.output import checked_format, note, text_output
from gpuseq.errors import InputError
from gpuseq.model.setting import Setting
from gpuseq.report.bar import progress_bar
from gpuseq.report.formats import write_object, write_rows
from gpuseq.settings.declared import FORMAT, MACHINE, PRIMERS
from gpuseq.settings.parsing import Settings
from gpuseq.support.values import boolean, duration, integer, joined, number, word


def _print(row: dict[str, Any], format: str) -> None:
    """Print one row. In JSON it is a list of one object, as for the commands that have several."""
    if format == "table":
        write_object(row, format, sys.stdout)
    else:
        write_rows([row], format, sys.stdout)


@with_options(
    TEXT_OUTPUT,
    pick("orient", "primers", "threads"),
    {
        "alphabet": Setting(word, "NAME", "dna or bits.", "dna"),
        "length": Setting(integer, "N", "Letters in a strand, without its primers, if raw reads do not show it."),
        "min_reads": Setting(integer, "N", "Leave out the clusters with fewer reads.", 1),
        "format": Setting(word, "FORMAT", "table, csv or json: print the number of reads and clusters."),
    },
)
def cluster(settings: Settings, file: ReadFiles = None) -> None:
    """Group unordered reads by their letters, and write a line of = before each cluster."""
    from gpuseq.files.letters import spell
    from gpuseq.reads import clustering
    from gpuseq.reads.formats.folders import read_files
    from gpuseq.reads.pipeline import Reads

    format = settings.format and checked_format(settings.format)
    if format and settings.output in (None, "-"):
        raise InputError("--format prints a summary, so the clusters need a file: give -o FILE")
    files, primers = (
        read_files(file or "-"),
        clustering.checked(settings.primers, settings.orient, settings.alphabet, settings.length),
    )
    with text_output(settings.output, *files) as out:
        with progress_bar() as progress:
            raw = Reads(files, settings.alphabet, settings.length, primers, progress=progress)
            clusters = clustering.cluster_files(raw, settings.threads, note)
        kept = [reads for reads in clusters if len(reads) >= settings.min_reads]
        for reads in kept:
            out.writelines(["=" * 10 + "\n", *(spell(read, settings.alphabet) + "\n" for read in reads)])
    if format:
        counts = {"reads": sum(map(len, clusters)), "clusters": len(kept), "left_out": len(clusters) - len(kept)}
        _print(counts | asdict(raw.counts), format)


@with_options(
    {
        "output": Setting(joined, "STRANDS", "The strands: .csv, .tsv or .xlsx, or else FASTA; .gz compresses."),
        "code_file": Setting(joined, "POOL", "The pool file to write. Keep it, in case the label cannot be read."),
        "length": Setting(integer, "N", "Letters in a strand, without its primers.", 150),
        "bits": Setting(integer, "K", "Message bits in a strand (1.6 for each letter). Fewer need fewer reads."),
        "redundancy": Setting(number, "SHARE", "Strands beyond those that the file needs (0.2)."),
        "max_run": Setting(integer, "N", "The most times that a letter may stand in a row.", 4),
        "gc": Setting(joined, "LOW,HIGH", "The share of G and C in a strand.", "0.4,0.6"),
        "avoid": Setting(joined, "MOTIF,...", "Keep these words, and their reverse complements, out of the strands."),
        "no_label": Setting(boolean, "", "Leave out the strands that describe the pool."),
        "name": Setting(str, "NAME", "A name to put in those strands."),
        "bits_per_letter": Setting(number, "R", "Choose --bits and --redundancy for at least this net rate."),
        "p": Setting(number, "P", "The insertion and deletion probability to expect, Pi = Pd."),
        "p_ins": Setting(number, "P", "The insertion probability to expect."),
        "p_del": Setting(number, "P", "The deletion probability to expect."),
        "p_sub": Setting(number, "P", "The substitution probability to expect."),
        "coverage": Setting(joined, "LAW", "The reads to expect: poisson:MEAN or nbinom:MEAN,SHAPE."),
    },
    pick("threads"),
    PRIMERS,
    FORMAT,
    required=("output", "code_file"),
)
def store(settings: Settings, file: Input = "-") -> None:
    """Turn any file into DNA strands."""
    from gpuseq.dna_storage import writer

    format, options = checked_format(settings.format), settings.updated(format=None).given
    with progress_bar() as progress:
        stored = writer.store(file, note=note, progress=progress, **options)
    _print(asdict(stored), format)


@with_options(
    {
        "output": Setting(joined, "FILE", "The file to write. It appears only if its hash matches."),
        "code_file": Setting(joined, "POOL", "The pool file that store wrote, if the reads have no label."),
        "pick": Setting(str, "NAME", "Of several files in the reads: the name of one, or the start of its hash."),
        "primers": Setting(joined, "FRONT,BACK", "The reads' primers, if store was given none or others."),
        "max_time": Setting(duration, "TIME", "Give up after this long, such as 10m, and say how far it got."),
    },
    MACHINE,
    FORMAT,
    required=("output",),
)
def restore(
    settings: Settings,
    reads: Annotated[
        list[str], typer.Argument(help="Files or folders of reads; - is standard input.", metavar="READS...")
    ],
) -> None:
    """Get a stored file back from a sequencer's reads."""
    from gpuseq.dna_storage import reader

    format, options = checked_format(settings.format), settings.updated(format=None).given
    with progress_bar() as progress:
        restored = reader.restore(reads, note=note, progress=progress, **options)
    _print(asdict(restored), format)
