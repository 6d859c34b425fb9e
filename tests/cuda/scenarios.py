"""What test_emulated.py runs over the CuPy double, each in a process of its own."""

import json
import re
import sys
import time

import numpy as np
import pytest

from tests.cuda import double
from tests.cuda.double import machine

double.install()

import gpuseq  # noqa: E402
from gpuseq.backends import choose, handover  # noqa: E402
from gpuseq.backends.base import CardUnavailable, Wanted  # noqa: E402
from gpuseq.backends.choose import choose_backend  # noqa: E402
from gpuseq.backends.cuda import backend as cuda_backend  # noqa: E402
from gpuseq.backends.cuda import counting, device, launches, probe  # noqa: E402
from gpuseq.campaign import checkup  # noqa: E402
from gpuseq.campaign.execution import coordinator  # noqa: E402
from gpuseq.codec import chunks  # noqa: E402
from gpuseq.decoders.fano import cuda as fano_cuda  # noqa: E402
from gpuseq.model.coverage import Coverage  # noqa: E402
from gpuseq.settings.points import point_of  # noqa: E402
from gpuseq.support.stop_flag import StopFlag, Stopped  # noqa: E402
from tests.cuda import comparisons  # noqa: E402
from tests.cuda.comparisons import NOISY, SHORT, SPECIALISED, USUAL, fano  # noqa: E402
from tests.helpers import WITH_ML_BOUND, counts, records  # noqa: E402
from tests.plugins import Zeros  # noqa: E402

POINT = point_of(SHORT, NOISY, 2, fano())
WITH_MORE_KERNELS = {
    "ml_bound": (point_of(SHORT, NOISY, 1, fano(), measurement=WITH_ML_BOUND), "block"),
    "coverage": (point_of(SHORT, NOISY, 2, fano(), coverage=Coverage(1.5)), "block"),
}
launches.LAUNCH_CYCLES = 3000  # so that frames are suspended and resumed all the time
cuda_backend.TRIAL_FRAMES = 4
cuda_backend.TIMED_SECONDS = cuda_backend.USUAL_SLOTS = 0


def backend(kernel="block"):
    return choose_backend(f"cuda:{kernel}").backend


def as_in_a_new_process():
    choose._cuda_backend.cache_clear()
    choose._devices.cache_clear()
    device.device_for.cache_clear()


def compare(name, share):
    if name == "threads":
        fano_cuda.THREADS = 64  # so that two warps share the tables
        return comparisons.compare_by_threads(backend("thread"), share).tolist()
    if name == "concatenated":
        return comparisons.compare_concatenated(backend(), share).tolist()
    return comparisons.compare_decoder(backend(), name, share).tolist()


def tally(gpu, point, frames, stop=None):
    return gpu.count(point, range(frames), Wanted.TALLY, stop or StopFlag()).tally


def decoders(build, share, *names):
    machine.build, seen = build, {}
    orders = (
        ("shuffled",) if build == "watched" else ("shuffled", "ascending", "descending")
    )  # it sees all orders at once
    cuda_backend.TRIAL_FRAMES = 1
    for name in names:
        for machine.order in orders:
            part = float(share) / (1 if machine.order == "shuffled" else 8)
            seen.setdefault(name, compare(name, part))
    return seen


def leaps(build, count):
    machine.build, machine.order, cuda_backend.TRIAL_FRAMES = build, "shuffled", 1
    return {
        kernel: comparisons.compare_leaps(backend(kernel), int(count) * more).tolist()
        for kernel, more in (("block", 1), ("thread", 5))
    }


def planted(build, order, name, right, wrong):
    def edit(source):
        return source.replace(right, wrong)

    machine.build, machine.order, machine.edit = build, order, edit
    return compare(name, 0.03)


def numba_kernels():
    machine.numba_launches = {}
    comparisons.compare_tables(backend())
    comparisons.compare_frames(backend())
    kinds = {
        name: [str(kind_of(argument)) for argument in arguments] for name, arguments in machine.numba_launches.items()
    }
    return kinds


