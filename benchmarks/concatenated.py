"""Concatenated codes against the C++ baseline, and against the package `ldpc`. Arguments pick parts by name."""

import sys
from importlib.util import find_spec

import numpy as np

import gpuseq
from benchmarks.common import baseline, needs_shared, processor_time, report
from tests.codes.matrices import dense

WATERMARK = {"code": "watermark:4,5", "outer": "ldpc:999,888,16"}
MARKER = {"code": "marker:001/10", "outer": "ldpc:2000,1000", "offset": "none"}
REFERENCE_FER = [
    (WATERMARK | {"p": 0.007}, 0.048),
    (WATERMARK | {"p": 0.008}, 0.20),
    (WATERMARK | {"p": 0.010, "rounds": 5}, 0.15),
    ({"code": "watermark:3,7", "outer": "ldpc:666,333,8", "p": 0.07}, 0.28),
    (MARKER | {"p": 0.03}, 0.06),
    (MARKER | {"p": 0.035}, 0.47),
    (MARKER | {"p": 0.035, "rounds": 5}, 0.007),
]


def speed():
    with baseline("concatenated.cpp") as run:
        for job, arguments in (
            (WATERMARK | {"p": 0.007}, "w 4 5 999 111 .007 .007 0 25 1"),
            (MARKER | {"p": 0.03}, "m 10 001 2000 1000 .03 .03 0 25 1"),
        ):
            times = [(run(arguments)[0] / 25, processor_time(job, 500)[0]) for _ in range(3)]
            report(f"{job}: milliseconds a frame", [1000 * ours for _, ours in times])
            report("    times the baseline's speed", [theirs / ours for theirs, ours in times], at_least=15)
    job = {"code": "watermark:4,5", "p": 0.002, "max_drift": 60}
    ratios = [
        processor_time(job | {"blocks": 5000}, 40)[0] / processor_time(job | {"blocks": 500}, 400)[0] for _ in range(3)
    ]
    report("time for ten times the length, at a fixed window", ratios, at_most=15)


def errors():
    for job, known in REFERENCE_FER:
        [result] = gpuseq.run(**job, max_errors=50, max_frames=3000)
        report(f"{job}: fer ({result.fer_low:.2g} to {result.fer_high:.2g})", result.fer, at_most=2 * known)


def package():
    """The same matrix on a binary symmetric channel, with 50 passes of the product-sum rule."""
    if not find_spec("ldpc"):
        sys.exit("this part needs `pip install ldpc`")
    from ldpc import BpDecoder

    frames, flip, code = 3000, 0.075, gpuseq.Code("1", outer="ldpc:1000,500")
    [ours], rows = gpuseq.run(code=code, p_sub=flip, max_frames=frames), dense(code.outer.matrix)
    decoder = BpDecoder(rows, error_rate=flip, max_iter=50, bp_method="product_sum", input_vector_type="syndrome")
    flips = (np.random.default_rng(0).random((frames, code.symbols)) < flip).astype(np.uint8)
    theirs = np.mean([(decoder.decode(rows @ frame % 2) != frame).any() for frame in flips])
    apart = abs(ours.fer - theirs) / np.sqrt(2 * theirs * (1 - theirs) / frames)
    report(f"fer {ours.fer:.3f}, and the package's {theirs:.3f}: standard errors apart", apart, at_most=3)


PARTS = {part.__name__: part for part in (speed, errors, package)}

if __name__ == "__main__":
    needs_shared()
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
