"""A plug-in that exits, crashes, hangs or prints does the same harm with any number of threads: none to the results."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from gpuseq.campaign.execution.batches import AHEAD
from tests.helpers import ROOT, drawn, start, wait_for

pytestmark = pytest.mark.parametrize("threads", [1, 2])


def started(folder, decoder, threads, *options):
    line = f"run --code CC1 --blocks 40 --p 0.01 --batch 4 --max-frames 2000 -o r.h5 --format json --threads {threads}"
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return start(*line.split(), "--decoder", f"tests.plugins:{decoder}", *options, cwd=folder, env=environment)


def hanging_workers(folder):
    return [int(path.name.partition("-")[2]) for path in folder.glob("hanging-*")]


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] in "ZX"
    except OSError:
        return True


@pytest.mark.parametrize(("decoder", "cause"), [("Exits", "EXIT(0)"), ("Crashes", "SIGSEGV")])
@pytest.mark.proof
def test_a_death_is_named_and_the_frames_before_it_are_kept(tmp_path, threads, decoder, cause):
    run = started(tmp_path, decoder, threads)
    out, err = run.communicate()
    assert run.returncode == 1
    assert "died while running decoder 'faulty'" in err
    assert cause in err
    [saved] = gpuseq.load(tmp_path / "r.h5")
    assert saved.frames == json.loads(out)[0]["frames"]
    assert saved.stopped_by == "error"
    # Only so many batches of four frames can be out at once, so all before those had been counted.
    fatal = np.flatnonzero(drawn(saved.point, 2000).offset[:, 0] & 0xFF == 0xFF)[0]
    assert 0 < fatal - 4 * AHEAD * threads <= saved.frames <= fatal


@pytest.mark.proof
def test_a_hung_decoder_ends_with_max_time(tmp_path, threads):
    run = started(tmp_path, "Hangs", threads, "--max-time", "6")
    out, _ = run.communicate(timeout=120)
    assert run.returncode == 0
    assert json.loads(out)[0]["stopped_by"] == "max_time"
    assert all(map(has_ended, hanging_workers(tmp_path)))


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGKILL, -9)])
@pytest.mark.proof
def test_a_hung_worker_ends_with_its_run(tmp_path, threads, number, status):
    run = started(tmp_path, "Hangs", threads)
    workers = wait_for(lambda: hanging_workers(tmp_path))
    run.send_signal(number)
    run.communicate(timeout=60)
    assert run.returncode == status
    assert wait_for(lambda: all(map(has_ended, workers)), 30)


@pytest.mark.proof
def test_what_a_decoder_prints_goes_to_standard_error(tmp_path, threads):
    out, err = started(tmp_path, "Noisy", threads).communicate()
    assert json.loads(out)[0]["frames"] == 2000
    assert all(text in err for text in ("made", "prepared", "past Python"))
    assert "runs in threads" not in err
