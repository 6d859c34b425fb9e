"""Holding a CUDA back end against the CPU, frame by frame. The same functions serve the emulator and a real device."""

from dataclasses import replace

import numpy as np

import gpuseq
from gpuseq import Channel, Code, Decoder
from gpuseq.backends.base import Wanted
from gpuseq.backends.cpu import CpuBackend
from gpuseq.decoders.choice import decoder_of
from gpuseq.decoders.fano import general
from gpuseq.engine.simulate import count_on_device
from gpuseq.frames import cpu as cpu_kernels
from gpuseq.frames import tables
from gpuseq.frames.packing import part_of
from gpuseq.model.coverage import Coverage
from gpuseq.model.layout import FINISHED, NO_SCORE, Frames
from gpuseq.settings.points import point_of
from gpuseq.sources.bursts import BurstChannel
from gpuseq.support.stop_flag import StopFlag
from tests.helpers import HINTS, WITH_ML_BOUND, counts, drawn, records, tally_of
from tests.samples import BURSTS

NOISY, QUIET = Channel(0.04, 0.05, 0.03), Channel(0.01, 0.01)
SHORT, LONG_MEMORY = Code("15,17,13", 16), Code("lsb:25473106237711,33571264013555", 70)
STRAND = Code("random:1", bits=36, length=24, alphabet="dna")


def fano(**settings):
    return Decoder(**{"max_steps": 120, **settings})


def summed(**settings):
    return Decoder("summed", **{"max_steps": 60, **settings})


def beam(width, **settings):
    return Decoder("beam", beam=width, **settings)


def trellis_cases(name):
    return [
        (point_of(Code("7,5", 8), NOISY, 1, Decoder(name, max_drift=5)), 60),
        (point_of(Code("CC2", 9), QUIET, 1, Decoder(name, max_drift=3)), 6),
        (point_of(Code("7,5", 9, "101,110", 2), Channel(0, 0.15), 1, Decoder(name)), 30),
        (point_of(Code("lsb:3,2,3;2,1,1", 5), Channel(0.15, 0), 1, Decoder(name, max_drift=4, max_ins=1)), 30),
        (point_of(Code("3,1", 6), NOISY, 2, Decoder(name, max_drift=3)), 30),
        (point_of(Code("3,1", 1), Channel(0.05, 0.7), 2, Decoder(name, max_drift=4)), 30),
    ]


