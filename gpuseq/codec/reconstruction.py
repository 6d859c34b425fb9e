"""Finding the strands of clusters with no code: `beam` lists candidates, and the context model ranks and edits them."""

import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gpuseq.backends.choose import Choice
from gpuseq.codec.chunks import Given, Job, decode_chunk, in_order
from gpuseq.codes.convolutional import ConvolutionalCode
from gpuseq.context import LONGEST_STRAND, fit
from gpuseq.context.polish import Polished, Search, polish
from gpuseq.context.tables import Model, plain_model, unpacked
from gpuseq.decoders.choice import decoder_of
from gpuseq.errors import InputError
from gpuseq.model.bursts import Bursts, independent
from gpuseq.model.channel import Channel
from gpuseq.model.code import ALPHABETS, UNKNOWN
from gpuseq.model.context import Context
from gpuseq.settings.points import point_of
from gpuseq.sources.given import GivenClusters
from gpuseq.support.arrays import Array
from gpuseq.support.notes import Note
from gpuseq.support.stop_flag import StopFlag
from gpuseq.theory.estimate import estimate

BEAM, CANDIDATES, CANDIDATE_BITS = 128, 32, 22  # the list is cut to so many, within so many bits of the best
BEAM_READS = 12  # more only slow the beam down; all are used to rank its list
EFFORT = 64  # which makes a chunk some thirty clusters
PLAIN_CHANNEL = Channel(0.02, 0.02, 0.02)
LEAST_DRIFT = 0.005  # the beam's window is at least that of so many insertions and deletions
# The channel is learned from the clusters with at least the first of these sizes that gives enough reads.
TEACHING_SIZES, ENOUGH_READS, FEWEST_READS = (10, 8, 6, 4), 4000, 200
TEACHING_LETTERS, ESTIMATE_LETTERS = 2_000_000, 150_000  # of the reads that fit the context model, and the bursts
LENGTH_CLUSTERS, FEWEST_LENGTH_CLUSTERS = 200, 20  # that show whether all strands have one length
OTHER_LENGTHS = 0.1  # the largest share of them that may clearly have another


