"""The background thread that compiles for a GPU, which the end of a process must allow for."""

import threading

COMPILER_THREAD = "gpuseq compiler"


def compiler_threads() -> list[threading.Thread]:
    return [thread for thread in threading.enumerate() if thread.name == COMPILER_THREAD]
