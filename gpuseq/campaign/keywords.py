"""The keywords of `run` and its relatives, for `help` and for editors. A test holds them to the declared settings."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias, TypedDict, TypeVar

from gpuseq.model.setting import Setting

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])
Grid: TypeAlias = T | Iterable[T] | str | None
"""One value, or several that make a grid."""
File: TypeAlias = str | os.PathLike[str]


class Keywords(TypedDict, total=False):
    curve: Iterable[Mapping[str, Any]]
    code: Any
    blocks: Grid[int]
    bits: Grid[int]
    length: Grid[int]
    closing: Grid[int]
    merge: Grid[int]
    puncture: str | None
    alphabet: str | None
    outer: Grid[str]
    degrees: Any
    offset: Grid[str]
    code_file: File | None
    decoder: Any
    delta: Grid[float]
    tail: Grid[str]
    max_steps: Grid[float]
    max_drift: Grid[int | str]
    max_ins: Grid[int]
    max_del: Grid[int]
    bias: Grid[float | str]
    beam: Grid[int]
    beam_margin: Grid[int | str]
    stack_size: Grid[int]
    rounds: Grid[int]
    iterations: Grid[int]
    bursts: File | None
    seed: Grid[int]
    traces: Grid[int]
    assume_p_sub: Grid[float]
    assume_p_del: Grid[float]
    assume_p_ins: Grid[float]
    assume_p: Grid[float]
    channel: Any
    channel_model: File | None
    coverage: Grid[str]
    p_sub: Grid[float]
    p_del: Grid[float]
    p_ins: Grid[float]
    p: Grid[float]
    reads: File | None
    centers: File | None
    copies: str | None
    primers: str | None
    orient: bool
    label: str | None
    ml_bound: bool
    measure: str | None
    particles: Grid[int]
    air: bool
    sampling: Grid[str]
    max_frames: float | None
    max_errors: float | None
    precision: float | None
    stop_on: str | None
    backend: str | None
    threads: int | None
    format: str | None
    gpu_kernel: str | None
    output: File | None
    max_time: float | str | None
    batch: int | None
    shard: str | None
    scheduler: str | None
    cluster: Any
    keep_frames: bool


class ThresholdKeywords(Keywords, total=False):
    target: Grid[float]


class PlanKeywords(Keywords, total=False):
    pilot_time: float | str | None
    wall_time: float | str | None


def listing(declared: Mapping[str, Setting]) -> Callable[[F], F]:
    """Put the settings that a function takes as `**settings` into its signature and its docstring."""

    def decorate(function: F) -> F:
        *own, rest = (signature := inspect.signature(function)).parameters.values()
        keywords = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in declared]
        vars(function)["__signature__"] = signature.replace(parameters=[*own, *keywords, rest])
        lines = "".join(f"    {name}: {setting.described}\n" for name, setting in declared.items())
        function.__doc__ = f"{inspect.cleandoc(function.__doc__ or '')}\n\nKeywords:\n{lines}"
        return function

    return decorate
