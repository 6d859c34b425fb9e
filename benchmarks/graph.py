"""`graph` against BCJR, brute force, the C++ baseline and real reads. Arguments pick parts by name."""

import itertools
import json
import math
import sys

import numpy as np

import gpuseq
from benchmarks.accuracy import FILES
from benchmarks.common import baseline, needs_shared, processor_time, report
from gpuseq.backends.cpu import CpuBackend
from gpuseq.engine.simulate import decode
from gpuseq.frames.packing import unpack
from gpuseq.support.stop_flag import StopFlag
from tests import reference
from tests.helpers import decoded_frames, drawn

DNA = {"code": "1", "alphabet": "dna", "bits": 220, "p_ins": 0.017, "p_del": 0.02, "p_sub": 0.022}
MARKER = {"code": "marker:001/6", "bits": 96, "offset": "none", "p": 0.05, "p_sub": 0.012}
CC1, CC2 = {"code": "CC1", "p": 0.04}, {"code": "CC2", "p": 0.06}
WATERMARK = {"code": "watermark:4,5", "blocks": 200, "p": 0.06, "p_sub": 0.01}
# A job, its traces and frames, and the baseline's `air` with its standard error and its `ser`.
TABLE = [
    (DNA, 2, 2000, 1.211, 0.007, 0.263),
    (DNA, 3, 3000, 1.781, 0.007, 0.058),
    (DNA, 4, 3000, 1.946, 0.005, 0.014),
    (DNA, 6, 3000, 1.998, 0.001, 6e-4),
    (DNA, 10, 3000, 2.0, 0.0005, 0),
    (MARKER, 3, 3000, 0.602, 0.001, 0.0314),
    (MARKER, 5, 3000, 0.665, 0.001, 0.0057),
    (MARKER, 10, 3000, 0.6805, 0.0001, 1e-4),
    (CC1, 2, 1000, 0.3301, 0.0001, 0.0017),
    (CC1, 3, 1000, 0.3319, 0.0001, 2.5e-4),
    (CC2, 2, 200, 0.3268, 0.0001, 0),
]


def rate(job, traces, frames, decoder="graph"):
    return gpuseq.rate(**job, traces=traces, decoder=decoder, max_frames=frames, backend="cpu", threads=1)[0]


def name_of(job, traces):
    return f"{'DNA' if job is DNA else job['code']}, {traces} trace(s)"


