"""Holding a CUDA back end against the CPU, frame by frame. The same functions serve the emulator and a real device."""

from dataclasses import replace

import numpy as np

from gpuseq import Channel, Code, Decoder
from gpuseq.backends.base import StopFlag
from gpuseq.backends.cpu import frames as cpu_kernels
from gpuseq.backends.cpu.backend import CpuBackend
from gpuseq.frames import tables
from gpuseq.frames.layout import FINISHED, Frames
from gpuseq.model.bursts import BurstChannel
from gpuseq.model.coverage import Coverage
from gpuseq.model.point import Point
from tests.helpers import drawn, records
from tests.test_summed import BURSTS

NOISY, QUIET = Channel(0.04, 0.05, 0.03), Channel(0.01, 0.01)
SHORT, LONG_MEMORY = Code("15,17,13", 16), Code("lsb:25473106237711,33571264013555", 70)
STRAND = Code("random:1", bits=36, length=24, alphabet="dna")


def fano(**settings):
    return Decoder(**{"max_steps": 120, **settings})


def summed(**settings):
    return Decoder("summed", **{"max_steps": 60, **settings})


def trellis_cases(name):
    return [
        (Point(Code("7,5", 8), NOISY, 1, Decoder(name, max_drift=5)), 60),
        (Point(Code("CC2", 9), QUIET, 1, Decoder(name, max_drift=3)), 6),
        (Point(Code("7,5", 9, "101,110", 2), Channel(0, 0.15), 1, Decoder(name)), 30),
        (Point(Code("lsb:3,2,3;2,1,1", 5), Channel(0.15, 0), 1, Decoder(name, max_drift=4, max_ins=1)), 30),
        (Point(Code("3,1", 6), NOISY, 2, Decoder(name, max_drift=3)), 30),
        (Point(Code("3,1", 1), Channel(0.05, 0.7), 2, Decoder(name, max_drift=4)), 30),
    ]


# Points, and how many frames of each
CASES = {
    "fano": [
        (Point(SHORT, QUIET, 1, fano()), 3000),
        (Point(SHORT, NOISY, 1, fano()), 1200),
        (Point(SHORT, NOISY, 2, fano(delta=3)), 1000),
        (Point(SHORT, NOISY, 3, fano(max_steps=60)), 600),
        (Point(Code("CC1", 12), Channel(0, 0.1), 2, fano(tail="asymptotic"), "none"), 1000),
        (Point(Code("CC1", 12), Channel(0.1, 0), 1, fano(max_drift=4, delta=16)), 1000),
        (Point(Code("3,1", 1), Channel(0.02, 0.7), 2, fano()), 1000),  # many empty traces
        (Point(Code("171,133", 14, "101,110"), QUIET, 1, fano()), 600),
        (Point(Code("lsb:3,2,3;2,1,1", 8), NOISY, 2, fano(max_steps=60)), 400),
        (Point(Code("7,5", 12, merge=3), NOISY, 1, fano(max_ins=1, max_del=4)), 200),
        (Point(Code("3,1", 8), NOISY, 1, fano(max_ins=7, max_del=2)), 100),
        (Point(Code("CC1", 8), NOISY, 8, fano(max_steps=30)), 60),
        (Point(Code("CC1", 8), Channel(1e-9, 1e-9, 0.1), 1, fano()), 60),  # metrics too low for 16 bits
        (Point(Code("lsb:3,2,3;2,1,1", 8), NOISY, 1, fano(max_ins=4, max_drift=3)), 300),
        (Point(Code("3,1", 1), Channel(0.02, 0.7), 1, fano(tail="asymptotic")), 300),
        (Point(LONG_MEMORY, QUIET, 1, fano(max_steps=400)), 60),
        (Point(Code("CC2"), Channel(0.02, 0.02), 1, fano(max_steps=2000)), 20),
    ],
    "summed": [
        (Point(SHORT, NOISY, 1, summed()), 80),
        (Point(Code("7,5", 10), Channel(0, 0.12), 2, summed()), 60),
        (Point(Code("7,5", 10, merge=2), Channel(0.3, 0), 1, summed()), 40),
        (Point(Code("3,1", 1), Channel(0.02, 0.7), 3, summed()), 100),
        (Point(Code("7,5", 12), Channel(1e-9, 1e-9, 0.1), 2, summed()), 40),  # products far below the smallest float
        (Point(STRAND, NOISY, 3, summed(max_drift=2)), 80),
        (Point(STRAND, NOISY, 2, summed(bursts=BURSTS)), 60),
        (Point(Code("CC1", 10, alphabet="dna"), QUIET, 32, summed()), 4),
        (Point(Code("1,3", 12, merge=6), NOISY, 1, summed(max_steps=5)), 3),  # more inputs than lanes
        (Point(Code("7,5", 150), Channel(0.01, 0.1), 1, summed(max_steps=300)), 3),
    ],
    "viterbi": trellis_cases("viterbi"),
    "bcjr": trellis_cases("bcjr"),
}


