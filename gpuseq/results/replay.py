"""One frame of a stored point, simulated again with everything kept."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gpuseq.backends.cpu import CpuBackend
from gpuseq.engine.simulate import decode, draw
from gpuseq.errors import InputError, check_range
from gpuseq.frames import cpu as kernels
from gpuseq.frames import tables
from gpuseq.frames.packing import clusters_in, decoded_bits, pack, packed_bits_of, unpack
from gpuseq.frames.score import TIE_MARGIN
from gpuseq.model import limits
from gpuseq.model.bursts import DELETION, INSERTION, SUBSTITUTION
from gpuseq.model.layout import ABSENT, FINISHED, STEPS, Frames
from gpuseq.model.plugin import Plugin
from gpuseq.model.plugin_loading import loaded
from gpuseq.model.point import Point
from gpuseq.results.results_file import Entry
from gpuseq.support.arrays import Array
from gpuseq.support.stop_flag import StopFlag

_KINDS = {INSERTION: "insertion", DELETION: "deletion", SUBSTITUTION: "substitution"}


@dataclass(frozen=True)
class Event:
    trace: int
    position: int
    """This is the index of the symbol that was next to be sent."""
    kind: str
    """insertion, deletion or substitution."""
    symbol: int | None
    """This is the symbol that came out, or None for a deletion."""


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
    """An error is due to `gave_up`, to `search` if the sent codeword is the likelier, and otherwise to `ml`."""


@dataclass(frozen=True)
class Replay:
    point: Point
    frame: int
    message: Array
    sent: Array
    traces: list[Array]
    events: list[Event] | None
    """The events are known only for the memoryless channel."""
    attempts: list[Attempt]
    """A comparison has two attempts, and any other point has one."""


def replay(entry: Entry, frame: int, plugins: Mapping[str, str | None] = {}) -> Replay:
    """Simulate one frame again. `plugins` names, by role, those that are not installed; commas part two decoders."""
    check_range("frame", frame, 0, limits.FRAMES)
    if any(side.stored_revision is not None for side in entry.point.measurement.sides(entry.point)):
        raise InputError(
            f"point {entry.point.id} was counted by a method that this version does not have, so its frames cannot be "
            "simulated again; CHANGELOG.md says what has changed"
        )
    names = {role: iter(text.split(",")) for role, text in plugins.items() if text}
    found: dict[Plugin, Plugin] = {}

    def load(plugin: Plugin) -> Plugin:
        if plugin not in found:
            found[plugin] = loaded(plugin, next(names.get(plugin.role, iter(())), None))
        return found[plugin]

    point = replace(entry.point, source=entry.point.source.with_files(entry.files)).with_plugins(load)
    code, backend, attempts, batches = point.code, CpuBackend(1), [], []
    for side in point.measurement.sides(point):
        backend.check(side.kernel_points[0])
        frames, _ = draw(side, range(frame, frame + 1), tables.empty_frames(side, 1), whole=True)
        decode(side, frames, backend, StopFlag())
        attempts.append(_attempt(side, frames))
        batches.append(frames)
    frames, packed_bits = max(batches, key=lambda batch: batch.lengths.shape[1]), packed_bits_of(code)
    sent, [traces] = unpack(frames.sent[0], packed_bits, code.symbols), clusters_in(frames, packed_bits)
    events = _events(point, frame, len(traces), sent)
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
    metrics = [
        metric if known and math.isfinite(metric) else None for metric, known in ((sent, True), (decoded, whole))
    ]
    return Attempt(point, bits, int(outcome[STEPS]), finished, metrics[0], metrics[1], cause)


def _metric(point: Point, frames: Frames, message: Array) -> float:
    """Return log2 P(traces | codeword) on the simulated channel, or on the memoryless one that comes nearest to it."""
    code = point.code
    [codeword] = kernels.encode(code, unpack(message, 1, code.message_bits))
    symbols = codeword + unpack(frames.offset[0], packed_bits_of(code), code.symbols)
    sent = pack(symbols % 2**code.symbol_bits, packed_bits_of(code), frames.sent.shape[1])
    edges, cells = tables.lattice(point.nominal, code.alphabet), np.empty(tables.likelihood_cells(point))
    return math.fsum(
        kernels.log_likelihood(edges, sent, code.symbols, trace, length, packed_bits_of(code), cells)
        - length * code.symbol_bits
        for trace, length in zip(frames.traces[0], frames.lengths[0].tolist(), strict=True)
        if length != ABSENT
    )


def _events(point: Point, frame: int, traces: int, sent: Array) -> list[Event] | None:
    if (errors := point.source.channel_errors(point, frame, traces)) is None:
        return None
    events = []
    for trace, in_trace in enumerate(errors):
        for position, kind, value in in_trace:
            if kind == SUBSTITUTION:
                value = (int(sent[position]) + value) % 2**point.code.symbol_bits
            events.append(Event(trace, position, _KINDS[kind], None if kind == DELETION else value))
    return events
