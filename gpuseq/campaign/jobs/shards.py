"""Which shard a process is, which file it writes, and which resources Slurm has given it."""

import glob
import os
import re
import subprocess
from contextlib import suppress
from pathlib import Path

from gpuseq.errors import InputError
from gpuseq.model.shard import WHOLE, Shard

_RESOURCE_VARIABLES = {
    "cpus-per-task": "SLURM_CPUS_PER_TASK",
    "gres": "SBATCH_GRES",
    "mem": "SLURM_MEM_PER_NODE",
    "partition": "SLURM_JOB_PARTITION",
    "account": "SLURM_JOB_ACCOUNT",
    "qos": "SLURM_JOB_QOS",
}
_RERUN_HINT = "to run some shards of N again, give --shard auto/N, which takes the task's number as the shard's"


def parse_shard(text: str | None, output: str | None) -> Shard:
    """Read `--shard`.

    It is `I/N`; or `auto/N`, where I is this Slurm task's number; or `auto`, which takes both from the Slurm array.
    """
    if text is None:
        return WHOLE
    if found := re.fullmatch(r"(\d{1,9})\s*/\s*(\d{1,9})", text):
        return Shard(int(found[1]), int(found[2]))
    if not (found := re.fullmatch(r"auto(?:\s*/\s*(\d{1,9}))?", text)):
        raise InputError(f"shard {text!r} must be I/N, such as 0/8, or auto, or auto/N")
    task = _array_variable("ID")
    if found[1]:
        count = int(found[1])
        # An array numbered 1 to N has no task 0, so its last task takes shard 0.
        from_one = task == count > 0 and [_array_variable(name) for name in ("MIN", "COUNT")] == [1, count]
        return Shard(0 if from_one else task, count)
    first, last, count = map(_array_variable, ("MIN", "MAX", "COUNT"))
    step = _array_variable("STEP") if os.environ.get("SLURM_ARRAY_TASK_STEP") else 1
    if step < 1 or last - first != step * (count - 1):
        raise InputError(f"--shard auto needs an array without gaps; {_RERUN_HINT}")
    # Slurm does not say whether an array is part of an earlier one. Its numbers and the files beside the output do.
    earlier = set() if output is None else _counts_beside(output)
    if earlier and count not in earlier:
        raise InputError(
            f"this array has {count} task(s), but {output} has shards of {max(earlier)}: to run some of them again, "
            f"give --shard auto/{max(earlier)}; for a new array, give another output or --shard auto/{count}"
        )
    if not earlier and first > (count > 1):
        raise InputError(f"this array starts at task {first}, so it looks like part of a larger one; {_RERUN_HINT}")
    return Shard((task - first) // step, count)


def _array_variable(name: str) -> int:
    try:
        return int(os.environ[f"SLURM_ARRAY_TASK_{name}"])
    except (KeyError, ValueError):
        raise InputError(
            "--shard auto needs the SLURM_ARRAY_TASK_* variables of `sbatch --array`; elsewhere give --shard I/N"
        ) from None


def _counts_beside(output: str) -> set[int]:
    """Return the numbers of shards, N, in the names of the shard files that lie beside this output."""
    path = Path(output).expanduser()
    files = path.glob("shard-*") if path.is_dir() else path.parent.glob(f"{glob.escape(path.stem)}.shard-*")
    return {int(found[1]) for file in files if (found := re.search(r"shard-\d+-of-(\d{1,9})\b", file.name))}


def output_for(output: str, shard: Shard, automatic: bool) -> Path:
    """Return the file that a shard writes.

    Each shard gets a file of its own if the output is a folder, or one name that all tasks of a Slurm array share.
    """
    path = Path(output).expanduser()
    name = f"shard-{shard.padded_index}-of-{shard.count}"
    if output.endswith(("/", os.sep)) or path.is_dir():
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
        return path / ("results.h5" if shard == WHOLE else f"{name}.h5")
    return path.with_name(f"{path.stem}.{name}{path.suffix}") if automatic else path


def slurm_resources() -> dict[str, str] | None:
    """Return the resources of this Slurm job by the names of sbatch's options, or None outside a job."""
    job = os.environ.get("SLURM_JOB_ID")
    if not job and "SLURM_ARRAY_TASK_ID" not in os.environ:
        return None
    found = {option: os.environ.get(variable, "") for option, variable in _RESOURCE_VARIABLES.items()}
    if megabytes := os.environ.get("SLURM_MEM_PER_CPU"):
        found["mem"] = str(int(megabytes) * int(found["cpus-per-task"] or 1))
    if gpus := os.environ.get("SLURM_GPUS_ON_NODE") or len(
        os.environ.get("SLURM_JOB_GPUS", "").replace(",", " ").split()
    ):
        found["gres"] = f"gpu:{gpus}"
    # No variable holds the time limit, the kind of GPU or the features of the nodes, so the queue is asked for those.
    with suppress(OSError, ValueError, subprocess.SubprocessError):
        query = ["squeue", "--noheader", f"--jobs={int(job or '')}", "--format=%b %l %f"]
        gres, time, features = subprocess.run(query, capture_output=True, text=True, timeout=5).stdout.split()[:3]
        asked = {"gres": re.sub("gres[:/]", "", gres), "time": time, "constraint": features}
        found |= {option: value for option, value in asked.items() if value not in ("N/A", "(null)", "UNLIMITED")}
    return {option: value for option, value in found.items() if value}
