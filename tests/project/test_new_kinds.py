"""A new code, source, decoder or measurement takes one module and one line, as docs/architecture.md says."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT

# For each folder: the first entry of its list, and the new module
KINDS = {
    "codes": (
        "    PluginCode,",
        """
from dataclasses import dataclass
from gpuseq.model.code import BaseCode

@dataclass(frozen=True)
class New(BaseCode):
    bits: int
    name, alphabet = "twice", "bits"
    from_settings = classmethod(lambda cls, given, shape: cls(shape["bits"]) if given == "twice" else None)
    from_stored = classmethod(lambda cls, stored: cls(stored["twice"]) if "twice" in stored else None)
    stored = property(lambda self: {"twice": self.bits})
    message_bits = property(lambda self: self.bits)
    symbols = property(lambda self: 2 * self.bits)
    digest = property(lambda self: f"twice {self.bits}")

    def encode(self, messages):
        return messages.repeat(2, axis=1)
""",
    ),
    "sources": (
        "    rare.RareEvents,",
        """
from dataclasses import dataclass
from gpuseq.model.channel import Channel
from gpuseq.model.setting import Setting, declared
from gpuseq.model.source import Assumption
from gpuseq.sources.simulated import SimulatedChannel
from gpuseq.support.values import integer

@dataclass(frozen=True)
class New(SimulatedChannel):
    settings = {"flip": Setting(integer, "N", "Flip the first N symbols.")}
    count: int
    from_request = classmethod(lambda cls, request: request.settings["flip"] and cls(request.settings["flip"]))
    from_stored = classmethod(lambda cls, stored: (cls(stored["flip"]), Channel()) if "flip" in stored else None)
    noise_key = property(lambda self: self.count)
    stored = campaign_keys = lambda self, _: {"flip": self.count}
    assumption = lambda self, request, overridden: Assumption(Channel())

    def draw_traces(self, draws, frames, symbols, alphabet):
        frames.traces[:, 0, : frames.sent.shape[1]], frames.lengths[:] = frames.sent, symbols
        frames.traces[:, 0, 0] ^= 2**self.count - 1
""",
    ),
    "decoders": (
        "    fano.Fano(),",
        """
from dataclasses import dataclass
from gpuseq.model.decoder import BaseDecoder
from gpuseq.model.setting import Setting, declared
from gpuseq.support.values import integer, items

@dataclass(frozen=True, kw_only=True)
class New(BaseDecoder):
    name, most_traces, needs = "pick", 1, None
    copy: int = declared(Setting(integer, "N", "Which copy of each bit to take.", 0, items))

    def cpu_kernel(self, point):
        from gpuseq.frames.packing import pack, unpack

        def decode(frames, stop):
            received = unpack(frames.traces[:, 0], 1, point.code.symbols) ^ unpack(frames.offset, 1, point.code.symbols)
            frames.decoded[:] = pack(received[:, self.copy :: 2], 1, frames.decoded.shape[1])
            frames.outcomes[:] = point.code.message_bits, 0, 1, 0

        return decode
""",
    ),
    "measurements": (
        "    pair.PairedErrors,",
        """
from dataclasses import dataclass
from gpuseq.model.measurement import Measurement, Rate

@dataclass(frozen=True)
class New(Measurement):
    name = subject = "worst"
    quantities = {"worst": "the most bit errors of a frame"}
    from_settings = classmethod(lambda cls, settings: cls() if settings["measure"] == "worst" else None)
    from_stored = classmethod(lambda cls, stored, read_point: cls() if "worst" in stored else None)
    stored = {"worst": True}
    values = lambda self, point, frames, stop: {"wrong": frames.records[:, 0].copy()}
    rates = lambda self, point, tally: {"worst": Rate(*[tally.moments("wrong")[2]] * 3)}
    shortfalls = lambda self, point, tally, rule: rule.shortfalls(tally.frame_errors, 0.0)
""",
    ),
}


@pytest.fixture
def extended(tmp_path):
    """Runs a command line on a copy of the package that has the four new kinds."""
    package = shutil.copytree(ROOT / "gpuseq", tmp_path / "gpuseq", ignore=shutil.ignore_patterns("__pycache__"))
    for folder, (first_entry, source) in KINDS.items():
        (package / folder / "new.py").write_text(source)
        listing = package / folder / ("inner.py" if folder == "codes" else "__init__.py")
        line = f"    __import__('gpuseq.{folder}.new', fromlist=['New']).New{'()' * (folder == 'decoders')},\n"
        listing.write_text(listing.read_text().replace(first_entry, line + first_entry, 1))

    def run(line):
        done = subprocess.run(
            [sys.executable, "-m", "gpuseq", *line.split()], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_all_four_run_resume_and_plot(extended):
    line = "run --code twice --bits 20 --flip 5 --decoder pick --copy 0,1 --measure worst -o r.h5 --format json"
    assert [row["frames"] for row in json.loads(extended(f"{line} --max-errors 70"))] == [80, 80]
    rows = json.loads(extended(f"{line} --max-frames 100"))
    found = [(row["copy"], row["worst"], row["bit_errors"], row["rate"]) for row in rows]
    assert found == [(0, 3, 300, 0.5), (1, 2, 200, 0.5)]
    assert json.loads(extended("show r.h5 --where copy=1 --format json")) == rows[1:]
    extended("plot r.h5 -o r.png --x copy --y worst")
