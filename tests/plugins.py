"""Users' decoders and channels, sound and faulty."""

import os

import numpy as np

import gpuseq


class Zeros:
    name = "zeros"

    def prepare(self, code, channel):
        return lambda clusters, offsets: np.zeros((len(clusters), code.message_bits), np.int8)


class ThroughDecode:
    name = "through"

    def __init__(self, max_steps=100_000):
        self.settings = {"max_steps": max_steps}

    def prepare(self, code, channel):
        options = {"decoder": gpuseq.Decoder(**self.settings), "backend": "cpu"}
        return lambda clusters, offsets: [
            gpuseq.decode(code, traces, channel, offset=offset, **options).message
            for traces, offset in zip(clusters, offsets, strict=True)
        ]


class Faulty:
    """Misbehaves on a frame whose offset starts with eight ones."""

    name = "faulty"

    def __init__(self, way):
        self.way = way

    def prepare(self, code, channel):
        def decode(clusters, offsets):
            bits = np.zeros((len(clusters), code.message_bits), int)
            if not offsets[:, :8].all(axis=1).any():
                return bits
            if self.way == "raises":
                raise ZeroDivisionError("oh dear")
            if self.way == "dies":
                os._exit(3)
            return {"shape": bits[:, 1:], "values": bits + 2, "floats": bits + 0.5, "nothing": None}[self.way]

        return decode


class Flips:
    name = "flips"

    def __init__(self, chance=0.05, copies=1):
        self.settings = {"chance": chance, "copies": copies}

    def transmit(self, codeword, rng):
        return [
            codeword ^ (rng.random(len(codeword)) < self.settings["chance"]) for _ in range(self.settings["copies"])
        ]
