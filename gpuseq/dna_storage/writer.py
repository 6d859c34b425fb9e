"""`store`: a file to strands.

RaptorQ makes as many packets as are asked for, and any will do. So a packet whose strand fails the screen is simply
passed over, as in Erlich and Zielinski's DNA Fountain. That costs only the bits for larger packet numbers.
"""

import hashlib
import math
import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpuseq import Code, encode
from gpuseq.codes.offset import offset_symbols
from gpuseq.dna_storage import outer
from gpuseq.dna_storage.order import order_format, write_order
from gpuseq.dna_storage.pool import CHECK_BITS, MOST_SOURCE_SYMBOLS, Pool, check_pool_path, write_pool
from gpuseq.dna_storage.screen import SAMPLE_STRANDS, Screen, parse_motifs
from gpuseq.errors import InputError, RunError, check_range
from gpuseq.files.atomic import replacing
from gpuseq.files.letters import spell
from gpuseq.files.outputs import check_output
from gpuseq.model import limits
from gpuseq.reads.primers import Primers
from gpuseq.support import values
from gpuseq.support.notes import Note, Progress, log_note, no_progress

INNER_RATE = 0.8  # two or three nanopore reads then decode most strands
LEAST_SPARE = 8  # strands of a block beyond those that it needs, so that a tiny file survives a loss
MOST_SCREEN_COST, LEAST_PASSING = 0.05, 1 / 256
MOST_PACKETS = 2**20  # that are made for one block
CHUNK_LETTERS = 2**20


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


def store(
    file: str | os.PathLike[str],
    output: str | os.PathLike[str],
    code_file: str | os.PathLike[str],
    *,
    length: int = 150,
    bits: int | None = None,
    redundancy: float = 0.2,
    max_run: int = 4,
    gc: str | Sequence[float] = (0.4, 0.6),
    primers: str | None = None,
    avoid: str | Sequence[str] = (),
    note: Note = log_note,
    progress: Progress = no_progress,
) -> Stored:
    """Turn any file into DNA strands, as `gpuseq store` does. The same file and settings give the same strands.

    Args:
        file: The file to store; "-" is standard input.
        output: The file of strands to write: CSV, TSV or xlsx by its ending, and otherwise FASTA. It may be compressed.
        code_file: The pool file to write. `restore` needs it.
        length: Letters in a strand, without its primers.
        bits: Message bits in a strand; by default 1.6 for each letter. Fewer need fewer reads.
        redundancy: Strands beyond those that the file needs, as a share of those.
        max_run: The most times that a letter may stand in a row.
        gc: The least and the most share of G and C in a strand.
        primers: "FRONT,BACK", added to each strand as they are given.
        avoid: Motifs, such as restriction sites, to keep out of the strands along with their reverse complements.
        note: Gets remarks.
        progress: Gets what is being done, how much of it is done, and of how much.
    """
    output, code_file, length = Path(output), Path(code_file), values.whole("length", length)
    check_range("length", length, 40, 2000)
    check_range("redundancy", redundancy := values.named("redundancy", values.number, redundancy), 0, 20)
    shares = [values.named("gc", values.number, share) for share in values.named("gc", values.items, gc)]
    if len(shares) != 2:
        raise InputError("gc must be two shares, such as 0.4,0.6")
    ends = Primers.parse(primers).texts if primers else ("", "")
    screen = Screen(values.whole("max_run", max_run), (shares[0], shares[1]), ends[0], ends[1], parse_motifs(avoid))
    if screen.primers_run > screen.max_run:
        note(f"warning: the primers have a run of {screen.primers_run} letters, which is more than --max-run")
    if screen.motifs_in_primers:
        note(f"warning: the primers themselves hold {', '.join(screen.motifs_in_primers)}, which --avoid cannot change")
    format = order_format(output)
    check_output(output, [os.fspath(file), code_file])
    if str(output) == "-" or (output.exists() and not output.is_file()):
        raise InputError(f"the strands need a regular file, not {output}")
    code = Code(
        "random:0", alphabet="dna", length=length, bits=round(2 * INNER_RATE * length) if bits is None else bits
    )
    data, passing = _content(file), screen.share(length)
    pool = _plan(data, code, redundancy, passing, ",".join(ends) if primers else None)
    check_pool_path(code_file, pool)
    format.check_room(pool.strands)

    def named_strands() -> Iterator[tuple[str, str]]:
        for index, strand in enumerate(_strands(data, pool, screen, passing)):
            if index % 1024 == 0:
                progress("writing strands", index, pool.strands)
            yield f"strand{index}", screen.front + strand + screen.back

    with replacing(output.resolve()) as draft:
        write_order(draft, format, named_strands())
        write_pool(code_file, pool)  # first, so that there are never strands without it
    whole = length + len(screen.front + screen.back)
    return Stored(
        bytes=len(data),
        strands=pool.strands,
        strands_needed=pool.strands_needed,
        length=whole,
        letters=pool.strands * whole,
        bits_per_letter=8 * len(data) / (pool.strands * whole),
        bits=code.message_bits,
        payload_bits=8 * pool.payload_bytes,
        constraint_bits=abs(math.log2(passing)),
        sha256=pool.sha256,
    )


