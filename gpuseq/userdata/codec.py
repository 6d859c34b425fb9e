"""Encoding, transmitting and decoding the user's own data, as NumPy arrays of one symbol a byte."""

import itertools
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpuseq.backends.choose import Choice, choose_backend
from gpuseq.codes import code_of
from gpuseq.codes.offset import offset_symbols
from gpuseq.decoders import default_decoder
from gpuseq.decoders.choice import decoder_of
from gpuseq.engine.simulate import decode as decode_frames
from gpuseq.errors import InputError, check_range
from gpuseq.files.letters import reverse_complement
from gpuseq.frames import cpu as kernels
from gpuseq.frames import tables
from gpuseq.frames.packing import decoded_bits, pack, packed_bits_of, put_clusters, unpack
from gpuseq.model import limits
from gpuseq.model.channel import Channel
from gpuseq.model.code import UNKNOWN, BaseCode
from gpuseq.model.layout import CONFIDENCE, FINISHED, NO_SCORE, STEPS, Frames
from gpuseq.model.point import Point
from gpuseq.settings.points import point_of
from gpuseq.sources.given import GivenClusters
from gpuseq.support.arrays import Array
from gpuseq.support.stop_flag import StopFlag
from gpuseq.support.values import whole
from gpuseq.theory.exact import UNIT

CHUNK_SYMBOLS = {"cpu": 2**18, "cuda": 2**22}  # of codewords that are decoded together
CHUNK_BYTES = 2**26  # where lists or soft output make frames large
FIRST_TRY_STEPS = 10  # for each block, while it is not known which way a cluster runs


@dataclass(frozen=True, eq=False)
class Decoded:
    message: Array
    """int8: 0, 1, or −1 for a bit that could not be decoded."""
    finished: bool
    traces: int
    """How many were given to the decoder."""
    steps: int | None = None
    confidence: float | None = None
    """In bits, from `summed` and `beam` (docs/dna.md) and BCJR (its smallest |llr|). Higher is safer."""
    llr: Array | None = None
    """float32, from BCJR: log2 of P(bit is 0) / P(bit is 1)."""
    score: float | None = None
    """From `beam`: log2 of how much likelier the traces are under this message than each under a random word."""
    candidates: Array | None = None
    """With `keep_list`: uint8 [entry, bit], the messages that `beam` ended with, best first."""
    scores: Array | None = None
    """The `score` of each of those."""
    extrinsic: Array | None = None
    """float32 [symbol, value], from BCJR on whole symbols: each symbol's posterior without its own prior."""


class _Cluster(NamedTuple):
    traces: list[Array]
    priors: Array | None

    @property
    def turned(self) -> "_Cluster":
        return self._replace(traces=list(map(reverse_complement, self.traces)))


def _offset(code: BaseCode, offset: str | Array, seed: int) -> Array:
    if isinstance(offset, str):
        return offset_symbols(code, offset, seed)
    return checked_symbols(offset, "offset", 2**code.symbol_bits, code.symbols)


def encode(code: Any, message: Any, *, offset: str | Array = "random", seed: int = 0) -> Array:
    """Encode one message, or each row of an array of them.

    Args:
        code: A `Code`, or one of your own.
        message: Bits, [..., code.message_bits].
        offset: "random" for one that follows from `seed`, "none", or its symbols. It is the same for every message.
        seed: See `offset`.

    Returns:
        uint8 [..., code.symbols]. DNA letters A, C, G, T are 0 to 3.

    >>> from gpuseq import Code
    >>> "".join(map(str, encode(Code("171,133", blocks=7), [1, 0, 1, 0, 0, 1, 1], offset="none")))
    '11100001110110001111011011'
    """
    code = code_of(code)
    bits = checked_symbols(message, "message", 2, code.message_bits)
    sent = kernels.encode(code, bits.reshape(-1, code.message_bits)).reshape(*bits.shape[:-1], code.symbols)
    return np.asarray((sent + _offset(code, offset, seed)) % 2**code.symbol_bits)


def decode(code: Any, traces: Any, channel: Channel, *, priors: Any = None, **options: Any) -> Decoded:
    """Decode the traces of one codeword.

    Args:
        code: A `Code`, or one of your own.
        traces: One trace, or a list of them. A DNA letter 4 is unknown.
        channel: What the decoder assumes.
        priors: For `bcjr`: [symbol, value], the probability of each value of each message symbol.
        **options: Those of `decode_clusters`.

    >>> from gpuseq import Code, transmit
    >>> code, channel, message = Code("CC2", blocks=40), Channel(0.01, 0.01), np.arange(40) % 2
    >>> decoded = decode(code, transmit(encode(code, message), channel, traces=2), channel)
    >>> decoded.finished, bool((decoded.message == message).all())
    (True, True)
    """
    return next(decode_clusters(code, [traces], channel, priors=None if priors is None else [priors], **options))


