"""One writer for each results file, on any file system: no file locks, and no comparing of clocks.

The writer creates FILE.lock exclusively, which NFS does atomically, and rewrites a counter in it every second. A lock
is a leftover if its process is seen to be gone, or if its counter stands still. A writer that was only frozen finds
out before its next save that the lock is no longer its own, and does not save.
"""

import contextlib
import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self

from gpuseq.errors import InputError, RunError
from gpuseq.files.outputs import precious_kind

BEAT_SECONDS = 1.0
SILENCE_SECONDS = 10.0


class WriterLock:
    def __init__(self, target: Path, note: Callable[[str], None] = lambda text: None) -> None:
        self.target, self.path, self._note = target, _lock_of(target), note
        self._owner: dict[str, Any] = {
            "token": secrets.token_hex(8),
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "process_table": _process_table(),
            "started": _start_time(os.getpid()),
        }
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> Self:
        try:
            while not self._create():
                self._clear_leftover()
        except OSError as error:
            raise RunError(f"cannot write in the folder of {self.target}: {error.strerror}") from None
        self._heart.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        with contextlib.suppress(OSError, RunError):
            self.check()
            self.path.unlink()

    def check(self) -> None:
        if self._owner["token"] not in (_read(self.path) or ""):
            raise RunError(f"another run has taken over {self.target}, or its lock was removed, so this one stops")

    def _content(self, beat: int) -> bytes:
        return json.dumps({**self._owner, "beat": f"{beat:012}"}).encode()

    def _create(self) -> bool:
        try:
            descriptor = os.open(self.path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666)
        except FileExistsError:
            return False
        try:
            with open(descriptor, "wb") as file:
                file.write(self._content(0))
        except OSError:
            self.path.unlink()
            raise
        return True

    def _clear_leftover(self) -> None:
        """Remove the lock of a writer that has gone, or raise InputError if the writer is alive."""
        if kind := precious_kind(self.path):
            raise InputError(f"{self.path} is {kind}, but that name is needed for a lock: give another output")
        seen = _read(self.path)
        if owner := live_writers([self.target], self._note).get(self.target):
            raise InputError(
                f"{self.target} is being written by process {owner.get('pid')} on {owner.get('host')}: wait for it, "
                "or give this run another output (shards each need their own)"
            )
        if _read(self.path) == seen:
            self.path.unlink(missing_ok=True)

    def _beat(self) -> None:
        beat = 0
        while not self._released.wait(BEAT_SECONDS):
            beat += 1
            with contextlib.suppress(OSError), open(self.path, "r+b") as file:
                if str(self._owner["token"]).encode() in file.read():
                    file.seek(0)
                    file.write(self._content(beat))


def live_writers(
    targets: Iterable[Path], note: Callable[[str], None] = lambda text: None
) -> dict[Path, dict[str, Any]]:
    """Return the owner of the lock of each file that is being written. Locks of other machines are watched together."""
    live, watched = {}, {}
    for target in targets:
        if (seen := _read(_lock_of(target))) is not None:
            owner = _parse(seen)
            if not owner.get("process_table") or owner["process_table"] != _process_table():
                watched[target] = seen
            elif _start_time(owner["pid"]) == owner.get("started"):
                live[target] = owner
    if watched:
        first = _lock_of(next(iter(watched)))
        note(f"{first} exists; watching it for up to {SILENCE_SECONDS:g} s to see if its writer is alive")
    deadline = time.monotonic() + SILENCE_SECONDS
    while watched and time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 5)
        for target, seen in list(watched.items()):
            if (now := _read(_lock_of(target))) != seen:
                del watched[target]
                if now is not None:
                    live[target] = _parse(now) or {"pid": None}
    return live


def _lock_of(target: Path) -> Path:
    return target.with_name(target.name + ".lock")


def _read(lock: Path) -> str | None:
    try:
        return lock.read_text(errors="replace")  # A fresh open makes NFS fetch the latest content.
    except FileNotFoundError:
        return None


def _parse(content: str) -> dict[str, Any]:
    with contextlib.suppress(ValueError):
        if isinstance(owner := json.loads(content), dict) and isinstance(owner.get("pid"), int):
            return owner
    return {}


def _process_table() -> str | None:
    """Name the table of process ids, which two processes share only within one boot, container and user."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')} {os.getuid()}"
    except OSError:
        return None


def _start_time(pid: int) -> str | None:
    """Return when a process started, which tells it from a later one with the same id; or None if it has ended."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    # The fields after the name start with the state, where Z and X mean dead. The twentieth is the start time.
    return None if fields[0] in "ZX" else fields[19]
