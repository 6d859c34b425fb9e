"""The source of the RawKernels, and their struct arguments."""

import re
from functools import cache
from typing import Any

import numpy as np

from gpuseq.support.arrays import Array
from gpuseq.support.resources import shipped

THREADS = {"fano": 32, "summed": 32, "viterbi": 128, "bcjr": 128}  # of a block, as in each kernel's launch bounds
OPTIONS = ("--std=c++17", "--fmad=false")  # CuPy adds -ftz=true
_SCALARS = {"int": np.int32, "u64": np.uint64, "i64": np.int64, "float": np.float32}


@cache
def source_of(name: str) -> str:
    """With its headers pasted in, so that CuPy's cache sees a change in any of them."""
    included: set[str] = set()

    def text(file: str) -> str:
        if file in included:
            return ""
        included.add(file)
        source = (shipped("kernels") / file).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'#include "(.+)"', lambda found: text(found[1]), source)

    return text(f"{name}.cu")


@cache
def struct_dtype(name: str) -> np.dtype[Any]:
    """Read from the struct's own declaration, so that the two cannot differ."""
    body = re.findall(
        rf"struct (?:__align__\(\d+\) )?{name} {{(.*?)\n}};", "".join(map(source_of, THREADS)), re.DOTALL
    )[0]
    members = [line.partition("//")[0].strip(" ;").rsplit(" ", 1) for line in body.strip().splitlines()]
    return np.dtype([(member, np.uint64 if "*" in kind else _SCALARS[kind]) for kind, member in members], align=True)


def struct(name: str, **members: Any) -> Array:
    """An array of one element, which RawKernel passes by value. A device array stands for its address.

    RawKernel checks no argument, so every member must be given here, and must fit.
    """
    dtype = struct_dtype(name)
    if set(members) != set(dtype.names or ()):
        raise TypeError(f"struct {name} has the members {dtype.names}, not {tuple(members)}")
    value = np.zeros(1, dtype)
    for member, given in members.items():
        value[member] = given.data.ptr if hasattr(given, "ndim") and given.ndim else np.asarray(given).item()
    return value
