"""The emulator's comparisons, on a real GPU."""

import pytest

import gpuseq
from gpuseq.backends.choose import choose_backend
from tests.cuda import comparisons
from tests.helpers import counts

pytestmark = pytest.mark.gpu


@pytest.fixture(scope="module")
def backend():
    try:
        return choose_backend("cuda").backend
    except gpuseq.RunError as error:
        pytest.skip(str(error).partition(";")[0])


@pytest.mark.parametrize("name", comparisons.CASES)
def test_decoders(backend, name):
    assert comparisons.compare_decoder(backend, name, share=5).all()


def test_frames_and_tables(backend):
    comparisons.compare_tables(backend)
    comparisons.compare_frames(backend)


def test_a_campaign(backend):
    job = {"p": "0.01,0.03", "traces": "1,2", "decoder": "fano,summed", "max_frames": 5000, "ml_bound": True}
    assert counts(gpuseq.run(**job, backend="cuda")) == counts(gpuseq.run(**job, backend="cpu"))