# Points, and how many frames of each
CASES = {
    "fano": [
        (point_of(SHORT, QUIET, 1, fano()), 3000),
        (point_of(SHORT, NOISY, 1, fano()), 1200),
        (point_of(SHORT, NOISY, 2, fano(delta=3)), 1000),
        (point_of(SHORT, NOISY, 3, fano(max_steps=60)), 600),
        (point_of(Code("CC1", 12), Channel(0, 0.1), 2, fano(tail="asymptotic"), "none"), 1000),
        (point_of(Code("CC1", 12), Channel(0.1, 0), 1, fano(max_drift=4, delta=16)), 1000),
        (point_of(Code("3,1", 1), Channel(0.02, 0.7), 2, fano()), 1000),  # many empty traces
        (point_of(Code("171,133", 14, "101,110"), QUIET, 1, fano()), 600),
        (point_of(Code("lsb:3,2,3;2,1,1", 8), NOISY, 2, fano(max_steps=60)), 400),
        (point_of(Code("7,5", 12, merge=3), NOISY, 1, fano(max_ins=1, max_del=4)), 200),
        (point_of(Code("3,1", 8), NOISY, 1, fano(max_ins=7, max_del=2)), 100),
        (point_of(Code("CC1", 8), NOISY, 8, fano(max_steps=30)), 60),
        (point_of(Code("CC1", 8), Channel(1e-9, 1e-9, 0.1), 1, fano()), 60),  # metrics too low for 16 bits
        (point_of(Code("lsb:3,2,3;2,1,1", 8), NOISY, 1, fano(max_ins=4, max_drift=3)), 300),
        (point_of(Code("3,1", 1), Channel(0.02, 0.7), 1, fano(tail="asymptotic")), 300),
        (point_of(LONG_MEMORY, QUIET, 1, fano(max_steps=400)), 60),
        (point_of(Code("CC2"), Channel(0.02, 0.02), 1, fano(max_steps=2000)), 20),
    ],
    "summed": [
        (point_of(SHORT, NOISY, 1, summed()), 80),
        (point_of(Code("7,5", 10), Channel(0, 0.12), 2, summed()), 60),
        (point_of(Code("7,5", 10, merge=2), Channel(0.3, 0), 1, summed()), 40),
        (point_of(Code("3,1", 1), Channel(0.02, 0.7), 3, summed()), 100),
        (point_of(Code("7,5", 12), Channel(1e-9, 1e-9, 0.1), 2, summed()), 40),  # products far below the smallest float
        (point_of(STRAND, NOISY, 3, summed(max_drift=2)), 80),
        (point_of(STRAND, NOISY, 2, summed(bursts=BURSTS)), 60),
        (point_of(Code("CC1", 10, alphabet="dna"), QUIET, 32, summed()), 4),
        (point_of(Code("1,3", 12, merge=6), NOISY, 1, summed(max_steps=5)), 3),  # more inputs than lanes
        (point_of(Code("7,5", 150), Channel(0.01, 0.1), 1, summed(max_steps=300)), 3),
    ],
    "beam": [
        (point_of(SHORT, NOISY, 1, beam(5)), 5),
        (point_of(Code("3,1", 40), Channel(0, 0.12), 2, beam(40)), 1),  # prefixes merge
        (point_of(Code("3,1", 1), Channel(0.02, 0.7), 3, beam(2, max_drift=2)), 60),  # room for every message
        (point_of(Code("7,5", 12), Channel(0, 0.05), 1, beam(1)), 30),  # the only prefix may die
        (point_of(STRAND, NOISY, 3, beam(12, max_drift=2)), 3),
        (point_of(STRAND, NOISY, 2, decoder_of(beam(35, bursts=BURSTS)).with_list()), 1),
        (point_of(Code("CC1", 6, alphabet="dna"), QUIET, 32, beam(3)), 1),
    ],
    "viterbi": trellis_cases("viterbi"),
    "bcjr": trellis_cases("bcjr"),
    "symbol_bcjr": [
        (point_of(Code("watermark:2,3", 12), NOISY, 1, Decoder("bcjr", max_drift=3)), 12),
        (point_of(Code("marker:0110/2", bits=100), Channel(0.002, 0.2), 1, Decoder("bcjr", max_drift=70)), 1),
        (point_of(Code("marker:AC/4", bits=8, alphabet="dna"), NOISY, 2, Decoder("bcjr", max_drift=2)), 6),
        (point_of(Code("7,5", 6, alphabet="dna"), Channel(0, 0.1), 1, "bcjr"), 6),
        (point_of(Code("watermark:1,1", 2), Channel(0.02, 0.7), 2, Decoder("bcjr", max_drift=2)), 20),
        (point_of(Code("watermark:1,2", 4), Channel(0.2, 0.1), 1, Decoder("bcjr", max_drift=1)), 20),
    ],
}


def rounds(code, outer, channel, count, traces=1, iterations=4, **shape):
    decoder = Decoder("bcjr", max_drift=3, rounds=count, iterations=iterations)
    return point_of(Code(code, outer=outer, **shape), channel, traces, decoder)


# Every field, with inner symbols that equal the outer ones and that do not
CONCATENATED = [
    (rounds("watermark:2,3", "ldpc:12,6,4", NOISY, 3), 24),
    (rounds("marker:01/5", "ldpc:30,15", Channel(0.02, 0.03, 0.03), 2), 24),
    (rounds("watermark:2,3", "ldpc:8,3,8", NOISY, 3, iterations=0), 16),
    (rounds("watermark:4,5", "ldpc:6,3,16", Channel(0.03, 0.03), 2), 8),
    (rounds("marker:A/6", "ldpc:6,2,16", NOISY, 2, traces=2, alphabet="dna"), 4),
    (rounds("7,5", "ldpc:10,2", Channel(0.1, 0.12, 0.1), 2), 24),  # words of zeros, and traces outside the window
    (rounds("watermark:1,2", "ldpc:90,70", Channel(0.004, 0.004, 0.03), 1), 6),  # more than one word, and 32 symbols
]

