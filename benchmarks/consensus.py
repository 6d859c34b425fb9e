"""`consensus` and the context model: accuracy, confidence, simulation, speed and memory. Arguments pick parts."""

import json
import re
import sys
import tempfile
import time
from collections import Counter
from dataclasses import asdict
from functools import cache
from pathlib import Path

import numpy as np

import gpuseq
from benchmarks.accuracy import CODES, FILES
from benchmarks.common import baseline, measure, needs_shared, report
from gpuseq.files.letters import spell, turned_text
from gpuseq.lab.reads.dataset import DataFiles, load_dataset
from tests.helpers import SHARED

FOLDS = 5
PRIMERS = "ATAATTGGCTCCTGCTTGCA,AATGTAGGCGGAAAGTGCAA"
ESTIMATE = "estimate", "--reads", FILES["reads"], "--centers", FILES["centers"], "--format", "json"
UNCODED = gpuseq.Code("1", alphabet="dna", bits=220)


@cache
def nanopore():
    return load_dataset(DataFiles(**FILES))


@cache
def fitted(fold=None):
    """The model of all clusters but those of one fold."""
    kept = [index for index in range(len(nanopore().strands)) if index % FOLDS != fold]
    return gpuseq.estimate(nanopore().strands[kept], [nanopore().clusters[index] for index in kept])


def judged(strands, clusters, **options):
    """For each cluster, whether its consensus is right, and its confidence."""
    found = gpuseq.consensus(clusters, **{"length": strands.shape[1], "threads": 1} | options)
    return np.array([(own.sequence == spell(x, "dna"), own.confidence) for own, x in zip(found, strands, strict=True)])


def calibration(rows):
    for c, within in ((0.5, 0.1), (0.8, 0.07), (0.95, 0.03)):
        if len(near := rows[np.abs(rows[:, 1] - c) <= within]):
            name = f"    {len(near)} confidences near {c}, of which {near[:, 0].mean():.3f} are right"
            report(f"{name}, which is off by", abs(near[:, 0].mean() - c), at_most=0.07)


def beam_alone(clusters, model):
    decoder = gpuseq.Decoder("beam", bursts=model.bursts)
    found = gpuseq.decode_clusters(UNCODED, clusters, model.channel, decoder=decoder, offset="none", threads=1)
    return np.array([own.message[::2] + 2 * own.message[1::2] for own in found])


@cache
def left_out(reads):
    """Each cluster is judged by a model that was fitted without it."""
    data, folds = nanopore(), range(FOLDS)
    options = ({"traces": reads, "channel_model": fitted(fold)} for fold in folds)
    return np.concatenate([judged(data.strands[f::FOLDS], data.clusters[f::FOLDS], **next(options)) for f in folds])


def accuracy():
    for reads, most in ((4, 0.18), (6, 0.055), (10, 0.032)):
        report(f"{reads} reads: wrong", 1 - left_out(reads)[:, 0].mean(), at_most=most)
        alone = beam_alone([cluster[:reads] for cluster in nanopore().clusters], fitted(0))
        report("    by beam alone", (alone != nanopore().strands).any(axis=1).mean())
    calibration(np.concatenate([left_out(reads) for reads in (4, 6, 10)]))


def untrained():
    data, rows = nanopore(), []
    for half in (0, 1):
        clusters = [reads[:4] if index % 2 == half else reads for index, reads in enumerate(data.clusters)]
        rows.append(judged(data.strands, clusters, length=[110, None][half])[half::2])
        report(f"no model, {['with', 'without'][half]} --length, four reads: wrong", 1 - rows[-1][:, 0].mean())
    report("    both halves", 1 - np.concatenate(rows)[:, 0].mean(), at_most=0.21)
    calibration(np.concatenate(rows))


def synthetic_clusters(count, reads):
    """At each letter, each kind of error has a chance that is drawn from 0.01 to 0.1 for the cluster."""
    random = np.random.default_rng(reads)
    strands, chances = random.integers(0, 4, (count, 110)), random.uniform(0.01, 0.1, (count, 3))
    channels = [gpuseq.Channel(p_ins, p_del, p_sub / (1 - p_ins - p_del)) for p_ins, p_del, p_sub in chances]
    return strands, [
        gpuseq.transmit(strands[index], channel, traces=reads, frame=index, alphabet="dna")
        for index, channel in enumerate(channels)
    ]


def synthetic():
    for reads, most in ((6, 0.485), (10, 0.10)):
        rows = judged(*synthetic_clusters(3000, reads))
        report(f"synthetic, {reads} reads: wrong", 1 - rows[:, 0].mean(), at_most=most)
        calibration(rows)


def design():
    folder = SHARED / "reads" / "design"
    data = load_dataset(DataFiles(str(folder / "reads.fastq.gz"), str(folder / "design.fasta.gz"), primers=PRIMERS))
    wanted = [spell(strand, "dna") for strand, reads in zip(data.strands, data.clusters, strict=True) if len(reads) > 2]
    for primers in (PRIMERS, None):
        found = [own.sequence for own in gpuseq.consensus(folder / "reads.fastq.gz", primers=primers, threads=1)]
        inner = Counter(way if primers else way[20:-20] for own in found for way in (own, turned_text(own)))
        name = f"of {len(wanted)} strands with 3 or more reads, {'with' if primers else 'without'} --primers: exact"
        report(name, np.mean([strand in inner for strand in wanted]), at_least=0.99)


