"""One frame of a stored point, simulated again with everything kept."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuseq.backends import tables
from gpuseq.backends.base import StopFlag
from gpuseq.backends.common.types import FINISHED, STEPS
from gpuseq.backends.cpu import frames as kernels
from gpuseq.backends.cpu.backend import CpuBackend
from gpuseq.backends.packing import clusters_in, decoded_bits, packed_bits_of, unpack
from gpuseq.engine.simulate import decode, draw
from gpuseq.errors import InputError, check_range
from gpuseq.io.dataset import load_dataset
from gpuseq.io.plugins import loaded
from gpuseq.io.results_file import Entry
from gpuseq.model import limits
from gpuseq.model.bursts import DELETION, INSERTION, MATCH
from gpuseq.model.channel import Channel
from gpuseq.model.plugin import Plugin
from gpuseq.model.point import Point, RecordedReads
from gpuseq.sources.recorded import recorded_frames
from gpuseq.support.arrays import Array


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
class Replay:
    point: Point
    frame: int
    message: Array
    sent: Array
    traces: list[Array]
    events: list[Event] | None
    """Known for the memoryless channel alone."""
    decoded: Array
    """int8, −1 where a bit is missing."""
    steps: int
    finished: bool


def replay(entry: Entry, frame: int, decoder: Any = None, channel: Any = None) -> Replay:
    """`decoder` and `channel` name the point's plug-ins, where they are not installed."""
    check_range("frame", frame, 0, limits.FRAMES)
    point, code = _with_plugins(entry.point, decoder, channel), entry.point.code
    numbers, backend = range(frame, frame + 1), CpuBackend(1)
    backend.check(point)
    data = load_dataset(entry.files) if entry.files else None
    if data is not None and RecordedReads(data.digest) != point.source:
        raise InputError(f"{data.files.reads} and {data.files.centers} no longer hold the reads of point {point.id}")
    recorded = recorded_frames(point, data, numbers) if data else None
    frames, _ = draw(point, numbers, tables.empty_frames(point, 1), recorded, whole=True)
    decode(point, frames, backend, StopFlag())
    sent, [traces] = (
        unpack(frames.sent[0], packed_bits_of(code), code.symbols),
        clusters_in(frames, packed_bits_of(code)),
    )
    events = None
    if isinstance(point.source, Channel):
        events = [event for trace in range(len(traces)) for event in _events(point, frame, trace, sent)]
    message, outcome = unpack(frames.message[0], 1, code.message_bits), frames.outcomes[0]
    decoded = decoded_bits(frames, code.message_bits)[0]
    return Replay(point, frame, message, sent, traces, events, decoded, int(outcome[STEPS]), bool(outcome[FINISHED]))


def _with_plugins(point: Point, decoder: Any, channel: Any) -> Point:
    if point.decoder.plugin is not None:
        point = replace(point, decoder=replace(point.decoder, plugin=loaded(point.decoder.plugin, decoder)))
    return replace(point, source=loaded(point.source, channel)) if isinstance(point.source, Plugin) else point


def _events(point: Point, frame: int, trace: int, sent: Array) -> list[Event]:
    noise = tables.noise(point.nominal, point.code.alphabet, len(sent))
    events: list[Event] = []
    position = index = 0
    while True:
        run, kind, value = kernels.draw_event(noise, np.uint64(point.key), frame, trace, index)
        position, index = position + run, index + 1
        if position >= len(sent):
            return events
        if kind == INSERTION:
            events.append(Event(trace, position, "insertion", value))
        elif kind != MATCH:
            symbol = None if kind == DELETION else (int(sent[position]) + value) % 2**point.code.symbol_bits
            events.append(Event(trace, position, "deletion" if symbol is None else "substitution", symbol))
            position += 1
