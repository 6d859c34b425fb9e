"""The decorators of compiled code. None of these functions may allocate: reference counting is switched off."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from gpuseq.support.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inline(function: F) -> F:
    """Compile a helper into its callers. Python cannot call it, for an entry from Python takes long to compile."""
    return cast(F, numba.njit(**_OPTIONS, forceinline=True, no_cpython_wrapper=True)(function))


def shared(function: F) -> F:
    """Compile a helper into its callers, which may be numba.cuda kernels or Python too."""
    return cast(F, numba.njit(**_OPTIONS, forceinline=True)(function))


def helper(function: F) -> F:
    """Compile a long helper as a function of its own, so that it is compiled once however often it is called."""
    return cast(F, numba.njit(**_OPTIONS, no_cpython_wrapper=True)(function))


def kernel(function: F) -> F:
    """Compile an entry point from Python, which is cached on disk and runs without the interpreter lock."""
    compiled = numba.njit(**_OPTIONS, nogil=True)(function)
    KernelCache.attach_to(compiled)
    return cast(F, compiled)
