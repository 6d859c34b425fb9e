"""The decorators of compiled code. None of these functions may allocate: reference counting is switched off."""

import contextlib
import hashlib
import pickle
import platform
import secrets
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from gpuseq.support.cache import cache_folder
from gpuseq.support.fingerprint import fingerprint
from gpuseq.support.notes import announce_compiling

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class _KernelCache(NullCache):  # type: ignore[misc]
    """Keeps a kernel's machine code in files that are named after all that the code depends on.

    Such a file never changes, so nodes with different CPUs or builds can share the folder. A full disk or a cut file
    costs a compilation, not the run.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba's own cache first imports all that it needs for compiling, which takes half a second.
        rtsys.initialize(target_context)
        path = self._path(sig, target_context.codegen())
        try:
            return CompileResult._rebuild(target_context, *pickle.loads(path.read_bytes()))
        except Exception:
            announce_compiling()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if data.library.has_dynamic_globals:  # such code holds addresses of this process
            return
        path = self._path(sig, data.codegen)
        draft = path.with_suffix(f".{secrets.token_hex(4)}")
        with contextlib.suppress(OSError):
            try:
                draft.write_bytes(dumps(data._reduce()))
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self._dispatcher.py_func)

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = platform.python_version(), numba.__version__, llvmlite.__version__, np.__version__
        options = sorted(self._dispatcher.targetoptions.items()), numba.config.BOUNDSCHECK, int(numba.config.OPT)
        key = self._fingerprint, list(map(_described, signature)), codegen.magic_tuple(), versions, options
        return cache_folder() / f"{self._dispatcher.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.nbc"


def _described(argument: Any) -> Any:
    """Describe an argument's type. A named tuple's fields count too, because the machine code finds them by place."""
    if isinstance(argument, numba.types.BaseNamedTuple):
        return argument.instance_class.__module__, str(argument), argument.fields, list(map(_described, argument))
    return str(argument)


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
    compiled._cache = _KernelCache(compiled)
    return cast(F, compiled)
