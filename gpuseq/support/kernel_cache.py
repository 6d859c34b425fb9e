"""Keeping the machine code of numba's kernels on disk.

numba's own cache is keyed by the time stamp of one source file, so it misses a change to a function that a kernel
calls. This one takes its place, through numba's private interface. Wherever that interface is not as expected, the
kernel is compiled as if there were no cache.
"""

import contextlib
import fcntl
import hashlib
import pickle
import platform
import secrets
import sys
import time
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
LONGEST_WAIT = 90  # After so many seconds, a process that waits for another one's kernel compiles it itself.
# docker/precompile.py fills this folder with the paper's kernels, for two levels of x86-64: AVX2 and AVX-512.
PRECOMPILED = Path(sys.prefix, "share", "gpuseq", "compiled")
_AVX2 = "+avx2,+bmi,+bmi2,+f16c,+fma,+lzcnt,+movbe"
PORTABLE_TARGETS = {"x86-64-v3": _AVX2, "x86-64-v4": f"{_AVX2},+avx512f,+avx512bw,+avx512cd,+avx512dq,+avx512vl"}


class KernelCache:
    """Keeps a kernel's machine code in files that are named after all that the code depends on.

    Such a file never changes, so nodes with different CPUs or builds can share the folder. It starts with a checksum,
    because damaged machine code would crash every later run. A full disk or a damaged file costs one compilation.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher, self._no_cache = dispatcher, dispatcher._cache
        self._turn = contextlib.ExitStack()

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
            target = target_context.codegen().magic_tuple()
            path = cache_folder() / self._file_name(signature, target)
            code = _checked(path) or _checked(PRECOMPILED / self._file_name(signature, _portable(*target)))
            if code := code or self._wait_for(path):
                return CompileResult._rebuild(target_context, *pickle.loads(code))
        announce_compiling()
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        """Store the function that was compiled for a signature."""
        with self._turn, contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            signature, compiled = arguments
            if compiled.library.has_dynamic_globals:  # Such code holds addresses of this process.
                return
            path = cache_folder() / self._file_name(signature, compiled.codegen.magic_tuple())
            code, draft = dumps(compiled._reduce()), path.with_suffix(f".{secrets.token_hex(4)}")
            self._turn.callback(draft.unlink, missing_ok=True)
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(path)

    def _wait_for(self, path: Path) -> bytes | None:
        """Return the code that another process is compiling, or else take the turn to compile it, and return None.

        So the tasks of a job array compile each kernel once. The lock ends with `save_overload`, or with its process.
        """
        self._turn.close()
        lock = self._turn.enter_context(path.with_suffix(".lock").open("a"))
        self._turn.callback(path.with_suffix(".lock").unlink, missing_ok=True)
        deadline = time.monotonic() + LONGEST_WAIT
        while time.monotonic() < deadline:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.05)
        if code := _checked(path):
            self._turn.close()
        return code

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self._dispatcher.py_func)

    def _file_name(self, signature: Any, target: tuple[str, ...]) -> str:
        versions = platform.python_version(), numba.__version__, llvmlite.__version__, np.__version__
        options = sorted(self._dispatcher.targetoptions.items()), numba.config.BOUNDSCHECK, int(numba.config.OPT)
        key = self._fingerprint, list(map(_described, signature)), target, versions, options
        return f"{self._dispatcher.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.nbk"


def _checked(path: Path) -> bytes | None:
    """Return the code in a file, or None if the file is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, code = content[:CHECKSUM_BYTES], content[CHECKSUM_BYTES:]
    return code if checksum == hashlib.sha256(code).digest() else None


def _portable(triple: str, cpu: str, features: str) -> tuple[str, str, str]:
    """Return the best of the portable targets whose code this CPU can run, or else its own."""
    levels = [level for level, needed in PORTABLE_TARGETS.items() if set(needed.split(",")) <= set(features.split(","))]
    return (triple, levels[-1], PORTABLE_TARGETS[levels[-1]]) if levels else (triple, cpu, features)


def _described(argument: Any) -> Any:
    """Describe an argument's type. A named tuple's fields count too, because the machine code finds them by place."""
    if isinstance(argument, numba.types.BaseNamedTuple):
        return argument.instance_class.__module__, str(argument), argument.fields, list(map(_described, argument))
    return str(argument)
