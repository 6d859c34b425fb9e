import shutil
from importlib.util import find_spec

import pytest


@pytest.fixture(autouse=True)
def _needs_the_compilers(request):
    if not request.node.get_closest_marker("gpu") and not (
        find_spec("cupy") and find_spec("numba_cuda") and shutil.which("g++")
    ):
        pytest.skip("needs g++ and the extra cuda12 or cuda13")
