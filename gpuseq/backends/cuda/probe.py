"""Whether CUDA can be used here, and if not, why. Without a driver, neither CuPy nor numba-cuda is loaded."""

import ctypes
import os
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

from gpuseq.support.cache import cache_folder

DRIVER_LIBRARY = "nvcuda.dll" if os.name == "nt" else "libcuda.so.1"
OLDEST_DEVICE = (7, 5)
INSUFFICIENT_DRIVER, NO_DEVICE = 35, 100  # These are values of cudaError_t.


class Unavailable(Exception):
    def __init__(self, cause: str, remedy: str, broken: bool = False) -> None:
        super().__init__(f"{cause}; {remedy}")
        self.cause, self.remedy = cause, remedy
        self.broken = broken
        """This is true if a driver and the software for it are there, and yet do not work."""


class DeviceInfo(NamedTuple):
    number: int
    """The devices that CUDA_VISIBLE_DEVICES leaves are numbered from 0."""
    name: str
    capability: tuple[int, int]
    multiprocessors: int
    memory: int
    software: str

    def __str__(self) -> str:
        return f"GPU {self.number}: {self.name} (sm_{self.capability[0]}{self.capability[1]}, {self.software})"


def driver_version() -> int | None:
    """Return 1000·major + 10·minor of the newest CUDA that the driver supports; None without a driver."""
    version = ctypes.c_int()
    try:
        failed = ctypes.CDLL(DRIVER_LIBRARY).cuDriverGetVersion(ctypes.byref(version))
    except OSError:
        return None
    return None if failed else version.value or None


def _install_hint(driver: int | None) -> str:
    return f"in the gpuseq checkout, type pip install '.[cuda{13 if (driver or 0) >= 13000 else 12}]'"


def check_software() -> int:
    """Return the driver's version, or raise Unavailable. This neither imports a package nor starts the driver."""
    driver = driver_version()
    install = _install_hint(driver)
    if not (find_spec("cupy") and find_spec("numba_cuda")):
        raise Unavailable(
            "the CUDA extra is not installed" + ("" if driver else " and no NVIDIA driver was found"), install
        )
    if driver is None:
        raise Unavailable(
            "no NVIDIA driver was found",
            "check that `nvidia-smi` works; in Docker, add --gpus all; or type --backend cpu",
        )
    return driver


def probe() -> list[DeviceInfo]:
    """List the visible devices that are new enough. Raises Unavailable if there is none."""
    driver = check_software()
    install = _install_hint(driver)
    os.environ.setdefault("CUPY_CACHE_DIR", str(cache_folder() / "cupy"))
    try:
        cupy = import_module(library := "cupy")
        runtime, wanted = cupy.cuda.runtime, cupy.cuda.nvrtc.getVersion()[0]
        import_module(library := "numba.cuda")
        numba_cuda = import_module("numba_cuda")
    except Exception as error:  # a broken or doubled installation can raise anything
        raise Unavailable(f"{library} does not load ({' '.join(str(error).split())[:200]})", install, True) from None
    supported = f"CUDA {driver // 1000}.{driver % 1000 // 10}"
    older = ", or uninstall cupy-cuda13x and type pip install '.[cuda12]'" if 12000 <= driver < 13000 else ""
    too_old = Unavailable(
        f"the driver is too old: it supports {supported}, and CuPy needs {wanted}", f"update the driver{older}", True
    )
    if driver // 1000 < wanted:
        raise too_old
    try:
        found = [runtime.getDeviceProperties(number) for number in range(runtime.getDeviceCount())]
    except runtime.CUDARuntimeError as error:
        if error.status == INSUFFICIENT_DRIVER:
            raise too_old from None
        if error.status != NO_DEVICE:
            raise Unavailable(f"the driver reports {error}", "check that `nvidia-smi` works", True) from None
        found = []
    if not found:
        hidden = os.environ.get("CUDA_VISIBLE_DEVICES")
        cause = "no CUDA device is visible" + ("" if hidden is None else f" (CUDA_VISIBLE_DEVICES is {hidden!r})")
        raise Unavailable(
            cause, "check `nvidia-smi -L`; on a cluster, ask for one with --gres=gpu:1; or type --backend cpu"
        )
    software = f"driver for {supported}, CuPy {cupy.__version__}, numba-cuda {numba_cuda.__version__}"
    devices = []
    for number, card in enumerate(found):
        sizes = card["multiProcessorCount"], card["totalGlobalMem"]
        devices.append(DeviceInfo(number, card["name"].decode(), (card["major"], card["minor"]), *sizes, software))
    usable = [device for device in devices if device.capability >= OLDEST_DEVICE]
    if not usable:
        raise Unavailable(f"{devices[0]} is older than sm_75", "type --backend cpu")
    return usable
