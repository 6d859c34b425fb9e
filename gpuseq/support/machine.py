"""The cores and memory that this process may use."""

import math
import os
import resource
from pathlib import Path

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def usable_cores() -> int:
    """Return the least of the affinity mask, the cgroup quota and SLURM_CPUS_PER_TASK.

    `loky.cpu_count` reads only the root cgroup, so it would miss the quota of a batch job or a systemd unit.
    """
    bounds = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder in _cgroup_folders("cpu"):
        quota = _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if len(quota) == 2:
            bounds.append(math.ceil(quota[0] / quota[1]))
    if (granted := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal():
        bounds.append(int(granted))
    return max(min(bounds), 1)


def node_memory() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def usable_memory() -> int:
    """Return the bytes of the machine's memory, or the limit of the cgroup or of `ulimit -v` if that is less."""
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    bounds = [node_memory(), *([] if address_space == resource.RLIM_INFINITY else [address_space])]
    for folder in _cgroup_folders("memory"):
        bounds += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    return min(bounds)


def _cgroup_folders(controller: str) -> list[Path]:
    """Return our cgroup and those above it, in both versions: a limit on any of them holds."""
    folders = []
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            cgroup = Path(path.lstrip("/"))
            folders += [CGROUPS / (controller if controllers else "") / part for part in (cgroup, *cgroup.parents)]
    return folders


def _numbers(*paths: Path) -> list[int]:
    """Read the numbers in these files; none if one is missing or says that there is no limit (`max`, or -1)."""
    words = [word for path in paths for word in _text(path).split()]
    return [int(word) for word in words] if all(word.isdecimal() for word in words) else []


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
