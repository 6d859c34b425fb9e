"""The options that several commands share. They arrive as text, and gpuseq.io reads them as it reads campaign files."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(help: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


def flag(name: str, help: str) -> Any:
    return typer.Option(name, help=help, show_default=False)


Many = list[str] | None
One = str | None

Code = Annotated[Many, option("CC1, CC2 (default), CC3, octal generators such as 171,133, or random:SEED.", "CODE")]
Blocks = Annotated[Many, option("Message blocks in a frame (300).", "L")]
Bits = Annotated[Many, option("Message bits in a frame, in place of --blocks.", "K")]
Length = Annotated[Many, option("Symbols in a codeword of a random code.", "N")]
Closing = Annotated[Many, option("Symbols without input that end a random code (auto).", "N")]
Merge = Annotated[Many, option("Decode this many blocks as one: 2 makes [6,2] of [3,1].", "J")]
Puncture = Annotated[One, option("A pattern for each generator, 1 = sent, such as 101,110.", "PATTERNS")]
Offset = Annotated[Many, option("random (default) or none.", "KIND")]
Alphabet = Annotated[One, option("bits (default) or dna.", "NAME")]
CodeFile = Annotated[
    Path | None, option("A file with all masks and the offset: encode writes it, decode reads it.", "FILE")
]

P = Annotated[Many, option("Insertion and deletion probability, Pi = Pd.", "P")]
PIns = Annotated[Many, option("Insertion probability.", "P")]
PDel = Annotated[Many, option("Deletion probability.", "P")]
PSub = Annotated[Many, option("Substitution probability (0).", "P")]
Traces = Annotated[Many, option("Traces of each codeword (1).", "M")]
Reads = Annotated[One, option("Recorded clusters of reads: text, FASTA or FASTQ.", "FILE")]
Centers = Annotated[One, option("The strands that the clusters came from.", "FILE")]
Orient = Annotated[bool | None, flag("--orient", "Some reads are reverse-complemented.")]
Primers = Annotated[One, option("The primers at the two ends of a strand.", "FRONT,BACK")]
Label = Annotated[One, option("A regular expression that finds the cluster in a read's name.", "REGEX")]

Decoder = Annotated[Many, option("fano, summed, viterbi or bcjr (fano; summed for DNA).", "NAME")]
Delta = Annotated[Many, option("Threshold step, in bits (2).", "BITS")]
Tail = Annotated[Many, option("exact (default) or asymptotic.", "KIND")]
MaxSteps = Annotated[Many, option("Give up after this many forward steps (1e5).", "N")]
MaxDrift = Annotated[Many, option("The drift window (auto).", "N")]
MaxIns = Annotated[Many, option("The most that a block may raise the drift (3).", "N")]
MaxDel = Annotated[Many, option("The most that a block may lower the drift (3).", "N")]
Bias = Annotated[Many, option("Bits that summed subtracts for each block (auto).", "BITS")]
Bursts = Annotated[One, option("A burst model for summed: the JSON from `estimate`, or none.", "FILE")]

Seed = Annotated[Many, option("Seed of all random numbers (0).", "N")]
Backend = Annotated[One, option("auto (default), cpu or cuda.", "NAME")]
Threads = Annotated[One, option("CPU threads (all that may be used).", "N")]
MaxTime = Annotated[One, option("Stop the whole command after this long, such as 10m.", "TIME")]
Scheduler = Annotated[One, option("The address of a running Dask scheduler.", "ADDRESS")]
Format = Annotated[One, option("table (default), csv or json.", "FORMAT")]
Paths = Annotated[list[Path], typer.Argument(help="Results files, or folders of them.", metavar="PATH...")]
TextOutput = Annotated[Path | None, option("Write here, not to standard output.", "FILE", "-o", "--output")]


def given(arguments: dict[str, Any], *left_out: str) -> dict[str, Any]:
    """The options that were typed, from a command's `locals()`."""
    return {name: value for name, value in arguments.items() if name not in left_out and value not in (None, [], ())}
