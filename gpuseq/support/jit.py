"""The decorators of compiled code. None of these functions may allocate: reference counting is switched off."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from gpuseq.support.compiler import compiled
from gpuseq.support.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"_nrt": False, "error_model": "numpy"}


def inline(function: F) -> F:
    """Compile a helper into its callers."""
    return cast(F, compiled(function, is_helper=True, forceinline=True, **_OPTIONS))


def shared(function: F) -> F:
    """Compile a helper into its callers, which may be numba.cuda kernels too. So it must not use `simd`."""
    return inline(function)


def helper(function: F) -> F:
    """Compile a long helper as a function of its own, so that it is compiled once however often it is called."""
    return cast(F, compiled(function, is_helper=True, **_OPTIONS))


def kernel(function: F) -> F:
    """Compile an entry point from Python, which is cached on disk and runs without the interpreter lock."""
    dispatcher = compiled(function, is_helper=False, nogil=True, **_OPTIONS)
    KernelCache.attach_to(dispatcher)
    return cast(F, dispatcher)
