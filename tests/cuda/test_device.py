"""The emulator's comparisons, on a real GPU."""

import os

import pytest

import gpuseq
from gpuseq.backends.choose import choose_backend
from gpuseq.backends.cuda.probe import Unavailable, probe
from tests.cuda import comparisons
from tests.helpers import counts

pytestmark = pytest.mark.gpu
SHARE = float(os.environ.get("GPUSEQ_TEST_SHARE", 5))  # of the emulator's frames


@pytest.fixture(scope="module")
def backend():
    """Only the lack of a device skips. One that is there and does not work fails."""
    try:
        probe()
    except Unavailable as problem:
        if problem.broken or os.environ.get("GPUSEQ_REQUIRE_GPU"):
            raise
        pytest.skip(problem.cause)
    return choose_backend("cuda:block").backend


@pytest.mark.parametrize("name", comparisons.CASES)
def test_decoders(backend, name):
    assert comparisons.compare_decoder(backend, name, share=SHARE).all()


def test_one_frame_for_each_thread(backend):
    threads = choose_backend("cuda:thread").backend
    assert comparisons.compare_by_threads(threads, SHARE).all()


@pytest.mark.parametrize("kernel", ["block", "thread"])
def test_leaps(backend, kernel):
    assert comparisons.compare_leaps(choose_backend(f"cuda:{kernel}").backend, round(100 * SHARE)).all()


@pytest.mark.parametrize("kernel", ["block", "thread"])
def test_slow_frames_are_carried_from_launch_to_launch(backend, kernel):
    job = {"code": "CC1", "blocks": 40, "p": 0.02, "max_frames": 5 * 10**6, "traces": [1, 2]}
    assert counts(gpuseq.run(**job, backend="cuda", gpu_kernel=kernel)) == counts(gpuseq.run(**job, backend="cpu"))


def test_concatenated_codes(backend):
    assert comparisons.compare_concatenated(backend, 20 * SHARE).all()


@pytest.mark.parametrize("rule", [{"max_errors": 3000}, {"max_frames": 10**6, "coverage": "poisson:2"}])
def test_tallies_on_the_device_stop_at_the_cpus_frame(backend, rule):
    job = {"code": "CC1", "blocks": 40, "p": 0.002, **rule}
    assert counts(gpuseq.run(**job, backend="cuda")) == counts(gpuseq.run(**job, backend="cpu"))


def test_the_cpu_and_the_cards_share_long_work(backend):
    [shared] = gpuseq.run(code="CC1", p=0.01, max_frames=10**12, max_time=40)
    assert shared.backend == "cpu+cuda"
    assert gpuseq.run(code="CC1", p=0.01, max_frames=shared.frames, backend="cuda")[0].tally == shared.tally


def test_frames_and_tables(backend):
    comparisons.compare_tables(backend)
    comparisons.compare_frames(backend)


def test_a_campaign(backend):
    job = {"p": "0.01,0.03", "traces": "1,2", "decoder": "fano,summed", "max_frames": 5000, "ml_bound": True}
    assert counts(gpuseq.run(**job, backend="cuda")) == counts(gpuseq.run(**job, backend="cpu"))


def test_rare_sampling_comparisons_and_rates(backend):
    comparisons.compare_questions(3000)
