"""`store`: a file to strands.

The outer code makes as many packets as are asked for, and any will do. So a packet whose strand fails the screen is
passed over, as in Erlich and Zielinski's DNA Fountain. That costs only the bits for larger packet numbers.
"""

import itertools
import math
import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpuseq import Channel, Estimate
from gpuseq.errors import InputError, RunError, check_range
from gpuseq.files.atomic import replacing
from gpuseq.files.code_file import read_estimate
from gpuseq.files.letters import parse_symbols, spell
from gpuseq.files.outputs import STRANDS, check_output
from gpuseq.lab.reads.formats.sequences import read_strings
from gpuseq.lab.reads.trimming.primers import Primers
from gpuseq.lab.storage.label import SHORTEST_STRAND, Label, checked_name
from gpuseq.lab.storage.layout import MOST_REDUNDANCY, StrandLayout, packets_for
from gpuseq.lab.storage.order_sheet import order_format, write_order
from gpuseq.lab.storage.planning import Planner
from gpuseq.lab.storage.pool import FountainPool, check_pool_path, write_pool
from gpuseq.lab.storage.screen import Screen, parse_motifs
from gpuseq.model import limits
from gpuseq.model.coverage import Coverage, law_or_model
from gpuseq.support import values
from gpuseq.support.notes import Note, Progress, announcing, log_note, no_progress

INNER_RATE = 0.8  # At this rate, two or three nanopore reads decode most strands.
REDUNDANCY, USUAL_CHANNEL = 0.2, Channel(0.02, 0.02, 0.02)
CHUNK_LETTERS, MOST_AT_ONCE = 2**20, 1024  # At most so many letters and strands are encoded and screened together.


@dataclass(frozen=True)
class Stored:
    """The fields are those of `gpuseq store --format json`, which docs/storage.md explains."""

    bytes: int
    strands: int
    strands_needed: int
    length: int
    letters: int
    bits_per_letter: float
    bits: int
    payload_bits: int
    constraint_bits: float
    sha256: str
    redundancy: float
    coverage_needed: float | None
    label_strands: int


