"""Looking inside simulated frames, and running the command."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from gpuseq.backends.cpu import CpuBackend
from gpuseq.engine.simulate import decode, draw, simulate
from gpuseq.frames import tables
from gpuseq.frames.packing import decoded_bits, packed_bits_of, unpack
from gpuseq.measurements.errors import ErrorCount
from gpuseq.model.tally import Batch, Tally
from gpuseq.support.stop_flag import StopFlag

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "gpuseq"]
TIMING = ("seconds", "frames_per_s")
WITH_ML_BOUND = ErrorCount(ml_bound=True)
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the reference data in ../shared")


def records(point, frames, backend=None):
    numbers = frames if isinstance(frames, range) else range(frames)
    return simulate(point, numbers, backend or CpuBackend(1), StopFlag()).records


def tally_of(records, frames, values=None):
    return Tally.of(Batch(records, values or {}), frames)


def drawn(point, count):
    return draw(point, range(count), tables.empty_frames(point, count))[0]


def _random_words(frames, seed):
    return np.random.default_rng(seed).integers(2**64, size=frames.message.shape, dtype=np.uint64)


# Hints for Fano's leaps, from a decoded batch. The last two also have stray bits past the end of the message.
HINTS = {
    "true": lambda frames: frames.message,
    "decoded": lambda frames: frames.decoded,
    "wrong": lambda frames: frames.message ^ np.bitwise_and.reduce([_random_words(frames, seed) for seed in range(7)]),
    "random": lambda frames: _random_words(frames, 0),
}


def decoded_frames(point, count):
    """Each frame's message, offset, sent word and traces, and what the CPU made of them."""
    frames, code, packed_bits = drawn(point, count), point.code, packed_bits_of(point.code)
    decode(point, frames, CpuBackend(1), StopFlag())
    for slot, bits in enumerate(decoded_bits(frames, code.message_bits)):
        room = 64 * frames.traces.shape[2] // packed_bits
        traces = [unpack(words, packed_bits, room).tolist() for words in frames.traces[slot]]
        yield SimpleNamespace(
            message=unpack(frames.message[slot], 1, code.message_bits).tolist(),
            offset=unpack(frames.offset[slot], packed_bits, code.symbols).tolist(),
            sent=unpack(frames.sent[slot], packed_bits, code.symbols).tolist(),
            traces=[
                (trace + [0] * length)[:length] for trace, length in zip(traces, frames.lengths[slot], strict=True)
            ],
            bits=bits[bits >= 0].tolist(),
            steps=int(frames.outcomes[slot, 1]),
            finished=bool(frames.outcomes[slot, 2]),
            llr=frames.llr[slot],
        )


def counts(results):
    """Results, or their JSON, without the fields that may differ between equal runs."""
    rows = [result if isinstance(result, dict) else result.as_dict() for result in results]
    return [{key: value for key, value in row.items() if key not in (*TIMING, "backend")} for row in rows]


def assert_as_released(row, released):
    """A row has the fields that a release printed, but for those that CHANGELOG.md names."""
    unsure = (released.get("unsure") or "").split()
    for key, value in released.items():
        if key in unsure:
            assert row[key] is None, key
        elif key.removesuffix("_high") in (*unsure, "ber") and key.endswith("_high") and value is not None:
            assert row[key] >= value * (1 - 1e-9), key
        elif key == "channel" and str(value).startswith("bursts:"):
            assert row[key].startswith("bursts:")
        elif key == "gave_up_share" and released["sampling"] == "rare":
            assert row[key] in (None, pytest.approx(value, rel=1e-9))
        else:
            assert row[key] == (pytest.approx(value, rel=1e-9) if isinstance(value, float) else value), key


def start(*arguments, **options):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def output_of(command, **environment):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, cwd=ROOT, env=os.environ | environment
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def json_of(*arguments, **environment):
    return json.loads(output_of([*COMMAND, *arguments, "--format", "json"], **environment))


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value
