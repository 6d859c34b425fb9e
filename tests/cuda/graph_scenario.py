"""What test_graph_kernel.py runs over the CuPy double, in a process of its own."""

import json
import sys

from tests.cuda import double
from tests.cuda.double import machine

double.install()

import gpuseq  # noqa: E402
from gpuseq import Channel, Code  # noqa: E402
from gpuseq.backends.choose import choose_backend  # noqa: E402
from gpuseq.backends.cuda import backend as cuda_backend  # noqa: E402
from gpuseq.backends.cuda import launches  # noqa: E402
from gpuseq.decoders.graph import Graph  # noqa: E402
from gpuseq.settings.points import point_of  # noqa: E402
from tests.cuda.comparisons import NOISY, QUIET, STRAND, compare_decoder  # noqa: E402
from tests.helpers import counts  # noqa: E402
from tests.samples import BURSTS  # noqa: E402

launches.LAUNCH_CYCLES = 3000  # so that frames are suspended and resumed all the time
cuda_backend.TRIAL_FRAMES = 1
cuda_backend.TIMED_SECONDS = cuda_backend.USUAL_SLOTS = 0

LETTERS = Code("1", bits=16, alphabet="dna")
# Points, and how many frames of each
CASES = [
    (point_of(Code("watermark:2,3", 5), NOISY, 3, Graph(beam=12, max_drift=2)), 4),
    (point_of(Code("marker:01/3", bits=9), NOISY, 1, Graph(beam=40)), 2),
    (point_of(Code("15,17", 8), NOISY, 2, Graph(beam=3, beam_margin=6)), 4),  # The sent word is often lost.
    (point_of(Code("1", bits=12), Channel(0, 0.4), 5, Graph(beam=8)), 2),  # The grain grows.
    (point_of(Code("1", bits=70), Channel(0.3, 0.02), 1, Graph(beam=4)), 1),  # The bands slide up,
    (point_of(Code("1", bits=70), Channel(0.02, 0.4), 2, Graph(beam=4)), 1),  # and down.
    (point_of(Code("3,1", 1), Channel(0.02, 0.7), 2, Graph(max_drift=2)), 30),  # Many traces are empty or set aside.
    (point_of(Code("7,5", 6), Channel(1e-9, 1e-9, 0.1), 2, Graph(beam=6)), 2),  # Products fall below the least float.
    (point_of(LETTERS, NOISY, 3, Graph(beam=10, bursts=BURSTS, correlation=0.2)), 3),
    (point_of(STRAND, NOISY, 2, Graph(beam=5)), 1),
    (
        point_of(Code("watermark:6,7", 2), NOISY, 2, Graph(beam=2)),
        1,
    ),  # A section has more values than a warp has lanes.
    (point_of(Code("25,33,37,27", 8, merge=4), NOISY, 1, Graph(beam=4)), 1),  # Words share slots of the cache.
    (point_of(Code("1", bits=6, alphabet="dna"), QUIET, 32, Graph(beam=3)), 1),
]


def kernel(build, order, share, right="", wrong=""):
    """Return the counts of frames, give-ups and empty traces. `wrong` is a fault to plant in the place of `right`."""
    machine.build, machine.order, machine.edit = build, order, lambda source: source.replace(right, wrong)
    return compare_decoder(choose_backend("cuda:block").backend, "graph", float(share), CASES).tolist()


def campaigns():
    """Return the bit errors of some campaigns, after checking that both back ends give the same fields."""
    found = []
    for call, settings in (
        (gpuseq.rate, {"code": "7,5", "blocks": 6, "coverage": "poisson:2"}),
        (gpuseq.run, {"code": "watermark:1,2", "outer": "ldpc:8,3", "rounds": 2, "traces": 3}),
    ):
        job = settings | {"p": 0.2, "beam": 4, "max_frames": 6}
        [on_gpu], [on_cpu] = (call(**job, backend=backend) for backend in ("cuda", "cpu"))
        assert counts([on_gpu]) == counts([on_cpu]), settings
        assert (on_gpu.backend, on_gpu.decoder) == ("cuda", "graph")
        found.append(on_gpu.bit_errors)
    return found


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