def store(
    file: str | os.PathLike[str],
    output: str | os.PathLike[str],
    code_file: str | os.PathLike[str],
    *,
    length: int = 150,
    bits: int | None = None,
    redundancy: float | None = None,
    max_run: int = 4,
    gc: str | Sequence[float] = (0.4, 0.6),
    primers: str | None = None,
    avoid: str | Sequence[str] = (),
    no_label: bool = False,
    name: str | None = None,
    bits_per_letter: float | None = None,
    p: float | None = None,
    p_ins: float | None = None,
    p_del: float | None = None,
    p_sub: float | None = None,
    coverage: str | Coverage | None = None,
    channel_model: str | os.PathLike[str] | Estimate | None = None,
    threads: int | None = None,
    note: Note = log_note,
    progress: Progress = no_progress,
) -> Stored:
    """Turn any file into DNA strands, as `gpuseq store` does. The same file and settings give the same strands.

    Args:
        file: The file to store; "-" is standard input.
        output: The file of strands to write: CSV, TSV or xlsx by its ending, and otherwise FASTA. It may be compressed.
        code_file: The pool file to write. `restore` needs it if the label cannot be read.
        length: Letters in a strand, without its primers.
        bits: Message bits in a strand; by default 1.6 for each letter. Fewer need fewer reads.
        redundancy: Strands beyond those that the file needs, as a share of those; by default 0.2.
        max_run: The most times that a letter may stand in a row.
        gc: The least and the most share of G and C in a strand.
        primers: "FRONT,BACK", added to each strand as they are given.
        avoid: Motifs, such as restriction sites, to keep out of the strands along with their reverse complements.
        no_label: Leave out the strands that describe the pool, so that `restore` needs the pool file.
        name: A name to put in those strands.
        bits_per_letter: Choose `bits` and `redundancy` for at least this net rate, by simulating `restore`.
        p: The probability of an insertion, and of a deletion, to expect. With it, the coverage needed is predicted.
        p_ins: That of an insertion alone.
        p_del: That of a deletion alone.
        p_sub: That of a substitution. If none of the four is given, each error is expected with 0.02.
        coverage: The reads of a strand to expect: "poisson:MEAN" or "nbinom:MEAN,SHAPE".
        channel_model: An `Estimate`, or the JSON file of one. Its errors, molecules, coverage and dropout are expected.
        threads: For the simulation; by default, all cores that may be used.
        note: Gets remarks.
        progress: Gets what is being done, how much of it is done, and of how much.
    """
    output, code_file, length = Path(output), Path(code_file), values.whole("length", length)
    check_range("length", length, 40, 2000)
    rate = None if bits_per_letter is None else values.named("bits_per_letter", values.number, bits_per_letter)
    if rate is not None:
        check_range("bits_per_letter", rate, 0.001, 2)
        if redundancy is not None:
            raise InputError("--bits-per-letter chooses the redundancy: leave out --redundancy")
    redundancy = REDUNDANCY if redundancy is None else values.named("redundancy", values.number, redundancy)
    check_range("redundancy", redundancy, 0, MOST_REDUNDANCY)
    channel, law = _expected(_typed_channel(p, p_ins, p_del, p_sub), coverage, channel_model)
    planner = Planner(channel or USUAL_CHANNEL, law, threads, progress)
    shares = [values.named("gc", values.number, share) for share in values.named("gc", values.items, gc)]
    if len(shares) != 2:
        raise InputError("gc must be two shares, such as 0.4,0.6")
    ends = Primers.parse(primers) if primers else ("", "")
    screen = Screen(values.whole("max_run", max_run), (shares[0], shares[1]), ends[0], ends[1], parse_motifs(avoid))
    if screen.primers_run > screen.max_run:
        note(f"warning: the primers have a run of {screen.primers_run} letters, which is more than --max-run")
    if screen.motifs_in_primers:
        note(f"warning: the primers themselves hold {', '.join(screen.motifs_in_primers)}, which --avoid cannot change")
    format, model_files = order_format(output), [str(channel_model)] * isinstance(channel_model, str | os.PathLike)
    check_output(output, [os.fspath(file), code_file, *model_files], may_be=STRANDS)
    if str(output) == "-" or (output.exists() and not output.is_file()):
        raise InputError(f"the strands need a regular file, not {output}")
    data, passing = _content(file), screen.share(length)
    if no_label and name is not None:
        raise InputError("--name goes into the label: leave out --no-label")
    label_name = None if no_label or length < SHORTEST_STRAND else checked_name(name or "")
    layout = StrandLayout(data, length, passing, ",".join(ends) if primers else None, label_name)
    with announcing(note):
        if rate is None:
            pool = layout.pool(round(2 * INNER_RATE * length) if bits is None else bits, redundancy)
        else:
            pool = planner.best_pool(layout, rate) if bits is None else layout.required_pool(bits, rate)
        check_pool_path(code_file, pool)
        _check_other_strands(output, screen.front + next(_strands(data, pool, screen, passing)) + screen.back)
        label = [] if label_name is None else Label(pool, label_name).strands(screen)
        if not label and not no_label:
            _report_no_label(length, name, note)
        format.check_room(strands := pool.strands + len(label))
        predicts = channel or law or (rate and bits is None)
        needed = planner.coverage_needed(pool) if predicts else None
    if predicts and needed is None:
        note("warning: no coverage is likely to restore this pool on that channel: lower its rate")
    elif law and needed and needed > law.mean:
        note(f"warning: this pool needs a mean coverage of about {needed:g}, which is more than {law.mean:g}")

    def named_strands() -> Iterator[tuple[str, str]]:
        for index, strand in enumerate(itertools.chain(_strands(data, pool, screen, passing), label)):
            if index % 1024 == 0:
                progress("writing strands", index, strands)
            yield f"strand{index}", screen.front + strand + screen.back

    with announcing(note), replacing(output.resolve()) as draft:
        write_order(draft, format, named_strands())
        write_pool(code_file, pool)  # The pool file appears first, so that there are never strands without it.
    whole = length + len(screen.front + screen.back)
    return Stored(
        bytes=len(data),
        strands=strands,
        strands_needed=pool.strands_needed,
        length=whole,
        letters=strands * whole,
        bits_per_letter=8 * len(data) / (strands * whole),
        bits=pool.code.message_bits,
        payload_bits=pool.payload_size,
        constraint_bits=abs(math.log2(passing)),
        sha256=pool.sha256,
        redundancy=pool.strands / pool.strands_needed - 1,
        coverage_needed=needed,
        label_strands=len(label),
    )


