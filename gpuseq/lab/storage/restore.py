"""`restore`: reads to the file. They come in portions, and only those that have not decoded yet are kept."""

import itertools
import os
import shutil
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path

from gpuseq.errors import InputError, RunError
from gpuseq.files.atomic import replace_file
from gpuseq.files.outputs import check_output
from gpuseq.lab.reads.formats.folders import Paths, read_files
from gpuseq.lab.reads.grouping.similarity import similar_reads
from gpuseq.lab.reads.pipeline import Reads
from gpuseq.lab.reads.trimming.centers import with_true_gap
from gpuseq.lab.reads.trimming.primers import Primers
from gpuseq.lab.storage.label_search import chosen_label, is_label_strand
from gpuseq.lab.storage.pool import read_pool
from gpuseq.lab.storage.recovery import CAREFUL, KEPT_READS, THOROUGH, UTMOST, Recovery
from gpuseq.lab.storage.shortfall import how_far, shortfall
from gpuseq.support import values
from gpuseq.support.notes import Note, Progress, announcing, log_note, no_progress
from gpuseq.support.text import name_of_several

PORTION, LEAST_PORTION = 7, 20_000  # A portion has 7 reads for each strand of the pool, and at least 20,000.
LUCKY_STRANDS = 8  # A wider beam is always tried if the file lacks no more strands than this.
KEPT_PORTIONS = 4  # At most this many portions of reads that have not decoded are kept.
SKIMMED_READS = 500  # While the reads seem to be of another pool, only this many of each portion are tried.
# If the stage before gave no strand, a retry goes on only if one of so many of the largest clusters decodes.
CAREFUL_PROBE, LATE_PROBE, PROBE_AMONG_STRANDS = 16, 2, 50


class _OutOfTimeError(Exception):
    """Carries the stage that was running."""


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
    pairs_merged: int = 0
    pairs_with_gap: int = 0
    adapters_cut: int = 0
    reads_split: int = 0
    fragments: int = 0
    too_long: int = 0
    no_strand: int = 0
    repeats: int = 0
    failed_filter: int = 0
    name: str | None = None


def restore(
    reads: Paths,
    code_file: str | os.PathLike[str] | None = None,
    output: str | os.PathLike[str] | None = None,
    *,
    pick: str | None = None,
    primers: str | None = None,
    max_time: float | str | None = None,
    backend: str = "auto",
    threads: int | None = None,
    note: Note = log_note,
    progress: Progress = no_progress,
) -> Restored:
    """Get a file back from a sequencer's reads, as `gpuseq restore` does. It is written only if its hash matches.

    Args:
        reads: A file or folder of raw reads, or a list of them. They may be in any order, and run either way.
        code_file: The pool file that `store` wrote. Without it, the pool's label is looked for in the reads.
        output: The file to write. It must be given.
        pick: Where the reads hold several labels: the name of the file to restore, or the start of its hash.
        primers: "FRONT,BACK", if the reads have other primers than `store` was given.
        max_time: Give up after so many seconds, or after a time such as "10m".
        backend: "auto", "cpu" or "cuda".
        threads: By default, all cores that may be used.
        note: Gets remarks.
        progress: Gets what is being done, how much of it is done, and of how much.

    Raises:
        RunError: With how many strands there are, how many it needs, and whether more reads will help.
    """
    progress = _with_time_limit(progress, max_time)
    if output is None or str(output) == "-":
        raise InputError("the restored file needs a name: give it as -o FILE, and not as -")
    if code_file is not None and pick is not None:
        raise InputError("the pool file says which file to restore: leave out --pick or --code-file")
    ends, files, path = Primers.parse(primers) if primers else None, read_files(reads), Path(output)
    if code_file is not None:
        pool = read_pool(code_file)
        check_output(path, [*files, Path(code_file)])
        return _restore(files, "", path, ends, Recovery(pool, backend, threads, progress), note)
    check_output(path, files)
    with ExitStack() as stack, announcing(note):
        shown, files = name_of_several(files), [_readable_twice(file, stack) for file in files]
        try:
            label = chosen_label(files, shown, pick, threads, progress)
        except _OutOfTimeError:
            raise RunError("the file was not restored: --max-time ran out while looking for the label") from None
        note(f"found the label of the file {label}")
        recovery = Recovery(label.pool, backend, threads, progress)
        return _restore(files, label.name, path, ends, recovery, note)


def _readable_twice(file: str, stack: ExitStack) -> str:
    """Return a file's name, or for a pipe that of a temporary copy."""
    if file != "-" and os.path.isfile(file):
        return file
    copy = stack.enter_context(tempfile.NamedTemporaryFile(prefix="piped-reads-"))  # noqa: SIM115
    with open(sys.stdin.fileno() if file == "-" else file, "rb", closefd=file != "-") as pipe:
        shutil.copyfileobj(pipe, copy)
    copy.flush()
    return copy.name