# For each kernel, a point and the kind of plan that runs it
SPECIALISED = {
    "fano": (CASES["fano"][2][0], "block"),
    "fano_threads": (CASES["fano"][2][0], "thread"),
    **{name: (CASES[name][0][0], "block") for name in ("summed", "beam", "viterbi", "bcjr", "symbol_bcjr")},
    "concatenated": (CONCATENATED[0][0], "block"),
}
USUAL = {
    f"{decoder}, {traces} trace(s), {kernel}{', leaping' * (p < 0.01)}": (
        point_of(Code("CC2"), Channel(p, p), traces, Decoder(decoder, delta=3)), kernel
    )
    for decoder, traces, kernel, p in [
        *(("fano", traces, "thread", p) for p in (0.01, 0.001) for traces in (1, 2, 3)),
        *(("fano", 2, "block", p) for p in (0.01, 0.001)),
        ("summed", 1, "block", 0.01), ("beam", 4, "block", 0.01),
        ("viterbi", 1, "block", 0.01), ("bcjr", 1, "block", 0.01),
    ]
}  # fmt: skip
for traces in (1, 3):  # blocks of two widths and a register of 64 bits take the most registers
    punctured = Code("lsb:25473106237711,33571264013555", 70, "11,10")
    USUAL[f"fano, {traces} trace(s), thread, punctured"] = point_of(punctured, Channel(0.001, 0.001), traces), "thread"
USUAL["bcjr on symbols, block"] = point_of(Code("watermark:4,5"), QUIET, 1, "bcjr"), "block"
USUAL["graph, block"] = point_of(Code("1", bits=220, alphabet="dna"), QUIET, 4, "graph"), "block"
USUAL["concatenated, block"] = point_of(Code("watermark:4,5", outer="ldpc:100,80,16"), QUIET, 1, "bcjr"), "block"
# Points on which the kernels of `fano` leap
CLEAN = Channel(0.004, 0.003, 0.002)
LEAPING = [
    *(point_of(Code("15,17,13", 30), CLEAN, traces, fano(delta=1)) for traces in (1, 2, 3)),
    point_of(Code("7,5", 140), Channel(0.008, 0.008, 0.008), 1, fano(max_steps=170, delta=3)),
    point_of(Code("CC2", 70, "11,10,01"), CLEAN, 1, fano(tail="asymptotic", max_drift=2)),
    point_of(LONG_MEMORY, CLEAN, 2, fano(max_steps=100)),  # every frame meets the step limit
    point_of(Code("CC1", 800), Channel(0.0005, 0.0005), 1, fano(max_steps=900)),  # it takes many leaps
    point_of(Code("CC1", 70, "11,10,01"), CLEAN, 3, fano()),
]
# The other points of `fano` have too many traces, inputs or drift changes for fano_threads.cu.
BY_THREADS = [
    *(
        (point, count)
        for point, count in CASES["fano"]
        if point.traces <= 3 and point.tree.successors <= 4 and sum(point.drift_changes) < 8
    ),
    (point_of(Code("171,133", 40, "101,110"), QUIET, 3, fano()), 200),
    (
        point_of(Code("7,5", 35, merge=2), NOISY, 3, fano(max_drift=4)),
        100,
    ),  # its branch table stays in global memory
    (point_of(Code("CC2", 2000), Channel(0.01, 0.01), 2, fano(max_steps=2600)), 4),  # and so do this code's masks
    (point_of(Code("lsb:3,2,3;2,1,1", 40), Channel(0, 0.1), 3, fano()), 200),
    (point_of(LONG_MEMORY, NOISY, 3, fano(max_steps=400, delta=1)), 60),
]


