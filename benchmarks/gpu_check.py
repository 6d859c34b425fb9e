"""`make gpu-check`: every kernel against the CPU, the sanitizers and the speeds, in one report and under ten minutes.

It needs no network and installs nothing: the wheels of `make gpu-wheels` are unpacked into a temporary folder.
With --rehearse it needs no GPU either. The launches then go to the emulator, and no speed is measured.
"""

import argparse
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
SECONDS = 570  # the limits of all steps add up to this; what one step leaves unused goes to the next
SANITIZER = "compute-sanitizer"
# cuda-bindings asks the driver for entry points that an older one lacks, and memcheck would report each refusal.
SANITIZER_OPTIONS = ["--error-exitcode", "1", "--report-api-errors", "no"]
# What it prints where it cannot attach: to a virtual or partitioned GPU, or without the right to debug
REFUSAL = re.compile(r"(?im)^=+ .*(device not supported|unsupported (device|gpu|driver)|failed to initialize).*")
PYTHON = [sys.executable, "-m"]
PYTEST = [*PYTHON, "pytest", "-q", "--tb=short", "-p", "no:cacheprovider"]
DOCTOR = ["doctor", "--backend", "cuda", "--frames"]


def steps(rehearsing):
    """Each with its title, its command, and the most seconds that it may take. A missing tool gives no command."""
    if rehearsing:
        yield "Every kernel against the CPU, emulated", [*PYTHON, "tests.cuda.double", *DOCTOR, "3"], 250
        yield "The device's tests load", [*PYTEST, "--collect-only", "tests/cuda/test_device.py"], 60
        yield (
            "The kernels compile and link",
            [
                *PYTEST,
                "tests/cuda/test_compiled.py",
                "tests/cuda/test_emulated.py",
                "-k",
                "90 or dispatcher or double or start_at_once",
            ],
            260,
        )
        return
    yield "The card", shutil.which("nvidia-smi") and ["nvidia-smi"], 10
    yield "Every kernel against the CPU", [*PYTHON, "gpuseq", *DOCTOR, "1000"], 120
    yield "Frame by frame, at the edges", [*PYTEST, "tests/cuda/test_device.py"], 190
    yield "Speed", [*PYTHON, "benchmarks.gpu_speed", "2"], 100
    for tool in ("memcheck", "racecheck", "synccheck"):
        command = [SANITIZER, "--tool", tool, *SANITIZER_OPTIONS, *PYTHON, "gpuseq", *DOCTOR, "8"]
        yield f"{SANITIZER}, {tool}", shutil.which(SANITIZER) and command, 50


def perform(command, seconds, environment):
    """The verdict, and what was printed."""
    if not command:
        return "skipped: the tool is not installed", ""
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, cwd=ROOT, env=environment, process_group=0
    ) as process:
        try:
            output = process.communicate(timeout=seconds)[0]
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            return f"FAILED: stopped after {seconds:.0f} s", process.communicate()[0]
    if command[0] == SANITIZER and (refusal := REFUSAL.search(output)):
        return f"skipped: the sanitizer refuses this device ({refusal[0].strip('= ')})", output
    return "FAILED" if process.returncode else "passed", output


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wheels", type=Path, default=ROOT / "gpu-wheels")
    parser.add_argument("--report", type=Path, default=Path("gpu-report.md"))
    parser.add_argument("--rehearse", action="store_true")
    options, deadline, failed = parser.parse_args(), time.monotonic(), False
    with tempfile.TemporaryDirectory() as site, open(options.report, "w") as report:
        for wheel in options.wheels.glob("*.whl"):
            with zipfile.ZipFile(wheel) as archive:
                archive.extractall(site)
        paths = os.pathsep.join(filter(None, [str(ROOT), site, os.environ.get("PYTHONPATH")]))
        environment = os.environ | {"PYTHONPATH": paths, "PYTHONUNBUFFERED": "1", "GPUSEQ_REQUIRE_GPU": "1"}
        environment.setdefault("GPUSEQ_TEST_SHARE", "1")
        report.write("# GPU check" + ": a rehearsal, in which nothing ran on a GPU" * options.rehearse + "\n")
        for title, command, seconds in steps(options.rehearse):
            started, deadline = time.monotonic(), deadline + seconds
            verdict, output = perform(command, deadline - started, environment)
            heading = f"{title}: {verdict} ({time.monotonic() - started:.0f} s)"
            failed |= verdict.startswith("FAILED")
            print(heading, flush=True)
            print(f"\n## {heading}\n\n```\n{output[-20_000:].rstrip()}\n```", file=report, flush=True)
    print(f"The report is {options.report}.")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
