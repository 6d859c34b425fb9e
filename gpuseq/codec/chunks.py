"""Runs one decoder on the user's clusters, a chunk at a time."""

import itertools
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpuseq.backends.base import Backend
from gpuseq.backends.choose import Choice
from gpuseq.engine.simulate import decode as decode_frames
from gpuseq.frames import tables
from gpuseq.frames.packing import decoded_bits, pack, packed_bits_of, put_clusters, unpack
from gpuseq.model.layout import CONFIDENCE, FINISHED, NO_SCORE, STEPS, Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.exact import UNIT
from gpuseq.support.stop_flag import StopFlag

T = TypeVar("T")
# The codewords of a chunk have about this many symbols in all, unless lists or soft output fill its bytes first.
CHUNK_SYMBOLS = {"cpu": 2**18, "cuda": 2**22}
CHUNK_BYTES = 2**26


@dataclass(frozen=True, eq=False)
class Decoded:
    """Holds what a decoder made of the traces of one codeword."""

    message: Array
    """int8: 0, 1, or −1 for a bit that could not be decoded or was erased."""
    finished: bool
    traces: int
    """This many traces were given to the decoder."""
    steps: int | None = None
    confidence: float | None = None
    """In bits, from `summed`, `beam`, an outer code (docs/dna.md) or soft output (the least |llr|). Higher is safer."""
    llr: Array | None = None
    """float32, from `bcjr` or `graph`: log2 of P(bit is 0) / P(bit is 1)."""
    score: float | None = None
    """From `beam`: log2 of how much likelier the traces are under this message than each under a random word."""
    candidates: Array | None = None
    """With `keep_list`: uint8 [entry, bit], the messages that `beam` ended with, best first."""
    scores: Array | None = None
    """The `score` of each of those."""
    extrinsic: Array | None = None
    """float32 [symbol, value], from `graph` or BCJR on symbols: each symbol's posterior without its own prior."""
    error_probability: float | None = None
    """The estimated chance that the best guess, before any erasure, is wrong. A named decoder's own answer has none."""


class Given(NamedTuple):
    """Holds what the user gives about one codeword."""

    traces: list[Array]
    priors: Array | None = None


@dataclass(frozen=True)
class Job:
    """Holds one decoder with all that it needs to decode a chunk."""

    point: Point
    """It is for clusters of one trace. Each chunk gets a copy with room for its largest cluster."""
    offset: Array
    choice: Choice
    stop: StopFlag


def in_order(
    work: Callable[[list[Given]], list[T]], clusters: Iterator[Given], job: Job, effort: int = 1
) -> Iterator[T]:
    """Decode chunks of clusters in threads, and yield the results in order. More `effort` makes the chunks smaller."""
    longest = job.point.code.symbols + job.point.window
    slots = sum(backend.slots for backend in job.choice.first)
    pool = ThreadPoolExecutor(slots, "gpuseq")
    waiting: deque[Future[list[T]]] = deque()
    try:
        while True:
            size = CHUNK_SYMBOLS[job.choice.backends_for(job.point)[-1].name] // (longest * effort)
            size = max(min(size, CHUNK_BYTES // tables.frame_bytes(job.point.inner_point)), 1)
            if not (chunk := list(itertools.islice(clusters, size))):
                break
            if not waiting and len(chunk) == 1 < size:  # A single cluster is not worth a thread.
                yield from work(chunk)
                return
            waiting.append(pool.submit(work, chunk))
            if len(waiting) > slots:
                yield from waiting.popleft().result()
        while waiting:
            yield from waiting.popleft().result()
    finally:
        job.stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def decode_chunk(job: Job, chunk: list[Given]) -> list[Decoded]:
    """Decode some clusters. Each one's result depends on nothing but itself."""
    by_decoder, name_for = defaultdict(list), cache(lambda size: replace(job.point, traces=size).decoder.name)
    for place, cluster in enumerate(chunk):  # The name `bcjr` means another decoder for a large cluster.
        by_decoder[name_for(len(cluster.traces) or 1)].append(place)
    results: dict[int, Decoded] = {}
    for places in by_decoder.values():
        results.update(zip(places, _decode_together(job, [chunk[place] for place in places]), strict=True))
    return [results[place] for place in range(len(chunk))]


def _decode_together(job: Job, chunk: list[Given]) -> list[Decoded]:
    clusters = [cluster.traces for cluster in chunk]
    point = replace(job.point, traces=max(map(len, clusters)) or 1)
    code, decoder = point.code, point.decoder
    longest = max((len(trace) for traces in clusters for trace in traces), default=0)
    frames = tables.empty_frames(point, len(clusters), longest if decoder.takes_whole_traces else 0)
    frames.offset[:] = pack(job.offset, packed_bits_of(code), frames.offset.shape[1])
    put_clusters(frames, clusters, packed_bits_of(code))

    def decode_on(backend: Backend) -> None:
        for slot, cluster in enumerate(chunk if frames.beliefs.size else ()):
            frames.beliefs[slot] = 1 if cluster.priors is None else cluster.priors
        started = time.perf_counter()
        decode_frames(point, frames, backend, job.stop)
        job.choice.note_time(job.point, backend, len(chunk), time.perf_counter() - started)

    job.choice.on_next_backend(job.point, decode_on)
    results: list[Decoded] = []
    gives_llr = decoder.gives_llr and code.outer_code is None
    has_own_confidence = code.outer_code is not None or (decoder.gives_confidence and not decoder.gives_llr)
    rows = zip(clusters, decoded_bits(frames, code.message_bits), frames.outcomes.tolist(), frames.llr, strict=True)
    for traces, bits, outcome, llr in rows:
        finished, has_llr = bool(outcome[FINISHED]), gives_llr and bool(traces) and not np.isnan(llr[0])
        steps = outcome[STEPS] if traces and (decoder.counts_steps or outcome[STEPS]) else None
        confidence = None
        if finished and (has_llr or has_own_confidence):
            confidence = float(np.abs(llr).min()) if has_llr else outcome[CONFIDENCE] / UNIT
        soft = (llr if finished else np.zeros_like(llr)) if has_llr else None
        extras = _list_of(frames, len(results), code.message_bits) if decoder.gives_list and finished else {}
        if frames.beliefs.size:
            extras["extrinsic"] = frames.beliefs[len(results)]
        results.append(Decoded(bits, finished, len(traces), steps, confidence, soft, **extras))
    return results


def _list_of(frames: Frames, slot: int, bits: int) -> dict[str, Any]:
    """Return the fields of `Decoded` that a list decoder adds."""
    score, scores = float(frames.scores[slot, 0]), frames.scores[slot, 1:]
    fields: dict[str, Any] = {"score": None if score == NO_SCORE else score}
    if len(scores):
        order = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > NO_SCORE)]
        fields |= {"candidates": unpack(frames.alternatives[slot, order], 1, bits), "scores": scores[order]}
    return fields