def simulation():
    def compare(name, real, simulated):
        factor = max(real / simulated, simulated / real)
        report(f"{name}: real {real:.4f}, simulated {simulated:.4f}; factor", factor, at_most=1.5)

    model = fitted()
    simulated = {"channel_model": json.dumps(asdict(model)), "alphabet": "dna", "length": 110, "decoder": "summed"}
    for reads in (2, 4, 6):
        runs = FILES | {"bursts": simulated["channel_model"]}, simulated | {"max_frames": 400 * reads}
        job = {"code": CODES, "bits": 200, "traces": reads, "threads": 1}
        compare(f"200 bits, {reads} reads", *(np.mean([own.fer for own in gpuseq.run(**job, **run)]) for run in runs))
    strands = np.random.default_rng(0).integers(0, 4, (2000, 110))
    clusters = [gpuseq.transmit(x, model, traces=6, frame=index, alphabet="dna") for index, x in enumerate(strands)]
    for reads in (4, 6):
        rows = left_out(reads), judged(strands, clusters, traces=reads, channel_model=model)
        compare(f"consensus, {reads} reads", *(1 - own[:, 0].mean() for own in rows))


def copies():
    """Illumina reads, many of which are PCR copies: the confidence with no model, and the loss that one predicts."""
    folder = SHARED / "reads" / "illumina"
    files = {"reads": str(folder / "Clusters.txt"), "centers": str(folder / "Centers.txt")}
    data = load_dataset(DataFiles(**files))
    rows = judged(data.strands, data.clusters, length=None)
    report("copies: right", rows[:, 0].mean())
    for name, part in (("above", rows[rows[:, 1] > 0.8]), ("below", rows[rows[:, 1] <= 0.8])):
        right, confidence = part.mean(axis=0)
        label = f"    {len(part)} {name} 0.8 have a confidence of {confidence:.3f}, and {right:.3f} are right: off by"
        report(label, abs(right - confidence), at_most=0.07)
    model = json.dumps(asdict(gpuseq.estimate(data.strands, data.clusters)))
    simulated = {"channel_model": model, "coverage": "model", "alphabet": "dna", "length": 129, "max_frames": 500}
    for reads in (2, 8):
        job = {"code": CODES, "bits": 230, "traces": reads, "threads": 1}
        real, predicted = (np.mean([own.fer for own in gpuseq.run(**job, **run)]) for run in (files, simulated))
        factor = max(real / predicted, predicted / real)
        report(f"230 bits, {reads} reads: real {real:.3f}, predicted {predicted:.3f}; factor", factor, at_most=1.3)


def thin():
    """Each of 300 strands gives one cluster of four reads, and up to 19 of a single read."""
    clusters = [own for reads in nanopore().clusters[:300] for own in (reads[:4], *([read] for read in reads[4:23]))]
    gpuseq.consensus(clusters[:100], threads=1)  # This compiles the kernels.
    taken = seconds(lambda: gpuseq.consensus(clusters, threads=1))
    report("reads a second on thin nanopore data", sum(map(len, clusters)) / taken)


def seconds(work):
    started = time.process_time()
    work()
    return time.process_time() - started


def speed():
    clusters, model = [reads[:6] for reads in nanopore().clusters[:500]], fitted(0)
    jobs = lambda: judged(nanopore().strands[:500], clusters, channel_model=model), lambda: beam_alone(clusters, model)
    times = [list(map(seconds, jobs)) for _ in range(4)][1:]
    report("milliseconds for a cluster of six reads", [2 * ours for ours, _ in times])
    report("    times that of beam alone", [ours / alone for ours, alone in times], at_most=2)


def fitting():
    """The reference runs as many rounds as `estimate` does, on the same reads."""
    report("seconds of the whole command estimate", ours := min(measure(*ESTIMATE).processor_seconds for _ in range(2)))
    with baseline("context.cpp") as run:
        theirs = run(f"{FILES['centers']} {FILES['reads']} 2 3 3 19 /dev/null /dev/null")[0]
    report("    times the reference's speed", theirs / ours, at_least=4)


def memory():
    parts = re.split("=+", Path(FILES["reads"]).read_text())[1:]
    clusters = ["\n".join(["=", *part.split()[:10], ""]) for part in parts]
    with tempfile.TemporaryDirectory() as folder:
        reads, model = Path(folder, "reads.txt"), Path(folder, "model.json")
        model.write_text(measure(*ESTIMATE).out)
        for copies in (1, 10):  # run this part alone, for a child's peak memory is at least its parent's
            reads.write_text("".join(clusters) * copies)
            done = measure("consensus", reads, "--length", 110, "--channel-model", model)
            cores = done.processor_seconds / done.seconds
            report(f"megabytes for {copies * len(clusters):,} clusters, on {cores:.1f} cores", done.megabytes)


PARTS = {
    part.__name__: part
    for part in (accuracy, untrained, synthetic, design, simulation, copies, thin, speed, fitting, memory)
}

if __name__ == "__main__":
    needs_shared()
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
