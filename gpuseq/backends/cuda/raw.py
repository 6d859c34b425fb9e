"""The source of the RawKernels, specialised for a point, and their struct arguments."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from gpuseq.support.arrays import Array
from gpuseq.support.resources import shipped

WARP = 32
OPTIONS = ("--std=c++17", "--fmad=false")  # CuPy adds -ftz=true to these.
_SCALARS = {"int": np.int32, "u64": np.uint64, "i64": np.int64, "float": np.float32}


@dataclass(frozen=True)
class Program:
    """A file of kernels/, with some members of its structs turned into constants."""

    file: str
    fixed: tuple[tuple[str, str, int], ...] = ()
    """Each entry names a struct and one of its members, and gives the value."""

    @property
    def name(self) -> str:
        return self.file.removesuffix(".cu")

    def specialised(self, **structs: Mapping[str, int]) -> "Program":
        more = [
            (struct, member, int(value)) for struct, members in structs.items() for member, value in members.items()
        ]
        return replace(self, fixed=(*self.fixed, *more))

    @cached_property
    def source(self) -> str:
        """Return the source with its headers pasted in, so that CuPy's cache sees a change in any of them."""
        source = _pasted(self.file)
        for struct, member, value in self.fixed:
            start = source.index(f"  int {member};", _declaration(source, struct).start())
            assert start < _declaration(source, struct).end()
            rest = source[start:].replace(f"int {member};", f"static constexpr int {member} = {value};", 1)
            source = source[:start] + rest
        return source

    def dtype(self, struct: str) -> np.dtype[Any]:
        """Read a struct's layout from its own declaration, so that the two cannot differ."""
        return _dtype(self.source, struct)

    @property
    def parameters(self) -> list[str]:
        """List the structs that the kernel takes, in order."""
        return re.findall(r"const (\w+) \w+", self.source.rpartition(f" {self.name}(")[2].partition(")")[0])

    def struct(self, name: str, members: Mapping[str, Any]) -> Array:
        """Pack a struct as an array of one element, which RawKernel passes by value.

        RawKernel checks no argument, so here a member that is missing or does not fit raises an error.
        """
        value = np.zeros(1, self.dtype(name))
        for member in value.dtype.names or ():
            given = members[member]
            value[member] = given.data.ptr if hasattr(given, "ndim") and given.ndim else np.asarray(given).item()
        return value


@cache
def _pasted(file: str) -> str:
    included: set[str] = set()

    def text(file: str) -> str:
        if file in included:
            return ""
        included.add(file)
        source = (shipped("kernels") / file).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'#include "(.+)"', lambda found: text(found[1]), source)

    return text(file)


def _declaration(source: str, struct: str) -> re.Match[str]:
    found = re.search(rf"struct (?:__align__\(\d+\) )?{struct} {{(.*?)\n}};", source, re.DOTALL)
    assert found is not None, struct
    return found


@lru_cache(maxsize=1024)
def _dtype(source: str, struct: str) -> np.dtype[Any]:
    lines = [line.partition("//")[0].strip(" ;") for line in _declaration(source, struct)[1].strip().splitlines()]
    members = [line.rsplit(" ", 1) for line in lines if line and not line.startswith("static")]
    return np.dtype([(member, np.uint64 if "*" in kind else _SCALARS[kind]) for kind, member in members], align=True)
