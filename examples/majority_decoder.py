"""A decoder of one's own: decode each trace by itself, and let the results vote on each bit.

gpuseq run --code CC1 --p 0.02 --traces 3 --decoder fano,examples.majority_decoder:MajorityDecoder
"""

import numpy as np

import gpuseq


class MajorityDecoder:
    name = "majority"

    def __init__(self, max_steps=10_000):
        self.settings = {"max_steps": max_steps}  # they enter the point's id

    def prepare(self, code, channel):
        """Called once for each point and worker: the place to build tables."""
        decoder = gpuseq.Decoder("fano", max_steps=self.settings["max_steps"])

        def decode(clusters, offsets):
            messages = np.full((len(clusters), code.message_bits), -1)
            for frame, (traces, offset) in enumerate(zip(clusters, offsets, strict=True)):
                results = gpuseq.decode_clusters(code, traces, channel, decoder=decoder, offset=offset, backend="cpu")
                if votes := [result.message for result in results if result.finished]:
                    messages[frame] = np.mean(votes, axis=0) > 0.5
            return messages  # a row that still holds -1 counts as given up

        return decode