def exact():
    jobs = (DNA, MARKER, CC1 | {"blocks": 100, "p": 0.1}, WATERMARK | {"blocks": 30})
    for job, traces in itertools.product(jobs, (1, 2)):
        ours, theirs = (rate(job, traces, 400 // traces, decoder) for decoder in ("graph", "bcjr"))
        report(f"{name_of(job, traces)}: air off bcjr's by", 100 * abs(ours.air / theirs.air - 1), at_most=1, unit="%")
        report("    ber", 100 * abs(ours.ber / theirs.ber - 1), at_most=5, unit="%")


def brute_force():
    for (code, bits), traces in itertools.product((("1", 7), ("7,5", 5), ("marker:01/2", 6)), (3, 4)):
        point = rate({"code": code, "bits": bits, "p": 0.08, "p_sub": 0.04}, traces, 1).point
        messages, differences = np.array(list(reference.messages(point.code))), []
        for frame in decoded_frames(point, 30):
            words = gpuseq.encode(point.code, messages, offset=np.array(frame.offset)).tolist()
            weights = np.array(
                [math.prod(reference.brute_force(point.assumed, x, y) for y in frame.traces) for x in words]
            )
            differences.append(np.abs(weights @ messages / weights.sum() - 1 / (1 + np.exp2(frame.llr))).mean())
        report(f"{code}, {traces} traces: mean distance from brute force", np.mean(differences), at_most=0.01)


def table():
    for job, traces, frames, air, error, ser in TABLE:
        ours = rate(job, traces, frames)
        errors = math.hypot(error, (ours.air_high - ours.air_low) / 4)
        name = f"{name_of(job, traces)}: air {ours.air:.4f}, standard errors below the baseline's {air}"
        report(name, (air - ours.air) / errors, at_most=2)
        bound = ser or 3 / (frames * ours.bits)  # The baseline saw no error.
        report(f"    ser {ours.ser:.3g} (the baseline's is {ser}), whose low end is", ours.ser_low, at_most=bound)


def product():
    for job, traces, frames, *_ in TABLE[:8]:
        theirs = rate(job, traces, frames // 3, "bcjr_product")
        print(f"{name_of(job, traces)}, multiplied: air {theirs.air:.4f}, gmi {theirs.gmi:.4f}, ser {theirs.ser:.3g}")


def calibration():
    for job in (DNA, MARKER, CC1):
        point, count = rate(job, 3, 1).point, 4000
        frames, size = drawn(point, count), point.decoder.symbol_sizes(point)[0]
        decode(point, frames, CpuBackend(1), StopFlag())
        sent = unpack(frames.message, 1, point.code.message_bits).reshape(count, -1, size) @ (1 << np.arange(size))
        chances, is_wrong = 1 - frames.beliefs.max(axis=2), frames.beliefs.argmax(axis=2) != sent
        for chance in (0.4, 0.1, 0.01):
            group = (chance / 1.5 < chances) & (chances < chance * 1.5)
            expected, excess = chances[group].sum(), (group * (is_wrong - chances)).sum(axis=1)
            ratio, error = 1 + excess.sum() / expected, math.sqrt(count) * excess.std() / expected
            name = f"{name_of(job, 3)}, near {chance}: {ratio:.2f} ± {error:.2f} of the errors that it expects; factor"
            report(name, max(ratio, 1 / ratio), at_most=round(1.3 + 2 * error, 2))


def overload():
    job = {"code": "1", "bits": 200, "p_del": 0.4}
    ours, theirs = (rate(job, 8, 100, decoder) for decoder in ("graph", "bcjr_product"))
    report(f"eight traces at Pd = 0.4, where the product's gmi is {theirs.gmi:.3f}: air", ours.air, at_least=0.05)


def reads():
    for traces, least in ((4, 1.6), (6, 1.75), (10, 1.8)):
        ours = rate(FILES | {"code": "1", "bits": 220}, traces, 1000)
        report(f"{traces} real reads: air {ours.air:.3f}, ser {ours.ser:.3g}, gmi", ours.gmi, at_least=least)


def rounds():
    job = {key: value for key, value in WATERMARK.items() if key != "blocks"}
    [ours] = gpuseq.run(**job, outer="ldpc:200,160,16", rounds=5, traces=4, max_frames=200, threads=1)
    report(f"watermark under LDPC: {ours.frame_errors} of {ours.frames} frames wrong; fer", ours.fer, at_most=0.1)


def speed():
    with baseline("graph.cpp", "-ffast-math") as run:
        for job, traces, arguments, frames, least in (
            (DNA, 3, "q=4 n=110 pi=0.017 pd=0.02 ps=0.022 frames=200", 1000, 4),
            (CC2, 2, "q=2 n=300 code=CC2 p=0.06 frames=50", 300, 4),
            (WATERMARK, 4, "q=2 n=200 code=watermark p=0.06 ps=0.01 frames=2", 30, 20),
        ):
            theirs = json.loads(run(f"{arguments} traces={traces}")[1])["ms"]
            ours = 1000 * processor_time(job | {"traces": traces, "decoder": "graph"}, frames)[0]
            report(f"{name_of(job, traces)}: {ours:.3g} ms a frame; times the baseline's speed", theirs / ours, least)


def growth():
    for job, traces, size, count in ((CC2, 2, "blocks", 300), (MARKER, 3, "bits", 96), (DNA, 3, "bits", 220)):
        short, long = (
            processor_time(job | {"traces": traces, "decoder": "graph", size: count * times}, 300 // times)
            for times in (1, 10)
        )
        name = f"{name_of(job, traces)}: ten times the length has {long[1].steps / short[1].steps:.1f} times the nodes"
        report(f"{name}; time", long[0] / short[0], at_most=12)


PARTS = {
    part.__name__: part
    for part in (exact, brute_force, table, product, calibration, overload, reads, rounds, speed, growth)
}

if __name__ == "__main__":
    needs_shared()
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
