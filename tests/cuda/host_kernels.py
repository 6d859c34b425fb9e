"""Compiling a kernel's source with g++ against emulator/block.h, and launching it."""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
import threading
from pathlib import Path

from gpuseq.support.cache import cache_folder

EMULATOR = Path(__file__).parent / "emulator"
ORDERS = {"ascending": 0, "descending": 1, "shuffled": 2}
# Flags for compiling the kernel, and for linking. The builds take both sides of `#if __CUDA_ARCH__`.
SANITIZERS = "-fsanitize=address,undefined"
BUILDS = {
    "plain": (["-O2", "-D__CUDA_ARCH__=800"], []),
    "sanitized": (["-O1", "-g", "-D__CUDA_ARCH__=750", SANITIZERS, "-fno-sanitize-recover=all"], [SANITIZERS]),
    "watched": (["-O2", "-D__CUDA_ARCH__=800", "-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0"], []),
}
COMMON = ["g++", "-std=c++17", "-fPIC", "-ffp-contract=off", "-fno-strict-aliasing", "-fno-exceptions", f"-I{EMULATOR}"]
_running = threading.Lock()  # the emulator has one set of fibers


class EmulationError(AssertionError):
    pass


def _built(name, parts, commands):
    """The file `out` that the commands make from `parts`, kept in the cache."""
    parts = [re.sub(r"\s*//.*", "", part) for part in parts]  # so that an edited comment compiles nothing
    texts = [*parts, str(commands), *(path.read_text() for path in sorted(EMULATOR.iterdir()))]
    target = cache_folder() / f"host-{hashlib.sha256(''.join(texts).encode()).hexdigest()[:16]}-{name}"
    if not target.exists():
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            Path(folder, "kernel.cpp").write_text("".join(parts))
            for command in commands:
                subprocess.run(COMMON + command, cwd=folder, check=True, env=os.environ | {"LD_PRELOAD": ""})
            Path(folder, "out").replace(target)
    return str(target)


def _library(source, name, build):
    scheduler = ["-O2", "-U_FORTIFY_SOURCE", "-fcf-protection=none", "-c", str(EMULATOR / "block.cpp"), "-o", "out"]
    compile_flags, link_flags = BUILDS[build]
    commands = (
        [*compile_flags, "-Wall", "-Wno-unknown-pragmas", "-c", "kernel.cpp"],
        [*link_flags, "-shared", "-Wl,-Bsymbolic", "kernel.o", _built("block.o", [], [scheduler]), "-o", "out"],
    )
    return ctypes.CDLL(_built(f"{name}.so", [f'#include "block.h"\n{source}\nEXPORT_KERNEL({name})\n'], commands))


class HostKernel:
    def __init__(self, source, name, build="plain"):
        self.library = _library(source, name, build)
        self.library.launch.restype = ctypes.c_char_p
        sizes = (ctypes.c_int * 16)()
        self.argument_sizes = sizes[: self.library.argument_sizes(sizes)]
        self.launches = 0

    def launch(self, blocks, threads, shared_bytes, arguments, order="ascending"):
        """`arguments` are NumPy arrays of one element, passed by value."""
        assert [argument.nbytes for argument in arguments] == self.argument_sizes
        pointers = (ctypes.c_void_p * len(arguments))(*(argument.ctypes.data for argument in arguments))
        with _running:
            self.launches += 1
            failure = self.library.launch(blocks, threads, shared_bytes, pointers, ORDERS[order], self.launches)
        if failure:
            raise EmulationError(failure.decode())
