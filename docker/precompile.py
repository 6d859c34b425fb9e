"""Compile the kernels of the paper's points into this Python environment, so that a fresh container compiles nothing.

The machine that builds an image may not be able to run AVX-512. So the points run once in its own code, which shows
the kernels and argument types that they need, and a process for each portable target then only compiles those.
"""

import gc
import importlib
import os
import pickle
import platform
import subprocess
import sys
import tempfile

from numba.core.dispatcher import Dispatcher

import gpuseq
from gpuseq.support.kernel_cache import PORTABLE_TARGETS, PRECOMPILED, KernelCache

CURVES = [
    {"decoder": "fano", "traces": [1, 2, 3]},
    {"decoder": ["viterbi", "bcjr"], "blocks": 40},
]


def needed_kernels() -> list[tuple[str, str, list]]:
    """Run each kind of the paper's points, and list the module, the name and the signatures of the kernels used."""
    gpuseq.run(curve=CURVES, p=[0.003, 0.02], sampling=["plain", "rare"], max_frames=300, backend="cpu", threads=1)
    kernels = [found for found in gc.get_objects() if type(found).__base__ is Dispatcher and found.signatures]
    return [(k.py_func.__module__, k.__name__, k.signatures) for k in kernels if isinstance(k._cache, KernelCache)]


def main() -> None:
    if sys.argv[1:] == ["--compile"]:
        for module, name, signatures in pickle.load(sys.stdin.buffer):
            for signature in signatures:
                getattr(importlib.import_module(module), name).compile(signature)
    elif platform.machine() == "x86_64":
        with tempfile.TemporaryDirectory() as scratch:
            os.environ.setdefault("GPUSEQ_CACHE_DIR", scratch)
            kernels = pickle.dumps(needed_kernels())
        PRECOMPILED.mkdir(parents=True, exist_ok=True)
        for name, features in PORTABLE_TARGETS.items():
            target = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
            environment = os.environ | target | {"GPUSEQ_CACHE_DIR": str(PRECOMPILED.parent)}
            subprocess.run([sys.executable, __file__, "--compile"], input=kernels, env=environment, check=True)


if __name__ == "__main__":
    main()
