"""Worker processes for plug-ins.

A user's code may exit, crash, hang or print. In a process of its own, none of that can harm the run or its output.
"""

import ctypes
import os
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

PR_SET_PDEATHSIG = 1  # of Linux's prctl


@contextmanager
def plugin_processes(count: int) -> Iterator[Executor]:
    """Start loky's processes, which unlike the standard library's do not run the user's script again."""
    import loky

    pool = loky.ProcessPoolExecutor(count, initializer=_set_up, initargs=(os.getpid(),))
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _set_up(parent: int) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # they reach the whole group; the run answers them
        signal.signal(number, signal.SIG_IGN)
    os.dup2(2, 1)  # standard output is for results alone
    sys.stdout = sys.stderr
    if sys.platform == "linux":  # the kernel ends this process with its parent, even in the middle of a hung call
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:  # the parent died before that took effect
        os._exit(1)
