"""What the CUDA kernels need, from the compilers and the emulator. These are counts; none of them is a speed."""

import re
import subprocess
import sys

JOBS = (("fano", 1, 0.01), ("fano", 2, 0.01), ("summed", 1, 0.04))


def compiled():
    from gpuseq.backends.cuda import frames, raw
    from tests.cuda import compiling

    print("kernel: registers/resident warps on", *(f"sm_{a}" for a in compiling.ARCHITECTURES), "; stack, shared bytes")
    for name in (*raw.THREADS, *compiling.NUMBA_KERNELS):
        table, cells = 512 * 7 * 2 * (name == "fano"), []  # a [3,1] code's, in shared memory
        for arch in compiling.ARCHITECTURES:
            used = (
                compiling.raw_resources(name, arch)
                if name in raw.THREADS
                else compiling.assemble(compiling.numba_ptx(name, arch), arch)
            )
            cells.append(f"{used.registers}/{used.resident_warps(arch, raw.THREADS.get(name, frames.THREADS), table)}")
        print(f"{name}:", *cells, ";", used.stack, used.shared + table)
    for name in ("fano", "summed"):
        lines = re.findall(r"^\s+(?:@!?%p\d+ )?([a-z][\w.]*)", compiling.raw_ptx(name, 80), re.MULTILINE)
        kinds = ("ld.global", "st.global", "shfl", "redux", "bar.warp")
        print(
            f"{name}: {len(lines)} PTX instructions in all;",
            *(f"{sum(line.startswith(k) for line in lines)} {k}" for k in kinds),
        )


def emulated():
    from tests.cuda import double

    double.install()
    double.machine.build = "watched"
    from gpuseq import Channel, Code, Decoder
    from gpuseq.backends.base import StopFlag
    from gpuseq.backends.choose import choose_backend
    from gpuseq.model.point import Point

    backend = choose_backend("cuda").backend
    for name, traces, p in JOBS:
        point = Point(Code("CC2"), Channel(p, p), traces, Decoder(name, delta=3))
        backend.simulate(point, range(1), StopFlag())  # the first use has a trial of its own
        before = double.machine.kernels[name].counts()
        steps = backend.simulate(point, range(16), StopFlag()).records["steps"].sum()
        counts = {key: value - before[key] for key, value in double.machine.kernels[name].counts().items()}
        requests = counts["loads"] + counts["stores"]
        per_step = [
            f"{counts[key] / steps:.1f} {key}"
            for key in ("loads", "stores", "shared_requests", "exchanges", "barriers")
        ]
        print(f"{name}, {traces} trace(s), p = {p}, for a forward step:", ", ".join(per_step))
        print(
            f"    for a request: {counts['sectors'] / requests:.2f} sectors, "
            f"{counts['active_lanes'] / requests:.1f} lanes"
        )


if __name__ == "__main__":
    if sys.argv[1:] == ["emulated"]:
        emulated()
    else:
        compiled()
        subprocess.run([sys.executable, "-m", "benchmarks.cuda_counts", "emulated"], check=True)