def compare_decoder(backend, name, share=1.0, cases=None):
    """Hold all that a kernel puts out against the CPU. Returns counts of frames, give-ups and empty traces."""
    seen = np.zeros(3, int)
    for point, count in cases or CASES[name]:
        ours = drawn(point, max(round(count * share), 1))
        if point.code.alphabet == "dna":
            ours.traces[::3, 0, 0] = ours.traces[::3, 0, 0] & ~np.uint64(0xF00) | np.uint64(0x400)  # an unknown letter
        ours.beliefs[:] = np.random.default_rng(0).random(ours.beliefs.shape) ** 4  # priors
        theirs = Frames(*map(np.copy, ours))
        CpuBackend(1).decode(point, ours, StopFlag())
        backend.decode(point, theirs, StopFlag())
        finished = ours.outcomes[:, FINISHED] == 1
        assert np.array_equal(ours.outcomes, theirs.outcomes), point
        assert np.array_equal(ours.decoded, theirs.decoded), point
        assert np.array_equal(ours.llr[finished], theirs.llr[finished]), point
        assert np.array_equal(ours.scores, theirs.scores), point
        assert np.array_equal(ours.beliefs, theirs.beliefs), point
        listed = ours.scores[:, 1:] > NO_SCORE
        assert np.array_equal(ours.alternatives[listed], theirs.alternatives[listed]), point
        seen += len(finished), (~finished).sum(), (ours.lengths == 0).sum()
    return seen


def compare_by_threads(backend, share=1.0):
    """Do as `compare_decoder` does, on points that really get the kernel with one frame for each thread."""
    with backend._slot() as slot:
        for point, _ in BY_THREADS:
            assert slot.ready(point, StopFlag()).program.name == "fano_threads", point
    return compare_decoder(backend, "fano", share, BY_THREADS)


def compare_counts(backend, point, numbers):
    """Hold the records, the tally and the failed frames that a device counts against the CPU's. Returns the records."""
    expected = records(point, numbers)
    failed = np.flatnonzero(expected["bit_errors"] | expected["gave_up"])
    for wanted in (Wanted.RECORDS, Wanted.TALLY):
        counted = count_on_device(point, numbers, wanted, backend, StopFlag())
        assert counted.tally == tally_of(expected, numbers), point
        if wanted == Wanted.RECORDS:
            assert np.array_equal(counted.records, expected), point
            assert np.array_equal(counted.failed.places, failed), point
            assert np.array_equal(counted.failed.records, expected[failed]), point
    return expected


def compare_concatenated(backend, share=1.0):
    """Returns counts of frames, of those that failed the checks, and of those that passed them."""
    seen = np.zeros(3, int)
    for point, count in CONCATENATED:
        gave_up = compare_counts(backend, point, range(max(round(count * share), 1)))["gave_up"]
        seen += len(gave_up), gave_up.sum(), (1 - gave_up).sum()
    return seen


