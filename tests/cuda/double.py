"""A stand-in for the CuPy calls that gpuseq makes. RawKernels run in the emulator, numba.cuda kernels in numba's
simulator, and everything else is the product's own host code.

The simulator is chosen when numba is imported, so this runs in a process of its own:

    python -m tests.cuda.double run --backend cuda --p 0.01 ...

It is stricter than a GPU: memory starts as rubbish, and an array may be used only on its own device, and on another
stream only after the stream that made it has been waited for.
"""

import contextlib
import os
import sys
import threading
import types
import weakref
from collections import Counter
from types import SimpleNamespace as Namespace

import numpy as np

from tests.cuda.host_kernels import HostKernel

machine = Namespace(
    devices=int(os.environ.get("DOUBLE_DEVICES", 1)),
    driver=12090,
    capability=(8, 0),
    count_error=None,
    reported_memory=2**30,
    memory=2**30,
    used=0,
    pooled=Counter(),  # CuPy's pool keeps freed bytes for each device and stream, and the driver counts them as used
    build="plain",
    order="ascending",
    edit=lambda source: source,
    specialise=False,  # it takes a compilation for each point
    kernels={},
    raw_launches=[],
    numba_launches=None,  # a dict here gets the last arguments of each kernel, and so keeps their arrays alive
    downloaded=0,
    busy=set(),  # the devices that another program has taken
    full=set(),  # and those on which no allocation succeeds
    numba_error=None,  # the message with which every numba.cuda launch fails
    allocations=0,
    failing_allocation=None,  # the number of the one allocation that fails
)
SHARED_FUNCTIONS = {
    "source": ["draw_frame", "encode_concatenated", "add_offset"],
    "philox": ["random_pair"],
    "channel": ["transmit"],
    "bursts": ["draw_trace"],
    "score": ["count_errors", "mark_ml_error"],
    "lattice": ["branch_row"],
}
NUMBA_KERNELS = ("refill", "refill_concatenated", "sort_by_size", "mark_ml_errors", "fill_rows")
_current = threading.local()
_arrays = weakref.WeakValueDictionary()


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__({46: "cudaErrorDevicesUnavailable: busy or unavailable"}.get(status, f"status {status}"))
        self.status = status


class CUDAError(Exception):
    """Like the error of cuda.core that numba-cuda passes on, this has a message, and no `status` or `code`."""


def _set_device(number):
    """Do as cudaSetDevice does, which makes a context on the card, and so fails on one that is taken."""
    assert 0 <= number < machine.devices
    if number in machine.busy:
        raise CUDARuntimeError(46)
    _current.device = number


class Device:
    """Like CuPy's, this goes back to the earlier device at the end, and that is GPU 0 in a thread that had none."""

    def __init__(self, number):
        self.number = number

    def __enter__(self):
        self.before = getattr(_current, "device", None) or 0
        _set_device(self.number)

    def __exit__(self, *_):
        _set_device(self.before)


class Stream:
    def __init__(self, non_blocking=False):
        self.device, self.ptr, self.waits = _current.device, id(self), 0

    def __enter__(self):
        assert self.device == _current.device, "a stream of another device"
        _current.stream = self

    def __exit__(self, *_):
        _current.stream = None

    def synchronize(self):
        self.waits += 1


class DeviceArray:
    __cuda_array_interface__ = None

    def __init__(self, values, base=None):
        self._values, self._base = values, base
        self.shape, self.size, self.ndim, self.nbytes = values.shape, values.size, values.ndim, values.nbytes
        self.data = Namespace(ptr=values.ctypes.data)
        self._stream, self._waits = (base._stream, base._waits) if base else (_current.stream, _current.stream.waits)
        if base is None:
            machine.allocations += 1
            fails = machine.allocations == machine.failing_allocation or _current.device in machine.full
            if fails or machine.used + values.nbytes > machine.memory:
                raise OutOfMemoryError(values.nbytes)
            arena = _current.device, self._stream.ptr
            machine.pooled[arena] -= min(machine.pooled[arena], values.nbytes)
            machine.used += values.nbytes
            weakref.finalize(self, _release, arena, values.nbytes)
            _arrays[self.data.ptr] = self

    def __getitem__(self, rows):
        return DeviceArray(self._values[rows], self)

    def use(self):
        assert self._stream.device == _current.device, "an array of another device"
        assert self._stream is _current.stream or self._stream.waits > self._waits, "two streams are not ordered"
        return self._values

    def fill(self, value):
        self.use().fill(value)

    def set(self, values):
        assert (values.shape, values.dtype) == (self.shape, self._values.dtype), "CuPy copies only between equals"
        self.use()[:] = values

    def get(self):
        machine.downloaded += self._values.nbytes
        _current.stream.synchronize()
        return self.use().copy()


def array_at(address):
    return _arrays[int(address)].use()


def _release(arena, size):
    machine.used -= size
    machine.pooled[arena] += size


def _free_bytes():
    return sum(size for (device, _), size in list(machine.pooled.items()) if device == _current.device)


def _free_all_blocks():
    assert _current.device is not None, "cudaFree would make a context on GPU 0"
    for arena in list(machine.pooled):
        if arena[0] == _current.device:
            machine.pooled[arena] = 0


