"""Keeping the machine code of numba's kernels on disk.

numba's own cache is keyed by the time stamp of one source file, so it misses a change to a function that a kernel
calls. This one takes its place, through numba's private interface. Wherever that interface is not as expected, the
kernel is compiled as if there were no cache.
"""

import contextlib
import hashlib
import pickle
import platform
import secrets
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from gpuseq.support.cache import cache_folder
from gpuseq.support.fingerprint import fingerprint
from gpuseq.support.notes import announce_compiling

CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache:
    """Keeps a kernel's machine code in files that are named after all that the code depends on.

    Such a file never changes, so nodes with different CPUs or builds can share the folder. It starts with a checksum,
    because damaged machine code would crash every later run. A full disk or a damaged file costs one compilation.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher, self._no_cache = dispatcher, dispatcher._cache

    @classmethod
    def attach_to(cls, dispatcher: Any) -> None:
        with contextlib.suppress(AttributeError):
            dispatcher._cache = cls(dispatcher)

    def __getattr__(self, name: str) -> Any:
        """Leave whatever else numba asks of a cache to the object that it has for a function without one."""
        return getattr(self._no_cache, name)

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        """Return the compiled function for a signature and a target context, or None if it has to be compiled."""
        with contextlib.suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            signature, target_context = arguments
            # numba's own cache first imports all that it needs for compiling, which takes half a second.
            rtsys.initialize(target_context)
            content = self._path(signature, target_context.codegen()).read_bytes()
            checksum, code = content[:CHECKSUM_BYTES], content[CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(code).digest():
                return CompileResult._rebuild(target_context, *pickle.loads(code))
        announce_compiling()
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        """Store the function that was compiled for a signature."""
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            signature, compiled = arguments
            if compiled.library.has_dynamic_globals:  # Such code holds addresses of this process.
                return
            path, code = self._path(signature, compiled.codegen), dumps(compiled._reduce())
            draft = path.with_suffix(f".{secrets.token_hex(4)}")
            try:
                draft.write_bytes(hashlib.sha256(code).digest() + code)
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
        return cache_folder() / f"{self._dispatcher.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.nbk"


def _described(argument: Any) -> Any:
    """Describe an argument's type. A named tuple's fields count too, because the machine code finds them by place."""
    if isinstance(argument, numba.types.BaseNamedTuple):
        return argument.instance_class.__module__, str(argument), argument.fields, list(map(_described, argument))
    return str(argument)
