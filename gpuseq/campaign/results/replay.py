"""One frame of a stored point, simulated again with everything kept."""

from dataclasses import dataclass

import numpy as np

from gpuseq.backends import tables
from gpuseq.backends.base import StopFlag
from gpuseq.backends.common.channel import DELETION, INSERTION, NO_ERROR
from gpuseq.backends.common.types import FINISHED, STEPS
from gpuseq.backends.cpu import frames as kernels
from gpuseq.backends.cpu.backend import CpuBackend, draw
from gpuseq.backends.packing import decoded_bits, pitch_of, unpack
from gpuseq.campaign.tasks import recorded_frames
from gpuseq.errors import InputError, check_range
from gpuseq.io.dataset import load_dataset
from gpuseq.io.results_file import Entry
from gpuseq.model import limits
from gpuseq.model.point import Point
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
    """None for recorded reads."""
    decoded: Array
    """int8, −1 where a bit is missing."""
    steps: int
    finished: bool


def replay(entry: Entry, frame: int) -> Replay:
    point, code = entry.point, entry.point.code
    check_range("frame", frame, 0, limits.FRAMES)
    numbers, frames, backend = range(frame, frame + 1), tables.empty_frames(point, 1), CpuBackend(1)
    backend.check(point)
    data = load_dataset(entry.files) if entry.files else None
    if data is not None and data.digest != point.reads:
        raise InputError(f"{data.files.reads} and {data.files.centers} no longer hold the reads of point {point.id}")
    draw(point, numbers, frames, recorded_frames(point, data, numbers) if data else None)
    backend.decode(point, frames, StopFlag())
    sent = unpack(frames.sent[0], pitch_of(code), code.symbols)
    events = None if data else [event for trace in range(point.traces) for event in _events(point, frame, trace, sent)]
    traces = data.clusters[frame % len(data.clusters)][: point.traces] if data else []
    if events is not None:
        traces = [_received(sent, [event for event in events if event.trace == trace]) for trace in range(point.traces)]
    message, outcome = unpack(frames.message[0], 1, code.message_bits), frames.outcomes[0]
    decoded = decoded_bits(frames, code.message_bits)[0]
    return Replay(point, frame, message, sent, traces, events, decoded, int(outcome[STEPS]), bool(outcome[FINISHED]))


def _events(point: Point, frame: int, trace: int, sent: Array) -> list[Event]:
    noise = tables.noise(point.channel, point.code.alphabet, len(sent))
    events: list[Event] = []
    position = index = 0
    while True:
        run, kind, value = kernels.draw_event(noise, np.uint64(point.key), frame, trace, index)
        position, index = position + run, index + 1
        if position >= len(sent):
            return events
        if kind == INSERTION:
            events.append(Event(trace, position, "insertion", value))
        elif kind != NO_ERROR:
            symbol = None if kind == DELETION else (int(sent[position]) + value) % 2**point.code.symbol_bits
            events.append(Event(trace, position, "deletion" if symbol is None else "substitution", symbol))
            position += 1


def _received(sent: Array, events: list[Event]) -> Array:
    """The whole trace, which the decoder's copy is not if it ran past the window."""
    symbols, position = [], 0
    for event in events:
        symbols += [*sent[position : event.position], *([] if event.symbol is None else [event.symbol])]
        position = event.position + (event.kind != "insertion")
    return np.array([*symbols, *sent[position:]], np.uint8)
