"""A campaign's projected cost, for people."""

from typing import TextIO

from gpuseq.campaign.plan.cost import Plan, Planned
from gpuseq.model.shard import LARGEST_ARRAY
from gpuseq.report.formats import print_note, write_rows
from gpuseq.report.results import TABLES, table_settings, write_table
from gpuseq.support.values import clock


def write_plan(plan: Plan, format: str, out: TextIO) -> None:
    """Write a row for each point. The total follows a table, and goes to standard error beside JSON and CSV."""
    if format not in TABLES or not plan:
        write_rows((point.as_dict() for point in plan), format, out)
        for line in _remarks(plan) if plan else ():
            print_note(line)
        return
    rows = [
        {"id": point.id, "processor time [95%]": _span(point), "ends_by": point.ends_by, "frames": point.frames}
        | {"judged_by": point.judged_by, "remark": _remark(point)}
        for point in plan
    ]
    write_table(table_settings([point.result for point in plan]), rows, format, out, _remarks(plan))


def _span(cost: Plan | Planned) -> str:
    low = clock(cost.cpu_seconds_low or 0)
    if cost.cpu_seconds is None:
        return f"at least {low}"
    high = "no bound" if cost.cpu_seconds_high is None else clock(cost.cpu_seconds_high)
    return f"{clock(cost.cpu_seconds)} [{low}, {high}]"


def _remark(point: Planned) -> str:
    remarks = ["will see no error"] * point.sees_no_error
    if point.rare_speedup:
        remarks.append(f"--sampling rare is about {float(f'{point.rare_speedup:.1g}'):,.0f} times as quick")
    return "; ".join(remarks)


def _remarks(plan: Plan) -> list[str]:
    lines = [f"{len(plan)} point(s) take {_span(plan)} of one core in all"]
    if plan.array_size is None:
        unbounded = sum(point.cpu_seconds is None for point in plan)
        return [
            *lines,
            f"{unbounded} point(s) saw no error and have no budget: give --max-frames, or more --pilot-time",
        ]
    size, time = plan.array_size, clock(plan.wall_time)
    if size > LARGEST_ARRAY:
        lines.append(f"{time} would take {size:,} tasks, too many for a Slurm array; array.sbatch requeues longer ones")
        size, time = LARGEST_ARRAY, clock(plan.wall_time * size / LARGEST_ARRAY)
    tasks = f"sbatch --array=0-{size - 1}" if size > 1 else "one task is enough"
    return [*lines, f"to finish within {time}, with one core for each task: {tasks}"]
