"""Calls that between them make every kind of point that the last release could run.

tests/data/released_points.json holds what that release gave for them. They use the public API alone.
"""

import json
from pathlib import Path

import numpy as np

import gpuseq
from tests.plugins import Flips, ThroughDecode, Zeros

SHORT = {"code": "CC1", "blocks": 30, "max_frames": 100}
STRAND = {"code": "random:3", "bits": 60, "length": 40, "alphabet": "dna", "max_frames": 60, "max_steps": 500}
CHAIN = [[0.94, 0.02, 0.02, 0.02], [0.8, 0.1, 0.05, 0.05], [0.7, 0.05, 0.2, 0.05], [0.7, 0.05, 0.05, 0.2]]
BURSTS = {"chain": [*CHAIN, CHAIN[0]], "trailing": 0.1}
MODEL = json.dumps({"p_ins": 0.025, "p_del": 0.025, "p_sub": 0.02, "bursts": BURSTS, "shared": 0.1})
CODE_FILE = str(Path(__file__).parent / "data" / "code.json")
RECORDED = {"reads": "reads.txt", "centers": "centers.txt", "bits": 50, "max_steps": 500, "copies": "each"}
DECODERS = ["fano", "summed", "viterbi", "bcjr", "bcjr_product"]
CALLS = {
    "decoders": ("run", SHORT | {"p": 0.03, "decoder": DECODERS, "traces": [1, 2], "max_frames": 30}),
    "settings": ("run", SHORT | {"p": 0.03, "delta": [1, 3], "tail": "asymptotic", "max_ins": 1, "max_drift": 9}),
    "offsets": ("run", SHORT | {"p_del": 0.05, "offset": ["none", "fixed"], "seed": 7, "ml_bound": True}),
    "shapes": ("run", SHORT | {"code": "171,133", "puncture": "101,110", "merge": 2, "p": 0.005}),
    "code file": ("run", {"code_file": CODE_FILE, "p": 0.02, "max_frames": 20, "max_steps": 2000}),
    "assumed": ("run", SHORT | {"p": 0.03, "assume_p": 0.01, "assume_p_sub": 0.01, "decoder": ["fano", "summed"]}),
    "channel object": ("run", SHORT | {"channel": gpuseq.Channel(0.01, 0.02), "decoder": gpuseq.Decoder(delta=4)}),
    "channel object and model": ("run", STRAND | {"channel": gpuseq.Channel(0.01, 0.02), "bursts": MODEL}),
    "coverage": ("run", SHORT | {"p": 0.04, "coverage": "nbinom:2,3", "decoder": ["fano", "summed", "bcjr_product"]}),
    "coverage and bias": ("run", STRAND | {"p": 0.04, "coverage": "poisson:3", "bias": 0.1, "max_drift": 12}),
    "bursts": ("run", STRAND | {"channel_model": MODEL, "traces": 3}),
    "bursts, not assumed": ("run", STRAND | {"channel_model": MODEL, "bursts": "none", "traces": 2}),
    "bursts, others assumed": ("run", STRAND | {"channel_model": MODEL, "assume_p": 0.04, "coverage": "poisson:3"}),
    "model alone": ("run", STRAND | {"bursts": MODEL, "traces": 2}),
    "recorded": ("run", RECORDED),
    "recorded, plug-in": ("run", RECORDED | {"assume_p_del": 0.02, "decoder": Zeros(), "traces": 2}),
    "plug-in decoder": ("run", SHORT | {"p": 0.03, "decoder": ThroughDecode(200), "coverage": "poisson:1"}),
    "plug-in channel": ("run", SHORT | {"channel": Flips(0.1, 2), "assume_p_sub": 0.1, "decoder": ["fano", Zeros()]}),
    "errors": ("run", SHORT | {"p": 0.02, "max_frames": None, "max_errors": 17, "stop_on": "ber"}),
    "precision": ("run", SHORT | {"p": 0.04, "max_frames": None, "precision": 0.2, "stop_on": "ber_finished"}),
    "rare": ("run", SHORT | {"p": 0.002, "sampling": "rare", "max_frames": 20_000, "max_errors": 30}),
    "auto": ("run", SHORT | {"p": [0.0002, 0.03], "sampling": "auto", "max_frames": 500}),
    "rate": (
        "rate",
        SHORT | {"p": 0.05, "traces": 1, "max_frames": 2000, "precision": 0.03, "ml_bound": True},
    ),
    "compare": ("compare", SHORT | {"p": 0.04, "decoder": ["fano", "summed"], "max_frames": 900, "max_errors": 40}),
    "compare, rare errors": ("compare", SHORT | {"p": 0.02, "assume_p": [0.02, 0.1], "precision": 0.5}),
    "threshold": ("threshold", {"code": "CC1", "blocks": 30, "target": 0.05, "precision": 0.2}),
}


