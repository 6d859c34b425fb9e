"""Killing a campaign again and again."""

import random
import signal
import subprocess
import sys
import time

import gpuseq
from tests.helpers import wait_for

EAGER = "import gpuseq.campaign.execution.coordinator as c, gpuseq.cli.main as m; c.SAVE_SECONDS = 0; m.main()"
JOB = {"code": "CC1", "p": "0.01,0.02", "backend": "cpu"}
OPTIONS = [part for key, value in JOB.items() for part in (f"--{key}", value)]


def frames_in(path):
    return sum(result.frames for result in gpuseq.load(path)) if path.exists() else 0


def start_eager(output, *options):
    command = [
        sys.executable,
        "-c",
        EAGER,
        "run",
        *OPTIONS,
        "--max-frames",
        "1e12",
        "--batch",
        "200",
        "-o",
        output,
        *options,
    ]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def survive_kills(output, kills):
    """Returns how many of the kills left a half-written draft behind."""
    chance, saved, drafts = random.Random(1), 0, 0
    for _ in range(kills):
        with start_eager(output, "--keep-frames") as process:
            wait_for(lambda before=saved: frames_in(output) > before or process.poll() is not None)
            time.sleep(chance.uniform(0, 0.2))
            process.kill()
            assert process.wait() == -signal.SIGKILL, process.stderr.read()
        drafts += any(output.parent.glob(".*.draft"))
        assert frames_in(output) > saved
        saved = frames_in(output)
    budget = max(result.frames for result in gpuseq.load(output)) + 100
    resumed = gpuseq.run(**JOB, max_frames=budget, output=output, keep_frames=True)
    assert [r.tally for r in resumed] == [r.tally for r in gpuseq.run(**JOB, max_frames=budget)]
    kept = gpuseq.load_frames(output, resumed[0].id)
    assert (len(kept), kept["bit_errors"].sum()) == (budget, resumed[0].bit_errors)
    assert sorted(path.name for path in output.parent.iterdir()) == [output.name, output.name + ".frames"]
    return drafts
