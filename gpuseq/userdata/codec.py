"""Encoding, transmitting and decoding the user's own data, as NumPy arrays of one symbol a byte."""

import itertools
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpuseq.backends.base import Backend, StopFlag
from gpuseq.backends.choose import choose_backend
from gpuseq.backends.cpu import frames as kernels
from gpuseq.codes.convolutional import UNKNOWN, Code
from gpuseq.codes.offset import offset_symbols
from gpuseq.engine.simulate import decode as decode_frames
from gpuseq.errors import InputError, check_range
from gpuseq.files.letters import reverse_complement
from gpuseq.frames import tables
from gpuseq.frames.layout import CONFIDENCE, FINISHED, STEPS
from gpuseq.frames.packing import decoded_bits, pack, packed_bits_of, put_clusters, unpack, words_for
from gpuseq.model import limits
from gpuseq.model.channel import Channel
from gpuseq.model.decoder import Decoder, default_decoder
from gpuseq.model.point import Point
from gpuseq.settings.plugins import decoder_of
from gpuseq.support.arrays import Array
from gpuseq.support.values import whole
from gpuseq.theory.exact import UNIT

CHUNK_SYMBOLS = {"cpu": 2**18, "cuda": 2**22}  # of codewords that are decoded together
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
    """In bits, from `summed` (docs/dna.md) and BCJR (its smallest |llr|). Higher is safer."""
    llr: Array | None = None
    """float32, from BCJR: log2 of P(bit is 0) / P(bit is 1)."""


def _offset(code: Code, offset: str | Array, seed: int) -> Array:
    if isinstance(offset, str):
        return offset_symbols(code, offset, seed)
    return checked_symbols(offset, "offset", 2**code.symbol_bits, code.symbols)


def encode(code: Code, message: Any, *, offset: str | Array = "random", seed: int = 0) -> Array:
    """Encode one message, or each row of an array of them.

    Args:
        code: The code.
        message: Bits, [..., code.message_bits].
        offset: "random" for one that follows from `seed`, "none", or its symbols. It is the same for every message.
        seed: See `offset`.

    Returns:
        uint8 [..., code.symbols]. DNA letters A, C, G, T are 0 to 3.

    >>> "".join(map(str, encode(Code("171,133", blocks=7), [1, 0, 1, 0, 0, 1, 1], offset="none")))
    '11100001110110001111011011'
    """
    bits, packed_bits = checked_symbols(message, "message", 2, code.message_bits), packed_bits_of(code)
    packed = pack(bits.reshape(-1, code.message_bits), 1, words_for(code.message_bits))
    codewords = np.empty((len(packed), words_for(code.symbols * packed_bits)), np.uint64)
    kernels.encode_messages(tables.encoder(code), packed, codewords)
    sent: Array = unpack(codewords, packed_bits, code.symbols).reshape(*bits.shape[:-1], code.symbols)
    return np.asarray((sent + _offset(code, offset, seed)) % 2**code.symbol_bits)


def decode(code: Code, traces: Any, channel: Channel, **options: Any) -> Decoded:
    """Decode the traces of one codeword.

    Args:
        code: The code.
        traces: One trace, or a list of them. A DNA letter 4 is unknown.
        channel: What the decoder assumes.
        **options: Those of `decode_clusters`.

    >>> from gpuseq import transmit
    >>> code, channel, message = Code("CC2", blocks=40), Channel(0.01, 0.01), np.arange(40) % 2
    >>> decoded = decode(code, transmit(encode(code, message), channel, traces=2), channel)
    >>> decoded.finished, bool((decoded.message == message).all())
    (True, True)
    """
    return next(decode_clusters(code, [traces], channel, **options))


