"""Chooses the decoders that `decode` tries on a cluster, and their order (docs/dna.md, "What it vouches for")."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

from gpuseq.backends.choose import Choice
from gpuseq.codec.chunks import Job
from gpuseq.codec.evidence import Evidence
from gpuseq.decoders.bcjr import JOINT_TRACES
from gpuseq.decoders.choice import decoder_of
from gpuseq.decoders.graph import SHORT_MEMORY_BITS
from gpuseq.errors import InputError
from gpuseq.model import limits
from gpuseq.model.channel import Channel
from gpuseq.model.code import BaseCode
from gpuseq.model.decoder import BaseDecoder
from gpuseq.model.outer_decoder import OuterDecoder
from gpuseq.model.sections import state_bits
from gpuseq.settings.points import point_of
from gpuseq.sources.given import GivenClusters
from gpuseq.support.arrays import Array
from gpuseq.support.stop_flag import StopFlag

NARROW_BEAM, MIDDLE_BEAM, WIDE_BEAM = 32, 256, 2048
# In a message of this many bits or more, a beam often loses the right prefix, and a sequential search does better.
LONG_MESSAGE_BITS = 400
SEQUENTIAL_STEPS = 10**6
QUICK_STEPS_FOR_A_SYMBOL = 8  # So short a search settles most quiet clusters, in a small part of the time of a beam.
OUTER_ROUNDS = 10
# BCJR is the choice for a trellis of up to so many cells of four bytes, and graph for a larger one.
QUICK_CELLS = 2**25
# A trace that may be a codeword as it stands is decoded as if it had come through this channel.
NEARLY_NOISELESS = Channel(p_sub=0.001)


class Cascade:
    """Holds the decoders of one call of `decode`, each as a job, from the quickest to the most thorough.

    `named` is the decoder that the user asked for, if any, and `settings` go to each of the others.
    """

    def __init__(
        self,
        code: BaseCode,
        channel: Channel,
        offset: Array,
        choice: Choice,
        named: BaseDecoder | None,
        most_traces: int | None,
        outer: OuterDecoder,
        settings: Mapping[str, Any] = {},
    ) -> None:
        self.code, self.channel, self.offset, self.named = code, channel, offset, named
        """`named` is the decoder that the user chose, or None."""
        self._choice, self._settings, self._stop = choice, settings, StopFlag()
        self.most_traces = (
            (named.most_traces if named else limits.SUMMED_TRACES) if most_traces is None else most_traces
        )
        """Only so many traces of a cluster are used."""
        self._outer = outer if named else outer.with_settings({"rounds": OUTER_ROUNDS})
        self.is_on_symbols = code.inner.tree is None or code.exchanges_priors
        """The code is decoded by its posteriors of whole symbols, and no search of a tree applies."""
        usual = self._decoder("bcjr") if self.is_on_symbols else self._decoder("beam", beam=NARROW_BEAM)
        self.first = self._job(named or usual, self.most_traces)
        self.evidence = Evidence(replace(self.first.point, traces=self.most_traces))
        self.jobs_for: Callable[[int], list[Job]] = cache(self._jobs_for)

    def _jobs_for(self, traces: int) -> list[Job]:
        """List the jobs for a cluster of so many traces. Each is tried only while those before it leave doubt."""
        own = self.first.point.decoder
        if self.is_on_symbols:
            needs_bcjr = not own.gives_llr and self.code.inner.books is not None
            jobs = self._if_possible(self._decoder("bcjr"), self.most_traces) if needs_bcjr else []
        else:
            jobs = self._tree_jobs(traces)
        if self.named or self.is_on_symbols:
            return [self.first, *(job for job in jobs if job.point.decoder.name != own.name)]
        return jobs

    def _tree_jobs(self, traces: int) -> list[Job]:
        """List the jobs for a code with a tree: one with soft output, and searches before it unless it is enough."""
        is_quick = traces <= JOINT_TRACES and self._trellis_cells(traces) <= QUICK_CELLS
        bcjr = self._if_possible(self._decoder("bcjr"), JOINT_TRACES) if is_quick else []
        soft = bcjr or self._if_possible(self._decoder("graph"), self.most_traces)
        if soft and (bcjr or self.has_short_memory) and self.code.outer_code is None:
            return soft
        if self.first.point.tree.message_bits >= LONG_MESSAGE_BITS:
            sequential = self._decoder(self.code.inner.own_decoder or "summed", max_steps=SEQUENTIAL_STEPS)
            searches = [self._decoder("beam", beam=MIDDLE_BEAM), sequential]
            if self.code.inner.own_decoder:
                searches.insert(0, sequential.limited_to(QUICK_STEPS_FOR_A_SYMBOL * self.code.symbols))
        else:
            # Where the memory is short, a narrow beam that loses the right path rejoins it unnoticed.
            widths = (MIDDLE_BEAM, WIDE_BEAM) if self.has_short_memory else (NARROW_BEAM, MIDDLE_BEAM, WIDE_BEAM)
            searches = [self._decoder("beam", beam=width) for width in widths]
        return [job for search in dict.fromkeys(searches) for job in self._if_possible(search, self.most_traces)] + soft

    @cached_property
    def has_short_memory(self) -> bool:
        """Whether `graph` has room for all states. If not, it may lose the right path, as other searches do."""
        tree = self.code.inner.tree
        return tree is None or max(state_bits(tree.sections)) <= SHORT_MEMORY_BITS

    def misses_no_rival(self, job: Job) -> bool:
        """Say whether a job's soft output, if it has any, covers all states of the encoder."""
        return self.has_short_memory or job.point.decoder.setting("beam") is None

    @cached_property
    def noiseless(self) -> Job | None:
        """A job that finds the message of a single trace that is a codeword. That takes few steps for each symbol."""
        decoder = decoder_of("bcjr" if self.is_on_symbols else "summed").limited_to(10 * self.code.symbols)
        return next(iter(self._if_possible(decoder, 1, NEARLY_NOISELESS)), None)

    def _decoder(self, name: str, **defaults: int) -> BaseDecoder:
        return decoder_of(name).with_settings(self._settings).with_settings(defaults)

    def _job(self, decoder: BaseDecoder, traces: int, channel: Channel | None = None) -> Job:
        source = GivenClusters(channel or self.channel)
        point_of(self.code, source, traces, decoder, outer_decoder=self._outer)  # This refuses too many traces.
        smallest = point_of(self.code, source, 1, decoder, outer_decoder=self._outer)
        self._choice.check(smallest)  # Larger clusters are checked as they come.
        return Job(smallest, self.offset, self._choice, self._stop)

    def _if_possible(self, decoder: BaseDecoder, traces: int, channel: Channel | None = None) -> list[Job]:
        """Return a list with the decoder's job, or an empty one if the code is past that decoder's limits."""
        try:
            return [self._job(decoder, traces, channel)]
        except InputError:
            return []

    def _trellis_cells(self, traces: int) -> int:
        """Count the pairs of an encoder state and a drift for each trace, over all depths."""
        drifts = 2 * self.channel.drift_window(self.code.symbols, traces) + 1
        return int(sum(1 << bits for bits in state_bits(self.first.point.tree.sections)) * drifts**traces)