def kind_of(argument):
    from numba import typeof

    return typeof(argument)


def specialised():
    """Each kernel as it is compiled for one point: its counts, and the sizes of its arguments."""
    machine.specialise = True
    for name, (point, kernel) in SPECIALISED.items():
        assert np.array_equal(records(point, 12, backend(kernel)), records(point, 12)), name
    return {launch.name: launch.sizes for launch in machine.raw_launches}


def programs():
    """The sources of those, for the real compiler."""
    machine.specialise, double.RawKernel.__init__ = True, lambda own, *_, **__: setattr(own, "kernel", own)
    double.RawKernel.ptr, found, fano_cuda.THREADS = 1, {}, machine.real_threads
    for name, (point, kernel) in (SPECIALISED | USUAL).items():
        with backend()._slot() as slot:
            ready = slot.gpu.prepare(point, slot.stream)[kernel]
        found[name] = {"name": ready.program.name, "source": ready.program.source, "threads": ready.plan.threads}
        found[name]["shared"] = ready.plan.shared_bytes
    return found


def slow_frames_are_carried_over():
    """Frames go through far fewer slots than there are frames, and a launch leaves searches under way."""
    launches.LAUNCH_CYCLES, cuda_backend.SLOTS_A_SEARCH = 10**9, 2
    point, paused, launch = point_of(SHORT, NOISY, 1, fano(max_steps=400)), [], double.RawKernel.__call__

    def launch_and_look(own, grid, block, arguments, **options):
        launch(own, grid, block, arguments, **options)
        progress = double.array_at(arguments[2]["progress"][0]).view(np.int32).reshape(-1, 10)
        paused.append(progress[:, 2].sum())

    double.RawKernel.__call__ = launch_and_look
    for kernel, count in (("block", 60), ("thread", 700)):
        gpu = backend(kernel)
        gpu.width(point)
        paused.clear()
        assert np.array_equal(records(point, count, gpu), records(point, count))
        assert len(paused) > 2, paused
        assert paused[0] > 0, paused
        assert paused[-1] == 0, paused


def the_quicker_kernel_is_taken():
    point = point_of(SHORT, NOISY, 1, fano())
    for quicker in ("fano_threads", "fano"):
        cuda_backend._Slot._speed = lambda slot, trial, stop, name=quicker: 1 + (trial.program.name == name)
        as_in_a_new_process()
        tally(backend("auto"), point, 3)
        assert machine.raw_launches[-1].name == quicker


def small_calls_under_auto_never_touch_the_gpu():
    choose.probe = None  # which would import CuPy and start the driver
    gpuseq.run(code="CC1", blocks=10, p=0.03, max_frames=1000)
    assert gpuseq.decode(SHORT, gpuseq.encode(SHORT, np.zeros(16)), NOISY).finished
    assert not machine.kernels


def hold_the_cpu_back():
    """The CPU waits here until the emulated GPUs are ready, as it would take long for a real campaign."""
    handover.HEAD_START, note_cpu_time, coordinator.REPORT_SECONDS = 0, handover.Handover.note_cpu_time, 0

    def note_and_wait(self, point, seconds):
        note_cpu_time(self, point, seconds)
        self._preparing.join()
        time.sleep(0.15)

    handover.Handover.note_cpu_time = note_and_wait


def long_work_under_auto_is_shared_with_the_gpu():
    hold_the_cpu_back()
    notes = []
    job = {"code": "CC1", "blocks": 10, "p": 0.03, "max_frames": 60, "batch": 10, "threads": 1, "gpu_kernel": "block"}
    [moved] = gpuseq.run(**job, note=notes.append)
    assert moved.backend == "cpu+cuda"
    assert counts([moved]) == counts(gpuseq.run(**job, backend="cpu"))
    assert any("GPU 0: Emulated" in text and "joins the CPU" in text for text in notes)

    chunks.CHUNK_SYMBOLS.update(cpu=200, cuda=400)
    clusters = [gpuseq.transmit(gpuseq.encode(SHORT, np.ones(16)), NOISY, frame=frame) for frame in range(20)]
    machine.raw_launches.clear()
    options = {"decoder": fano(), "max_traces": 1, "threads": 1}
    both = [
        list(gpuseq.decode_clusters(SHORT, clusters, NOISY, **options, backend=name)) for name in ("auto:block", "cpu")
    ]
    assert all(a.steps == b.steps and np.array_equal(a.message, b.message) for a, b in zip(*both, strict=True))
    assert machine.raw_launches


