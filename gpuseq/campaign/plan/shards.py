"""Which shard a job is, and which file it writes."""

import os
import re
from pathlib import Path

from gpuseq.errors import InputError
from gpuseq.model.shard import WHOLE, Shard


def parse_shard(text: str | None) -> Shard:
    """`I/N`, or `auto` for this task's place in its Slurm array."""
    if text is None:
        return WHOLE
    if found := re.fullmatch(r"(\d{1,9})\s*/\s*(\d{1,9})", text):
        return Shard(int(found[1]), int(found[2]))
    if text != "auto":
        raise InputError(f"shard {text!r} must be I/N, such as 0/8, or auto")
    try:
        task, first, last, count = (
            int(os.environ[f"SLURM_ARRAY_TASK_{name}"]) for name in ("ID", "MIN", "MAX", "COUNT")
        )
        step = int(os.environ.get("SLURM_ARRAY_TASK_STEP") or 1)
    except (KeyError, ValueError):
        raise InputError(
            "--shard auto needs the SLURM_ARRAY_TASK_* variables of `sbatch --array`; elsewhere give --shard I/N"
        ) from None
    if step < 1 or last - first != step * (count - 1):
        raise InputError(
            "--shard auto needs an array without gaps; to run some shards again, give --shard $SLURM_ARRAY_TASK_ID/N"
        )
    return Shard((task - first) // step, count)


def output_for(output: str, shard: Shard, automatic: bool) -> Path:
    """A folder gets a file for each shard; so does one name that all tasks of an array share."""
    path = Path(output).expanduser()
    name = f"shard-{shard.index:0{len(str(shard.count - 1))}}-of-{shard.count}"
    if output.endswith(("/", os.sep)) or path.is_dir():
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
        return path / ("results.h5" if shard == WHOLE else f"{name}.h5")
    return path.with_name(f"{path.stem}.{name}{path.suffix}") if automatic else path
