"""Compiling the kernels for real GPUs, without one: NVRTC for kernels/, and NVVM with ptxas for numba.cuda."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest

from gpuseq import Channel, Code
from gpuseq.backends.cuda import raw
from gpuseq.frames import tables
from gpuseq.frames.concatenation import concatenation
from gpuseq.settings.points import point_of
from tests.helpers import output_of

# Resident blocks, resident warps and KiB of shared memory for each multiprocessor; all have 65,536 registers.
ARCHITECTURES = {75: (16, 32, 64), 80: (32, 64, 164), 90: (32, 64, 228), 120: (24, 48, 100)}


class Resources(NamedTuple):
    registers: int
    stack: int
    spills: int
    shared: int

    @classmethod
    def of(cls, log):
        def number(pattern):
            return sum(map(int, re.findall(pattern, log)))

        assert "registers" in log, log
        assert "spill stores" in log, log
        return cls(
            *map(
                number, (r"Used (\d+) registers", r"(\d+) bytes stack frame", r"(\d+) bytes spill", r"(\d+) bytes smem")
            )
        )

    def resident_warps(self, architecture, threads, dynamic_shared=0):
        blocks, warps, shared = ARCHITECTURES[architecture]
        per_block, per_warp = threads // 32, -(-self.registers // 8) * 256
        reserved = 1024 if architecture >= 80 else 0
        by_shared = shared * 1024 // max(self.shared + dynamic_shared + reserved, 1)
        return per_block * min(blocks, warps // per_block, 4 * (16384 // per_warp) // per_block, by_shared)


@cache
def programs():
    """The sources that the product compiles for the points of comparisons.py, with their block sizes."""
    return json.loads(output_of([sys.executable, "-m", "tests.cuda.scenarios", "programs"]))


@cache
def nvrtc(name, architecture):
    """The PTX and the compiler's log, with the options that the product gives and the one that CuPy adds."""
    from cupy.cuda import nvrtc as library

    program = library.createProgram(programs()[name]["source"], "kernel.cu", [], [])
    try:
        library.compileProgram(program, [*raw.OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"])
    except library.NVRTCError:
        raise AssertionError(library.getProgramLog(program)) from None
    assert library.getCUBIN(program)
    ptx = library.getPTX(program)
    return ptx.decode() if isinstance(ptx, bytes) else ptx, library.getProgramLog(program)


def raw_ptx(name, architecture):
    return nvrtc(name, architecture)[0]


def raw_resources(name, architecture):
    ptx, log = nvrtc(name, architecture)
    assert "warning" not in log, log
    # NVRTC may take the result from its own cache, and then says nothing.
    return Resources.of(log) if "registers" in log else assemble(ptx, architecture)


def numba_arguments(name):
    """As the host code passes them, but on the host."""
    from gpuseq.backends.cuda.counting import Counters
    from gpuseq.backends.cuda.frames import Drawing, OuterDrawing, Slots

    point = point_of(Code("CC2"), Channel(0.01, 0.01))
    source, encoder, frames = tables.draws(point, range(2)), tables.encoder(point.code), tables.empty_frames(point, 2)
    edges = tables.lattice(point.nominal, "bits")
    slots = Slots(*(np.zeros(2, kind) for kind in ("i4", "i4", "i8", "i4")), 2)
    drawing = Drawing(encoder, tables.noise(point.nominal, "bits", 918), tables.burst_noise(None, 0.0, "bits", 918))
    counters = Counters(np.zeros((2, 2), "i8"), np.zeros((2, 5), "i4"), np.zeros(2, "i8"), np.zeros((2, 4), "i4"))
    refill = source, drawing, frames, slots, counters
    outer = OuterDrawing(concatenation(Code("watermark:2,3", outer="ldpc:12,6,4")), encoder)
    return {
        "refill": refill,
        "refill_concatenated": (*refill, outer, np.zeros((2, 2), np.uint64)),
        "sort_by_size": (source, 2, np.zeros(2, "u8"), np.zeros(3, "i8"), np.zeros(2, "i4")),
        "mark_ml_errors": (encoder, edges, frames, slots, 0, np.zeros((2, 2), np.uint64), np.zeros((2, 2))),
        "fill_rows": (edges, 3, 3, np.zeros((2, 7), np.int32), np.zeros((2, 7), np.float32)),
    }[name]


def as_device_arrays(value):
    """numba-cuda's own arrays, made as from CuPy's, over addresses that nothing will touch."""
    from numba import cuda

    if isinstance(value, tuple):
        return type(value)(*map(as_device_arrays, value))
    if not isinstance(value, np.ndarray):
        return value
    interface = {"shape": value.shape, "typestr": value.dtype.str, "strides": None, "data": (4096, False), "version": 3}
    with (
        mock.patch("numba.cuda.api.current_context", mock.MagicMock()),
        mock.patch("numba.cuda.cudadrv.devices.get_context", mock.MagicMock()),  # an empty array asks for one too
    ):
        return cuda.api.from_cuda_array_interface.__wrapped__(interface, sync=False)


@cache
def numba_ptx(name, architecture):
    from numba import cuda

    from gpuseq.backends.cuda import frames

    kernel, capability = getattr(frames, name), divmod(architecture, 10)
    signature = tuple(kernel.typeof_pyval(as_device_arrays(argument)) for argument in numba_arguments(name))
    with mock.patch("numba.cuda.dispatcher.get_current_device", lambda: SimpleNamespace(compute_capability=capability)):
        return cuda.compile_ptx(kernel.py_func, signature, cc=capability)[0]


def tool(name):
    wheels = find_spec("nvidia")
    found = [
        path
        for folder in (wheels.submodule_search_locations if wheels else [])
        for path in Path(folder).glob(f"*/bin/{name}")
    ]
    return str(found[0]) if found else shutil.which(name)


def assemble(ptx, architecture):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx.rstrip("\0"))
        done = subprocess.run(
            [tool("ptxas"), "-v", f"-arch=sm_{architecture}", "kernel.ptx"], cwd=folder, capture_output=True, text=True
        )
    if "Unsupported .version" in done.stderr:
        pytest.skip("this ptxas is older than NVVM")
    assert done.returncode == 0, done.stderr
    return Resources.of(done.stderr)


def linked_kernel(name, capability=(8, 0)):
    """All of a launch but the driver: the code library that `cuda.jit` links, and the arguments that it passes."""
    from numba import cuda
    from numba.cuda import codegen, dispatcher

    from gpuseq.backends.cuda import frames

    kernel = cuda.jit(getattr(frames, name).py_func)
    device = SimpleNamespace(compute_capability=capability, id=0)
    with (
        mock.patch.object(dispatcher, "get_current_device", lambda: device),
        mock.patch.object(codegen.devices, "get_context", lambda: SimpleNamespace(device=device)),
        mock.patch.object(codegen.CUDACodeLibrary, "get_cufunc"),
        mock.patch.object(dispatcher.driver, "_to_core_stream"),
        mock.patch.object(dispatcher, "LaunchConfig"),
        mock.patch.object(dispatcher, "launch") as launch,
    ):
        arguments = tuple(map(as_device_arrays, numba_arguments(name)))
        kernel = kernel.specialize(*arguments)  # as `frames.launcher` does
        kernel[1, frames.THREADS](*arguments)
        library = next(iter(kernel.overloads.values()))._codelibrary
        return SimpleNamespace(
            lto=library._lto,
            ptx=library.get_lto_ptx() if library._lto else library.get_asm_str(),
            cubin=bytes(library.get_cubin().code),
            arguments=launch.call_args.args[3:],
        )


def parameter_sizes(ptx):
    """In bytes, of the kernel's entry point."""
    declared = re.search(r"\.entry \w+\((.*?)\)", ptx, re.DOTALL)[1]
    return [
        int(bits) // 8 * int(count or 1) for bits, count in re.findall(r"\.[bsuf](\d+) \w+(?:\[(\d+)\])?", declared)
    ]
