"""Encoding, transmitting and decoding the user's own data, as NumPy arrays of one symbol a byte."""

import hashlib
import itertools
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpuseq.backends import tables
from gpuseq.backends.base import Backend, StopFlag
from gpuseq.backends.choose import choose_backend
from gpuseq.backends.common.types import CONFIDENCE, FINISHED, STEPS
from gpuseq.backends.cpu import frames as kernels
from gpuseq.backends.packing import decoded_bits, pack, pack_clusters, pitch_of, unpack, words_for
from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.io.primers import reverse_complement
from gpuseq.io.sequences import UNKNOWN
from gpuseq.model import limits
from gpuseq.model.channel import Channel
from gpuseq.model.code import ALPHABETS, Code
from gpuseq.model.decoder import Decoder
from gpuseq.model.point import OFFSETS, Point
from gpuseq.support.arrays import Array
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


def offset_symbols(code: Code, offset: str | Array = "random", seed: int = 0) -> Array:
    """The offset that `encode` and `decode` use: the same for every message, and a function of the seed alone."""
    if not isinstance(offset, str):
        return _symbols(offset, "offset", 2**code.symbol_bits, code.symbols)
    check_choice("offset", offset, OFFSETS)
    check_range("seed", seed, 0, 2**63 - 1)
    stream = hashlib.shake_256(f"gpuseq offset {seed}".encode()).digest(code.symbols)
    return np.frombuffer(stream, np.uint8) & np.uint8((1 << code.symbol_bits) - 1 if offset == "random" else 0)


def encode(code: Code, message: Any, *, offset: str | Array = "random", seed: int = 0) -> Array:
    """uint8 [..., code.symbols] from bits [..., code.message_bits]. DNA letters A, C, G, T are 0 to 3.

    >>> "".join(map(str, encode(Code("171,133", blocks=7), [1, 0, 1, 0, 0, 1, 1], offset="none")))
    '11100001110110001111011011'
    """
    bits, pitch = _symbols(message, "message", 2, code.message_bits), pitch_of(code)
    packed = pack(bits.reshape(-1, code.message_bits), 1, words_for(code.message_bits))
    codewords = np.empty((len(packed), words_for(code.symbols * pitch)), np.uint64)
    kernels.encode_messages(tables.encoder(code), packed, codewords)
    sent: Array = unpack(codewords, pitch, code.symbols).reshape(*bits.shape[:-1], code.symbols)
    return np.asarray((sent + offset_symbols(code, offset, seed)) % 2**code.symbol_bits)


def transmit(
    codeword: Any, channel: Channel, *, traces: int = 1, seed: int = 0, frame: int = 0, alphabet: str = "bits"
) -> list[Array]:
    """The traces of one codeword. The noise is a function of `seed` and `frame`: give each codeword its own `frame`.

    >>> [len(trace) for trace in transmit(np.zeros(100, int), Channel(p_sub=0.5), traces=2)]
    [100, 100]
    """
    check_choice("alphabet", alphabet, ALPHABETS)
    check_range("traces", traces, 1, 10_000)
    check_range("frame", frame, 0, limits.FRAMES)
    symbols = _symbols(codeword, "codeword", len(ALPHABETS[alphabet]), flat=True)
    check_range("the mean length of a trace", round(len(symbols) / (1 - channel.p_ins)), 0, 10**8)
    noise = tables.noise(channel, alphabet, len(symbols))
    sent = pack(symbols, noise.pitch, words_for(len(symbols) * noise.pitch))
    key = np.frombuffer(hashlib.sha256(f"gpuseq transmit {seed}".encode()).digest(), "<u8")[0]
    found = []
    for trace in range(traces):
        room, length = 0, len(symbols) + 64
        while length > room:
            room, received = length, np.empty(words_for(length * noise.pitch), np.uint64)
            length = kernels.transmit(noise, key, frame, trace, sent, received)
        found.append(unpack(received, noise.pitch, length))
    return found


def decode(code: Code, traces: Any, channel: Channel, **options: Any) -> Decoded:
    """Decode one trace, or a list of traces of one codeword. The options are those of `decode_clusters`.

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
    """Decode clusters as they come, in order, with bounded memory. Each is one trace or a list of them.

    `decoder` is fano for bits and summed for DNA unless given; it gets the first `max_traces` traces of a cluster, by
    default as many as it can take. With `orient`, a DNA cluster is also tried as its reverse complement.
    """
    decoder = decoder or ("fano" if code.alphabet == "bits" else "summed")
    settings = Decoder(decoder) if isinstance(decoder, str) else decoder
    most = limits.TRACES[settings.name] if max_traces is None else max_traces
    if orient and code.alphabet != "dna":
        raise InputError("orient is for the dna alphabet")
    check_range("threads", 1 if threads is None else threads, 1, limits.THREADS)
    chosen = choose_backend(backend, threads).backend
    longest = code.symbols + Point(code, channel, most, settings).window
    chosen.check(Point(code, channel, 1, settings))
    job = _Job(code, channel, settings, offset_symbols(code, offset, seed), chosen, StopFlag())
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
    code, name = job.code, job.decoder.name
    results = [Decoded(np.full(code.message_bits, -1, np.int8), False, 0)] * len(clusters)
    by_size = defaultdict(list)
    for index, cluster in enumerate(clusters):
        by_size[len(cluster)].append(index)
    by_size.pop(0, None)
    for size, indices in by_size.items():
        point = Point(code, job.channel, size, job.decoder)
        job.backend.check(point)
        frames = tables.empty_frames(point, len(indices))
        frames.offset[:] = pack(job.offset, pitch_of(code), frames.offset.shape[1])
        frames.traces[:], frames.lengths[:] = pack_clusters(point, [clusters[index] for index in indices])
        job.backend.decode(point, frames, job.stop)
        for index, bits, outcome, llr in zip(
            indices, decoded_bits(frames, code.message_bits), frames.outcomes, frames.llr, strict=True
        ):
            result = Decoded(
                bits, bool(outcome[FINISHED]), size, int(outcome[STEPS]) if job.decoder.sequential else None
            )
            if name == "bcjr":
                result = replace(result, llr=llr if result.finished else np.zeros_like(llr))
            if result.finished and name in ("summed", "bcjr"):
                result = replace(
                    result, confidence=float(np.abs(llr).min() if name == "bcjr" else outcome[CONFIDENCE] / UNIT)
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
        _symbols(trace, "trace", 2 if code.alphabet == "bits" else UNKNOWN + 1, flat=True) for trace in traces[:most]
    ]


def _symbols(given: Any, what: str, values: int, length: int | None = None, flat: bool = False) -> Array:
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
