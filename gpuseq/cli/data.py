"""`encode`, `transmit`, `decode`, `estimate` and `consensus`: the commands for the user's own messages and reads."""

import itertools
import os
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from gpuseq.cli.options import TEXT_OUTPUT, Input, pick, with_options
from gpuseq.cli.output import checked_format, note, text_output
from gpuseq.errors import InputError
from gpuseq.model.setting import Setting
from gpuseq.report.bar import progress_bar
from gpuseq.report.formats import Row, sequence_record, write_object, write_rows
from gpuseq.settings.declared import (
    CODE,
    DECODER,
    FORMAT,
    MACHINE,
    PRIMERS,
    PROBABILITIES,
    READING,
    SEED,
    TRACES,
)
from gpuseq.settings.parsing import Settings
from gpuseq.sources.recorded import COPIES
from gpuseq.support.values import boolean, choice, integer, joined, number, word

ReadFiles = Annotated[
    list[str] | None,
    typer.Argument(help="Files or folders of reads; - is standard input (default).", metavar="[READS...]"),
]


@with_options(TEXT_OUTPUT, CODE, SEED, PRIMERS)
def encode(settings: Settings, file: Input = "-") -> None:
    """Read one message a line, and write one codeword a line. By default, the first gives the size."""
    from gpuseq.codec.files import encode_file

    with text_output(settings.output, file, settings.code_file) as out:
        out.writelines(line + "\n" for line in encode_file(file, settings, note))


@with_options(
    TEXT_OUTPUT, PROBABILITIES, TRACES, pick("coverage", "channel", "channel_model", "alphabet"), SEED,
    {
        "pool": Setting(boolean, "", "Write FASTQ as a sequencer would: in random order, and half of it reversed."),
        "junk": Setting(number, "SHARE", "With --pool: the share of reads that are random letters.", 0.0),
    },
)  # fmt: skip
def transmit(settings: Settings, file: Input = "-") -> None:
    """Pass codewords through the channel, and write clusters of traces."""
    from gpuseq.codec.files import transmit_file, transmitted
    from gpuseq.dna_storage.sequencer import sequenced
    from gpuseq.settings.grid import only_point, simulated_channel

    if settings.junk and not settings.pool:
        raise InputError("--junk goes with --pool")
    with text_output(settings.output, file) as out:
        if not settings.pool:
            out.writelines(line + "\n" for line in transmit_file(file, settings))
            return
        at, channel = only_point(settings), simulated_channel(settings).nominal
        error_rate = sum(vars(channel).values()) if channel else 0.0
        out.writelines(sequenced(transmitted(file, settings), error_rate, settings.junk, at["seed"]))


@with_options(
    TEXT_OUTPUT, CODE, SEED, PROBABILITIES, READING, DECODER, MACHINE,
    {
        "traces": replace(TRACES["traces"], help="Use up to this many reads of a cluster (the decoder's limit)."),
        "copies": COPIES,
        "group": Setting(choice("label", "similarity", "none"), "HOW", "label, similarity or none.", "label"),
        "soft": Setting(boolean, "", "Write BCJR's log2 P(0)/P(1) for each bit."),
        "decoder": replace(DECODER["decoder"], help="As for run. By default, the best for this code and length."),
        "keep_unsure": Setting(boolean, "", "Write the decoder's best guess even where it would be erased."),
        "min_confidence": Setting(number, "BITS", "Erase whole messages below this confidence, and keep the others."),
        "format": replace(FORMAT["format"], help="table, csv or json: also say whether each cluster finished."),
        "summary": Setting(joined, "FILE", "Write the counts of the closing lines here, as JSON."),
    },
)  # fmt: skip
def decode(settings: Settings, file: ReadFiles = None) -> None:
    """Read clusters of traces, and write one message a line, with ? for the bits that are in doubt."""
    from gpuseq.codec.files import decode_file
    from gpuseq.reads.formats.folders import read_files

    format = settings.format and checked_format(settings.format)
    files, summary = read_files(file or "-"), dict[str, int]()
    if settings.summary is not None and os.path.realpath(settings.summary) == os.path.realpath(settings.output or "-"):
        raise InputError("--summary needs another file than the messages")
    summary_output = text_output(settings.summary, *files) if settings.summary else nullcontext()
    with text_output(settings.output, *files) as out, summary_output as summary_file:
        rows = decode_file(files, settings, note, summary)
        if format:
            _write_as_they_come(rows, format, out)
        elif settings.soft:
            out.writelines(" ".join(f"{llr:g}" for llr in row["llr"]) + "\n" for row in rows)
        else:
            out.writelines(row["message"] + "\n" for row in rows)
        if summary_file is not None:
            write_object(summary, "json", summary_file)


