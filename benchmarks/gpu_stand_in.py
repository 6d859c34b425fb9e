"""A card that computes nothing, and takes as long as a model says. The host code that drives it is the product's own,
and numba-cuda's real dispatcher types and marshals every launch. Its counts are made up.
"""

import sys
import threading
import time
from types import SimpleNamespace as Namespace
from unittest import mock

import numpy as np
from numba import cuda
from numba.cuda import codegen, dispatcher
from scipy import stats

from tests.cuda import double

MULTIPROCESSORS, RESIDENT_BLOCKS, MEMORY = 132, 4, 80 * 2**30  # as an H100 has for the thread kernel
FAILING = 0.0015  # the share of frames that fail, as for CC2 at p = 0.01
LAUNCH_SECONDS = 0.25
model = Namespace(speed=np.inf, tail=lambda traces: 0.0, coverage=5, frames=0)
"""Frames a second; the seconds that a batch's slowest frame takes; the mean of the Poisson law; the frames so far."""
_device, _queue, _batch, _arrays = threading.Lock(), Namespace(ends=0.0), threading.local(), {}


class Array:
    """Large arrays are never touched, so they take no memory."""

    def __init__(self, values):
        self.values, self.data = values, Namespace(ptr=values.ctypes.data)
        self.shape, self.size, self.ndim, self.nbytes = values.shape, values.size, values.ndim, values.nbytes
        self.__cuda_array_interface__ = values.__array_interface__ | {"data": (self.data.ptr, False), "version": 3}
        if values.shape == (2,):
            _arrays[self.data.ptr] = values

    def __getitem__(self, rows):
        return Array(self.values[rows])

    def get(self):
        return self.values.copy()

    def set(self, values):
        self.values[:] = values

    def fill(self, value):
        self.values[:2] = value


class Decoder:
    """Each launch has the device to itself. The wait for a batch's slowest frame leaves the device to the others."""

    def __init__(self, *_, **__):
        self.kernel = Namespace(ptr=1)

    def __call__(self, grid, block, arguments, shared_mem):
        done = min(_batch.slots, _batch.left - 1)
        if done and model.speed < np.inf:
            done = min(done, int(LAUNCH_SECONDS * model.speed))
            with _device:  # a queued launch starts when the last ends, however late the host's threads wake up
                ends = _queue.ends = max(_queue.ends, time.perf_counter()) + done / model.speed
            time.sleep(max(ends - time.perf_counter(), 0))
        elif not done:
            time.sleep(wait := min(_batch.tail, LAUNCH_SECONDS))
            _batch.tail -= wait
            done = int(_batch.tail <= 0)
        _count(done)
        _arrays[int(arguments[2]["counters"][0])][1] = done


def _count(done):
    from gpuseq.backends.cuda.counting import HISTOGRAM, LIST_BELOW, LISTED, STEPS

    first, counters = _batch.size - _batch.left, _batch.counters
    _batch.left, model.frames = _batch.left - done, model.frames + done
    counters.sums.values[0, [STEPS, HISTOGRAM]] += done
    failed = np.arange(first, min(first + done, counters.listing.values[LIST_BELOW]), round(1 / FAILING))
    counters.listed.values[: len(failed)] = 1, 0, 0, 0, 0
    counters.listed.values[: len(failed), 4], counters.listing.values[LISTED] = failed, len(failed)


def _watched(launcher):
    from gpuseq.backends.cuda import frames as kernels

    def watch(kernel, count, stream, *arguments):
        if kernel is kernels.refill:
            _, _, frames, slots, _batch.counters = arguments
            _batch.size = slots.task_size
            _batch.slots, _batch.left, _batch.tail = count, _batch.size, model.tail(frames.lengths.shape[1])
        if kernel is kernels.sort_by_size and not arguments[-1].size:
            ends = arguments[-2].values
            ends[:] = count * stats.poisson.pmf(range(len(ends)), model.coverage)
            ends[model.coverage] += count - ends.sum()
        return launcher(kernel, count, stream, *arguments)

    return watch


def install():
    cupy = sys.modules["cupy"] = double.module()
    cupy.RawKernel, cupy.asarray = Decoder, lambda values: Array(np.array(values, order="C"))
    cupy.zeros = cupy.empty = lambda shape, dtype: Array(np.zeros(shape, dtype))
    cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor = lambda *_: RESIDENT_BLOCKS
    double.machine.reported_memory, properties = MEMORY, cupy.cuda.runtime.getDeviceProperties(0)
    cupy.cuda.runtime.getDeviceProperties = lambda _: properties | {"multiProcessorCount": MULTIPROCESSORS}
    card, function = Namespace(compute_capability=(9, 0), id=0), mock.MagicMock()
    context, nothing = Namespace(device=card, deallocations=None), lambda *_, **__: None
    for patch in (
        mock.patch.object(dispatcher, "get_current_device", lambda: card),
        mock.patch.object(codegen.devices, "get_context", lambda: context),
        mock.patch.object(codegen.CUDACodeLibrary, "get_cufunc", lambda _: function),
        mock.patch.object(dispatcher.driver, "_to_core_stream", nothing),
        mock.patch.object(dispatcher, "LaunchConfig", nothing),
        mock.patch.object(dispatcher, "launch", nothing),
        mock.patch("numba.cuda.api.current_context", lambda: context),
    ):
        patch.start()
    wrap = cuda.api.from_cuda_array_interface.__wrapped__
    cuda.as_cuda_array = lambda array, sync: wrap(array.__cuda_array_interface__, owner=array, sync=sync)
    cuda.external_stream, cuda.gpus = nothing, double.Contexts()
    from gpuseq.backends.cuda import backend, frames, probe

    probe.driver_version, frames.launcher = lambda: 12090, _watched(frames.launcher)
    backend._Slot._check_against_cpu = nothing
