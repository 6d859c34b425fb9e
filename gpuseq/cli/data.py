"""`encode`, `transmit`, `decode` and `estimate`: the commands for the user's own messages and reads."""

import itertools
import sys
from typing import Annotated, Any

import typer

from gpuseq.cli import options as o
from gpuseq.cli.output import checked_format, note, text_output
from gpuseq.errors import InputError
from gpuseq.support.notes import announcing

Input = Annotated[
    str, typer.Argument(help="The input; - is standard input (default).", metavar="[FILE]", show_default=False)
]


def encode(
    file: Input = "-",
    output: o.TextOutput = None,
    code: o.Code = None,
    blocks: Annotated[o.Many, o.option("Message blocks in a frame (from the first message).", "L")] = None,
    bits: o.Bits = None,
    length: o.Length = None,
    closing: o.Closing = None,
    merge: o.Merge = None,
    puncture: o.Puncture = None,
    offset: o.Offset = None,
    alphabet: o.Alphabet = None,
    seed: o.Seed = None,
    code_file: o.CodeFile = None,
    primers: o.Primers = None,
) -> None:
    """Read one message a line, and write one codeword a line."""
    typed = o.given(locals(), "file", "output", "code_file")
    from gpuseq.io.settings import parse_settings
    from gpuseq.userdata.files import encode_file

    with announcing(note), text_output(output, file, code_file) as out:
        out.writelines(line + "\n" for line in encode_file(file, parse_settings(typed), code_file, note))


def transmit(
    file: Input = "-",
    output: o.TextOutput = None,
    p: o.P = None,
    p_ins: o.PIns = None,
    p_del: o.PDel = None,
    p_sub: o.PSub = None,
    traces: o.Traces = None,
    alphabet: Annotated[o.One, o.option("bits or dna (from the first codeword).", "NAME")] = None,
    seed: o.Seed = None,
) -> None:
    """Pass codewords through the channel, and write clusters of traces."""
    typed = o.given(locals(), "file", "output")
    from gpuseq.io.settings import parse_settings
    from gpuseq.userdata.files import transmit_file

    with announcing(note), text_output(output, file) as out:
        out.writelines(line + "\n" for line in transmit_file(file, parse_settings(typed)))


def decode(
    file: Input = "-",
    output: o.TextOutput = None,
    code: o.Code = None,
    blocks: o.Blocks = None,
    bits: o.Bits = None,
    length: o.Length = None,
    closing: o.Closing = None,
    merge: o.Merge = None,
    puncture: o.Puncture = None,
    offset: o.Offset = None,
    alphabet: o.Alphabet = None,
    seed: o.Seed = None,
    code_file: o.CodeFile = None,
    p: o.P = None,
    p_ins: o.PIns = None,
    p_del: o.PDel = None,
    p_sub: o.PSub = None,
    traces: Annotated[
        o.Many, o.option("Use up to this many reads of a cluster (32, or the decoder's limit).", "M")
    ] = None,
    orient: o.Orient = None,
    primers: o.Primers = None,
    label: o.Label = None,
    decoder: o.Decoder = None,
    delta: o.Delta = None,
    tail: o.Tail = None,
    max_steps: o.MaxSteps = None,
    max_drift: o.MaxDrift = None,
    max_ins: o.MaxIns = None,
    max_del: o.MaxDel = None,
    bias: o.Bias = None,
    bursts: o.Bursts = None,
    soft: Annotated[bool, o.flag("--soft", "Write BCJR's log2 P(0)/P(1) for each bit.")] = False,
    min_confidence: Annotated[
        o.One, o.option("Erase messages that are unfinished or less sure than this.", "BITS")
    ] = None,
    backend: o.Backend = None,
    threads: o.Threads = None,
    format: Annotated[
        o.One, o.option("table, csv or json: also say whether each cluster finished, and how surely.", "FORMAT")
    ] = None,
) -> None:
    """Read clusters of traces, and write one message a line, with ? for missing bits."""
    typed = o.given(locals(), "file", "output", "code_file", "soft", "min_confidence")
    from gpuseq.io.settings import parse_settings
    from gpuseq.report.formats import write_rows
    from gpuseq.support import values
    from gpuseq.userdata.files import decode_file

    least = None if min_confidence is None else values.named("min_confidence", values.number, min_confidence)
    format = format and checked_format(format)
    with announcing(note), text_output(output, file, code_file, bursts) as out:
        rows = decode_file(file, parse_settings(typed), code_file, soft, least, note)
        if format == "table":  # aligned in pages, so that a table streams too
            while page := list(itertools.islice(rows, 10_000)):
                write_rows(page, format, out)
        elif format:
            write_rows(itertools.chain([next(rows)], rows), format, out)
        else:
            out.writelines(
                (" ".join(f"{llr:g}" for llr in row["llr"]) if soft else row["message"]) + "\n" for row in rows
            )


def estimate(
    reads: o.Reads = None,
    centers: o.Centers = None,
    orient: o.Orient = None,
    primers: o.Primers = None,
    label: o.Label = None,
    format: o.Format = None,
) -> None:
    """Estimate Pi, Pd and Ps from recorded reads, by maximum likelihood."""
    from dataclasses import asdict

    from gpuseq.io.dataset import DataFiles, load_dataset
    from gpuseq.report.formats import write_object
    from gpuseq.theory import estimate as theory

    format = checked_format(format)
    if reads is None or centers is None:
        raise InputError("estimate needs both --reads FILE and --centers FILE")
    with announcing(note):
        data = load_dataset(DataFiles(reads, centers, bool(orient), primers, label))
        row: dict[str, Any] = asdict(theory.estimate(data.strands, data.clusters, data.alphabet))
    if format != "json":
        del row["bursts"]
    write_object({**row, "clusters": len(data.clusters)}, format, sys.stdout)
