"""`restore`: reads to the file. They come in portions, and only those that have not decoded yet are kept."""

import hashlib
import itertools
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gpuseq.dna_storage import outer
from gpuseq.dna_storage.clustering import aligned, file_reads, without_primers
from gpuseq.dna_storage.pool import Pool, read_pool
from gpuseq.dna_storage.recovery import CAREFUL, UTMOST, Recovery
from gpuseq.dna_storage.similarity import group_reads
from gpuseq.errors import InputError, RunError
from gpuseq.files.atomic import replace_file
from gpuseq.files.outputs import check_output
from gpuseq.files.text import name_of
from gpuseq.reads.primers import Primers
from gpuseq.support.machine import usable_cores
from gpuseq.support.notes import Note, Progress, announcing, log_note, no_progress

PORTION, LEAST_PORTION = 7, 20_000  # reads that are taken at once: for each strand of the pool, and in all
USUAL_READS = 2.5  # that a strand takes to decode, where no strand tells
Paths = str | os.PathLike[str] | list[str] | list[Path]


@dataclass(frozen=True)
class Restored:
    """The fields are those of `gpuseq restore --format json`, which docs/storage.md explains."""

    bytes: int
    sha256: str
    reads: int
    strands: int
    strands_needed: int
    strands_in_pool: int
    retried: int
    p_ins: float | None
    p_del: float | None
    p_sub: float | None


def restore(
    reads: Paths,
    code_file: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    primers: str | None = None,
    backend: str = "auto",
    threads: int | None = None,
    note: Note = log_note,
    progress: Progress = no_progress,
) -> Restored:
    """Get a file back from a sequencer's reads, as `gpuseq restore` does. It is written only if its hash matches.

    Args:
        reads: A file of reads, or a list of such files. They may be in any order, and run either way.
        code_file: The pool file that `store` wrote.
        output: The file to write.
        primers: "FRONT,BACK", if the reads have other primers than `store` was given.
        backend: "auto", "cpu" or "cuda".
        threads: By default, all cores that may be used.
        note: Gets remarks.
        progress: Gets what is being done, how much of it is done, and of how much.

    Raises:
        RunError: With how many strands there are, how many it needs, and about how many more reads that takes.
    """
    files = [os.fspath(own) for own in (reads if isinstance(reads, list | tuple) else [reads])]
    pool, path = read_pool(code_file), Path(output)
    if str(path) == "-":
        raise InputError("the restored file needs a name, not -")
    check_output(path, [*files, Path(code_file)])
    for file in files:  # now, and not when its turn comes
        if file != "-" and not os.path.exists(file):
            raise InputError(f"cannot read {file}: there is no such file")
    ends = Primers.parse(text) if (text := primers or pool.primers) else None
    recovery, intake = Recovery(pool, backend, threads, progress), _Intake(files, pool, ends, progress)
    with announcing(note):
        data = next(filter(lambda found: found is not None, _attempts(recovery, intake)), None)
    if data is None:
        raise RunError(_shortfall(recovery, intake))
    if path.exists() and not path.is_file():  # a pipe or a device
        path.write_bytes(data)
    else:
        replace_file(path.resolve(), data)
    channel = vars(recovery.found.channel).values() if recovery.found else (None,) * 3
    needed = pool.strands_needed
    return Restored(
        len(data), pool.sha256, intake.count, recovery.strands, needed, pool.strands, recovery.retried, *channel
    )


