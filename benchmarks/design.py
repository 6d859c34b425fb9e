"""How well `rank` chooses and what it costs, and whether `limit` is right on low bounds and over inner codes.

It runs on one thread of one process, and takes about five minutes. Name parts to run only those.
"""

import math
import sys
import tempfile
import time

import gpuseq
from benchmarks.common import report
from gpuseq import Channel
from gpuseq.settings.families import codes
from tests.measurements.enumeration import enumerated_bound, symmetric_bound

ONE_THREAD = {"threads": 1, "backend": "cpu", "note": lambda text: None}
FAMILY = {"code": ["all:3,0", "all:3,1", "all:3,2"], "blocks": 16, "p": 0.002, "p_sub": 0.012} | ONE_THREAD
MARKER = {"code": "marker:001/6", "length": 141, "offset": "none", "p": 0.05, "p_sub": 0.012}
CC1 = {"code": "CC1", "blocks": 100, "p": 0.1}
# Each row has an inner code, the traces, and a separate program's information with its standard error.
INNER_CODES = (
    (MARKER, 1, 0.4156, 0.0012),
    (MARKER, 3, 0.6306, 0.0006),
    (CC1, 1, 0.2378, 0.0005),
    (CC1, 2, 0.3013, 0.0006),
)


def timed(function, **settings):
    started = time.process_time()
    return function(**settings | ONE_THREAD), time.process_time() - started


def standard_error(result, name):
    return (getattr(result, name + "_high") - getattr(result, name + "_low")) / 3.92


def true_rates(names, precision):
    results = gpuseq.run(**FAMILY | {"code": names}, precision=precision, max_frames=10**9, seed=1000)
    return {own.code: own.fer for own in results}


def choice():
    truth, winners, shares = true_rates(FAMILY["code"], 0.02), [], []
    report("candidates whose rates are known to ±2%", len(truth), 30)
    report("    the worst rate over the best", max(truth.values()) / min(truth.values()), 10)
    for seed in range(100):
        with tempfile.TemporaryDirectory() as folder:  # The file also has the leader's frames from the race.
            winners.append(first := gpuseq.rank(**FAMILY, seed=seed, output=f"{folder}/rank.h5")[0])
            spent = sum(own.frames for own in gpuseq.load(folder))
        precision = (first.fer_high - first.fer_low) / 2 / first.fer
        shares.append(spent / sum((1.96 / precision) ** 2 * (1 - rate) / rate for rate in truth.values()))
    # An error of 2% in a winner's true rate would cost many intervals of ±5% their cover at once.
    truth |= true_rates(sorted({own.code for own in winners}), 0.01)
    best = min(truth.values())
    report("of 100 winners, within 15% of the best", sum(truth[own.code] <= 1.15 * best for own in winners), 90)
    report("of their intervals, covered", sum(own.fer_low <= truth[own.code] <= own.fer_high for own in winners), 92)
    report("frames, as a share of measuring all to that precision", shares, None, 0.25)


def scale():
    for name, family, job in (
        ("random codes", codes("random:0..999"), {"bits": 24, "length": 48, "p": 0.03, "decoder": "summed"}),
        ("sets of generators", codes("all:3,4")[::3][:1000], {"blocks": 40, "p": 0.02}),
    ):
        gpuseq.run(code=family[0], **job, max_frames=1, **ONE_THREAD)  # compiles
        (_, few), (_, many) = (timed(gpuseq.rank, code=part, **job) for part in (family[::10], family))
        report(f"time of 1,000 {name} ({many:.1f} s) over that of 100", many / few, None, 13)


def bound():
    for job in (
        {"length": 200, "bits": 150, "p": 0.005},
        {"length": 100, "bits": 50, "p_ins": 0.004, "p_del": 0.02, "p_sub": 0.005},
        {"length": 40, "bits": 62, "alphabet": "dna", "traces": 2, "p": 0.01, "p_sub": 0.01, "particles": 16},
        {"code": "CC1", "blocks": 24, "bits": 10, "p": 0.04, "particles": 32},
    ):
        plain, rare = gpuseq.limit(**job, sampling=["plain", "rare"], precision=0.15, **ONE_THREAD)
        error = math.hypot(*(standard_error(own, "fer_bound") for own in (plain, rare)))
        name = f"{job}: weighted {rare.fer_bound:.3g} against plain {plain.fer_bound:.3g}, in standard errors"
        report(name, abs(rare.fer_bound - plain.fer_bound) / error, None, 3)
    exact = [({"length": 200, "bits": 100, "p_sub": 0.003}, symmetric_bound(0.003, 200, 100))] + [
        (vars(channel) | {"length": 6, "bits": 2, "traces": traces}, enumerated_bound(channel, 6, 2, traces))
        for channel, traces in ((Channel(0.001, 0.002, 0.001), 1), (Channel(0, 0.02, 0.01), 2))
    ]
    for job, truth in exact:
        [rare] = gpuseq.limit(**job, sampling="rare", precision=0.03, **ONE_THREAD)
        name = f"{job}: weighted {rare.fer_bound:.4g} against enumerated {truth:.4g}, in standard errors"
        report(name, abs(rare.fer_bound - truth) / standard_error(rare, "fer_bound"), None, 3)
    [low], seconds = timed(gpuseq.limit, length=200, bits=100, p=0.005, sampling="rare", precision=0.2)
    report(f"100 bits in 200 at p = 0.005: {low.fer_bound:.3g} to ±20%", seconds, None, 60, " s")


def inner():
    for job, traces, known, error in INNER_CODES:
        [own] = gpuseq.limit(**job, traces=traces, max_frames=1500, **ONE_THREAD)
        name = f"{job['code']}, {traces} trace(s): {own.information:.4f} against {known}, in standard errors"
        report(name, abs(own.information - known) / math.hypot(error, standard_error(own, "information")), None, 3)


def refusals():
    for job in ({"code": "all:3,10", "p": 0.01}, {"code": "all:2,4", "p": [0.01, 0.02]}):
        started = time.process_time()
        try:
            gpuseq.rank(**job, **ONE_THREAD)
        except gpuseq.InputError as error:
            report(f'"{error}"', time.process_time() - started, None, 1, " s")
        else:
            sys.exit(f"{job} was not refused")


if __name__ == "__main__":
    for part in (choice, scale, bound, inner, refusals):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