def _restore(
    files: list[str], name: str, path: Path, primers: Primers | None, recovery: Recovery, note: Note
) -> Restored:
    pool, length = recovery.pool, recovery.pool.code.symbols
    primers = primers or (Primers.parse(pool.primers) if pool.primers else None)
    raw = Reads(files, "dna", length, primers, length // 4, forgives_cut_files=True, progress=recovery.progress)
    with announcing(note):
        try:
            left = _recover(recovery, raw)
        except _OutOfTimeError as stage:
            note(raw.counts.summary())
            raise RunError(f"{how_far(recovery, raw.counts.reads_in)}; --max-time ran out while {stage}") from None
    note(raw.counts.summary())
    if (data := recovery.data) is None:
        raise RunError(shortfall(recovery, raw, list(map(len, left))))
    if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
        path.write_bytes(data)
    else:
        replace_file(path.resolve(), data)
    found = recovery.estimated(with_true_gap) if raw.counts.pairs_with_gap else recovery.found
    p_ins, p_del, p_sub = vars(found.channel).values() if found else (None,) * 3
    counts = asdict(raw.counts)
    del counts["ends_filled"]  # Only a command that knows the centers fills ends.
    return Restored(
        len(data), pool.sha256, counts.pop("reads_in"), recovery.strands, pool.strands_needed, pool.strands,
        recovery.retried, p_ins, p_del, p_sub, **counts, name=name or None,
    )  # fmt: skip


def _with_time_limit(progress: Progress, max_time: float | str | None) -> Progress:
    """Wrap `progress` so that it ends the work once the time is up. Every stage reports to it often."""
    if max_time is None:
        return progress
    deadline = time.monotonic() + values.named("max_time", values.duration, max_time)

    def limited(stage: str, done: int, total: int | None) -> None:
        if time.monotonic() > deadline:
            raise _OutOfTimeError(stage)
        progress(stage, done, total)

    return limited


def _recover(recovery: Recovery, raw: Reads) -> list[list[bytes]]:
    """Go through the stages until the file is there, and return the clusters that have not decoded.

    The longer searches come last, as reading on is cheaper.
    """
    source, size = raw.letters(), max(PORTION * recovery.pool.strands, LEAST_PORTION)
    left: list[list[bytes]] = []
    gained = 0  # This counts the strands that the widest beam so far has given.
    for number, portion in enumerate(iter(lambda: list(itertools.islice(source, size)), [])):
        # Very noisy reads may take several portions to give their first strand.
        if recovery.of_another_pool or (number >= KEPT_PORTIONS and not recovery.has_strands):
            # A few single reads must give a strand first. So another pool's reads cost little but reading.
            recovery.first_try([[read] for read in portion[:: len(portion) // SKIMMED_READS + 1]])
            if not recovery.has_strands:
                continue
        left.sort(key=len, reverse=True)  # Junk ends up as single reads, so those are the first to be dropped.
        portion += itertools.islice(itertools.chain.from_iterable(left), KEPT_PORTIONS * size)
        clusters = list(map(raw.in_fair_order, similar_reads(portion, "dna", recovery.threads, recovery.progress)))
        portion.clear()
        left = [reads[:KEPT_READS] for reads in recovery.first_try(clusters)]
        del clusters
        recovery.solve()
        if recovery.data is None:
            left = [reads for reads in left if not is_label_strand(reads)]
        if recovery.data is None and not recovery.of_another_pool:
            before = recovery.strands
            left = recovery.retry(left, CAREFUL, None if recovery.has_strands else CAREFUL_PROBE)
            gained += recovery.strands - before
            recovery.solve()
        if recovery.data is not None:
            return left
    for effort in (THOROUGH, UTMOST) if recovery.has_strands else (UTMOST,):
        if recovery.data is not None or len(left) < recovery.lacking or recovery.of_another_pool:
            break
        if recovery.has_strands:
            clusters_before, left = len(left), recovery.regrouped(left)
            # A wider beam gains less than the one before it did, unless it has to search the gap between two mates.
            reach = 2 * gained + max(clusters_before - len(left), 0) + LUCKY_STRANDS
            if recovery.lacking > reach and not raw.joiner.gap_letters:
                break
        before = recovery.strands
        probe = PROBE_AMONG_STRANDS if recovery.has_strands or raw.joiner.gap_letters else LATE_PROBE
        left = recovery.retry(left, effort, None if gained else probe)
        gained = recovery.strands - before
        recovery.solve()
    return left
