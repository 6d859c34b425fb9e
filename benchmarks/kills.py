"""100 SIGKILLs at random moments; and, as root, a real full disk and a real read-only one."""

import os
import subprocess
import tempfile
from pathlib import Path

from tests.campaign.kills import frames_in, start_eager, survive_kills
from tests.helpers import wait_for


def fill(disk):
    subprocess.run(["dd", "if=/dev/zero", f"of={disk / 'filler'}", "bs=1k"], capture_output=True)


def make_read_only(disk):
    wait_for(lambda: not subprocess.run(["mount", "-o", "remount,ro", disk], capture_output=True).returncode)


def break_disk(disk, damage):
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk], check=True)
    try:
        with start_eager(disk / "r.h5") as process:
            wait_for(lambda: frames_in(disk / "r.h5"))
            while process.poll() is None:  # a save frees the room of the file before it
                damage(disk)
            error = process.stderr.read().splitlines()[-1]
        assert process.returncode == 1
        assert error.startswith("error:")
        print(f"{error} ({frames_in(disk / 'r.h5')} frames)")
    finally:
        subprocess.run(["umount", disk], check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        drafts = survive_kills(Path(name, "r.h5"), 100)
        print(f"100 kills, {drafts} during a write: the file opened each time, and resumed to the undisturbed result")
        for damage in (fill, make_read_only) if os.geteuid() == 0 else ():
            break_disk(Path(name), damage)
