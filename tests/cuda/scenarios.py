"""What test_emulated.py runs over the CuPy double, each in a process of its own."""

import json
import sys

import numpy as np
import pytest

from tests.cuda import double
from tests.cuda.double import machine

double.install()

import gpuseq  # noqa: E402
from gpuseq.backends.base import StopFlag, Stopped  # noqa: E402
from gpuseq.backends.choose import choose_backend  # noqa: E402
from gpuseq.backends.cuda import backend as cuda_backend  # noqa: E402
from gpuseq.backends.cuda import device, frames, probe  # noqa: E402
from gpuseq.model.point import Point  # noqa: E402
from tests.cuda import comparisons  # noqa: E402
from tests.cuda.comparisons import NOISY, SHORT, fano  # noqa: E402
from tests.helpers import counts, records  # noqa: E402

POINT = Point(SHORT, NOISY, 2, fano())
device.LAUNCH_CYCLES = 3000  # so that frames are suspended and resumed all the time
cuda_backend.TRIAL_FRAMES = 4
frames.THREADS = 8  # the simulator starts a thread of the host for each


def backend():
    return choose_backend("cuda").backend


def decoders(build, share, *names):
    machine.build, seen, gpu = build, {}, backend()
    orders = (
        ("shuffled",) if build == "watched" else ("shuffled", "ascending", "descending")
    )  # it sees all orders at once
    cuda_backend.TRIAL_FRAMES = 1
    for name in names:
        for machine.order in orders:
            part = float(share) / (1 if machine.order == "shuffled" else 8)
            seen.setdefault(name, comparisons.compare_decoder(gpu, name, part).tolist())
    return seen


def planted(build, order, right, wrong):
    def edit(source):
        assert right in source
        return source.replace(right, wrong)

    machine.build, machine.order, machine.edit = build, order, edit
    return comparisons.compare_decoder(backend(), "fano", 0.02).tolist()


def numba_kernels():
    comparisons.compare_tables(backend())
    comparisons.compare_frames(backend())
    kinds = {
        name: [str(kind_of(argument)) for argument in arguments] for name, arguments in machine.numba_launches.items()
    }
    return kinds


def kind_of(argument):
    from numba import typeof

    return typeof(argument)


def launches():
    for name in comparisons.CASES:
        backend().simulate(comparisons.CASES[name][0][0], range(2), StopFlag())
    return {launch.name: launch.sizes for launch in machine.raw_launches}


def only_counts_cross_the_bus():
    gpu, device.LAUNCH_CYCLES = backend(), 10**9
    gpu.simulate(POINT, range(1), StopFlag())
    machine.downloaded = 0
    gpu.simulate(POINT, range(100), StopFlag())
    assert machine.downloaded == 100 * 16 + 8


def every_device_is_used():
    machine.devices, job = 3, {"code": "CC1", "blocks": 10, "p": 0.03, "max_frames": 200, "batch": 10}
    assert counts(gpuseq.run(**job, backend="cuda")) == counts(gpuseq.run(**job, backend="cpu"))
    assert {launch.device for launch in machine.raw_launches} == {0, 1, 2}


def batches_halve_when_memory_runs_out():
    gpu = backend()
    gpu.simulate(POINT, range(1), StopFlag())
    machine.memory = machine.used + 12_000
    assert np.array_equal(gpu.simulate(POINT, range(150), StopFlag()).records, records(POINT, 150))
    machine.memory = machine.used + 100
    with pytest.raises(gpuseq.RunError, match="OutOfMemoryError"):
        gpu.simulate(POINT, range(150), StopFlag())


def a_hard_frame_stops_between_launches():
    gpu, stop, launch = backend(), StopFlag(), double.RawKernel.__call__
    gpu.simulate(POINT, range(1), stop)
    machine.raw_launches.clear()

    def launch_then_stop(*arguments, **options):
        launch(*arguments, **options)
        if len(machine.raw_launches) == 3:
            stop.set()

    double.RawKernel.__call__ = launch_then_stop
    with pytest.raises(Stopped):
        gpu.simulate(Point(gpuseq.Code("CC3"), gpuseq.Channel(0.2, 0.2), 2, fano(max_steps=10**9)), range(1), stop)
    assert len(machine.raw_launches) == 3


def a_device_that_miscounts_is_refused():
    machine.edit = lambda source: source.replace("at.steps++;", "at.steps += 1 + (at.depth == 9);")
    with pytest.raises(gpuseq.RunError, match="disagrees with the CPU"):
        gpuseq.run(p=0.01, max_frames=5)


def cuda_says_why_it_cannot_run():
    for state, cause, remedy in (
        ({"driver": None}, "no NVIDIA driver", "--gpus all"),
        ({"driver": 11040}, "too old: it supports CUDA 11.4", "update the driver"),
        ({"count_error": 35}, "too old", "update the driver"),
        ({"count_error": 999}, "the driver reports", "nvidia-smi"),
        ({"devices": 0}, "no CUDA device is visible", "--gres=gpu:1"),
        ({"capability": (6, 1)}, "older than sm_75", "--backend cpu"),
    ):
        with pytest.MonkeyPatch.context() as patch:
            for name, value in state.items():
                patch.setattr(machine, name, value)
            with pytest.raises(gpuseq.RunError, match=f"{cause}.*{remedy}"):
                choose_backend("cuda")
            automatic = choose_backend("auto")
            assert automatic.backend.name == "cpu" and cause in automatic.reason
    probe.find_spec, machine.driver = lambda name: None, 13000
    with pytest.raises(gpuseq.RunError, match=r"extra is not installed.*cuda13"):
        choose_backend("cuda")


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