def write_reads():
    """Into the current folder."""
    strands = np.random.Generator(np.random.Philox(1)).bit_generator.random_raw((30, 40)) % 4
    channel, spelt = gpuseq.Channel(0.02, 0.02, 0.02), lambda symbols: "".join("ACGT"[s] for s in symbols) + "\n"
    clusters = [
        gpuseq.transmit(s, channel, frame=i, alphabet="dna", coverage="poisson:4") for i, s in enumerate(strands)
    ]
    Path("centers.txt").write_text("".join(map(spelt, strands)))
    Path("reads.txt").write_text("".join("====\n" + "".join(map(spelt, reads)) for reads in clusters))


def rows_of(name, output):
    function, settings = CALLS[name]
    answers = getattr(gpuseq, function)(**settings, backend="cpu", threads=1, output=output)
    return [answer.as_dict() for answer in answers]


TINY = {"p": 0.04, "max_frames": 30}
WORDS = TINY | {"code": "watermark:2,3", "blocks": 20}
MARKED = TINY | {"code": "marker:001/6", "bits": 24}
# tests/data/newer_points.h5 holds what release b35d46f counted for these.
NEWER_CALLS = {
    "beam and stack": ("run", SHORT | TINY | {"decoder": ["beam", "stack"], "traces": [1, 2], "beam": 8}),
    "positions": ("run", SHORT | TINY | {"measure": "positions"}),
    "bcjr on letters": (
        "run",
        TINY | {"code": "7,5", "blocks": 20, "alphabet": "dna", "decoder": "bcjr"},
    ),
    "watermark": ("run", WORDS | {"decoder": "bcjr", "traces": [1, 2]}),
    "watermark, multiplied": ("run", WORDS | {"decoder": "bcjr_product", "traces": [1, 2, 3]}),
    "watermark, coverage": ("run", WORDS | {"decoder": "bcjr_product", "coverage": "poisson:2"}),
    "marker": ("run", MARKED | {"traces": [1, 2]}),
    "rate of words": ("rate", WORDS),
    "rate of words, multiplied": ("rate", WORDS | {"decoder": "bcjr_product", "traces": 3}),
    "limit": ("limit", TINY | {"length": 30, "bits": 20, "traces": [1, 2], "particles": 8}),
    "limit, no bits": ("limit", TINY | {"length": 30, "coverage": "poisson:2", "alphabet": "dna", "particles": 8}),
    "limit, bursts": ("limit", {"length": 30, "alphabet": "dna", "channel_model": MODEL, "max_frames": 30}),
    "marker, multiplied": ("run", MARKED | {"decoder": "bcjr_product", "traces": 3}),
    "crc": ("run", SHORT | TINY | {"outer": "crc:8", "decoder": ["fano", "beam"], "beam": 8}),
    "ldpc": ("run", TINY | {"code": "watermark:2,3", "outer": "ldpc:24,12,4", "rounds": [1, 3]}),
}
