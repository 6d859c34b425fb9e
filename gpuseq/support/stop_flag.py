"""Calling off work that runs in other threads."""

import numpy as np


class Stopped(Exception):
    """The work was called off, so its counts mean nothing."""


class StopFlag:
    """Set by one thread, and polled by the kernels of others."""

    def __init__(self) -> None:
        self.cell = np.zeros(1, np.int32)

    def set(self) -> None:
        self.cell[0] = 1

    def check(self) -> None:
        if self.cell[0]:
            raise Stopped