@dataclass(frozen=True, eq=False)
class Reconstructor:
    """What is known of the strands and the channel, and the machine that does the work."""

    alphabet: str
    length: int | None
    choice: Choice
    channel: Channel
    bursts: Bursts
    model: Model
    shared: float = 0.0
    synthesis: float = 0.0
    """The chance that a letter of the molecule is another than the strand's."""
    beam: int = BEAM

    @classmethod
    def plain(cls, alphabet: str, length: int | None, choice: Choice) -> "Reconstructor":
        bursts = independent(PLAIN_CHANNEL)
        return cls(alphabet, length, choice, PLAIN_CHANNEL, bursts, plain_model(bursts, len(ALPHABETS[alphabet])))

    def assuming(self, channel: Channel, bursts: Bursts, shared: float, context: Context | None) -> "Reconstructor":
        known = replace(self, channel=channel, bursts=bursts, shared=shared)
        if context is None or self.alphabet != "dna":
            return replace(known, model=plain_model(bursts, self.model.letters))
        return replace(known, model=unpacked(context), synthesis=context.synthesis[0])

    def strands(self, clusters: Iterable[list[Array]]) -> Iterator[Polished]:
        """Yield the likeliest strand of each cluster, in order. It depends on no other cluster."""
        stop = StopFlag()
        job_of = lru_cache(maxsize=64)(lambda length: self._job(length, stop))

        def work(chunk: list[Given]) -> list[Polished]:
            lengths = [self._likely_length(cluster.traces) for cluster in chunk]
            lists: dict[int, list[bytes]] = {}
            for length in set(lengths) - {0}:
                places = [place for place, own in enumerate(lengths) if own == length]
                listed = self._candidates(job_of(length), [chunk[place].traces for place in places])
                lists.update(zip(places, listed, strict=True))
            return [self._polished(cluster.traces, lists.get(place), stop) for place, cluster in enumerate(chunk)]

        return in_order(work, map(Given, clusters), job_of(self.length or 100), EFFORT)

    def _likely_length(self, reads: list[Array]) -> int:
        """Return the length at which to search, or 0 if there is nothing that can be searched."""
        usual = statistics.median_high(map(len, reads)) if reads else 0
        if self.length and any(4 * abs(len(read) - self.length) <= self.length for read in reads):
            return self.length
        return usual if usual <= LONGEST_STRAND else 0

    def _job(self, length: int, stop: StopFlag) -> Job:
        """Return the beam over all strands of a length."""
        code = ConvolutionalCode("1", alphabet=self.alphabet, bits=length * self.model.letters // 2)
        beam = decoder_of("beam").with_settings({"beam": self.beam, "bursts": self.bursts}).with_list()
        channel = Channel(*(max(chance, LEAST_DRIFT) for chance in vars(self.channel).values()))
        return Job(point_of(code, GivenClusters(channel), 1, beam), np.zeros(length, np.uint8), self.choice, stop)

    def _candidates(self, job: Job, clusters: list[list[Array]]) -> Iterator[list[bytes]]:
        """Yield the best strands of the beam's list for each cluster; none if the beam cannot explain the reads."""
        # A fixed window keeps a cluster's list from depending on the sizes of the others in its chunk.
        decoder = replace(job.point.decoder, max_drift=job.point.assumed.drift_window(len(job.offset), BEAM_READS))  # type: ignore[call-arg]
        job = replace(job, point=replace(job.point, decoder=decoder))
        for found in decode_chunk(job, [Given(reads[:BEAM_READS]) for reads in clusters]):
            if found.candidates is None or found.scores is None:
                yield []
                continue
            bits = found.candidates[found.scores >= found.scores[0] - CANDIDATE_BITS][:CANDIDATES]
            yield [row.tobytes() for row in (bits[:, ::2] + 2 * bits[:, 1::2] if self.alphabet == "dna" else bits)]

    def _polished(self, reads: list[Array], candidates: list[bytes] | None, stop: StopFlag) -> Polished:
        stop.check()
        typical = sorted(reads, key=len)[len(reads) // 2].tobytes() if reads else b""
        if candidates is None or (not candidates and len(typical) > LONGEST_STRAND):
            return Polished(typical, 0.0, np.ones(len(typical)), False)
        first, *others = candidates or [typical.replace(bytes([UNKNOWN]), b"\0")]
        search = Search(self.model, [read.tobytes() for read in reads], self.shared)
        search.add(first, others)
        found = polish(search, self.length if candidates and len(first) == self.length else None)
        confidence = found.confidence * (1 - self.synthesis) ** len(found.strand)
        return found._replace(confidence=confidence, doubts=1 - (1 - found.doubts) * (1 - self.synthesis))

    def with_common_length(self, clusters: Sequence[list[Array]], note: Note) -> "Reconstructor":
        """Take on the length of the largest clusters' strands, if nearly all of them agree with it."""
        largest = sorted(filter(None, clusters), key=len, reverse=True)[:LENGTH_CLUSTERS]
        sample, quick = [reads[:BEAM_READS] for reads in largest], replace(self, beam=BEAM // 8)
        lengths = Counter(len(found.strand) for found in quick.strands(sample) if found.is_supported)
        if lengths.total() < FEWEST_LENGTH_CLUSTERS:
            return self
        length = lengths.most_common(1)[0][0]
        tried = [found for found in replace(quick, length=length).strands(sample) if found.is_supported]
        if sum(len(found.strand) != length for found in tried) > OTHER_LENGTHS * len(tried):
            return self
        note(f"the strands seem to have {length} letters; --length says so for sure")
        return replace(self, length=length)

    def taught_by(self, clusters: Sequence[list[Array]], note: Note) -> "Reconstructor":
        """Learn the channel from the larger clusters, taking their consensus for their strands."""
        for size in TEACHING_SIZES:
            large = [reads for reads in clusters if len(reads) >= size]
            if sum(map(len, large)) >= ENOUGH_READS:
                break
        large = large[:: sum(len(read) for reads in large for read in reads) // (2 * TEACHING_LETTERS) + 1]
        quick = replace(self, beam=BEAM // 8).strands(reads[:BEAM_READS] for reads in large)
        known = [(found.strand, reads) for found, reads in zip(quick, large, strict=True) if found.is_supported]
        count = sum(len(reads) for _, reads in known)
        try:
            if count < FEWEST_READS:
                raise InputError("too few reads")
            length = statistics.mode(len(strand) for strand, _ in known)
            alike = [(np.frombuffer(strand, np.uint8), reads) for strand, reads in known if len(strand) == length]
            alike = [(strand, reads[:BEAM_READS]) for strand, reads in alike[: ESTIMATE_LETTERS // (8 * length)]]
            found = estimate(np.stack([strand for strand, _ in alike]), [reads for _, reads in alike], self.alphabet)
        except InputError:
            note(
                f"too few clusters have {TEACHING_SIZES[-1]} or more reads to learn the channel from, so p_ins = p_del "
                f"= p_sub = {PLAIN_CHANNEL.p_ins} is assumed, and confidences are rough; --channel-model gives another"
            )
            return self
        taught = self.assuming(found.channel, found.bursts, found.shared, None)
        if self.alphabet == "dna":
            sample = fit.sampled([(strand, [read.tobytes() for read in reads]) for strand, reads in known])
            taught = replace(taught, model=fit.refitted(sample, fit.grown(sample, taught.model), taught.model))
        rates = ", ".join(f"{name} {chance:.2g}" for name, chance in vars(found.channel).items())
        note(f"learned the channel from {count:,} reads in {len(known):,} clusters of {size} or more: {rates}")
        return taught