def a_second_call_neither_checks_nor_times_again():
    checked, timed, disagreement = [], [], cuda_backend.disagreement
    cuda_backend.disagreement = lambda point, found: checked.append(point) or disagreement(point, found)
    cuda_backend._Slot._speed = lambda slot, trial, stop: timed.append(trial) or 1
    machine.pooled[0, None] = 2**29
    for _ in range(3):
        assert gpuseq.decode(SHORT, gpuseq.encode(SHORT, np.zeros(16)), NOISY, decoder="fano", backend="cuda").finished
        assert (len(checked), len(timed)) == (2, 2)  # one for each of the two kernels
    with backend()._slot() as first, backend("thread")._slot() as second:
        assert first.gpu is second.gpu
        assert first.memory == int(device.STREAM_SHARE * 2**30 / device.STREAMS)


def questions():
    launches.LAUNCH_CYCLES = 10**9
    comparisons.compare_questions(24)


def a_decoder_without_a_kernel_falls_back_openly():
    job, notes = {"code": "CC1", "blocks": 10, "p": 0.03, "max_frames": 20, "threads": 1}, []
    assert gpuseq.run(**job, decoder=Zeros(), note=notes.append)[0].backend == "cpu"
    assert "decoder zeros has no CUDA kernel, so it runs on the CPU" in notes
    with pytest.raises(gpuseq.InputError, match="no CUDA kernel"):
        gpuseq.run(**job, decoder=Zeros(), backend="cuda")


def host():
    """The scenarios that leave the double as they found it, in one process."""
    for scenario in (only_counts_cross_the_bus, every_device_is_used, a_decoder_without_a_kernel_falls_back_openly):
        scenario()


def only_counts_cross_the_bus():
    gpu, launches.LAUNCH_CYCLES = backend(), 10**9
    tally(gpu, POINT, 1)
    launches.KEPT_FAILURES = counting.KEPT_FAILURES = 5
    downloads = []
    for frames in (200, 1000):
        machine.downloaded, before = 0, len(machine.raw_launches)
        counted = tally(gpu, POINT, frames)
        downloads.append(machine.downloaded - 24 * (len(machine.raw_launches) - before))  # two counts at each launch
    assert downloads[1] < downloads[0] + 200
    assert counted.frame_errors > 100
    assert counted.failures.tolist() == np.flatnonzero(records(POINT, 1000)["bit_errors"])[:5].tolist()
    launches.KEPT_FAILURES = counting.KEPT_FAILURES = 1000
    for rule in ({"max_errors": 37}, {"precision": 0.3, "coverage": "poisson:1", "traces": 2, "decoder": "fano"}):
        job = {"code": "CC1", "blocks": 10, "p": 0.03, **rule}
        assert counts(gpuseq.run(**job, backend="cuda", gpu_kernel="block")) == counts(gpuseq.run(**job, backend="cpu"))


def every_device_is_used():
    as_in_a_new_process()
    machine.devices, job = 3, {"code": "CC1", "blocks": 10, "p": 0.03, "max_frames": 200, "batch": 5}
    assert counts(gpuseq.run(**job, backend="cuda")) == counts(gpuseq.run(**job, backend="cpu"))
    assert {launch.device for launch in machine.raw_launches} == {0, 1, 2}


