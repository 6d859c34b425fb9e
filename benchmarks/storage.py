"""A file through a sequencer and back, and clustering real reads. Arguments pick parts by name."""

import contextlib
import itertools
import json
import os
import random
import resource
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gpuseq
from benchmarks.common import measure, needs_shared, report
from gpuseq.files.letters import spell
from gpuseq.lab.reads.pipeline import Reads
from tests.helpers import COMMAND, SHARED
from tests.lab.storage.pools import BACK, FRONT, real_clusters, recovered, shuffled, strands_in
from tests.sequencing import Sequencer, fastq_text, write_mates

SEQUENCER = ("--p", 0.02, "--p-sub", 0.02, "--coverage", "poisson:6", "--pool", "--junk", 0.01)


def round_trip(folder, size):
    file, strands, reads, back = (folder / f"{size}.{end}" for end in ("bin", "fa", "fq", "back"))
    pool = ("--code-file", folder / f"{size}.json", "--format", "json")
    file.write_bytes(random.Random(0).randbytes(size))
    stored = measure("store", file, "-o", strands, *pool)
    measure("transmit", strands, *SEQUENCER, "-o", reads)
    restored = measure("restore", reads, "-o", back, *pool)
    assert back.read_bytes() == file.read_bytes()
    return stored, restored, measure("cluster", reads, "-o", folder / "clusters.txt")


def files(folder):
    round_trip(folder, 1000)  # compiles
    small, whole, large = (round_trip(folder, size) for size in (10**5, 10**6, 10**7))
    report("1 MB: net bits a letter", json.loads(whole[0].out)[0]["bits_per_letter"], 1.0)
    report(f"    store takes {whole[0].seconds:.1f} s; restore", whole[1].seconds, at_most=300, unit=" s")
    report("    restore", whole[1].megabytes, at_most=2000, unit=" MB")
    print("   ", json.loads(whole[1].out)[0])
    for index, name in ((1, "restore"), (2, "cluster")):
        for first, second in ((small, whole), (whole, large)):
            text = f"{name}: {first[index].seconds:.1f} s, then {second[index].seconds:.1f} s"
            text += f" and {second[index].megabytes:.0f} MB for ten times the reads; ratio"
            report(text, second[index].seconds / first[index].seconds, at_most=15)


def clusters(_):
    needs_shared()
    real = real_clusters()
    for most in (None, 4, 2):
        given = [reads[:most] for reads in real]
        found = gpuseq.cluster([read for _, read in shuffled(given)])
        report(
            f"real clusters recovered, from {most or 'all'} reads of each",
            recovered(given, found),
            None if most else 0.99,
        )


def stored_strands(folder, name, size, *options):
    (folder / name).write_bytes(random.Random(name).randbytes(size))
    measure("store", folder / name, "-o", folder / f"{name}.fa", "--code-file", folder / f"{name}.json", *options)
    return strands_in(folder / f"{name}.fa")


def restore_command(folder, name, *reads):
    return ["restore", *(str(folder / file) for file in reads), f"--code-file={folder / name}.json", f"-o{folder}/back"]


