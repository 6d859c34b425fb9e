"""Finding the strands of clusters with no code: `beam` lists candidates, and the context model ranks and edits them."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gpuseq.backends.choose import Choice
from gpuseq.codec.chunks import Given, Job, decode_chunk, in_order
from gpuseq.codes.convolutional import ConvolutionalCode
from gpuseq.decoders.choice import decoder_of
from gpuseq.errors import InputError
from gpuseq.lab.consensus.cluster_rates import Spread, spread_of
from gpuseq.lab.consensus.copies import bonus_odds, molecules_of
from gpuseq.lab.consensus.polish import LEAST_DOUBT, Polished, Search, polish
from gpuseq.lab.context.lattice import LONGEST_STRAND
from gpuseq.lab.context.tables import Model, plain_model, unpacked
from gpuseq.lab.fitting.bursts import fit_bursts
from gpuseq.lab.fitting.context import Labelled, grown, refitted, sampled
from gpuseq.lab.fitting.molecules import Molecules, fit_molecules
from gpuseq.lab.reads.grouping.near_strands import VOTERS, voted
from gpuseq.model.bursts import DELETION, INSERTION, MATCH, Bursts, independent
from gpuseq.model.channel import Channel
from gpuseq.model.code import ALPHABETS, UNKNOWN
from gpuseq.model.context import MOLECULE_COUNTS
from gpuseq.model.estimate import ChannelModel, Estimate
from gpuseq.settings.points import point_of
from gpuseq.sources.given import GivenClusters
from gpuseq.support.arrays import Array
from gpuseq.support.notes import Note
from gpuseq.support.stop_flag import StopFlag

BEAM, BEAM_MARGIN = 32, 30
QUICK_BEAM = 16  # This width is enough for the large clusters from which the channel is learned.
CANDIDATES, CANDIDATE_BITS = 32, 22  # The beam's list is cut to 32 strands, within 22 bits of the best.
BEAM_READS = 12  # More reads would only slow the beam down. All of them are used to rank its list.
EFFORT = 64  # With this effort, `in_order` makes chunks of some thirty clusters.
PLAIN_CHANNEL = Channel(0.02, 0.02, 0.02)
LEAST_DRIFT = 0.005  # The beam assumes at least this chance of each error, so that its window is never too narrow.
# The channel is learned from the clusters with at least the first of these sizes that gives enough reads.
TEACHING_SIZES, ENOUGH_READS, FEWEST_READS = (6, 5, 4), 4000, 200
TEACHING_LETTERS = 120_000  # The context model is fitted to strands with this many letters in all.
ESTIMATE_LETTERS = 20_000  # The burst model needs only this many.
MOST_HIDDEN = 4  # Synthesis is assumed to make at most this many substitutions for each insertion or deletion.
LENGTH_CLUSTERS, FEWEST_LENGTH_CLUSTERS = 100, 20  # From 20 to 100 clusters are examined for a common length.
COPIES_CLUSTERS = 500  # This many clusters show whether the reads are PCR copies.
FAULTY_LETTERS, FAULTY_LENGTHS = 3, 0.4  # Up to 40% of them may be up to 3 letters off, by errors of synthesis.
OTHER_LENGTHS = 0.1  # There is no common length if more than this share of them is further off.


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
    spread: Spread | None = None
    molecules: Molecules | None = None
    """It is None unless the reads are PCR copies."""
    beam: int = BEAM

    @classmethod
    def plain(cls, alphabet: str, length: int | None, choice: Choice) -> "Reconstructor":
        bursts = independent(PLAIN_CHANNEL)
        return cls(alphabet, length, choice, PLAIN_CHANNEL, bursts, plain_model(bursts, len(ALPHABETS[alphabet])))

    def assuming(self, model: ChannelModel) -> "Reconstructor":
        known = replace(self, channel=model.channel, bursts=model.bursts, shared=min(max(model.shared, 0), 1))
        if (context := model.context) is None or self.alphabet != "dna":
            return replace(known, model=plain_model(model.bursts, self.model.letters))
        if context.molecules:
            known = replace(known, molecules=Molecules(0, context.molecules, context.copy_errors or 0))
        return replace(known, model=unpacked(context), synthesis=context.synthesis[0])

    def strands(self, clusters: Iterable[list[Array]]) -> Iterator[Polished]:
        """Yield the likeliest strand of each cluster, in order. It depends on no other cluster."""
        stop = StopFlag()
        job_of = lru_cache(maxsize=64)(lambda length: self._job(length, stop))

        def work(chunk: list[Given]) -> list[Polished]:
            clusters, law = [cluster.traces for cluster in chunk], self.molecules
            copies = [molecules_of(reads, law.noise) if law and reads else Counter() for reads in clusters]
            for at, own in enumerate(copies):
                clusters[at] = [np.frombuffer(molecule, np.uint8) for molecule in own] or clusters[at]
            found = list(map(self._alone, clusters, copies))
            lengths = [0 if found[at] else self._likely_length(reads) for at, reads in enumerate(clusters)]
            lists: dict[int, list[bytes]] = {}
            for length in set(lengths) - {0}:
                places = [place for place, own in enumerate(lengths) if own == length]
                listed = self._candidates(job_of(length), [clusters[place] for place in places])
                lists.update(zip(places, listed, strict=True))
            stop.check()
            return [found[at] or self._polished(own, copies[at], lists.get(at)) for at, own in enumerate(clusters)]

        return in_order(work, map(Given, clusters), job_of(self.length or 100), EFFORT)

    def _bonus(self, copies: Counter[bytes]) -> dict[bytes, float]:
        """Return the factor by which its copies favour the letters of each molecule."""
        same_molecule = float(np.sum(np.divide(self.molecules.shares if self.molecules else 1, MOLECULE_COUNTS)))
        others, flawless = max(1 / same_molecule - 1, 0), self.bursts.chain[MATCH][MATCH]
        return {own: bonus_odds(count, others * flawless ** len(own)) for own, count in copies.items()}

    def _alone(self, reads: list[Array], copies: Counter[bytes]) -> Polished | None:
        """Return a single witness as it is if it may well have an error, for no search could tell where that lies."""
        if len(reads) != 1:
            return None
        starts, read, size = self.bursts.chain[MATCH], reads[0].tobytes(), len(reads[0])
        chance = starts[MATCH] ** size * (self.length in (None, size)) * (UNKNOWN not in read)
        if self.length and chance:  # The right length rules out insertions and deletions, unless they cancel.
            indels = size * starts[INSERTION], size * starts[DELETION]
            chance = min(chance * math.exp(sum(indels)) / float(np.i0(2 * math.sqrt(math.prod(indels)))), 1)
        if chance > 0.5 and not copies:
            return None
        total = 1 + chance * ((lead := self._bonus(copies).get(read, 1)) - 1)
        doubts = np.where(reads[0] == UNKNOWN, 1, max((1 - starts[MATCH]) / total, LEAST_DOUBT))
        return Polished(read, float(chance * lead / total), doubts, copies.total() > 1)

    def _likely_length(self, reads: list[Array]) -> int:
        """Return the length at which to search, or 0 if there is nothing that can be searched."""
        usual = statistics.median_high(map(len, reads)) if reads else 0
        if self.length and any(4 * abs(len(read) - self.length) <= self.length for read in reads):
            return self.length
        return usual if usual <= LONGEST_STRAND else 0

    def _job(self, length: int, stop: StopFlag) -> Job:
        """Return the beam over all strands of a length."""
        code = ConvolutionalCode("1", alphabet=self.alphabet, bits=length * self.model.letters // 2)
        channel = Channel(*(max(chance, LEAST_DRIFT) for chance in vars(self.channel).values()))
        # A fixed window keeps a cluster's list from depending on the sizes of the others in its chunk.
        window = channel.drift_window(length, BEAM_READS)
        settings = {"beam": self.beam, "beam_margin": BEAM_MARGIN, "bursts": self.bursts, "max_drift": window}
        beam = decoder_of("beam").with_settings(settings).with_list()
        return Job(point_of(code, GivenClusters(channel), 1, beam), np.zeros(length, np.uint8), self.choice, stop)

    def _candidates(self, job: Job, clusters: list[list[Array]]) -> Iterator[list[bytes]]:
        """Yield the best strands of the beam's list for each cluster; none if the beam cannot explain the reads."""
        for found in decode_chunk(job, [Given(reads[:BEAM_READS]) for reads in clusters]):
            if found.candidates is None or found.scores is None:
                yield []
                continue
            bits = found.candidates[found.scores >= found.scores[0] - CANDIDATE_BITS][:CANDIDATES]
            yield [row.tobytes() for row in (bits[:, ::2] + 2 * bits[:, 1::2] if self.alphabet == "dna" else bits)]

    def _polished(self, reads: list[Array], copies: Counter[bytes], candidates: list[bytes] | None) -> Polished:
        typical = sorted(reads, key=len)[len(reads) // 2].tobytes() if reads else b""
        if candidates is None or (not candidates and len(typical) > LONGEST_STRAND):
            return Polished(typical, 0.0, np.ones(len(typical)), False)
        first, *others = candidates or [typical.replace(bytes([UNKNOWN]), b"\0")]
        letters = [read.tobytes() for read in reads]
        model = self.spread.adapted(self.model, first, letters) if self.spread else self.model
        search = Search(model, list(copies.elements()) or letters, self.shared, bool(copies))
        search.add(first, others + [own for own in copies if len(own) == len(first) and UNKNOWN not in own])
        found = polish(search, self.length if candidates and len(first) == self.length else None, self._bonus(copies))
        confidence = found.confidence * (1 - self.synthesis) ** len(found.strand)
        return found._replace(confidence=confidence, doubts=1 - (1 - found.doubts) * (1 - self.synthesis))

    def with_copies(self, clusters: Sequence[list[Array]], note: Note) -> "Reconstructor":
        """Find out whether the reads are PCR copies, taking a vote of each cluster for its strand."""
        large = [reads for reads in clusters if len(reads) > 3 and self.alphabet == "dna"][:COPIES_CLUSTERS]
        sample = ([read.tobytes() for read in reads] for reads in large)
        if (copies := fit_molecules((voted(reads[:VOTERS]), reads) for reads in sample)) is None:
            return self
        note("many reads are PCR copies of one molecule, so those count as one witness")
        return replace(self, molecules=copies)

    def with_common_length(self, clusters: Sequence[list[Array]], note: Note) -> "Reconstructor":
        """Take on the length of the largest clusters' strands, if nearly all of them agree with it."""
        largest = sorted(filter(None, clusters), key=len, reverse=True)[:LENGTH_CLUSTERS]
        sample, quick = [reads[:BEAM_READS] for reads in largest], replace(self, beam=QUICK_BEAM)
        lengths = Counter(len(found.strand) for found in quick.strands(sample) if found.is_supported)
        if lengths.total() < FEWEST_LENGTH_CLUSTERS:
            return self
        length = lengths.most_common(1)[0][0]
        tried = [found for found in replace(quick, length=length).strands(sample) if found.is_supported]
        misfits = np.abs([len(found.strand) - length for found in tried] or [0])
        if np.mean(misfits > FAULTY_LETTERS) > OTHER_LENGTHS or np.mean(misfits > 0) > FAULTY_LENGTHS:
            return self
        note(f"the strands seem to have {length} letters; --length says so for sure")
        return replace(self, length=length)

    def taught_by(self, clusters: Sequence[list[Array]], note: Note) -> "Reconstructor":
        """Learn the channel from the larger clusters, taking their consensus for their strands."""
        for size in TEACHING_SIZES:
            large = [reads for reads in clusters if len(reads) >= size]
            if sum(map(len, large)) >= ENOUGH_READS:
                break
        large = large[:: sum(len(reads[0]) for reads in large) // TEACHING_LETTERS + 1]
        if (found := self._burst_estimate(known := self._labelled(large))) is None:
            note(
                f"too few clusters have {TEACHING_SIZES[-1]} or more reads to learn the channel from, so p_ins = p_del "
                f"= p_sub = {PLAIN_CHANNEL.p_ins} is assumed, and confidences are rough; --channel-model gives another"
            )
            return self
        taught = self.assuming(found.model)
        if self.alphabet == "dna":
            plain = taught.model
            taught = replace(taught, model=grown(known, plain))
            if taught.model.tables > 1:  # The first consensus erred in the very contexts that are to be learned.
                known = taught._labelled(large) or known
            taught = replace(taught, model=refitted(known, taught.model, plain), spread=spread_of(known))
        if self.length and self.molecules is None:
            # No read shows a substitution that all of them share. Molecules of other lengths show their insertions and
            # deletions, so substitutions are taken to be as common beside those as they are in reads.
            others = statistics.fmean(0 < abs(len(strand) - self.length) <= FAULTY_LETTERS for strand, _ in known)
            beside = min(found.p_sub / max(found.p_ins + found.p_del, 1e-9), MOST_HIDDEN)
            taught = replace(taught, synthesis=min(others * beside / self.length, 0.01))
        count = sum(len(reads) for _, reads in known)
        rates = ", ".join(f"{name} {chance:.2g}" for name, chance in vars(found.channel).items())
        note(f"learned the channel from {count:,} reads in {len(known):,} clusters of {size} or more: {rates}")
        return taught

    def _labelled(self, clusters: list[list[Array]]) -> Labelled:
        """Pair clusters with a quick consensus, leaving out those that have none."""
        strands = replace(self, beam=QUICK_BEAM).strands(reads[:BEAM_READS] for reads in clusters)
        pairs = zip(strands, clusters, strict=True)
        return sampled([(own.strand, [read.tobytes() for read in reads]) for own, reads in pairs if own.is_supported])

    def _burst_estimate(self, known: Labelled) -> Estimate | None:
        """Fit the burst model to some of the strands that have the commonest length, if there are enough reads."""
        if sum(len(reads) for _, reads in known) < FEWEST_READS:
            return None
        length = statistics.mode(len(strand) for strand, _ in known)
        alike = [cluster for cluster in known if len(cluster[0]) == length][: ESTIMATE_LETTERS // length]
        strands = np.array([np.frombuffer(strand, np.uint8) for strand, _ in alike])
        clusters = [[np.frombuffer(read, np.uint8) for read in reads[:BEAM_READS]] for _, reads in alike]
        try:
            return fit_bursts(strands, clusters, self.alphabet)
        except InputError:
            return None
