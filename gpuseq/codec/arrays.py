"""Encodes and decodes the user's own data, as NumPy arrays of one symbol a byte."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gpuseq.backends.choose import choose_backend
from gpuseq.codec.cascade import Cascade
from gpuseq.codec.chunks import Decoded, Given
from gpuseq.codec.erasure import Policy, decode_or_erase
from gpuseq.codes import code_of
from gpuseq.codes.offset import offset_symbols
from gpuseq.decoders.choice import decoder_of, outer_decoder_of
from gpuseq.errors import InputError, check_range
from gpuseq.frames import cpu as kernels
from gpuseq.model import limits
from gpuseq.model.channel import Channel
from gpuseq.model.code import UNKNOWN, BaseCode
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.values import whole


def _offset(code: BaseCode, offset: str | Array | None, seed: int) -> Array:
    if offset is None or isinstance(offset, str):
        return offset_symbols(code, offset or code.inner.default_offset, seed)
    return checked_symbols(offset, "offset", 2**code.symbol_bits, code.symbols)


def encode(code: Any, message: Any, *, offset: str | Array | None = None, seed: int = 0) -> Array:
    """Encode one message, or each row of an array of them.

    Args:
        code: A `Code`, or one of your own.
        message: Bits, [..., code.message_bits].
        offset: "random" for one that follows from `seed`, "none", or its symbols. It is the same for every message.
            The default is "random", but "none" for a code of your own.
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
        priors: For `bcjr` or `graph`: [symbol, value], the probability of each value of each message symbol.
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
    offset: str | Array | None = None,
    seed: int = 0,
    max_traces: int | None = None,
    orient: bool | None = None,
    keep_unsure: bool | None = None,
    keep_list: bool = False,
    priors: Iterable[Any] | None = None,
    backend: str = "auto",
    threads: int | None = None,
) -> Iterator[Decoded]:
    """Decode clusters as they come, in order, with bounded memory.

    By default it chooses the decoder, tries DNA both ways round, and erases the messages that stay in doubt. Where
    `llr` shows the doubt about each bit, no single bit is erased. If you name a decoder or give priors, you get that
    decoder's own answer.

    Args:
        code: A `Code`, or one of your own.
        clusters: Each is one trace, or a list of traces of one codeword.
        channel: What the decoder assumes.
        decoder: A name, a `Decoder` or a plug-in; by default the one with the fewest errors for this code.
        offset: As it was given to `encode`.
        seed: As it was given to `encode`.
        max_traces: Use only the first so many of a cluster; by default as many as the decoder takes.
        orient: Also try each DNA cluster as its reverse complement.
        keep_unsure: True always returns the best guess, and False erases all that the command would.
        keep_list: Also return the decoder's list. `beam` has one; it then merges no prefixes.
        priors: For each cluster, its priors as `decode` takes them. The decoder is then `bcjr` by default.
        backend: "auto", "cpu" or "cuda".
        threads: By default, all cores that may be used.
    """
    code = code_of(code)
    named = decoder_of(decoder or "bcjr").for_code(code) if decoder or priors is not None else None
    if named is not None and priors is not None:
        named = named.with_priors()
        if not named.takes_priors or code.outer_code is not None:
            raise InputError("priors need the decoder bcjr, graph or bcjr_product, and a code without an outer code")
    if keep_list:
        if named is None or named.with_list() == named or code.outer_code is not None:
            raise InputError("keep_list needs the decoder beam, and a code without an outer code")
        named = named.with_list()
    if orient and code.alphabet != "dna":
        raise InputError("orient is for the dna alphabet")
    threads = None if threads is None else whole("threads", threads)
    check_range("threads", 1 if threads is None else threads, 1, limits.THREADS)
    most = None if max_traces is None else whole("max_traces", max_traces)
    choice = choose_backend(backend, threads)
    cascade = Cascade(code, channel, _offset(code, offset, seed), choice, named, most, outer_decoder_of(decoder))
    checked = (
        Given(
            _traces(cluster, code, cascade.most_traces), None if priors is None else _priors(given, cascade.first.point)
        )
        for cluster, given in zip(
            clusters, itertools.chain(() if priors is None else priors, itertools.repeat(None)), strict=False
        )
    )
    may_be_reversed = named is None and code.alphabet == "dna" if orient is None else orient
    if keep_unsure is None:
        return decode_or_erase(
            cascade, checked, Policy(may_be_reversed, keep_unsure=named is not None, is_soft=named is None)
        )
    return decode_or_erase(cascade, checked, Policy(may_be_reversed, keep_unsure))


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
    """Check a cluster, which may be given as a single trace, and return at most so many of its traces."""
    is_one_trace = len(given) and np.ndim(given[0]) == 0 and not isinstance(given[0], str)
    traces = [given] if is_one_trace else given
    return [
        checked_symbols(trace, "trace", 2 if code.alphabet == "bits" else UNKNOWN + 1, flat=True)
        for trace in traces[:most]
    ]


def checked_symbols(given: Any, what: str, values: int, length: int | None = None, flat: bool = False) -> Array:
    """Return the user's array as uint8, if it holds symbols below `values` and its rows have this `length`."""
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
