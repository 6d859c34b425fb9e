"""The time and memory of every command and of every Python function, on a small input and a large one, as one table.

python -m benchmarks.commands [NAME...]

Each job runs once to compile, and is then timed. A command's time is its whole process's processor time.
"""

import os
import shlex
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import gpuseq
from benchmarks.common import measure
from gpuseq.cli.commands import MODULE_OF

# For each command, its arguments and the two values of {n}. Later commands read what earlier ones wrote, for size {i}.
COMMANDS = {
    "run": ("--code 25,33,37 --p 0.007 --seed 1:{n} --max-frames 500 -o r{i}.h5", "points", 1, 300),
    "plan": ("--code 25,33,37 --p 0.007 --seed 1:{n} --pilot-time 2", "points", 1, 16),
    "reproduce": ("effort-1 --max-frames {n} -o paper{i}", "frames a point", 10, 300),
    "status": ("r{i}.h5", "points", 1, 300),
    "show": ("r{i}.h5", "points", 1, 300),
    "plot": ("r{i}.h5 -o r.png --x seed", "points", 1, 300),
    "merge": ("r{i}.h5 -o merged{i}.h5", "points", 1, 300),
    "replay": ("r{i}.h5", "points", 1, 300),
    "threshold": ("--code 25,33,37 --target 0.01 --precision {n}", "precision", 0.2, 0.01),
    "compare": ("--code 25,33,37 --p 0.015 --decoder fano,summed --max-frames {n}", "frames", 100, 50_000),
    "rank": ("--code all:2,{n} --blocks 50 --p 0.01", "bits of memory", 2, 4),
    "rate": ("--code 25,33,37 --p 0.05 --max-frames {n}", "frames", 10, 2000),
    "limit": ("--length 150 --bits 100 --traces 3 --p 0.04 --max-frames {n}", "frames", 10, 500),
    "cutoff": ("--traces 1:{n}", "cutoffs", 1, 8),
    "code": ("CC3 --blocks {n}", "blocks", 10, 100_000),
    "encode": ("m{i}.txt --alphabet dna --length 120 --code-file c{i}.json -o s{i}.txt", "messages", 20, 3000),
    "transmit": ("s{i}.txt --p 0.01 --p-sub 0.01 --traces 4 -o t{i}.txt", "strands", 20, 3000),
    "decode": ("t{i}.txt --code-file c{i}.json -o d.txt", "clusters", 20, 3000),
    "doctor": ("", "", 1, 1),
    "estimate": ("--reads t{i}.txt --centers s{i}.txt", "clusters", 20, 3000),
    "cluster": ("t{i}.txt -o clusters.txt", "clusters", 20, 3000),
    "consensus": ("t{i}.txt -o found.fasta", "clusters", 20, 3000),
    "store": ("f{i}.bin -o p{i}.fasta --code-file p{i}.json", "bytes", 100, 100_000),
    "restore": ("p{i}.fasta --code-file p{i}.json -o back.bin", "bytes", 100, 100_000),
}
UNTIMED = {"bench"}  # It runs for a fixed time.
CHANNEL = gpuseq.Channel(0.004, 0.004)


def array_calls(bits):
    """The functions that work on arrays. Each other function does the work of the command of its name."""
    code = gpuseq.Code("twoway:0", bits=bits, length=2 * bits)
    message = np.random.default_rng(0).integers(0, 2, bits)
    sent = gpuseq.encode(code, message)
    traces = gpuseq.transmit(sent, CHANNEL)
    return {
        "encode": lambda: gpuseq.encode(code, message),
        "transmit": lambda: gpuseq.transmit(sent, CHANNEL),
        "decode": lambda: gpuseq.decode(code, traces, CHANNEL),
        "decode, with meet": lambda: gpuseq.decode(code, traces, CHANNEL, decoder="meet"),
        "decode_clusters, 100 with meet": lambda: list(
            gpuseq.decode_clusters(code, [traces] * 100, CHANNEL, decoder="meet")
        ),
        "run, one frame": lambda: gpuseq.run(code=code, p=0.004, max_frames=1),
    }


def time_command(name, size):
    arguments, _, *values = COMMANDS[name]
    command = [name, *shlex.split(arguments.format(n=values[size], i=size))]
    before = set(Path().iterdir())
    if size == 0:
        measure(*command)
        for made in set(Path().iterdir()) - before:
            made.rename(f"warm-{name}-{made.name}")
    done = measure(*command)
    return f"{done.processor_seconds:.1f} s, {done.megabytes:.0f} MB"


def time_call(call, rounds=5):
    call()
    started = time.process_time()
    for _ in range(rounds):
        call()
    return f"{(time.process_time() - started) / rounds * 1000:.3g} ms"


def main(names):
    if missing := set(MODULE_OF) - set(COMMANDS) - UNTIMED:
        sys.exit(f"add these commands to the table: {missing}")
    random = np.random.default_rng(0)
    for size in (0, 1):
        messages = random.integers(0, 2, (COMMANDS["encode"][2 + size], 150))
        np.savetxt(f"m{size}.txt", messages, fmt="%d", delimiter="")
        Path(f"f{size}.bin").write_bytes(random.bytes(COMMANDS["store"][2 + size]))
    print("| job | sizes | small | large |\n|---|---|---|---|")
    for name in names or COMMANDS:
        _, unit, small, large = COMMANDS[name]
        sizes = f"{small:,} and {large:,} {unit}" if unit else ""
        print(f"| `{name}` | {sizes} | {time_command(name, 0)} | {time_command(name, 1) if unit else ''} |", flush=True)
    small, large = array_calls(100), array_calls(3000)
    for name in small:
        print(f"| Python: {name} | 100 and 3,000 bits | {time_call(small[name])} | {time_call(large[name])} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main(sys.argv[1:])