def processor_seconds(arguments, status=0, checkout=None):
    """Time one command, from this checkout or another."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    environment = os.environ | ({"PYTHONPATH": checkout} if checkout else {})
    done = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, cwd=checkout, env=environment)
    assert done.returncode == status, done.stderr
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def pairs(folder):
    """1 MB from raw pairs and from the same reads merged and trimmed. BASELINE may name an older checkout."""
    baseline = os.environ.get("BASELINE")
    for name, size in (("warm", 1000), ("file", 10**6)):
        machine, strands = Sequencer(), stored_strands(folder, name, size, "--length", 126)
        write_mates(
            [machine.pair(strand, 150) for strand in machine.molecules(strands, 5)], [folder / "1", folder / "2"]
        )
        merged = Reads([str(folder / mate) for mate in "12"], "dna", 126)
        (folder / "merged").write_text(
            fastq_text(spell(record.symbols, "dna") for record in merged if len(record.symbols))
        )
        rounds = [
            (
                processor_seconds(restore_command(folder, name, "1", "2")),
                processor_seconds(restore_command(folder, name, "merged")),
                processor_seconds(restore_command(folder, name, "merged"), checkout=baseline) if baseline else 0,
            )
            for _ in range(2)
        ]
    raw, trimmed, older = map(min, zip(*rounds, strict=True))
    report(f"1 MB: {raw:.1f} s from raw pairs, {trimmed:.1f} s from merged reads; ratio", raw / trimmed, at_most=2)
    if older:
        report(f"    merged reads, against {older:.1f} s of BASELINE", trimmed / older, at_most=1.1)


def wait_after(number, arguments, seconds):
    """Send a signal to a command after some seconds, and return how long it then takes to end."""
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.DEVNULL) as process:
        time.sleep(seconds)
        started = time.perf_counter()
        process.send_signal(number)
        assert process.wait() == 128 + number
        return time.perf_counter() - started


def failures(folder):
    """How soon a wrong pool file is named, and how soon a signal ends the longest search."""
    for name, options in (("right", ()), ("other file", ()), ("other code", ("--bits", 200))):
        stored_strands(folder, name, 20_000, *options)
    measure("transmit", folder / "right.fa", *SEQUENCER, "-o", folder / "reads")
    success = min(processor_seconds(restore_command(folder, "right", "reads")) for _ in range(2))
    for name in ("other file", "other code"):
        seconds = min(processor_seconds(restore_command(folder, name, "reads"), 1) for _ in range(2))
        report(
            f"the pool file of an{name}: {seconds:.1f} s, against {success:.1f} s; ratio", seconds / success, at_most=1
        )
    noisy = "--p", 0.05, "--p-sub", 0.05, "--traces", 2, "--pool"
    measure("transmit", folder / "right.fa", *noisy, "-o", folder / "noisy")
    command = [*restore_command(folder, "right", "noisy"), "--threads=1"]
    whole = processor_seconds(command, 1)
    moments = (signal.SIGINT, 0.1), (signal.SIGTERM, 0.2), (signal.SIGINT, 0.35), (signal.SIGTERM, 0.5)
    delays = [wait_after(number, command, share * whole) for number, share in moments]
    report("the longest wait after a signal", max(delays), at_most=2, unit=" s")


def copies(_):
    """The strands that are lost on real reads, with copies counted each and once."""
    needs_shared()
    for name, folder, bits, traces in (("Illumina", "reads/illumina", 230, 12), ("nanopore", "reads", 200, 4)):
        given = {"reads": SHARED / folder / "Clusters.txt", "centers": SHARED / folder / "Centers.txt"}
        for decoder in ("beam", "summed"):
            each, once = (
                gpuseq.run(**given, bits=bits, traces=traces, decoder=decoder, copies=how, threads=1)[0].fer
                for how in ("each", "once")
            )
            report(f"{name}: {decoder} loses {each:.4f} of the strands; with copies counted once", once, at_most=0.065)


def coverage(folder):
    """The mean coverage that `store` predicts, against that at which one growing set of reads gives the file."""
    (folder / "file").write_bytes(random.Random(0).randbytes(19_456))
    for number, (p, p_sub, rate) in enumerate(((0.005, 0.01, 1.2), (0.02, 0.02, 1.4), (0.05, 0.05, 1.0))):
        strands, pool, reads = folder / "strands.fa", folder / f"{number}.json", folder / "reads.fq"
        stored = gpuseq.store(folder / "file", strands, pool, bits_per_letter=rate, p=p, p_sub=p_sub, threads=1)
        noise = "--p", p, "--p-sub", p_sub, "--coverage", f"poisson:{2 * stored.coverage_needed}"
        lines = measure("transmit", strands, *noise, "--pool").out.splitlines(keepends=True)
        low, high = 0.68 * stored.coverage_needed, 1.32 * stored.coverage_needed
        for _ in range(4):
            middle = (low + high) / 2
            reads.write_text("".join(lines[: 4 * round(middle * stored.strands)]))
            try:
                gpuseq.restore(reads, pool, folder / "back", threads=1)
                high = middle
            except gpuseq.RunError:
                low = middle
        text = f"p {p}, p_sub {p_sub}, {stored.bits} bits: {stored.coverage_needed} reads predicted"
        error = abs(stored.coverage_needed / ((low + high) / 2) - 1)
        report(f"{text}, {low:.2f} to {high:.2f} measured; relative error", error, at_most=0.15)


def label(folder):
    """Restoring without the pool file, at 6% errors and 1.2 times the predicted coverage."""
    noise, restored, seconds = {"p": 0.02, "p_sub": 0.02}, 0, []
    for seed in range(20):
        file, strands, pool, reads = (folder / f"{seed}.{end}" for end in ("bin", "fa", "json", "fq"))
        file.write_bytes(random.Random(seed).randbytes(19_456))
        stored = gpuseq.store(file, strands, pool, primers=f"{FRONT},{BACK}", threads=1, **({} if seed else noise))
        if not seed:
            law = f"poisson:{1.2 * stored.coverage_needed:.3g}"
            report("the label's share of the strands", stored.label_strands / stored.strands, at_most=0.03)
        measure(
            "transmit", strands, "--p", 0.02, "--p-sub", 0.02, "--coverage", law, "--pool", "--seed", seed, "-o", reads
        )
        with contextlib.suppress(gpuseq.RunError):
            gpuseq.restore(reads, None, folder / "back", threads=1)
            restored += (folder / "back").read_bytes() == file.read_bytes()
        if seed < 3:
            command = ["restore", str(reads), f"-o{folder}/back", "--threads=1"]
            seconds.append((processor_seconds(command), processor_seconds([*command, f"--code-file={pool}"])))
    report(f"trials of 20 that were restored at {law}", restored, at_least=19)
    alone, given = map(sum, zip(*seconds, strict=True))
    report(f"    {alone / 3:.1f} s without the pool file, {given / 3:.1f} s with it; ratio", alone / given, at_most=2)


def design(folder):
    """`estimate` on unlabelled reads, for ten times the reads and strands; and how soon a signal ends it."""
    command, seconds, delays = ["estimate", f"--reads={folder}/reads", f"--centers={folder}/design"], [], []
    for count in (100, 1000, 10_000, 100_000):  # the first compiles
        machine = Sequencer(0, 0.005, 0.01)
        strands = [machine.letters(150) for _ in range(count)]
        (folder / "design").write_text("\n".join(strands))
        (folder / "reads").write_text(fastq_text(map(machine.noisy, machine.molecules(strands, 10)), "SRR1.{}"))
        seconds.append(processor_seconds(command))
    for first, second in itertools.pairwise(seconds[1:]):
        report(f"{first:.1f} s, then {second:.1f} s for ten times the reads; ratio", second / first, at_most=13)
    for number, share in ((signal.SIGINT, 0.05), (signal.SIGTERM, 0.4)):
        delays.append(wait_after(number, command, share * seconds[-1]))
    report("the longest wait after a signal", max(delays), at_most=2, unit=" s")


PARTS = {part.__name__: part for part in (clusters, files, pairs, failures, copies, coverage, label, design)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder))
