"""The decorators of compiled code. None of these functions may allocate: reference counting is switched off."""

import contextlib
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import get_host_cpu_name
from numba.core.caching import FunctionCache
from numba.core.codegen import get_host_cpu_features
from numba.core.runtime import rtsys

from gpuseq.support.cache import cache_folder
from gpuseq.support.notes import announce_compiling

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A full disk or a cut cache file costs a compilation, not the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba's own method first imports all that it needs for compiling, which takes half a second.
            rtsys.initialize(target_context)
            compiled = self._load_overload(sig, target_context)
        except Exception:
            compiled = None
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            announce_compiling()
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


@cache
def _target() -> str:
    """The name of this kind of CPU's own cache folder.

    numba numbers its cache files in the order of compiling. Two nodes with different CPUs and one home folder could
    pick the same number at the same time, and each then load the other's machine code.
    """
    target = (
        numba.__version__,
        numba.config.CPU_NAME,
        numba.config.CPU_FEATURES,
        get_host_cpu_name(),
        get_host_cpu_features(),
    )
    return f"{zlib.crc32(repr(target).encode()):08x}"


def inline(function: F) -> F:
    """A helper, compiled into its callers. Python cannot call it: an entry for that can take longer to compile."""
    return cast(F, numba.njit(**_OPTIONS, forceinline=True, no_cpython_wrapper=True)(function))


def shared(function: F) -> F:
    """Likewise, but numba.cuda and Python can call it too."""
    return cast(F, numba.njit(**_OPTIONS, forceinline=True)(function))


def helper(function: F) -> F:
    """A long helper, which stays a function of its own, so that it is compiled once however often it is called."""
    return cast(F, numba.njit(**_OPTIONS, no_cpython_wrapper=True)(function))


def kernel(function: F) -> F:
    """An entry point from Python: cached on disk, and run without the interpreter lock."""
    compiled = numba.njit(**_OPTIONS, nogil=True)(function)
    # The cache reads its folder from this setting once, here; the user's own numba code keeps its own.
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder() / _target())
    try:
        compiled._cache = _OptionalCache(function)
    finally:
        numba.config.CACHE_DIR = before
    return cast(F, compiled)
