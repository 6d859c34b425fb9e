"""A channel of one's own: as in a nanopore, a symbol that repeats the one before is the likelier to be lost.

gpuseq run --code CC1 --channel examples.run_channel:RunChannel --assume-p-del 0.01
"""

import numpy as np


class RunChannel:
    name = "runs"

    def __init__(self, p_repeat=0.018, p_other=0.002, traces=1):
        self.settings = {"p_repeat": p_repeat, "p_other": p_other, "traces": traces}  # they enter the point's id

    def transmit(self, codeword, rng):
        """All chance must come from `rng`: then a frame is the same on any worker, and can be replayed."""
        repeats = np.append(False, codeword[1:] == codeword[:-1])
        p_del = np.where(repeats, self.settings["p_repeat"], self.settings["p_other"])
        return [codeword[rng.random(len(codeword)) >= p_del] for _ in range(self.settings["traces"])]
