"""A run under `auto` that ends while the real NVRTC compiles for a card. Only the card is a stand-in."""

import sys
import threading
from types import SimpleNamespace

import gpuseq
from gpuseq.backends import choose, handover
from gpuseq.backends.cuda import raw
from gpuseq.cli.main import main

compiling = threading.Event()


def compile_for_ever(point, stop):
    from cupy.cuda import nvrtc

    for number in range(10**6):
        stop.check()
        program = nvrtc.createProgram(f"// {number}\n{raw.Program('summed.cu').source}", "kernel.cu", [], [])
        print("the card is compiling", file=sys.stderr, flush=True)
        compiling.set()
        nvrtc.compileProgram(program, [*raw.OPTIONS, "-arch=sm_90"])


if __name__ == "__main__":
    card = SimpleNamespace(check=lambda point: None, width=compile_for_ever)
    choose.check_software, choose.cuda_backends, handover.HEAD_START = lambda: 12090, lambda kernel: [card], 0
    note_cpu_time = handover.Handover.note_cpu_time
    handover.Handover.note_cpu_time = lambda *arguments: (note_cpu_time(*arguments), compiling.wait())
    if sys.argv.pop() == "command":
        sys.argv += ["run", "--code", "CC1", "--p", "0.01", "--max-frames", "100"]
        main()
    gpuseq.run(code="CC1", p=0.01, max_frames=100)
