"""The lab's commands: `estimate`, `consensus`, `cluster`, `store` and `restore`."""

import itertools
import sys
from dataclasses import asdict, fields
from pathlib import Path
from typing import Annotated, Any

import typer

from gpuseq.cli.options import TEXT_OUTPUT, Input, ReadFiles, pick, with_options
from gpuseq.cli.output import checked_format, note
from gpuseq.errors import InputError
from gpuseq.lab.output import sequence_record, text_output, write_as_they_come
from gpuseq.model.setting import Setting
from gpuseq.report.bar import progress_bar
from gpuseq.report.formats import write_object, write_rows
from gpuseq.settings.declared import FORMAT, MACHINE, PRIMERS, READING
from gpuseq.settings.parsing import Settings
from gpuseq.support.values import boolean, duration, integer, joined, number, word


@with_options(
    pick("reads", "centers"), READING, FORMAT,
    {
        "no_context": Setting(boolean, "", "Leave the context model out of the JSON."),
        "plot": Setting(joined, "FILE", "Draw the errors by position and the worst contexts: .png, .svg or .pdf."),
    },
)  # fmt: skip
def estimate(settings: Settings) -> None:
    """Estimate Pi, Pd, Ps, the coverage and the context model from recorded reads."""
    from gpuseq.lab.context.lattice import LONGEST_STRAND
    from gpuseq.lab.fitting.estimate import estimate
    from gpuseq.lab.reads.dataset import DataFiles, load_dataset
    from gpuseq.lab.reads.formats.folders import read_files

    format = checked_format(settings.format)
    if settings.reads is None or settings.centers is None:
        raise InputError("estimate needs both --reads FILE and --centers FILE")
    if settings.plot is not None:
        from gpuseq.lab.fitting.picture import check_picture, draw_channel

        check_picture(Path(settings.plot), [*read_files(settings.reads), settings.centers])
    data = load_dataset(DataFiles(settings.reads, settings.centers, settings.orient, settings.primers, settings.label))
    is_written = format == "json" and not settings.no_context
    found = estimate(data.strands, data.clusters, data.alphabet, context=is_written or settings.plot is not None)
    if settings.plot is not None:
        if found.context is None:
            raise InputError(f"--plot draws the context model, which needs DNA of up to {LONGEST_STRAND:,} letters")
        draw_channel(found.context, data.strands, Path(settings.plot))
    row: dict[str, Any] = asdict(found)
    context = row.pop("context")
    if format != "json":
        del row["bursts"]
    row["clusters"] = len(data.clusters)
    if format == "json" or data.counts.eventful:
        row |= asdict(data.counts)
    write_object(row | {"context": context} if is_written else row, format, sys.stdout)


@with_options(
    TEXT_OUTPUT, READING, pick("threads"),
    {
        "length": Setting(integer, "N", "Letters in a strand, without its primers. By default, the reads show it."),
        "traces": Setting(integer, "M", "Use up to this many reads of a cluster (32)."),
        "min_reads": Setting(integer, "N", "Leave out the clusters with fewer reads.", 0),
        "channel_model": Setting(joined, "FILE", "The JSON from `estimate`. By default, the reads teach the channel."),
        "group": Setting(word, "HOW", "label, similarity, none, or auto for one of the first two.", "auto"),
        "alphabet": Setting(word, "NAME", "dna or bits.", "dna"),
        "format": Setting(word, "FORMAT", "fasta, fastq, table, csv or json. By default, as -o ends, or else fasta."),
    },
)  # fmt: skip
def consensus(settings: Settings, file: ReadFiles = None) -> None:
    """Find the likeliest strand of each cluster of reads, with no code, and the chance that it is right."""
    from gpuseq.files.outputs import endings_of
    from gpuseq.lab.consensus.consensus import Options, of_reads
    from gpuseq.lab.reads.formats.folders import read_files

    ending = endings_of(Path(settings.output or ""))[0]
    by_ending = {"fastq": "fastq", "fq": "fastq", "csv": "csv", "json": "json"}.get(ending, "fasta")
    format, files = checked_format(settings.format or by_ending, "fasta", "fastq"), read_files(file or "-")
    with text_output(settings.output, *files, settings.channel_model) as out, progress_bar() as progress:
        options = Options(**{option.name: getattr(settings, option.name) for option in fields(Options)})
        rows = (found.as_dict() for found in of_reads(map(Path, files), options, note, progress))
        if format in ("fasta", "fastq"):
            out.writelines(sequence_record(row, format) for row in rows)
        elif format == "json":
            write_as_they_come(rows, format, out)
        else:
            write_as_they_come(({key: row[key] for key in row if key != "quality"} for row in rows), format, out)


def _print(row: dict[str, Any], format: str) -> None:
    """Print one row. In JSON it is a list of one object, as for the commands that have several."""
    if format == "table":
        write_object(row, format, sys.stdout)
    else:
        write_rows([row], format, sys.stdout)


@with_options(
    TEXT_OUTPUT,
    pick("primers", "threads"),
    {
        "alphabet": Setting(word, "NAME", "dna or bits.", "dna"),
        "length": Setting(integer, "N", "Letters in a strand, without its primers. By default, any."),
        "min_reads": Setting(integer, "N", "Leave out the clusters with fewer reads.", 1),
        "format": Setting(word, "FORMAT", "table, csv or json: print the number of reads and clusters."),
    },
)
def cluster(settings: Settings, file: ReadFiles = None) -> None:
    """Group unordered reads by their letters, and write a line of = before each cluster."""
    import numpy as np

    from gpuseq.files.letters import spell
    from gpuseq.lab.reads import clustering
    from gpuseq.lab.reads.formats.folders import read_files
    from gpuseq.lab.reads.pipeline import Reads

    format = settings.format and checked_format(settings.format)
    if format and settings.output in (None, "-"):
        raise InputError("--format prints a summary, so the clusters need a file: give -o FILE")
    files, primers = read_files(file or "-"), clustering.checked(settings.primers, settings.alphabet, settings.length)
    with text_output(settings.output, *files) as out:
        with progress_bar() as progress:
            raw = Reads(files, settings.alphabet, settings.length, primers, progress=progress)
            clusters = clustering.clusters_by_letters(raw, settings.threads, note)
        kept = [reads for reads in clusters if len(reads) >= settings.min_reads]
        for reads in kept:
            text = spell(np.concatenate(reads), settings.alphabet)  # One call for a cluster is quicker than many.
            ends = itertools.pairwise(itertools.accumulate(map(len, reads), initial=0))
            out.write("\n".join(["=" * 10, *(text[start:end] for start, end in ends), ""]))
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
        "channel_model": Setting(joined, "FILE", "Expect the errors and the coverage in the JSON from `estimate`."),
    },
    pick("threads"),
    PRIMERS,
    FORMAT,
    required=("output", "code_file"),
)
def store(settings: Settings, file: Input = "-") -> None:
    """Turn any file into DNA strands."""
    from gpuseq.lab.storage.store import store

    format, options = checked_format(settings.format), settings.updated(format=None).given
    with progress_bar() as progress:
        stored = store(file, note=note, progress=progress, **options)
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
    from gpuseq.lab.storage.restore import restore

    format, options = checked_format(settings.format), settings.updated(format=None).given
    with progress_bar() as progress:
        restored = restore(reads, note=note, progress=progress, **options)
    _print(asdict(restored), format)