def compare_leaps(backend, count):
    """Hold the leaping kernels against the CPU's general one, which never leaps. Returns frames and give-ups."""
    seen = np.zeros(2, int)
    for point in LEAPING:
        with backend._slot() as slot:
            assert slot.ready(point, StopFlag()).plan.takes_hints, point
        ours = drawn(point, count)
        general.decode(general.prepare(point), ours, StopFlag().cell)
        for name, hint in HINTS.items():
            part = part_of(ours, slice(count // 16 + 1 if name == "random" else count))  # a random hint gives no leaps
            theirs = Frames(*map(np.copy, part._replace(message=hint(part))))
            backend.decode(point, theirs, StopFlag())
            assert np.array_equal(part.outcomes, theirs.outcomes), (name, point)
            assert np.array_equal(part.decoded, theirs.decoded), (name, point)
        seen += count, (ours.outcomes[:, FINISHED] == 0).sum()
    return seen


def compare_frames(backend):
    """Source, encoder, channel, counting and likelihoods, on scattered frame numbers, with bursts and coverage."""
    numbers = range(2**32 - 100, 2**32 + 320, 7)
    for point in (
        point_of(Code("3,1", 12), NOISY, 2, fano(), measurement=WITH_ML_BOUND),
        point_of(LONG_MEMORY, Channel(0.002, 0.001), 1, fano(max_steps=200), "none", seed=5),
        point_of(SHORT, NOISY, 1, fano(), "fixed", assumed=QUIET, fixed_offset="011" * 19),
        point_of(replace(STRAND, bits=44, closing=1), NOISY, 2, summed(max_steps=200), measurement=WITH_ML_BOUND),
    ):
        assert compare_counts(backend, point, numbers)["ml_error"].any() == point.measurement.ml_bound, point
    on_host = point_of(SHORT, CLEAN, 3, fano(), coverage=Coverage(1.5), measurement=WITH_ML_BOUND)
    assert np.array_equal(records(on_host, 30), records(on_host, 30, backend))
    for point in (
        point_of(SHORT, NOISY, 3, fano(), coverage=Coverage(1.5)),
        point_of(STRAND, BurstChannel(BURSTS, NOISY, 0.3), 2, summed(bursts=BURSTS)),
        point_of(SHORT, BurstChannel(BURSTS, NOISY), 2, fano(), "none", coverage=Coverage(1.5), seed=3),
    ):
        compare_counts(backend, point, numbers[:30])
    compare_counts(backend, CONCATENATED[0][0], numbers[:3])


def compare_tables(backend):
    from gpuseq.backends.cuda.plan import branch_table

    for point in (
        point_of(Code("CC2"), NOISY),
        point_of(Code("7,5", 6, "11,10"), Channel(0, 0.1)),
        point_of(SHORT, Channel()),
    ):
        with backend._slot() as slot:
            theirs = [table.get() for table in branch_table(point, slot.stream)]
        assert [table.tobytes() for table in theirs] == [table.tobytes() for table in cpu_kernels.branch_table(point)]
        assert len(theirs[0]) == tables.first_rows(point.code, 3)[0]


def compare_questions(frames):
    """All that is promised on CUDA besides a plain count: the same calls on both back ends give the same fields."""
    short = {"code": "7,5", "blocks": 8, "max_frames": frames}
    for call, settings, evidence in (
        (gpuseq.run, {"p": 0.003, "sampling": "rare", "traces": [1, 2], "max_steps": 100}, "effective_errors"),
        (gpuseq.compare, {"p": 0.08, "decoder": ["fano", "summed"], "max_steps": 60}, "both"),
        (gpuseq.rate, {"p": 0.05, "traces": [1, 3], "max_drift": 4}, "gmi"),
        (gpuseq.run, {"p": 0.1, "decoder": "bcjr_product", "coverage": "poisson:2", "max_drift": 4}, "bit_errors"),
        (gpuseq.rate, {"code": "watermark:1,2", "p": 0.05, "traces": [1, 3], "max_drift": 3}, "gmi"),
        (
            gpuseq.run,
            {"code": "watermark:1,2", "outer": "ldpc:8,3", "p": 0.1, "rounds": 2, "max_drift": 3},
            "bit_errors",
        ),
        (gpuseq.run, {"outer": "crc:3", "p": 0.1, "decoder": "beam", "beam": 3}, "bit_errors"),
    ):
        on_gpu, on_cpu = (call(**short | settings, backend=backend, gpu_kernel="block") for backend in ("cuda", "cpu"))
        assert counts(on_gpu) == counts(on_cpu), settings
        assert all(getattr(answer, "result", answer).backend == "cuda" for answer in on_gpu)
        assert getattr(on_gpu[0], evidence) > 0, settings
    race = short | {"code": ["7,5", "6,7"], "p": 0.1, "max_steps": 60, "gpu_kernel": "block"}
    on_gpu, on_cpu = (gpuseq.rank(**race, backend=backend) for backend in ("cuda", "cpu"))
    assert counts(on_gpu) == counts(on_cpu)
    assert on_gpu[0].backend == "cuda"