def batches_halve_when_memory_runs_out():
    gpu = backend()
    tally(gpu, POINT, 1)
    machine.memory = machine.used + 9000 + 8 * counting.STRIPES * counting.COLUMNS
    assert np.array_equal(records(POINT, 150, gpu), records(POINT, 150))
    for _ in range(gpu.slots):  # the next call starts from the whole budget again
        with gpu._slot() as slot:
            assert slot.memory == slot.gpu.memory_for_stream
    machine.memory = machine.used + 100
    with pytest.raises(CardUnavailable, match="OutOfMemoryError"):
        tally(gpu, POINT, 150)


def running_out_of_memory(name):
    """Fail each allocation of a kernel's work in turn. Returns how many there are."""
    cuda_backend.SLOTS_A_SEARCH, launches.LAUNCH_CYCLES, cuda_backend.TRIAL_FRAMES = 1, 10**9, 1
    point, kernel = (SPECIALISED | WITH_MORE_KERNELS)[name]
    gpu, frames = backend(kernel), 70 if kernel == "thread" else 6  # more than one piece
    attempts = [lambda: comparisons.compare_counts(gpu, point, range(6))] * point.stays_on_device
    if name in SPECIALISED and name != "concatenated":
        attempts.append(lambda: comparisons.compare_decoder(gpu, name, cases=[(point, frames)]))
    total = 0
    for attempt in attempts:
        attempt()
        machine.allocations = 0
        attempt()
        for number in range(1, machine.allocations + 1):
            machine.allocations, machine.failing_allocation, total = 0, number, total + 1
            try:
                attempt()
            except CardUnavailable:  # a piece of one frame cannot be halved, so others must take the task
                assert point.coverage
        machine.failing_allocation = None
    return total


def a_busy_or_full_card_is_skipped():
    job, notes = {"code": "CC1", "blocks": 10, "p": 0.03, "max_frames": 60, "batch": 5, "threads": 1}, []
    expected = counts(gpuseq.run(**job, backend="cpu"))
    machine.devices, machine.busy, machine.full = 3, {0}, {1}
    assert counts(gpuseq.run(**job, backend="cuda", gpu_kernel="block", note=notes.append)) == expected
    hold_the_cpu_back()
    assert counts(gpuseq.run(**job, gpu_kernel="block", note=notes.append)) == expected
    skipped = [text[:5] for text in notes if "is busy or full" in text and "skipped" in text]
    assert skipped == ["GPU 0", "GPU 1"] * 2
    assert {launch.device for launch in machine.raw_launches} == {2}
    launch = double.RawKernel.__call__

    def launch_and_fill_up(*arguments, **options):
        launch(*arguments, **options)
        machine.full.add(2)

    double.RawKernel.__call__ = launch_and_fill_up  # another program takes the last card in the middle of the run
    assert counts(gpuseq.run(**job, gpu_kernel="block", note=notes.append)) == expected
    assert "GPU 2" in notes[-1]
    with pytest.raises(gpuseq.RunError, match="busy or full"):
        gpuseq.run(**job, backend="cuda")


def a_card_that_numba_finds_busy_or_full_is_skipped():
    hold_the_cpu_back()
    job, notes = {"code": "CC1", "blocks": 10, "p": 0.03, "max_frames": 60, "batch": 5, "threads": 1}, []
    expected = counts(gpuseq.run(**job, backend="cpu"))
    for machine.numba_error in ("CUDA_ERROR_OUT_OF_MEMORY: no memory", "cudaErrorMemoryAllocation: out of memory"):
        assert counts(gpuseq.run(**job, note=notes.append)) == expected
        assert any(machine.numba_error in text and "skipped" in text for text in notes)
    machine.numba_error = "CUDA_ERROR_ILLEGAL_ADDRESS: a kernel read an invalid address"
    with pytest.raises(gpuseq.RunError, match="ILLEGAL_ADDRESS"):
        gpuseq.run(**job)