# For each kernel, a point and the kind of plan that runs it
SPECIALISED = {
    "fano": (CASES["fano"][2][0], "block"),
    "fano_one_trace": (CASES["fano"][1][0], "block"),
    "fano_threads": (CASES["fano"][1][0], "thread"),
    **{name: (CASES[name][0][0], "block") for name in ("summed", "viterbi", "bcjr")},
}
USUAL = {
    f"{decoder}, {traces} trace(s), {kernel}": (Point(Code("CC2"), QUIET, traces, Decoder(decoder, delta=3)), kernel)
    for decoder, traces, kernel in [
        ("fano", 1, "block"), ("fano", 1, "thread"), ("fano", 2, "block"), ("summed", 1, "block"),
        ("viterbi", 1, "block"), ("bcjr", 1, "block"),
    ]
}  # fmt: skip
ONE_TRACE = [case for case in CASES["fano"] if case[0].traces == 1]


def compare_decoder(backend, name, share=1.0, cases=None):
    """Decoded bits, steps, give-ups, confidences and LLRs. Returns counts of frames, give-ups and empty traces."""
    seen = np.zeros(3, int)
    for point, count in cases or CASES[name]:
        ours = drawn(point, max(round(count * share), 1))
        if point.code.alphabet == "dna":
            ours.traces[::3, 0, 0] = ours.traces[::3, 0, 0] & ~np.uint64(0xF00) | np.uint64(0x400)  # an unknown letter
        theirs = Frames(*map(np.copy, ours))
        CpuBackend(1).decode(point, ours, StopFlag())
        backend.decode(point, theirs, StopFlag())
        finished = ours.outcomes[:, FINISHED] == 1
        assert np.array_equal(ours.outcomes, theirs.outcomes), point
        assert np.array_equal(ours.decoded, theirs.decoded), point
        assert np.array_equal(ours.llr[finished], theirs.llr[finished]), point
        seen += len(finished), (~finished).sum(), (ours.lengths == 0).sum()
    return seen


def compare_frames(backend):
    """Source, encoder, channel, counting and likelihoods, on scattered frame numbers; and frames drawn on the host."""
    numbers = range(2**32 - 100, 2**32 + 320, 7)
    for point in (
        Point(Code("3,1", 12), NOISY, 2, fano(), ml_bound=True),
        Point(LONG_MEMORY, Channel(0.002, 0.001), 1, fano(max_steps=200), "none", seed=5),
        Point(SHORT, NOISY, 1, fano(), "fixed", assumed=QUIET, fixed_offset="011" * 19),
        Point(replace(STRAND, bits=44, closing=1), NOISY, 2, summed(max_steps=200), ml_bound=True),
    ):
        ours, theirs = records(point, numbers), backend.simulate(point, numbers, StopFlag())
        assert np.array_equal(ours, theirs), point
        assert ours["ml_error"].any() == point.ml_bound, point
    for point in (
        Point(SHORT, NOISY, 3, fano(), coverage=Coverage(1.5)),
        Point(STRAND, BurstChannel(BURSTS, NOISY), 2, summed(bursts=BURSTS)),
    ):
        assert np.array_equal(records(point, 30), records(point, 30, backend)), point


def compare_tables(backend):
    from gpuseq.backends.cuda.plan import branch_table

    for point in (Point(Code("CC2"), NOISY), Point(Code("7,5", 6, "11,10"), Channel(0, 0.1)), Point(SHORT, Channel())):
        with backend._slot() as slot:
            theirs = [table.get() for table in branch_table(point, slot.stream)]
        assert [table.tobytes() for table in theirs] == [table.tobytes() for table in cpu_kernels.branch_table(point)]
        assert len(theirs[0]) == tables.first_rows(point.code, 3)[0]
