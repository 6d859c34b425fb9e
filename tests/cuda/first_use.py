"""Many threads open the GPU at once, on numba-cuda's own Python code. Only its calls into the driver are stand-ins.

It prints how many device objects and contexts numba-cuda made, and the errors that the threads met.
"""

import json
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

from numba import cuda
from numba.cuda.cudadrv import driver as driver_module

from tests.cuda import double

THREADS, DEVICES = 8, 2
made = {"devices": 0, "contexts": 0}
thread = threading.local()


def context_stack():
    return vars(thread).setdefault("stack", [0])


class DriverDevice:
    """In place of cuda.core's. Like the driver, it takes long enough for other threads to run meanwhile."""

    def __init__(self, number):
        made["devices"] += 1
        time.sleep(0.02)
        self.device_id, self.compute_capability, self.name, self.uuid = number, (9, 0), "stand-in", number
        self.context = SimpleNamespace(handle=100 + number, _handle=100 + number)

    def set_current(self):
        made["contexts"] += 1
        time.sleep(0.02)
        context_stack().append(self.context.handle)


def install():
    driver_module.ExperimentalDevice, driver_module.get_cuda_native_handle = DriverDevice, int
    vars(driver_module.driver).update(
        is_initialized=True,
        cuDeviceGetCount=lambda: DEVICES,
        cuCtxGetCurrent=lambda: context_stack()[-1],
        cuCtxGetDevice=lambda: context_stack()[-1] - 100,
        cuCtxPushCurrent=lambda handle: context_stack().append(handle),
        cuCtxPopCurrent=lambda: context_stack().pop(),
        cuMemGetInfo=lambda: (2**30, 2**30),
    )
    double.machine.devices, sys.modules["cupy"] = DEVICES, double.module()


def through_gpuseq():
    """As the threads of a Dask worker do: each chooses the back end, and then takes a stream."""
    from gpuseq.backends.choose import choose_backend

    with choose_backend("cuda").backend._slot() as slot:
        assert cuda.current_context().device.id == slot.gpu.info.number
        cuda.external_stream(slot.stream.ptr)


def unguarded():
    with cuda.gpus[0]:
        pass


if __name__ == "__main__":
    install()
    from gpuseq.backends.cuda import probe

    probe.driver_version, barrier = lambda: 12090, threading.Barrier(THREADS)
    with ThreadPoolExecutor(THREADS) as pool:
        starts = [pool.submit(lambda: (barrier.wait(), globals()[sys.argv[1]]())) for _ in range(THREADS)]
    print(json.dumps(made | {"errors": [repr(start.exception()) for start in starts if start.exception()]}))
