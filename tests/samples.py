"""Codes, channels and levels that tests of several folders use."""

from gpuseq import Channel
from gpuseq.model.bursts import Bursts

STRAND = {"alphabet": "dna", "code": "random:0", "length": 60, "bits": 96}
BURSTS = Bursts(
    (
        (0.9, 0.03, 0.03, 0.04),
        (0.5, 0.3, 0.1, 0.1),
        (0.55, 0.1, 0.3, 0.05),
        (0.6, 0.1, 0.05, 0.25),
        (0.8, 0.02, 0.13, 0.05),
    ),
    trailing=0.06,
)
NOISY = Channel(0.08, 0.1, 0.05)
MEMORY_40 = "lsb:25473106237711,33571264013555,27146530772143"
SIGNIFICANCE = 1e-4
