"""`consensus`: from reads, in files or in a list, to the likeliest strand of each cluster."""

import itertools
import os
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuseq.backends.choose import choose_backend
from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.files.code_file import read_estimate
from gpuseq.files.letters import spell
from gpuseq.lab.consensus.reconstruction import FAULTY_LETTERS, Reconstructor
from gpuseq.lab.context.lattice import LONGEST_STRAND
from gpuseq.lab.fitting.context import READS_OF_A_STRAND
from gpuseq.lab.reads import clustering
from gpuseq.lab.reads.grouping.labels import Cluster
from gpuseq.lab.reads.grouping.resemblance import agreeing
from gpuseq.lab.reads.pipeline import clusters_in
from gpuseq.model import limits
from gpuseq.model.estimate import Estimate
from gpuseq.support.arrays import Array
from gpuseq.support.notes import Note, Progress, announcing, log_note, no_progress
from gpuseq.support.records import Record, Records
from gpuseq.support.values import whole

GROUPINGS = ("auto", "label", "similarity", "none")
HEAD_LETTERS, HEAD_CLUSTERS = 5_000_000, 20_000  # This much of a file's start is held, to learn the channel from.
LENGTH_LETTERS = 500_000  # This much is held if only the strands' length is to be learned.
File = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True, repr=False)
class Consensus(Record):
    """The likeliest strand of one cluster."""

    shown = ("cluster", "label", "size", "reads", "length", "confidence", "sequence")

    cluster: int
    label: str | None
    size: int
    """The cluster's number of reads."""
    reads: int
    """How many of them were used."""
    length: int
    confidence: float
    """The chance that the whole sequence is right."""
    sequence: str
    quality: str
    """A Phred score for each letter, spelt as in FASTQ."""


def consensus(
    reads: File | Iterable[Any],
    *,
    length: int | None = None,
    traces: int | None = None,
    min_reads: int = 0,
    channel_model: File | Estimate | None = None,
    group: str = "auto",
    label: str | None = None,
    primers: str | None = None,
    orient: bool = False,
    alphabet: str = "dna",
    threads: int | None = None,
    note: Note = log_note,
    progress: Progress = no_progress,
) -> Records[Consensus]:
    """Find the likeliest strand of each cluster, as `gpuseq consensus` does.

    Args:
        reads: A file or folder of reads, or a list of `Path`s; or a list of clusters, each a list of reads as text or
            arrays of symbols; or a list of such reads, which are then grouped by their letters.
        length: The letters of a strand without its primers. By default, the reads show it.
        traces: Use up to this many reads of a cluster (32).
        min_reads: Leave out the clusters with fewer reads. The others keep their numbers.
        channel_model: An `Estimate`, or the JSON file of one. By default, it is learned from the larger clusters.
        group: What makes a cluster in a file: "label", "similarity", "none", or "auto" for one of the first two.
        label: A regular expression that finds the cluster in a read's name.
        primers: "FRONT,BACK", to be cut off.
        orient: Turn reads on any hint that they are reversed. Clear cases are turned anyway.
        alphabet: "dna" or "bits".
        threads: By default, all cores that may be used.
        note: Gets remarks.
        progress: Gets what is being done, how much of it is done, and of how much.

    >>> [found.sequence for found in consensus([["ACGGTCATTGCAGGAT", "ACGGTCATGCAGGAT", "ACGGTCATTGCAGGAT"], []])]
    ['ACGGTCATTGCAGGAT', '']
    """
    options = Options(length, traces, min_reads, channel_model, group, label, primers, orient, alphabet, threads)
    with announcing(note):
        return Records(of_reads(reads, options, note, progress))


@dataclass
class Options:
    """The options of `consensus`, checked."""

    length: int | None
    traces: int | None
    min_reads: int
    channel_model: File | Estimate | None
    group: str
    label: str | None
    primers: str | None
    orient: bool
    alphabet: str
    threads: int | None

    def __post_init__(self) -> None:
        for name, most in (("length", LONGEST_STRAND), ("traces", limits.SUMMED_TRACES), ("threads", limits.THREADS)):
            if getattr(self, name) is not None:
                setattr(self, name, whole(name, getattr(self, name)))
                check_range(name, getattr(self, name), 1, most)
        check_range("min_reads", whole("min_reads", self.min_reads), 0, limits.UNORDERED_READS)
        check_choice("group", self.group, GROUPINGS)
        if self.label is not None and self.group not in ("auto", "label"):
            raise InputError(f"--label goes with --group label, not {self.group}")
        self.ends = clustering.checked(self.primers, self.alphabet, self.length, self.orient)
        self.start = Reconstructor.plain(self.alphabet, self.length, choose_backend("cpu", self.threads))
        if (model := self.channel_model) is not None:
            self.start = self.start.assuming(model.model if isinstance(model, Estimate) else read_estimate(str(model)))


