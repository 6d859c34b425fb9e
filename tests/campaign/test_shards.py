import itertools
import shutil
from pathlib import Path

import pytest

import gpuseq
from gpuseq.model.shard import Shard
from tests.helpers import counts, start, wait_for

JOB = "run --code CC1 --blocks 60 --p 0.01,0.03"


def test_seven_merged_shards_equal_one_run(cli):
    for index in range(7):
        cli(f"{JOB} --max-frames 3000 --shard {index}/7 -o shards/")
    whole = cli(f"{JOB} --max-frames 3000 -o whole.h5 --format json").json
    assert counts(cli("merge shards -o merged.h5 --format json").json) == counts(whole)
    assert counts(cli("show shards merged.h5 shards/shard-2-of-7.h5 --format json").json) == counts(whole)
    assert [r.tally for r in gpuseq.load("merged.h5")] == [r.tally for r in gpuseq.load("whole.h5")]
    longer = f"{JOB} --max-frames 3500 --format json"
    assert counts(cli(longer + " -o merged.h5").json) == counts(cli(longer).json)


def test_an_older_copy_counts_nothing_twice_and_missing_shards_are_named(cli):
    cli(f"{JOB} --max-frames 500 --shard 1/5 -o a.h5")
    shutil.copy("a.h5", "old.h5")
    cli(f"{JOB} --max-frames 1000 --shard 1/5 -o a.h5")
    for order in itertools.permutations(["a.h5", "old.h5", "a.h5"]):
        shown = cli(f"show {' '.join(order)} --format json")
        assert shown.json[0]["frames"] == 200
        assert "missing shards: 0/5, 2/5 to 4/5" in shown.err


def test_overlapping_shards_are_refused_by_name(cli):
    for name, shard in (("half", "0/2"), ("third", "1/3"), ("quarter", "1/4")):
        cli(f"{JOB} --max-frames 120 --shard {shard} -o {name}.h5")
    assert cli("show half.h5 quarter.h5 --format json").json[0]["frames"] == 90
    error = cli("merge half.h5 third.h5 -o merged.h5", 2).err
    assert all(part in error for part in ("half.h5", "third.h5", "frame 4"))
    assert not Path("merged.h5").exists()
    assert "--shard 0/2" in cli(f"{JOB} -o half.h5", 2).err


def test_each_shard_takes_its_part_of_the_budgets(cli):
    assert cli(f"{JOB} --max-errors 100 --shard 2/8 --format json").json[0]["frame_errors"] == 13
    assert cli(f"{JOB} --max-frames 3 --shard 5/8 --format json").json[0]["frames"] == 0
    for index in range(4):
        cli(f"{JOB} --precision 0.1 --shard {index}/4 -o shards/")
    merged = gpuseq.load("shards")[0]
    assert 0.08 < (merged.fer_high - merged.fer_low) / 2 / merged.fer < 0.105


def test_shard_auto(cli, monkeypatch):
    assert "SLURM_ARRAY" in cli(f"{JOB} --shard auto", 2).err
    for name, value in {"ID": 5, "MIN": 1, "MAX": 7, "STEP": 2, "COUNT": 4}.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
    cli(f"{JOB} --max-frames 40 --shard auto -o r.h5")
    assert gpuseq.load("r.shard-2-of-4.h5")[0].frames == 10
    monkeypatch.setenv("SLURM_ARRAY_TASK_COUNT", "3")
    assert "without gaps" in cli(f"{JOB} --shard auto", 2).err


@pytest.mark.parametrize(("first", "second"), list(itertools.product(range(1, 7), repeat=2)))
def test_first_common_frame(first, second):
    for one, other in itertools.product(range(first), range(second)):
        common = [frame for frame in range(40) if (frame % first, frame % second) == (one, other)]
        assert Shard(one, first).first_common_frame(Shard(other, second)) == min(common, default=None)


def test_part_of_an_array_keeps_its_shard_or_is_refused(cli, monkeypatch):
    def task(number, first, last, options, status=0):
        for name, value in {"ID": number, "MIN": first, "MAX": last, "COUNT": last - first + 1}.items():
            monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
        return cli(f"{JOB} --max-frames 80 {options}", status).err

    for first, last in ((7, 7), (1, 1), (4, 7)):
        assert "auto/N" in task(last, first, last, "--shard auto -o shards/", 2)
    for output in ("shards/", "r.h5"):
        task(2, 0, 7, f"--shard auto -o {output}")
        assert all("auto/8" in task(0, 0, last, f"--shard auto -o {output}", 2) for last in (0, 3))
        task(7, 7, 7, f"--shard auto/8 -o {output}")
    assert [gpuseq.load(name)[0].frames for name in ("shards/shard-7-of-8.h5", "r.shard-7-of-8.h5")] == [10, 10]
    assert "does not exist" in task(8, 8, 8, "--shard auto/8", 2)
    task(8, 1, 8, "--shard auto/8 -o shards/")
    assert Path("shards/shard-0-of-8.h5").exists()


def stopped_by(cli, line):
    return [row["stopped_by"] for row in cli(f"{line} --format json").json]


def test_a_point_is_unfinished_until_every_shard_has_met_the_latest_rule(cli):
    assert stopped_by(cli, f"{JOB} --max-frames 200 --shard 0/2 -o shards/") == ["max_frames"] * 2
    assert stopped_by(cli, "show shards") == ["unfinished"] * 2
    cli(f"{JOB} --max-frames 200 --shard 1/2 -o shards/")
    assert stopped_by(cli, "show shards") == ["max_frames"] * 2
    cli(f"{JOB} --max-frames 400 --shard 1/2 -o shards/")
    assert stopped_by(cli, "merge shards -o merged.h5") == stopped_by(cli, "show merged.h5") == ["unfinished"] * 2
    cli(f"{JOB} --max-frames 400 --shard 0/2 -o shards/")
    assert stopped_by(cli, "merge shards -o merged.h5") == ["max_frames"] * 2


@pytest.mark.parametrize("shard", ["0/1", "1/2"])
def test_a_killed_run_is_unfinished(cli, shard):
    job = "run --code CC1 --blocks 60 --p 0.01 -o shards/ --max-frames"
    for done in {"0/1": ["0/1"], "1/2": ["0/2", "1/2"]}[shard]:
        cli(f"{job} 200 --shard {done}")
    with start(*f"{job} 1e12 --shard {shard} --threads 1".split()) as process:
        try:
            wait_for(lambda: not all(entry.stopped_by for entry in gpuseq.load("shards")[0].entries))
            assert stopped_by(cli, "show shards") == [None if shard == "0/1" else "unfinished"]
        finally:
            process.kill()
    assert stopped_by(cli, "show shards") == ["unfinished"]