def _content(file: str | os.PathLike[str]) -> bytes:
    try:
        with open(sys.stdin.fileno() if file == "-" else file, "rb", closefd=file != "-") as opened:
            data = opened.read(limits.STORED_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    if len(data) > limits.STORED_BYTES:
        raise InputError(f"{file} is past the limit of {limits.STORED_BYTES >> 20} MiB for one pool: split it")
    return data


def _packets_for(strands: int, passing: float) -> int:
    """Return how many packets to make so that enough surely pass the screen, even if `passing` is a little off."""
    return math.ceil(
        (strands + 8 * math.sqrt(strands) + 30) / (passing - 5 * math.sqrt(passing * (1 - passing) / SAMPLE_STRANDS))
    )


def _plan(data: bytes, code: Code, redundancy: float, passing: float, primers: str | None) -> Pool:
    """Plan the pool with the largest payload that leaves room for the index and the check."""
    if passing < LEAST_PASSING or 1 - math.log2(passing) > MOST_SCREEN_COST * code.message_bits:
        raise InputError(
            f"only {passing:.2%} of random strands of {code.symbols} letters keep to --max-run, --gc and --avoid, "
            "which is too few: allow longer runs, a wider GC content or fewer motifs, or change --length"
        )
    digest, offset = hashlib.sha256(data).hexdigest(), offset_symbols(code)
    for payload_bytes in range((code.message_bits - CHECK_BITS) // 8, 0, -1):
        symbols = max(-(-len(data) // payload_bytes), 1)
        blocks = math.ceil(symbols / min(MOST_SOURCE_SYMBOLS, MOST_PACKETS * passing / (1 + redundancy)))
        needed = -(-symbols // blocks)
        strands = needed + max(math.ceil(needed * redundancy - 1e-9), LEAST_SPARE)
        number_bits = (_packets_for(strands, passing) - 1).bit_length()
        pool = Pool(len(data), digest, payload_bytes, blocks, number_bits, strands, primers, code, offset)
        if pool.is_sound():
            return pool
    raise InputError(
        f"{code.message_bits} bits leave no room beside a strand's index and check: raise --length or --bits"
    )


def _strands(data: bytes, pool: Pool, screen: Screen, passing: float) -> Iterator[str]:
    size, bits = pool.block_symbols * pool.payload_bytes, pool.code.message_bits
    step = CHUNK_LETTERS // pool.code.symbols
    for block in range(pool.blocks):
        part = data[block * size : (block + 1) * size].ljust(size, b"\0")
        payloads = outer.payloads(part, pool.payload_bytes, _packets_for(pool.block_strands, passing))
        lacking = pool.block_strands
        for first in range(0, len(payloads), step):
            messages = (pool.message(block, *packet) for packet in enumerate(payloads[first : first + step], first))
            packed = np.frombuffer(b"".join(message.to_bytes(-(-bits // 8)) for message in messages), np.uint8)
            rows = np.unpackbits(packed.reshape(-1, -(-bits // 8)), axis=1)[:, -bits:]
            codewords = encode(pool.code, rows, offset=pool.offset)
            good = codewords[screen.passes(codewords)][:lacking]
            yield from (spell(codeword, "dna") for codeword in good)
            if not (lacking := lacking - len(good)):
                break
        if lacking:
            raise RunError("too few strands keep to --max-run, --gc and --avoid: raise --bits, or allow more")
