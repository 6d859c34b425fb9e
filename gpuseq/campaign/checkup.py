"""What `gpuseq doctor` checks."""

import json
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from gpuseq.backends.agreement import difference
from gpuseq.backends.base import CardUnavailable
from gpuseq.backends.cpu import CpuBackend
from gpuseq.backends.cuda.probe import DeviceInfo, Unavailable, probe
from gpuseq.codes import Code
from gpuseq.decoders.beam import Beam
from gpuseq.decoders.choice import Decoder
from gpuseq.decoders.graph import Graph
from gpuseq.engine.simulate import simulate
from gpuseq.errors import RunError
from gpuseq.measurements.errors import ErrorCount
from gpuseq.model.channel import Channel
from gpuseq.model.point import Point
from gpuseq.results.saving import versions
from gpuseq.settings.points import point_of
from gpuseq.support.cache import cache_folder
from gpuseq.support.machine import usable_cores
from gpuseq.support.stop_flag import StopFlag

KNOWN_FRAMES = 64


class Finding(NamedTuple):
    check: str
    status: str
    detail: str


def known_answers() -> dict[str, tuple[Point, int]]:
    """List points that between them run every kernel, each with the CRC-32 of its first records on any machine."""
    noisy, short = Channel(0.03, 0.03, 0.02), Code("CC1", blocks=40)
    strand = Code("random:1", bits=90, length=60, alphabet="dna")
    with_ml_bound = ErrorCount(ml_bound=True)
    fano, narrow = Decoder(max_steps=3000), Decoder(max_steps=3000, max_del=3)
    summed = Decoder("summed", max_steps=1000)
    return {
        "fano": (point_of(Code("CC2", blocks=100), noisy, 1, fano, measurement=with_ml_bound), 0x91292C29),
        "fano, 3 traces, punctured": (
            point_of(Code("171,133", 60, "101,110"), Channel(0.02, 0.01), 3, fano),
            0xE4819934,
        ),
        "fano, [6,2], deletions": (point_of(Code("CC2", 60, merge=2), Channel(p_del=0.12), 1, narrow), 0x1066ADF9),
        "summed": (point_of(short, noisy, 1, summed), 0xBFEAB78E),
        "summed, DNA, 3 traces": (point_of(strand, noisy, 3, summed), 0x37979CAB),
        "beam, DNA, 2 traces": (point_of(strand, noisy, 2, Beam(beam=8)), 0x398C937F),
        "graph, 3 traces": (point_of(short, Channel(0.08, 0.08), 3, Graph(beam=32)), 0x95EA7AB5),
        "viterbi": (point_of(short, noisy, 1, Decoder("viterbi")), 0x21F2A4D2),
        "bcjr": (point_of(short, noisy, 1, Decoder("bcjr")), 0xC6116352),
        "bcjr on symbols, LDPC": (point_of(Code("watermark:2,3", outer="ldpc:24,12,4"), noisy, 1, "bcjr"), 0x3AA7767A),
    }


def checkup(backend: str, frames: int) -> Iterator[Finding]:
    for name, version in json.loads(versions("")).items():
        if version:
            yield Finding(name, "ok", version)
    yield Finding("cache", "ok", str(cache_folder()))
    cpu = CpuBackend(usable_cores())
    yield Finding("cpu", "ok", f"{cpu.slots} usable core(s)")
    for name, (point, known) in known_answers().items():
        found = zlib.crc32(simulate(point, range(KNOWN_FRAMES), cpu, StopFlag()).records.tobytes())
        yield _verdict(
            f"cpu: {name}", None if found == known else f"checksum {found:#x}, not {known:#x}", "the known counts"
        )
    try:
        devices = [] if backend == "cpu" else probe()
    except Unavailable as problem:
        yield Finding("cuda", "FAILED" if backend == "cuda" or problem.broken else "unavailable", str(problem))
        return
    unavailable = 0
    for device in devices:
        try:
            yield from _check_device(device, frames)
        except CardUnavailable as problem:
            unavailable += 1
            yield Finding(f"cuda {device.number}", "unavailable", str(problem))
    if backend == "cuda" and unavailable == len(devices):
        yield Finding("cuda", "FAILED", "every GPU is busy or full; see who has them with `nvidia-smi`")


def _check_device(device: DeviceInfo, frames: int) -> Iterator[Finding]:
    from gpuseq.backends.cuda.backend import CudaBackend

    yield Finding(f"cuda {device.number}", "ok", f"{device}, {device.multiprocessors} SMs, {device.memory >> 20} MiB")
    gpu = CudaBackend(device)
    for name, (point, _) in known_answers().items():
        try:
            found, expected = (simulate(point, range(frames), end, StopFlag()).records for end in (gpu, CpuBackend(1)))
            problem = difference(point, found, expected)
        except CardUnavailable:
            raise
        except RunError as error:
            problem = str(error)
        yield _verdict(f"cuda {device.number}: {name}", problem, f"the CPU's counts on {frames} frames")


def _verdict(check: str, problem: str | None, good: str) -> Finding:
    return Finding(check, "FAILED" if problem else "ok", problem or f"gives {good}")