@dataclass
class _Intake:
    files: list[str]
    pool: Pool
    primers: Primers | None
    progress: Progress
    count: int = 0
    fitting: int = 0
    """Reads of about a strand's length."""

    @property
    def size(self) -> int:
        return max(PORTION * self.pool.strands, LEAST_PORTION)

    def portions(self) -> Iterator[list[bytes]]:
        length = self.pool.code.symbols
        source = self._reads(length)
        while portion := list(itertools.islice(source, self.size)):
            if self.primers is not None:
                portion = list(without_primers(portion, self.primers, length, self.progress))
            portion = [read for read in portion if abs(len(read) - length) <= length // 4]
            self.fitting += len(portion)
            yield portion
        if not self.count:
            raise InputError(f"{', '.join(map(name_of, self.files))} has no reads")

    def _reads(self, length: int) -> Iterator[bytes]:
        longest = 2 * length + (2 * self.primers.usual.shape[1] if self.primers else 0)
        for read in itertools.chain.from_iterable(file_reads(file, "dna") for file in self.files):
            self.count += 1
            if self.count % 1024 == 0:
                self.progress("reading", self.count, None)
            if length // 2 <= len(read) <= longest:
                yield read


def _attempts(recovery: Recovery, intake: _Intake) -> Iterator[bytes | None]:
    """The file, or None, after each stage of decoding. The longest search comes last, as reading on is cheaper."""
    left: list[list[bytes]] = []
    for portion in intake.portions():
        left.sort(key=len, reverse=True)  # so that single reads, which junk is, are the first to go
        reads = portion + list(itertools.islice(itertools.chain.from_iterable(left), intake.size))
        groups = group_reads(reads, "dna", recovery.threads or usable_cores(), recovery.progress)
        left = [aligned(reads, group)[: UTMOST.reads] for group in groups]
        del groups, reads
        left = recovery.first_try(left)
        yield _file(recovery)
        left = recovery.retry(left, CAREFUL)
        yield _file(recovery)
    recovery.retry(left, UTMOST)
    yield _file(recovery)


def _file(recovery: Recovery) -> bytes | None:
    """The outer code takes the surest strands first, so one that passed its check by chance is seldom used."""
    if recovery.lacking:
        return None
    pool, parts = recovery.pool, []
    for block in range(pool.blocks):
        recovery.progress("solving the outer code", block, pool.blocks)
        ranked = sorted(recovery.packets[block].items(), key=lambda item: -item[1][0])
        packets = ((number, payload) for number, (_, payload) in ranked)
        if (part := outer.block_of(packets, pool.payload_bytes, pool.block_symbols)) is None:
            return None
        parts.append(part)
    data = b"".join(parts)[: pool.size]
    return data if hashlib.sha256(data).hexdigest() == pool.sha256 else None


def _shortfall(recovery: Recovery, intake: _Intake) -> str:
    pool, have = recovery.pool, recovery.strands
    needed = max(pool.strands_needed, have + max(recovery.lacking, 1))
    text = f"the file was not restored: {intake.count:,} reads gave {have:,} strands, and it needs {needed:,}"
    if 2 * intake.fitting < intake.count:
        text += (
            f"; most reads are far from the {pool.code.symbols} letters of a strand: is this the right pool file, and "
            "do they have primers or adapters (--primers)?"
        )
    elif not have:
        text += "; no read is known to be of this pool: is this the right pool file?"
    if not have and intake.count > 2 * USUAL_READS * pool.strands:
        return text
    worst = min(len(recovery.packets[block]) for block in range(pool.blocks))
    more = more_reads(intake.count, pool, worst)
    return f"{text}{' If so,' if text.endswith('?') else ';'} that takes about {more:,} more reads"


def more_reads(reads: int, pool: Pool, block_strands: int) -> int:
    """If coverage is Poisson's, and a strand decodes from some number of reads on, the share that decodes is a gamma
    law's. That number is fitted to the share so far. The goal lies two standard deviations above what is needed."""
    from scipy.special import gammaincinv, gdtrib

    needed = pool.block_symbols / pool.block_strands
    goal = min(needed + 2 * math.sqrt(needed * (1 - needed) / pool.block_strands), 1 - 0.1 / pool.block_strands)
    share, coverage = min(block_strands, pool.block_symbols - 0.5) / pool.block_strands, reads / pool.strands
    takes = float(gdtrib(1, share, coverage)) if block_strands else USUAL_READS
    more = max(float(gammaincinv(takes, goal)) * pool.strands - reads, reads / 20, 1)
    return round(float(f"{more:.2g}"))