def decode_clusters(
    code: Code,
    clusters: Iterable[Any],
    channel: Channel,
    *,
    decoder: str | Decoder | None = None,
    offset: str | Array = "random",
    seed: int = 0,
    max_traces: int | None = None,
    orient: bool = False,
    backend: str = "auto",
    threads: int | None = None,
) -> Iterator[Decoded]:
    """Decode clusters as they come, in order, with bounded memory.

    Args:
        code: The code.
        clusters: Each is one trace, or a list of traces of one codeword.
        channel: What the decoder assumes.
        decoder: A name, a `Decoder` or a plug-in; by default fano for bits and summed for DNA.
        offset: As it was given to `encode`.
        seed: Likewise.
        max_traces: Use only the first so many of a cluster; by default as many as the decoder takes.
        orient: Also try each DNA cluster as its reverse complement.
        backend: "auto", "cpu" or "cuda".
        threads: By default, all cores that may be used.
    """
    settings = decoder_of(decoder or default_decoder(code))
    most = settings.kind.most_traces if max_traces is None else whole("max_traces", max_traces)
    if orient and code.alphabet != "dna":
        raise InputError("orient is for the dna alphabet")
    threads = None if threads is None else whole("threads", threads)
    check_range("threads", 1 if threads is None else threads, 1, limits.THREADS)
    chosen = choose_backend(backend, threads).backend_for(Point(code, channel, 1, settings))
    longest = code.symbols + Point(code, channel, most, settings).window
    chosen.check(Point(code, channel, 1, settings).decodings[0])
    job = _Job(code, channel, settings, _offset(code, offset, seed), chosen, StopFlag())
    checked = (_cluster(cluster, code, most) for cluster in clusters)
    size = max(CHUNK_SYMBOLS[chosen.name] // longest, 1)
    return _in_order(partial(_either_way if orient else _decode_chunk, job), checked, size, job)


@dataclass(frozen=True)
class _Job:
    code: Code
    channel: Channel
    decoder: Decoder
    offset: Array
    backend: Backend
    stop: StopFlag


def _in_order(
    work: Callable[[list[Any]], list[Decoded]], items: Iterator[Any], size: int, job: _Job
) -> Iterator[Decoded]:
    pool = ThreadPoolExecutor(job.backend.slots, "gpuseq")
    waiting: deque[Future[list[Decoded]]] = deque()
    try:
        while chunk := list(itertools.islice(items, size)):
            if not waiting and len(chunk) < size:  # all there is, and not worth a thread
                yield from work(chunk)
                return
            waiting.append(pool.submit(work, chunk))
            if len(waiting) > job.backend.slots:
                yield from waiting.popleft().result()
        while waiting:
            yield from waiting.popleft().result()
    finally:
        job.stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _decode_chunk(job: _Job, clusters: list[list[Array]]) -> list[Decoded]:
    """Clusters of one size go together, so that each one's result depends on nothing but itself."""
    code, kind = job.code, job.decoder.kind
    results = [Decoded(np.full(code.message_bits, -1, np.int8), False, 0) for _ in clusters]
    by_size = defaultdict(list)
    for index, cluster in enumerate(clusters):
        by_size[len(cluster)].append(index)
    by_size.pop(0, None)
    for size, indices in by_size.items():
        point = Point(code, job.channel, size, job.decoder)
        job.backend.check(point.decodings[0])
        longest = max(len(trace) for index in indices for trace in clusters[index]) if job.decoder.plugin else 0
        frames = tables.empty_frames(point, len(indices), longest)
        frames.offset[:] = pack(job.offset, packed_bits_of(code), frames.offset.shape[1])
        put_clusters(frames, [clusters[index] for index in indices], packed_bits_of(code))
        decode_frames(point, frames, job.backend, job.stop)
        for index, bits, outcome, llr in zip(
            indices, decoded_bits(frames, code.message_bits), frames.outcomes, frames.llr, strict=True
        ):
            result = Decoded(
                bits, bool(outcome[FINISHED]), size, int(outcome[STEPS]) if job.decoder.sequential else None
            )
            if kind.gives_llr:
                result = replace(result, llr=llr if result.finished else np.zeros_like(llr))
            if result.finished and kind.gives_confidence:
                result = replace(
                    result, confidence=float(np.abs(llr).min() if kind.gives_llr else outcome[CONFIDENCE] / UNIT)
                )
            results[index] = result
    return results


def _either_way(job: _Job, clusters: list[list[Array]]) -> list[Decoded]:
    """The wrong way round uses up all the steps it gets, so both ways first get only a few."""
    quick = min(FIRST_TRY_STEPS * len(job.code.sections), job.decoder.max_steps or limits.STEPS)
    results: dict[int, Decoded] = {}
    for attempt in (replace(job, decoder=replace(job.decoder, max_steps=quick)), job):
        left = [i for i in range(len(clusters)) if i not in results or (results[i].confidence or 0) <= 0]
        forward = _decode_chunk(attempt, [clusters[index] for index in left])
        backward = _decode_chunk(attempt, [list(map(reverse_complement, clusters[index])) for index in left])
        for index, *pair in zip(left, forward, backward, strict=True):
            results[index] = max(pair, key=lambda one: (one.finished, one.confidence or 0, (one.message >= 0).sum()))
    return list(results.values())


def _cluster(given: Any, code: Code, most: int) -> list[Array]:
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
