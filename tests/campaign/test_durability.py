"""Kills, signals, full disks and second writers. benchmarks/kills.py is the long version."""

import errno
import json
import os
import resource
import signal
import threading
from pathlib import Path

import pytest

import gpuseq
from gpuseq.campaign.execution import coordinator
from gpuseq.files import lock
from gpuseq.files.lock import WriterLock
from tests.campaign.kills import JOB, OPTIONS, frames_in, start_eager, survive_kills
from tests.helpers import counts, start, wait_for

# Saving all the time, so that a kill at a random moment often hits a save.


@pytest.mark.proof
def test_kills_lose_nothing_that_was_saved(tmp_path):
    survive_kills(tmp_path / "r.h5", 6)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.proof
def test_a_signal_saves_and_ends_the_run_in_the_middle_of_endless_frames(tmp_path, number):
    """Without an answer to the signal, a frame of the second point would take minutes."""
    campaign, output = tmp_path / "c.toml", tmp_path / "r.h5"
    campaign.write_text(
        'backend = "cpu"\nthreads = 4\nmax_frames = 1e12\n[[curve]]\np = 0.01\n'
        '[[curve]]\ncode = "CC3"\np = 0.2\nmax_steps = 1e9\nmax_frames = 32'
    )
    with start("run", campaign, "-o", output, "--format", "json") as process:
        next(line for line in process.stderr if line.startswith("point "))
        process.send_signal(number)
        out, err = process.communicate(timeout=60)
    assert process.returncode == 128 + number
    assert "Traceback" not in err
    assert counts(json.loads(out)) == counts(gpuseq.load(output))
    assert frames_in(output) > 0
    assert {result.stopped_by for result in gpuseq.load(output)} == {"interrupt"}


def test_a_second_writer_is_refused_and_show_works_meanwhile(cli):
    output = Path("r.h5")
    with start_eager(output) as process:
        try:
            wait_for(lambda: frames_in(output))
            assert f"being written by process {process.pid}" in cli("run --p 0.01 -o r.h5", 2).err
            assert "being written" in cli("merge r.h5 -o r.h5", 2).err
            seen = [sum(row["frames"] for row in cli("show r.h5 --format json").json) for _ in range(50)]
            assert seen == sorted(seen)
        finally:
            process.kill()


@pytest.fixture
def other_host(monkeypatch):
    monkeypatch.setattr(lock, "_process_table", lambda: None)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.02)


def test_a_writer_on_another_host_is_known_by_its_heartbeat(tmp_path, other_host):
    with WriterLock(tmp_path / "r.h5"), pytest.raises(gpuseq.InputError, match="being written"):
        WriterLock(tmp_path / "r.h5").__enter__()


@pytest.mark.parametrize("leftover", ['{"pid": 1, "host": "gone", "token": "x"}', "", "\0\0garbage"])
def test_a_leftover_from_another_host_never_blocks(tmp_path, other_host, monkeypatch, leftover):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.1)
    (tmp_path / "r.h5.lock").write_text(leftover)
    assert gpuseq.run(**JOB, max_frames=5, output=tmp_path / "r.h5")[0].frames == 5
    assert os.listdir(tmp_path) == ["r.h5"]


def test_a_writer_that_lost_its_lock_does_not_save(tmp_path, monkeypatch):
    monkeypatch.setattr(coordinator, "SAVE_SECONDS", 0)
    output, seen = tmp_path / "r.h5", []

    def take_over():
        wait_for(lambda: frames_in(output))
        (tmp_path / "new").write_text("someone else's")
        (tmp_path / "new").replace(tmp_path / "r.h5.lock")
        seen.append(True)

    threading.Thread(target=take_over).start()
    with pytest.raises(gpuseq.RunError, match="taken over"):
        gpuseq.run(**JOB, max_frames=10**12, max_time=120, output=output)
    assert seen
    assert (tmp_path / "r.h5.lock").read_text() == "someone else's"


def test_a_write_that_fails_halfway_leaves_the_last_save_whole(tmp_path):
    output = tmp_path / "r.h5"
    gpuseq.run(**JOB, max_frames=100, output=output)
    before = output.read_bytes()
    limit = (resource.RLIMIT_FSIZE, (len(before) // 2,) * 2)
    with start("run", *OPTIONS, "-o", output, preexec_fn=lambda: resource.setrlimit(*limit)) as process:
        _, err = process.communicate()
    assert process.returncode == 1
    assert "File too large; its last save is whole" in err
    assert "Traceback" not in err
    assert output.read_bytes() == before
    assert os.listdir(tmp_path) == ["r.h5"]


@pytest.mark.parametrize(("call", "code"), [("fsync", errno.ENOSPC), ("replace", errno.EROFS)])
def test_a_disk_that_fails_during_a_run(cli, monkeypatch, call, code):
    monkeypatch.setattr(coordinator, "SAVE_SECONDS", 0)
    real = getattr(os, call)

    def failing(*arguments):
        if frames_in(Path("r.h5")) and threading.current_thread() is threading.main_thread():
            raise OSError(code, os.strerror(code))
        return real(*arguments)

    monkeypatch.setattr(os, call, failing)
    done = cli("run --p 0.01 --max-frames 1e12 -o r.h5 --format json", 1)
    assert os.strerror(code) in done.err
    assert done.json[0]["frames"] >= frames_in(Path("r.h5")) > 0