def doctor_reports_a_busy_card():
    point = point_of(SHORT, NOISY, 4, fano())
    checkup.known_answers = lambda: {"fano": (point, 0)}

    def statuses(backend_name):
        return [row.status for row in checkup.checkup(backend_name, 2) if row.check.startswith("cuda")]

    machine.devices, machine.busy, machine.full = 3, {0}, {1}
    assert statuses("cuda") == ["ok", "unavailable", "ok", "unavailable", "ok", "ok"]
    machine.devices = 2
    assert statuses("cuda")[-1] == "FAILED"
    assert "FAILED" not in statuses("auto")


def idle_memory_goes_back_to_the_driver():
    job = {"code": "CC1", "blocks": 10, "p": [0.02, 0.03], "traces": 2, "backend": "cuda", "gpu_kernel": "block"}
    gpuseq.run(**job, max_frames=40, batch=5)
    assert machine.pooled.total() == 0
    gpu, stop, launch = backend(), StopFlag(), double.RawKernel.__call__
    with gpu._slot() as other:  # this stream keeps the card in use
        tally(gpu, POINT, 20)
        assert machine.pooled.total() > 0  # a little is kept for the next task
        other.gpu.most_idle_bytes = 0
        tally(gpu, POINT, 20)
        assert machine.pooled.total() == 0
    used = machine.used
    double.RawKernel.__call__ = lambda *arguments, **options: (launch(*arguments, **options), stop.set())
    with pytest.raises(Stopped) as held:
        tally(gpu, POINT, 500, stop)
    assert held.traceback  # the error is still alive, and must not keep the task's arrays so
    assert (machine.used, machine.pooled.total()) == (used, 0)


def a_hard_frame_stops_between_launches():
    gpu, stop, launch = backend(), StopFlag(), double.RawKernel.__call__
    tally(gpu, POINT, 1, stop)
    hard = point_of(gpuseq.Code("CC3", 100), gpuseq.Channel(0.2, 0.2), 2, fano(max_steps=10**9))
    gpu.width(hard)
    machine.raw_launches.clear()

    def launch_then_stop(*arguments, **options):
        launch(*arguments, **options)
        if len(machine.raw_launches) == 3:
            stop.set()

    double.RawKernel.__call__ = launch_then_stop
    with pytest.raises(Stopped):
        tally(gpu, hard, 1, stop)
    assert len(machine.raw_launches) == 3


def a_device_that_miscounts_is_refused():
    machine.edit = lambda source: source.replace("at.steps++;", "at.steps += 1 + (at.depth == 9);")
    with pytest.raises(gpuseq.RunError, match="disagrees with the CPU"):
        gpuseq.run(p=0.01, blocks=20, max_frames=5, backend="cuda")
    handover.HEAD_START = 0
    with pytest.raises(gpuseq.RunError, match="disagrees with the CPU"):
        gpuseq.run(p=0.01, blocks=20, max_frames=10**12, max_time=200, threads=1)


def cuda_says_why_it_cannot_run():
    handover.HEAD_START = 0
    gpuseq.run(code="CC1", blocks=10, p=0.03, max_frames=1, backend="cpu")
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
            as_in_a_new_process()
            with pytest.raises(gpuseq.RunError, match=f"{cause}.*{remedy}"):
                choose_backend("cuda")
            notes = []
            job = {"code": "CC1", "blocks": 10, "p": 0.03, "max_frames": 10**12, "max_time": 0.5, "threads": 1}
            assert gpuseq.run(**job, note=notes.append)[0].backend == "cpu"
            assert re.search(cause, str(notes))
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "numba.cuda", None)  # importing it now fails
        as_in_a_new_process()
        with pytest.raises(gpuseq.RunError, match=r"numba\.cuda does not load.*pip install"):
            choose_backend("cuda")
        assert gpuseq.run(**job, note=notes.append)[0].backend == "cpu"
        assert "numba.cuda does not load" in str(notes)
    probe.find_spec, machine.driver = lambda name: None, 13000
    with pytest.raises(gpuseq.RunError, match=r"extra is not installed.*cuda13"):
        choose_backend("cuda")


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
