"""`encode`, `transmit`, `decode` and `estimate`: the commands for the user's own messages and reads."""

import itertools
import os
import sys
from contextlib import nullcontext
from dataclasses import asdict, replace
from typing import Annotated, Any

import typer

from gpuseq.cli.options import TEXT_OUTPUT, Input, pick, with_options
from gpuseq.cli.output import checked_format, note, text_output
from gpuseq.errors import InputError
from gpuseq.model.setting import Setting
from gpuseq.report.formats import write_object, write_rows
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
from gpuseq.support.values import boolean, choice, joined, number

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
        if format == "table":  # aligned in pages, so that a table streams too
            while page := list(itertools.islice(rows, 10_000)):
                write_rows(page, format, out)
        elif format:
            write_rows(itertools.chain([next(rows)], rows), format, out)
        elif settings.soft:
            out.writelines(" ".join(f"{llr:g}" for llr in row["llr"]) + "\n" for row in rows)
        else:
            out.writelines(row["message"] + "\n" for row in rows)
        if summary_file is not None:
            write_object(summary, "json", summary_file)


@with_options(pick("reads", "centers"), READING, FORMAT)
def estimate(settings: Settings) -> None:
    """Estimate Pi, Pd, Ps and the coverage from recorded reads, by maximum likelihood."""
    from gpuseq.reads.dataset import DataFiles, load_dataset
    from gpuseq.theory import estimate as theory
    from gpuseq.theory.coverage import fitted_shape

    format = checked_format(settings.format)
    if settings.reads is None or settings.centers is None:
        raise InputError("estimate needs both --reads FILE and --centers FILE")
    data = load_dataset(DataFiles(settings.reads, settings.centers, settings.orient, settings.primers, settings.label))
    row: dict[str, Any] = asdict(theory.estimate(data.strands, data.clusters, data.alphabet))
    if format != "json":
        del row["bursts"]
    sizes = list(map(len, data.clusters))
    row |= {"clusters": len(sizes), "coverage_mean": float(f"{sum(sizes) / len(sizes):.4g}")}
    row |= {"coverage_shape": fitted_shape(sizes), "dropout": data.dropout}
    if format == "json" or data.counts.eventful:
        row |= asdict(data.counts)
    write_object(row, format, sys.stdout)