def decode_clusters(
    code: Any,
    clusters: Iterable[Any],
    channel: Channel,
    *,
    decoder: Any = None,
    offset: str | Array = "random",
    seed: int = 0,
    max_traces: int | None = None,
    orient: bool = False,
    keep_list: bool = False,
    priors: Iterable[Any] | None = None,
    backend: str = "auto",
    threads: int | None = None,
) -> Iterator[Decoded]:
    """Decode clusters as they come, in order, with bounded memory.

    Args:
        code: A `Code`, or one of your own.
        clusters: Each is one trace, or a list of traces of one codeword.
        channel: What the decoder assumes.
        decoder: A name, a `Decoder` or a plug-in; by default fano for bits, summed for DNA, and bcjr for block codes.
        offset: As it was given to `encode`.
        seed: Likewise.
        max_traces: Use only the first so many of a cluster; by default as many as the decoder takes.
        orient: Also try each DNA cluster as its reverse complement.
        keep_list: Also return the decoder's list. `beam` has one; it then merges no prefixes.
        priors: For each cluster, its priors as `decode` takes them. The decoder is then `bcjr` by default.
        backend: "auto", "cpu" or "cuda".
        threads: By default, all cores that may be used.
    """
    code = code_of(code)
    decoder = decoder_of(decoder or default_decoder(code, None if priors is None else "bcjr")).for_code(code)
    if priors is not None:
        decoder = decoder.with_priors()
        if not decoder.takes_priors or code.outer_code is not None:
            raise InputError("priors need the decoder bcjr or bcjr_product, and a code without an outer code")
    if keep_list:
        if not decoder.gives_list or code.outer_code is not None:
            raise InputError("keep_list needs the decoder beam, and a code without an outer code")
        decoder = decoder.with_list()
    most = decoder.most_traces if max_traces is None else whole("max_traces", max_traces)
    if orient and code.alphabet != "dna":
        raise InputError("orient is for the dna alphabet")
    threads = None if threads is None else whole("threads", threads)
    check_range("threads", 1 if threads is None else threads, 1, limits.THREADS)
    choice, point = choose_backend(backend, threads), point_of(code, GivenClusters(channel), most, decoder)
    choice.check(smallest := replace(point, traces=1))  # larger clusters are checked as they come
    job = _Job(smallest, _offset(code, offset, seed), choice, StopFlag())
    checked = (
        _Cluster(_traces(cluster, code, most), None if priors is None else _priors(given, smallest))
        for cluster, given in zip(
            clusters, itertools.chain(() if priors is None else priors, itertools.repeat(None)), strict=False
        )
    )
    return _in_order(_either_way if orient else _decode_chunk, checked, code.symbols + point.window, job)


@dataclass(frozen=True)
class _Job:
    point: Point
    """For clusters of one trace. Each chunk gets a copy with room for its largest cluster."""
    offset: Array
    choice: Choice
    stop: StopFlag


