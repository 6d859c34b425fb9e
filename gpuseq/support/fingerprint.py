"""A hash of everything that a compiled function depends on, which is the key of its machine code in the cache.

numba's own cache looks only at the time stamp of the function's file. It would miss an edit to a helper in another
file, and would compile again after an edit to a comment. This hash follows the names that the function uses.
"""

import ast
import hashlib
import inspect
import sys
from collections.abc import Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def fingerprint(function: FunctionType, package: str = "gpuseq") -> str:
    """Hash the function's code, its constants, and in the same way every helper from `package` that it calls."""
    return hashlib.sha256("\0".join(_Dependencies(package).of_function(function)).encode()).hexdigest()


class _Dependencies:
    """Yields a piece of text for each thing that a function depends on. Each function or module is visited once."""

    def __init__(self, package: str) -> None:
        self._package = package
        self._visited: set[FunctionType | ModuleType] = set()

    def of_function(self, function: FunctionType) -> Iterator[str]:
        yield f"{function.__module__}.{function.__qualname__}"
        if function in self._visited:
            return
        self._visited.add(function)
        names: list[str] = []
        for code in _nested_code(function.__code__):
            constants = [c for c in code.co_consts if not isinstance(c, CodeType) and c is not function.__doc__]
            yield repr((code.co_code, code.co_argcount, code.co_names, code.co_varnames, constants))
            names += code.co_names
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        for value in (*(function.__defaults__ or ()), *enclosed, *used):
            # Follow a call such as `simd.load(...)`.
            if isinstance(value, ModuleType) and self._is_ours(value.__name__):
                yield from self._of_value(tuple(vars(value)[name] for name in names if name in vars(value)))
            else:
                yield from self._of_value(value)

    def _of_value(self, value: Any) -> Iterator[str]:
        home = getattr(value, "__module__", None) or ""
        if hasattr(value, "py_func"):  # This is a function that numba compiles.
            yield repr(sorted(value.targetoptions.items()))
            yield from self.of_function(value.py_func)
        elif isinstance(value, type):
            yield repr((home, value.__qualname__, getattr(value, "_fields", None)))
        elif isinstance(value, tuple):
            for item in value:
                yield from self._of_value(item)
        elif isinstance(value, np.ndarray):
            yield repr((value.dtype, value.shape, value.tobytes()))
        elif isinstance(value, int | float | str | bytes | np.generic):
            yield repr(value)
        elif callable(value) and self._is_ours(home):
            # An intrinsic or an overloaded function is implemented by other statements of its module.
            yield from self._of_module(sys.modules[home])

    def _of_module(self, module: ModuleType) -> Iterator[str]:
        if module not in self._visited:
            self._visited.add(module)
            yield _statements(module)
            yield from self._of_value(tuple(value for name, value in vars(module).items() if name[:2] != "__"))

    def _is_ours(self, module_name: str) -> bool:
        return module_name.partition(".")[0] == self._package


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_code(constant)


@cache
def _statements(module: ModuleType) -> str:
    """Return the module's source without its comments and docstrings."""
    tree = ast.parse(inspect.getsource(module))
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return ast.dump(tree)