def _report_no_label(length: int, name: str | None, note: Note) -> None:
    cause = "its strands do not keep to --max-run, --gc and --avoid"
    if length < SHORTEST_STRAND:
        cause = f"that takes strands of at least {SHORTEST_STRAND} letters"
    if name:
        raise InputError(f"--name goes into the label, but this pool can have none: {cause}")
    note(f"warning: this pool has no label, for {cause}: it can be read only with its pool file")


def _check_other_strands(output: Path, first: str) -> None:
    """Refuse to write over strands, unless they are this pool's, as their first one shows."""
    try:
        old = next(read_strings(str(output), "dna", "strand"), None)
    except InputError:  # There is no such file, or it holds no strands.
        return
    if old and spell(old[1], "dna") != spell(parse_symbols(first, "dna", "a strand"), "dna"):
        raise InputError(f"the output {output} holds other strands, and was left as it is: give another name")


def _expected(
    typed: Channel | None, coverage: str | Coverage | None, model: str | os.PathLike[str] | Estimate | None
) -> tuple[Channel | Estimate | None, Coverage | None]:
    """Return the channel and the coverage to plan for. A `coverage` that is given goes before the model's."""
    law = None if coverage is None else values.named("coverage", law_or_model, str(coverage))
    if model is None:
        if isinstance(law, str):
            raise InputError("--coverage model follows the file of --channel-model: give that too")
        return typed, law
    if typed is not None:
        raise InputError("--channel-model is the channel: leave out --p and its kin")
    channel, bursts, shared, context, fitted = model.model if isinstance(model, Estimate) else read_estimate(str(model))
    simulated = Estimate(channel.p_ins, channel.p_del, channel.p_sub, 0, 0, bursts, shared, context)
    return simulated, law if isinstance(law, Coverage) else fitted


def _typed_channel(p: float | None, p_ins: float | None, p_del: float | None, p_sub: float | None) -> Channel | None:
    """Return the channel that the user expects, or None if nothing is said of it."""
    given = {"p_ins": p if p_ins is None else p_ins, "p_del": p if p_del is None else p_del, "p_sub": p_sub}
    if all(chance is None for chance in given.values()):
        return None
    return Channel(*(values.named(name, values.number, chance or 0) for name, chance in given.items()))


def _content(file: str | os.PathLike[str]) -> bytes:
    try:
        with open(sys.stdin.fileno() if file == "-" else file, "rb", closefd=file != "-") as opened:
            data = opened.read(limits.STORED_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    if len(data) > limits.STORED_BYTES:
        raise InputError(f"{file} is past the limit of {limits.STORED_BYTES >> 20} MiB for one pool: split it")
    return data


def _strands(data: bytes, pool: FountainPool, screen: Screen, passing: float) -> Iterator[str]:
    step = min(CHUNK_LETTERS // pool.code.symbols, MOST_AT_ONCE)
    for block in range(pool.blocks):
        packets = enumerate(pool.payloads(data, block, packets_for(pool.block_strands, passing)))
        numbers: list[int] = []
        while (lacking := pool.block_strands - len(numbers)) and (batch := list(itertools.islice(packets, step))):
            codewords = pool.codewords([pool.message(block, *packet) for packet in batch])
            good = np.flatnonzero(screen.passes(codewords))[:lacking]
            yield from (spell(codeword, "dna") for codeword in codewords[good])
            numbers += (batch[place][0] for place in good)
        if lacking:
            raise RunError("too few strands keep to --max-run, --gc and --avoid: raise --bits, or allow more")
        if not pool.determine_a_block(numbers):
            raise RunError("by a rare chance, these strands would not determine the file: raise --redundancy")