def _in_order(
    work: Callable[[_Job, list[Any]], list[Decoded]], clusters: Iterator[Any], longest: int, job: _Job
) -> Iterator[Decoded]:
    """Decode chunks of clusters in threads, and yield the results in order. `longest` is the longest trace."""
    slots = job.choice.backend.slots
    pool = ThreadPoolExecutor(slots, "gpuseq")
    waiting: deque[Future[list[Decoded]]] = deque()
    try:
        while True:
            size = CHUNK_SYMBOLS[job.choice.backend_for(job.point).name] // longest
            size = max(min(size, CHUNK_BYTES // tables.frame_bytes(job.point.inner_point)), 1)
            if not (chunk := list(itertools.islice(clusters, size))):
                break
            if not waiting and len(chunk) < size:  # this is all there is, and it is not worth a thread
                yield from work(job, chunk)
                return
            waiting.append(pool.submit(work, job, chunk))
            if len(waiting) > slots:
                yield from waiting.popleft().result()
        while waiting:
            yield from waiting.popleft().result()
    finally:
        job.stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _decode_chunk(job: _Job, chunk: list[_Cluster], step_limit: int | None = None) -> list[Decoded]:
    """Decode some clusters. Each one's result depends on nothing but itself."""
    code, decoder, clusters = job.point.code, job.point.decoder, [cluster.traces for cluster in chunk]
    decoder = decoder if step_limit is None else decoder.limited_to(step_limit)
    point = replace(job.point, decoder=decoder, traces=max(map(len, clusters), default=0) or 1)
    longest = (
        max((len(trace) for traces in clusters for trace in traces), default=0) if decoder.takes_whole_traces else 0
    )
    frames = tables.empty_frames(point, len(clusters), longest)
    frames.offset[:] = pack(job.offset, packed_bits_of(code), frames.offset.shape[1])
    put_clusters(frames, clusters, packed_bits_of(code))
    for slot, cluster in enumerate(chunk if frames.beliefs.size else ()):
        frames.beliefs[slot] = 1 if cluster.priors is None else cluster.priors
    backend, started = job.choice.backend_for(job.point), time.perf_counter()
    decode_frames(point, frames, backend, job.stop)
    job.choice.note_time(job.point, backend, time.perf_counter() - started)
    results: list[Decoded] = []
    gives_llr = decoder.gives_llr and code.outer_code is None
    rows = zip(clusters, decoded_bits(frames, code.message_bits), frames.outcomes.tolist(), frames.llr, strict=True)
    for traces, bits, outcome, llr in rows:
        finished, has_llr = bool(outcome[FINISHED]), gives_llr and bool(traces) and not np.isnan(llr[0])
        steps = outcome[STEPS] if traces and (decoder.counts_steps or outcome[STEPS]) else None
        confidence = None
        if finished and (has_llr or (decoder.gives_confidence and not decoder.gives_llr)):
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


def _either_way(job: _Job, clusters: list[_Cluster]) -> list[Decoded]:
    """Decode each cluster and its reverse complement, and keep the better result.

    The wrong way round uses up all the steps that it gets, so both ways first get only a few.
    """
    tree = job.point.code.inner.tree
    results: dict[int, Decoded] = {}
    for step_limit in (FIRST_TRY_STEPS * len(tree.sections) if tree else None, None):
        left = [i for i in range(len(clusters)) if i not in results or (results[i].confidence or 0) <= 0]
        forward = _decode_chunk(job, [clusters[index] for index in left], step_limit)
        backward = _decode_chunk(job, [clusters[index].turned for index in left], step_limit)
        for index, *pair in zip(left, forward, backward, strict=True):
            results[index] = max(
                pair, key=lambda one: (one.finished, one.score or one.confidence or 0, (one.message >= 0).sum())
            )
    return list(results.values())


def _priors(given: Any, point: Point) -> Array:
    """Check a cluster's priors, and scale each symbol's so that the largest is 1."""
    shape, sizes = point.decoder.belief_shape(point), np.array(point.decoder.symbol_sizes(point))
    priors = np.asarray(given)
    if priors.shape != shape or priors.dtype.kind not in "biuf":
        raise InputError(f"the priors of each cluster must be numbers in the shape {shape}: [symbol, value]")
    priors = np.where(np.arange(shape[1]) >> sizes[:, None], 0.0, priors)
    if not np.isfinite(priors).all() or priors.min() < 0 or not priors.any(axis=1).all():
        raise InputError("priors are probabilities: none may be negative, and each symbol needs one above 0")
    return np.asarray(priors / priors.max(axis=1, keepdims=True))


def _traces(given: Any, code: BaseCode, most: int) -> list[Array]:
    traces: Sequence[Any] = (
        [given] if len(given) and np.ndim(given[0]) == 0 and not isinstance(given[0], str) else given
    )
    return [
        checked_symbols(trace, "trace", 2 if code.alphabet == "bits" else UNKNOWN + 1, flat=True)
        for trace in traces[:most]
    ]


def checked_symbols(given: Any, what: str, values: int, length: int | None = None, flat: bool = False) -> Array:
    array = np.asarray(given)
    if array.dtype == np.uint8:
        valid = not array.size or array.max() < values
    else:
        valid = array.dtype.kind in "biuf" and np.isin(array, range(values)).all()
    if not valid or array.ndim == 0 or (flat and array.ndim > 1):
        raise InputError(f"a {what} must be a {'one-dimensional ' * flat}array of whole numbers from 0 to {values - 1}")
    if length is not None and array.shape[-1] != length:
        raise InputError(f"a {what} of this code has {length} symbols, not {array.shape[-1]}")
    return array.astype(np.uint8, copy=False)
