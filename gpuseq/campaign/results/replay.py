"""One frame of a stored point, simulated again with everything kept."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpuseq.backends.base import StopFlag
from gpuseq.backends.cpu import frames as kernels
from gpuseq.backends.cpu.backend import CpuBackend
from gpuseq.campaign.results.results_file import Entry
from gpuseq.engine.simulate import decode, draw
from gpuseq.errors import InputError, check_range
from gpuseq.frames import tables
from gpuseq.frames.layout import ABSENT, FINISHED, STEPS, Frames
from gpuseq.frames.packing import clusters_in, decoded_bits, pack, packed_bits_of, unpack
from gpuseq.frames.score import TIE_MARGIN
from gpuseq.model import limits
from gpuseq.model.bursts import DELETION, INSERTION, MATCH, SUBSTITUTION
from gpuseq.model.channel import Channel
from gpuseq.model.plugin import Plugin
from gpuseq.model.point import Point, RecordedReads
from gpuseq.reads.dataset import load_dataset
from gpuseq.settings.plugins import loaded
from gpuseq.sources.recorded import recorded_frames
from gpuseq.support.arrays import Array

_KINDS = {INSERTION: "insertion", DELETION: "deletion", SUBSTITUTION: "substitution"}


@dataclass(frozen=True)
class Event:
    trace: int
    position: int
    """Of the sent symbol that was waiting, from 0."""
    kind: str
    """insertion, deletion or substitution."""
    symbol: int | None
    """What came out."""


@dataclass(frozen=True)
class Attempt:
    """What one decoder made of the frame."""

    point: Point
    decoded: Array
    """int8, −1 where a bit is missing."""
    steps: int
    finished: bool
    sent_metric: float | None
    decoded_metric: float | None
    """log2 P(the decoder's traces | codeword), over all alignments. None if it is 0, or the message is not whole."""
    cause: str | None
    """Of an error: gave_up; search, if the sent codeword is the likelier; or ml, if no decoder could know better."""


@dataclass(frozen=True)
class Replay:
    point: Point
    frame: int
    message: Array
    sent: Array
    traces: list[Array]
    events: list[Event] | None
    """Known for the memoryless channel alone."""
    attempts: list[Attempt]
    """Two for a comparison."""


def replay(entry: Entry, frame: int, decoder: str | None = None, channel: str | None = None) -> Replay:
    """`decoder` and `channel` name the point's plug-ins, where they are not installed; commas part two decoders."""
    check_range("frame", frame, 0, limits.FRAMES)
    point, code, numbers = entry.point, entry.point.code, range(frame, frame + 1)
    data = load_dataset(entry.files) if entry.files else None
    if data is not None and RecordedReads(data.digest) != point.source:
        raise InputError(f"{data.files.reads} and {data.files.centers} no longer hold the reads of point {point.id}")
    names, backend, attempts, batches = iter(decoder.split(",") if decoder else ()), CpuBackend(1), [], []
    for side in (replace(point, versus=None), *([point.versus] if point.versus else [])):
        if side.decoder.plugin is not None:
            side = replace(side, decoder=replace(side.decoder, plugin=loaded(side.decoder.plugin, next(names, None))))
        if isinstance(side.source, Plugin):
            side = replace(side, source=loaded(side.source, channel))
        backend.check(side.decodings[0])
        recorded = recorded_frames(side, data, numbers) if data else None
        frames, _ = draw(side, numbers, tables.empty_frames(side, 1), recorded, whole=True)
        decode(side, frames, backend, StopFlag())
        attempts.append(_attempt(side, frames))
        batches.append(frames)
    frames, packed_bits = max(batches, key=lambda own: own.lengths.shape[1]), packed_bits_of(code)
    sent, [traces] = unpack(frames.sent[0], packed_bits, code.symbols), clusters_in(frames, packed_bits)
    events = _events(point, frame, len(traces), sent) if isinstance(point.source, Channel) else None
    return Replay(point, frame, unpack(frames.message[0], 1, code.message_bits), sent, traces, events, attempts)


def _attempt(point: Point, frames: Frames) -> Attempt:
    bits, outcome = decoded_bits(frames, point.code.message_bits)[0], frames.outcomes[0]
    finished = bool(outcome[FINISHED])
    whole = finished and bits.min() >= 0
    sent, decoded = (_metric(point, frames, message) for message in (frames.message, frames.decoded))
    cause = None
    if not whole:
        cause = "gave_up"
    elif (bits != unpack(frames.message[0], 1, len(bits))).any():
        cause = None if sent == decoded == -math.inf else "search" if sent > decoded + TIE_MARGIN else "ml"
    metrics = [own if known and math.isfinite(own) else None for own, known in ((sent, True), (decoded, whole))]
    return Attempt(point, bits, int(outcome[STEPS]), finished, metrics[0], metrics[1], cause)


def _metric(point: Point, frames: Frames, message: Array) -> float:
    """Under the memoryless channel that was simulated, or else the one that comes nearest to it."""
    code, codeword = point.code, np.empty_like(frames.sent)
    kernels.encode_messages(tables.encoder(code), message, codeword)
    symbols = sum(unpack(own[0], packed_bits_of(code), code.symbols) for own in (codeword, frames.offset))
    sent = pack(symbols % 2**code.symbol_bits, packed_bits_of(code), codeword.shape[1])
    edges, cells = tables.lattice(point.nominal, code.alphabet), np.empty(tables.likelihood_cells(point))
    return math.fsum(
        kernels.log_likelihood(edges, sent, code.symbols, trace, length, packed_bits_of(code), cells)
        - length * code.symbol_bits
        for trace, length in zip(frames.traces[0], frames.lengths[0].tolist(), strict=True)
        if length != ABSENT
    )


def _events(point: Point, frame: int, traces: int, sent: Array) -> list[Event]:
    if point.rare:
        from gpuseq.sources.rare import channel_errors

        errors = [own.tolist() for own in channel_errors(point, frame)]
    else:
        errors = [list(_plain_errors(point, frame, trace)) for trace in range(traces)]
    events = []
    for trace, own in enumerate(errors):
        for position, kind, value in own:
            if kind == SUBSTITUTION:
                value = (int(sent[position]) + value) % 2**point.code.symbol_bits
            events.append(Event(trace, position, _KINDS[kind], None if kind == DELETION else value))
    return events


def _plain_errors(point: Point, frame: int, trace: int) -> Iterator[tuple[int, int, int]]:
    """Each with its position, kind and value."""
    noise, position = tables.noise(point.nominal, point.code.alphabet, point.code.symbols), 0
    for index in itertools.count():
        run, kind, value = kernels.draw_event(noise, np.uint64(point.key), frame, trace, index)
        if (position := position + run) >= point.code.symbols:
            return
        if kind != MATCH:
            yield position, kind, value
        position += kind in (DELETION, SUBSTITUTION)
