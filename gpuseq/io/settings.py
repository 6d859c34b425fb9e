"""The settings of `run`, from a campaign file, options or Python. None means "not given"."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, InstanceOf, ValidationError

from gpuseq.errors import InputError, suggestion
from gpuseq.io.dataset import absolute
from gpuseq.io.text import name_of, read_document
from gpuseq.model.code import Code
from gpuseq.support import values

Integer = Annotated[int, BeforeValidator(values.integer)]
Number = Annotated[float, BeforeValidator(values.number)]
Word = Annotated[str, BeforeValidator(values.word)]
Text = Annotated[str, BeforeValidator(values.joined)]
Integers = Annotated[list[Integer], BeforeValidator(values.items)]
Numbers = Annotated[list[Number], BeforeValidator(values.items)]
Words = Annotated[list[Word], BeforeValidator(values.items)]
Model = TypeVar("Model", bound=BaseModel)

UNSUPPORTED = {
    "tail_biting": "tail-biting",
    "tailbiting": "tail-biting",
    "recursive": "recursive",
    "feedback": "recursive",
}
# Giving a key of the first kind withdraws those of the second kind that a lower layer gave.
REPLACES = {"p": ("p_ins", "p_del"), "blocks": ("bits", "length"), "bits": ("blocks",)}


class Curve(BaseModel):
    """A grid of points, and when each of them stops."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    code: Annotated[list[str | InstanceOf[Code]], BeforeValidator(values.codes)] | None = None
    blocks: Integers | None = None
    bits: Integers | None = None
    length: Integers | None = None
    closing: Integers | None = None
    merge: Integers | None = None
    puncture: Text | None = None
    offset: Words | None = None
    alphabet: Word | None = None
    p: Numbers | None = None
    p_ins: Numbers | None = None
    p_del: Numbers | None = None
    p_sub: Numbers | None = None
    traces: Integers | None = None
    reads: Text | None = None
    centers: Text | None = None
    orient: bool | None = None
    primers: Text | None = None
    label: Text | None = None
    decoder: Words | None = None
    delta: Numbers | None = None
    tail: Words | None = None
    max_steps: Integers | None = None
    max_drift: Words | None = None
    max_ins: Integers | None = None
    max_del: Integers | None = None
    bias: Words | None = None
    bursts: Text | None = None
    ml_bound: bool | None = None
    seed: Integers | None = None
    max_frames: Integer | None = None
    max_errors: Integer | None = None
    precision: Number | None = None
    stop_on: Word | None = None


class ClusterTable(BaseModel):
    """The jobs that `--cluster` submits."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    kind: Word | None = None
    jobs: Integer = 1
    cores: Integer = 1
    gpus: Integer = 0
    memory: Text = "2GB"
    walltime: Text = "01:00:00"
    queue: Text | None = None
    account: Text | None = None
    interface: Text | None = None
    host: Text | None = None
    python: Text | None = None
    log_directory: Text | None = None
    shared_directory: Text | None = None
    job_extra_directives: list[str] = []
    job_script_prologue: list[str] = []


def _cluster_table(value: Any) -> Any:
    return {"kind": value} if isinstance(value, str) else value


class Settings(Curve):
    curve: (
        Annotated[list[Curve], BeforeValidator(lambda value: [value] if isinstance(value, dict) else value)] | None
    ) = None
    max_time: Annotated[float, BeforeValidator(values.duration)] | None = None
    backend: Word | None = None
    threads: Integer | None = None
    batch: Integer | None = None
    shard: Word | None = None
    scheduler: Text | None = None
    cluster: Annotated[ClusterTable, BeforeValidator(_cluster_table)] | None = None
    output: Text | None = None
    keep_frames: bool | None = None
    format: Word | None = None


def parse_settings(given: Mapping[str, Any], where: str = "") -> Settings:
    """Keys may have dashes or underscores. `where` starts any error message."""
    try:
        return Settings.model_validate(_with_plain_keys(given, where))
    except ValidationError as error:
        problem = error.errors()[0]
    path = [part for part in problem["loc"] if isinstance(part, str)]
    place = where + (f"curve {int(problem['loc'][1]) + 1}: " if path[0] == "curve" and len(path) > 1 else "")
    if problem["type"] != "extra_forbidden":
        key = path[1] if path[0] in ("curve", "cluster") and len(path) > 1 else path[0]
        raise InputError(f"{place}{key}: {problem['msg'].removeprefix('Value error, ')}")
    key = path[-1]
    if key in UNSUPPORTED:
        raise InputError(f"{place}{UNSUPPORTED[key]} codes are not supported")
    if len(path) > 1 and key in Settings.model_fields:
        raise InputError(f"{place}{key} does not belong in [{path[0]}]: move it above the first table")
    known = ClusterTable if path[0] == "cluster" and len(path) > 1 else Settings
    raise InputError(f"{place}unknown key {key!r}: {suggestion(key, known.model_fields)}")


def _with_plain_keys(value: Any, where: str) -> Any:
    if isinstance(value, list):
        return [_with_plain_keys(item, where) for item in value]
    if not isinstance(value, Mapping):
        return value
    plain: dict[str, Any] = {}
    for key, item in value.items():
        name = key.strip().lower().replace("-", "_")
        if name in plain:
            raise InputError(f"{where}key {name!r} is given twice")
        if item is not None:
            plain[name] = _with_plain_keys(item, where)
    return plain


def read_campaign(path: Path | str) -> Settings:
    """Files that a campaign reads are found from its own folder."""
    try:
        document = tomllib.loads(read_document(path).replace("\u00a0", " "))  # as pasted from a web page
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "; results go after -o" if str(path).endswith(".h5") else ""
        raise InputError(f"{name_of(path)} is not a TOML campaign file: {error}{hint}") from None
    settings = parse_settings(document, f"{name_of(path)}: ")

    def anchored(curve: Model) -> Model:
        given = {key: getattr(curve, key) for key in ("reads", "centers", "bursts")}
        files = {key: absolute(name, Path(path).parent) for key, name in given.items() if name not in (None, "none")}
        return curve.model_copy(update=files)

    return anchored(settings).model_copy(update={"curve": settings.curve and list(map(anchored, settings.curve))})


def overlaid(lower: Model, upper: BaseModel) -> Model:
    """`lower`, with the keys that it has and that `upper` gives."""
    update = {key: value for key, value in upper if value is not None and key in type(lower).model_fields}
    if isinstance(lower, Settings) and lower.cluster and (table := update.get("cluster")):
        update["cluster"] = lower.cluster.model_copy(update=table.model_dump(exclude_unset=True))
    withdrawn = {old: None for key in update for old in REPLACES.get(key, ())}
    return lower.model_copy(update=withdrawn | update)