def of_reads(given: Any, options: Options, note: Note, progress: Progress) -> Iterator[Consensus]:
    """Yield the consensus of each cluster, in order. The reads are given as to `consensus`."""
    if (raw := clustering.reads_of(given, options.alphabet, options.length, options.ends, progress)) is None:
        return
    clusters = clusters_in(raw, options.group, options.label, options.threads)
    if (first := next(clusters, None)) is None:
        why = f" of whole strands: {raw.counts.summary()}" if raw.counts.set_aside else ""
        raise InputError(f"{raw.name} has no reads{why}")
    yield from _of_clusters(itertools.chain([first], clusters), options, note, progress)
    if raw.counts.eventful:
        note(raw.counts.summary())


def _of_clusters(given: Iterator[Cluster], options: Options, note: Note, progress: Progress) -> Iterator[Consensus]:
    learns = options.channel_model is None
    most = options.traces or limits.SUMMED_TRACES

    waiting: deque[tuple[int, str | None, int]] = deque()  # It has the number, label and size of each cluster at work.

    def first_reads() -> Iterator[list[Array]]:
        for number, (label, reads) in enumerate(given):
            if len(reads) >= options.min_reads:
                waiting.append((number, label, len(reads)))
                first = reads[: READS_OF_A_STRAND if learns else most]
                yield agreeing(first, options.orient) if options.alphabet == "dna" else first

    clusters, known = first_reads(), options.start
    head = _head(clusters, HEAD_LETTERS if learns else 0 if options.length else LENGTH_LETTERS)
    if learns:
        known = known.with_copies(list(head), note)
    if options.length is None:
        known = known.with_common_length(list(head), note)
    if learns:
        progress("learning the channel", 0, None)
        known = known.taught_by(list(head), note)
    every = itertools.chain((head.popleft() for _ in range(len(head))), clusters)
    count, expected, other_lengths, unsupported = 0, 0.0, 0, 0
    for found in known.strands(reads[:most] for reads in every):
        (number, label, size), length = waiting.popleft(), len(found.strand)
        is_other = size > 0 and known.length not in (None, length)
        # A sequence of another length is not the strand that was ordered, however sure its reads are. If the length
        # was only inferred, one that is a little off is still more likely a faulty molecule than a strand.
        is_faulty = is_other and abs(length - (known.length or 0)) <= FAULTY_LETTERS
        trust = 0.0 if is_other and options.length else 0.2 if is_faulty else 1.0
        confidence = float(f"{trust * found.confidence:.4g}")
        quality = (33 + np.rint(-10 * np.log10(found.doubts))).astype(np.uint8).tobytes().decode()
        letters = spell(np.frombuffer(found.strand, np.uint8), options.alphabet)
        yield Consensus(
            cluster=number, label=label, size=size, reads=min(size, most), length=length, confidence=confidence,
            sequence=letters, quality=quality,
        )  # fmt: skip
        count, expected = count + 1, expected + confidence
        if min(size, most) > 1:
            other_lengths, unsupported = other_lengths + is_other, unsupported + (not found.is_supported)
        if count % 64 == 0:
            progress("finding strands", count, None)
    if unsupported:
        note(
            f"warning: in {unsupported:,} of {count:,} clusters, most reads fit no one strand of up to "
            f"{LONGEST_STRAND:,} letters, so the confidence is low; `--group similarity` groups reads by their letters"
        )
    if other_lengths:
        note(
            f"{'warning: ' * (2 * other_lengths > count)}in {other_lengths:,} of {count:,} clusters, the reads clearly "
            f"show another length than {known.length}, and the sequence has theirs"
            + ", with confidence 0" * bool(options.length)
            + ": check --length and --primers" * (2 * other_lengths > count)
        )
    note(f"by their confidences, about {expected:,.0f} of {count:,} sequences should be exactly right")


def _head(clusters: Iterator[list[Array]], letters: int) -> deque[list[Array]]:
    """Take the first clusters, until they have so many letters."""
    head: deque[list[Array]] = deque()
    while letters > 0 and len(head) < HEAD_CLUSTERS and (cluster := next(clusters, None)) is not None:
        head.append(cluster)
        letters -= sum(map(len, cluster))
    return head