class RawKernel:
    def __init__(self, code, name, options=()):
        self.name, self.kernel = name, Namespace(ptr=1)
        self.host = machine.kernels[name] = HostKernel(machine.edit(code), name, machine.build)

    def __call__(self, grid, block, args, *, shared_mem=0):
        for argument in args:
            assert isinstance(argument, np.ndarray), "CuPy passes only NumPy's arrays by value"
            assert argument.size == 1, "CuPy passes only arrays of one element by value"
            for member in argument.dtype.names:
                if argument.dtype[member] == np.uint64:
                    array_at(argument[member][0])  # a KeyError: the array was freed
        sizes = [argument.nbytes for argument in args]
        machine.raw_launches.append(
            Namespace(name=self.name, grid=grid, device=_current.device, sizes=sizes, shared=shared_mem)
        )
        self.host.launch(*grid, *block, shared_mem, args, machine.order)


def _device_count():
    if machine.count_error or not machine.devices:
        raise CUDARuntimeError(machine.count_error or 100)
    return machine.devices


def _properties(number):
    major, minor = machine.capability
    return {"name": b"Emulated", "major": major, "minor": minor, "multiProcessorCount": 2, "totalGlobalMem": 2**30}


def _external_stream(pointer):
    assert pointer == _current.stream.ptr, "numba and CuPy are on different streams"
    assert _current.context == _current.device, "numba and CuPy are on different devices"
    return 0


class Contexts:
    @contextlib.contextmanager
    def __getitem__(self, number):
        """Push the card's context, which makes it CuPy's current device too, and pop it afterwards."""
        if number in machine.busy:
            raise CUDAError("CUDA_ERROR_DEVICE_UNAVAILABLE: This indicates that requested CUDA device is unavailable")
        before = getattr(_current, "context", None), getattr(_current, "device", None)
        _current.context = _current.device = number
        try:
            yield
        finally:
            _current.context, _current.device = before


def module():
    cupy = types.ModuleType("cupy")
    cupy.__spec__, cupy.__version__ = Namespace(name="cupy"), "double"
    cupy.RawKernel = RawKernel
    cupy.asarray = lambda values: DeviceArray(np.array(values, order="C"))
    cupy.zeros = lambda shape, dtype: DeviceArray(np.zeros(shape, dtype))
    cupy.empty = lambda shape, dtype: DeviceArray(np.full(shape, 0x5A, dtype))
    cupy.get_default_memory_pool = lambda: Namespace(free_all_blocks=_free_all_blocks, free_bytes=_free_bytes)
    runtime = Namespace(
        CUDARuntimeError=CUDARuntimeError, getDeviceCount=_device_count, getDeviceProperties=_properties
    )
    runtime.memGetInfo = lambda: (machine.reported_memory - _free_bytes(), machine.reported_memory)
    runtime.setDevice = _set_device
    cupy.cuda = Namespace(
        Device=Device,
        Stream=Stream,
        runtime=runtime,
        memory=Namespace(OutOfMemoryError=OutOfMemoryError),
        nvrtc=Namespace(getVersion=lambda: (12, 9)),
        driver=Namespace(occupancyMaxActiveBlocksPerMultiprocessor=lambda function, threads, shared: 2),
    )
    return cupy


def install():
    assert "numba" not in sys.modules
    os.environ["NUMBA_ENABLE_CUDASIM"] = "1"
    sys.modules["cupy"] = module()
    from numba import cuda

    cuda.as_cuda_array, cuda.external_stream, cuda.gpus = lambda array, sync: array.use(), _external_stream, Contexts()
    from gpuseq.backends.cuda import frames, probe, raw
    from gpuseq.decoders.fano import cuda as fano_cuda
    from gpuseq.support.jit import kernel

    # The simulator calls these as they are compiled for the CPU. As kernels they come from the cache.
    for module_name, names in SHARED_FUNCTIONS.items():
        functions = {name: kernel(getattr(getattr(frames, module_name), name).py_func) for name in names}
        setattr(frames, module_name, Namespace(**vars(getattr(frames, module_name)) | functions))
    specialised = raw.Program.specialised
    raw.Program.specialised = lambda own, **sizes: specialised(own, **sizes) if machine.specialise else own

    frames.THREADS = 8  # the simulator starts a thread of the host for each
    machine.real_threads, fano_cuda.THREADS = fano_cuda.THREADS, 32  # so that few frames fill all its searches
    probe.driver_version = lambda: machine.driver
    for name in NUMBA_KERNELS:
        setattr(frames, name, _Recording(name, getattr(frames, name)))


class _Recording:
    """Notes a numba.cuda kernel's arguments. Arrays go in as they are: the simulator's wrappers do not compile."""

    def __init__(self, name, kernel):
        self.name, self.kernel = name, kernel

    def specialize(self, *arguments):
        return self

    def __getitem__(self, configuration):
        def launch(*arguments):
            if machine.numba_error:
                raise CUDAError(machine.numba_error)
            if machine.numba_launches is not None:
                machine.numba_launches[self.name] = arguments
            function = self.kernel.fn
            unwrapped = types.FunctionType(_call_with.__code__, function.__globals__)
            type(self.kernel)(unwrapped, device=False)[configuration](function, arguments)

        return launch


def _call_with(function, arguments):
    function(*arguments)


if __name__ == "__main__":
    from tests.cuda import double  # not this module's own copy, which is __main__

    double.install()
    from gpuseq.cli.main import main

    main()
