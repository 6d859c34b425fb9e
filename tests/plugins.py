"""Users' decoders and channels, sound and faulty."""

import ctypes
import os
import threading
from pathlib import Path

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
            if self.way == "exits":
                os._exit(0)
            if self.way == "crashes":
                ctypes.string_at(0)
            if self.way == "hangs":
                Path(f"hanging-{os.getpid()}").touch()
                ctypes.PyDLL(None).sleep(10_000)  # with the interpreter's lock held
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


class Repetition:
    name, alphabet = "repetition", "bits"

    def __init__(self, times=3):
        self.settings, self.message_bits, self.symbols = {"times": times}, 40, 40 * times

    def encode(self, messages):
        return np.repeat(messages, self.settings["times"], axis=1)


class Vote:
    """Decodes a repetition code after substitutions alone, with the exact posteriors."""

    name = "vote"

    def __init__(self, confidence=1.0):
        self.settings = {"confidence": confidence}

    def prepare(self, code, channel):
        weight = self.settings["confidence"] * np.log2((1 - channel.p_sub) / channel.p_sub)

        def decode(clusters, offsets):
            received = np.array([traces[0] for traces in clusters]) ^ offsets
            ones = received.reshape(len(clusters), code.message_bits, -1).sum(axis=2, dtype=int)
            margins = code.settings["times"] - 2 * ones
            return {"messages": margins < 0, "llr": weight * margins, "steps": 1 + ones.sum(axis=1)}

        return decode


class Noisy(Zeros):
    """Prints wherever it can, and cannot be pickled."""

    name = "noisy"

    def __init__(self):
        self.lock = threading.Lock()
        print("made")

    def prepare(self, code, channel):
        print("prepared")
        os.write(1, b"past Python\n")
        return super().prepare(code, channel)


class Exits(Faulty):
    def __init__(self):
        super().__init__("exits")


class Crashes(Faulty):
    def __init__(self):
        super().__init__("crashes")


class Hangs(Faulty):
    def __init__(self):
        super().__init__("hangs")
