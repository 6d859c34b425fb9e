"""Choosing the decoders that `decode` tries on a cluster, and their order (docs/dna.md, "What it vouches for")."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from gpuseq.backends.choose import Choice
from gpuseq.codec.chunks import Job
from gpuseq.codes.convolutional import ConvolutionalCode
from gpuseq.decoders.bcjr import JOINT_TRACES
from gpuseq.decoders.choice import decoder_of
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

NARROW_BEAM, BEAM, WIDE_BEAM = 32, 256, 2048
LONG_MESSAGE = 400  # bits, from which on a beam often loses the right prefix, and `summed` does better
SEARCH_STEPS, ROUNDS = 10**6, 10
# The cells of a trellis, of four bytes each, up to which BCJR is the first choice, and up to which it is run at all.
QUICK_CELLS, MOST_CELLS = 2**25, 2**28
QUIET = Channel(p_sub=0.001)


class Lineup:
    """The jobs of one call of `decode`. `named` is the user's decoder, and `settings` go to each of the others."""

    def __init__(
        self,
        code: BaseCode,
        channel: Channel,
        offset: Array,
        choice: Choice,
        named: BaseDecoder | None,
        most: int | None,
        outer: OuterDecoder,
        settings: Mapping[str, Any] = {},
    ) -> None:
        self.code, self.channel, self.offset, self.named = code, channel, offset, named
        self._choice, self._settings, self._stop = choice, settings, StopFlag()
        self.most = (named.most_traces if named else limits.SUMMED_TRACES) if most is None else most
        """The most traces of a cluster that are used."""
        self._outer = outer if named else outer.with_settings({"rounds": ROUNDS})
        self._on_symbols = code.inner.tree is None or code.exchanges_priors
        usual = self._decoder("bcjr") if self._on_symbols else self._decoder("beam", beam=NARROW_BEAM)
        self.first = self._job(named or usual, self.most)
        self.for_size: Callable[[int], list[Job]] = cache(self._for_size)

    def _for_size(self, traces: int) -> list[Job]:
        """List the jobs for a cluster of so many traces. Each is tried only while those before it leave doubt."""
        tree = self.code.inner.tree
        if self._on_symbols or tree is None:
            soft = self.first.point.decoder.gives_llr or self.code.inner.books is None
            return [self.first, *([] if soft else self._optional(self._decoder("bcjr"), self.most))]
        first = [self.first] if self.named else []
        joint = traces <= JOINT_TRACES and self._trellis_cells(traces) <= QUICK_CELLS
        bcjr = self._optional(self._decoder("bcjr"), JOINT_TRACES) if joint else []
        if bcjr and self.code.outer_code is None:
            return first + bcjr
        if not bcjr and self._trellis_cells(1) <= MOST_CELLS:
            bcjr = self._optional(self._decoder("bcjr_product"), self.most)
        is_long = tree.message_bits >= LONG_MESSAGE
        searches = [self._decoder("beam", beam=width) for width in (NARROW_BEAM, BEAM, WIDE_BEAM)]
        if own := self.code.inner.own_decoder:
            searches = [self._decoder(own, max_steps=SEARCH_STEPS), searches[1 if is_long else 2]]
        elif is_long:
            searches = [searches[1], self._decoder("summed", max_steps=SEARCH_STEPS)]
        elif bcjr:  # under so short a memory, a narrow beam that loses the right path joins it again unnoticed
            searches = searches[1:]
        return first + [job for search in dict.fromkeys(searches) for job in self._optional(search, self.most)] + bcjr

    @cached_property
    def noiseless(self) -> Job | None:
        """A job that finds the message of a single trace that is a codeword."""
        decoder = decoder_of("bcjr" if self._on_symbols else "summed").limited_to(10 * self.code.symbols)
        return next(iter(self._optional(decoder, 1, channel=QUIET)), None)

    @cached_property
    def uncoded(self) -> Job | None:
        """A job that finds the likeliest word of any kind, whether it is a codeword or not."""
        if (bits := self.code.symbols * self.code.symbol_bits) > limits.BLOCKS:
            return None
        code, beam = ConvolutionalCode("1", alphabet=self.code.alphabet, bits=bits), decoder_of("beam")
        jobs = self._optional(beam.with_settings({"beam": NARROW_BEAM}), self.most, code=code)
        return replace(jobs[0], offset=np.zeros_like(self.offset)) if jobs else None

    def _decoder(self, name: str, **defaults: int) -> BaseDecoder:
        return decoder_of(name).with_settings(self._settings).with_settings(defaults)

    def _job(
        self, decoder: BaseDecoder, most: int, code: BaseCode | None = None, channel: Channel | None = None
    ) -> Job:
        point = point_of(
            code or self.code, GivenClusters(channel or self.channel), most, decoder, outer_decoder=self._outer
        )
        self._choice.check(smallest := replace(point, traces=1))  # larger clusters are checked as they come
        return Job(smallest, self.offset, self._choice, self._stop)

    def _optional(self, decoder: BaseDecoder, most: int, **changes: Any) -> list[Job]:
        """Return the decoder's job, or none if the code is past that decoder's limits."""
        try:
            return [self._job(decoder, most, **changes)]
        except InputError:
            return []

    def _trellis_cells(self, traces: int) -> int:
        drifts = 2 * self.channel.drift_window(self.code.symbols, traces) + 1
        return int(sum(1 << bits for bits in state_bits(self.first.point.tree.sections)) * drifts**traces)