@with_options(
    pick("reads", "centers"), READING, FORMAT,
    {
        "no_context": Setting(boolean, "", "Leave the context model out of the JSON."),
        "plot": Setting(joined, "FILE", "Draw the errors by position and the worst contexts: .png, .svg or .pdf."),
    },
)  # fmt: skip
def estimate(settings: Settings) -> None:
    """Estimate Pi, Pd, Ps, the coverage and the context model from recorded reads."""
    from gpuseq.context import LONGEST_STRAND
    from gpuseq.context.estimate import estimate
    from gpuseq.reads.dataset import DataFiles, load_dataset
    from gpuseq.reads.formats.folders import read_files
    from gpuseq.theory.coverage import fitted_shape

    format = checked_format(settings.format)
    if settings.reads is None or settings.centers is None:
        raise InputError("estimate needs both --reads FILE and --centers FILE")
    if settings.plot is not None:
        from gpuseq.report.plot.channel import check_picture, draw_channel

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
    sizes = list(map(len, data.clusters))
    row |= {"clusters": len(sizes), "coverage_mean": float(f"{sum(sizes) / len(sizes):.4g}")}
    row |= {"coverage_shape": fitted_shape(sizes), "dropout": data.dropout}
    if format == "json" or data.counts.eventful:
        row |= asdict(data.counts)
    write_object(row | {"context": context} if is_written else row, format, sys.stdout)


@with_options(
    TEXT_OUTPUT, READING, pick("threads"),
    {
        "length": Setting(integer, "N", "Letters in a strand, without its primers. By default, the reads show it."),
        "traces": Setting(integer, "M", "Use up to this many reads of a cluster (32)."),
        "channel_model": Setting(joined, "FILE", "The JSON from `estimate`. By default, the reads teach the channel."),
        "group": Setting(word, "HOW", "label, similarity, none, or auto for one of the first two.", "auto"),
        "alphabet": Setting(word, "NAME", "dna or bits.", "dna"),
        "format": Setting(word, "FORMAT", "fasta, fastq, table, csv or json. By default, as -o ends, or else fasta."),
    },
)  # fmt: skip
def consensus(settings: Settings, file: ReadFiles = None) -> None:
    """Find the likeliest strand of each cluster of reads, with no code, and the chance that it is right."""
    from gpuseq.codec.consensus import Options, of_files
    from gpuseq.files.outputs import endings_of
    from gpuseq.reads.formats.folders import read_files

    ending = endings_of(Path(settings.output or ""))[0]
    by_ending = {"fastq": "fastq", "fq": "fastq", "csv": "csv", "json": "json"}.get(ending, "fasta")
    format, files = checked_format(settings.format or by_ending, "fasta", "fastq"), read_files(file or "-")
    with text_output(settings.output, *files, settings.channel_model) as out, progress_bar() as progress:
        options = Options(**{option.name: getattr(settings, option.name) for option in fields(Options)})
        rows = (found.as_dict() for found in of_files(files, options, note, progress))
        if format in ("fasta", "fastq"):
            out.writelines(sequence_record(row, format) for row in rows)
        elif format == "json":
            _write_as_they_come(rows, format, out)
        else:
            _write_as_they_come(({key: row[key] for key in row if key != "quality"} for row in rows), format, out)


def _write_as_they_come(rows: Iterator[Row], format: str, out: TextIO) -> None:
    if format == "table":  # aligned in pages, so that a table streams too
        while page := list(itertools.islice(rows, 10_000)):
            write_rows(page, format, out)
    else:  # nothing is written before the input has proved usable
        write_rows(itertools.chain([next(rows)], rows), format, out)
