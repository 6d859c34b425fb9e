"""Declares `encode`, `transmit` and `decode`, the commands for files of the user's own messages and reads."""

import os
from contextlib import nullcontext
from dataclasses import replace

from gpuseq.cli.options import TEXT_OUTPUT, Input, ReadFiles, pick, with_options
from gpuseq.cli.output import checked_format, note
from gpuseq.errors import InputError
from gpuseq.lab.output import text_output, write_as_they_come
from gpuseq.model.setting import Setting
from gpuseq.report.formats import write_object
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


@with_options(TEXT_OUTPUT, CODE, SEED, PRIMERS)
def encode(settings: Settings, file: Input = "-") -> None:
    """Read one message a line, and write one codeword a line. By default, the first gives the size."""
    from gpuseq.lab.coding.files import encode_file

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
    from gpuseq.lab.coding.files import transmit_file, transmitted
    from gpuseq.lab.storage.sequencer import sequenced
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
    from gpuseq.lab.coding.files import decode_file
    from gpuseq.lab.reads.formats.folders import read_files

    format = settings.format and checked_format(settings.format)
    files, summary = read_files(file or "-"), dict[str, float]()
    if settings.summary is not None and os.path.realpath(settings.summary) == os.path.realpath(settings.output or "-"):
        raise InputError("--summary needs another file than the messages")
    summary_output = text_output(settings.summary, *files) if settings.summary else nullcontext()
    with text_output(settings.output, *files) as out, summary_output as summary_file:
        rows = decode_file(files, settings, note, summary)
        if format:
            write_as_they_come(rows, format, out)
        elif settings.soft:
            out.writelines(" ".join(f"{llr:g}" for llr in row["llr"]) + "\n" for row in rows)
        else:
            out.writelines(row["message"] + "\n" for row in rows)
        if summary_file is not None:
            write_object(summary, "json", summary_file)
