"""A small model of sequencers, for tests and benchmarks: reads as text, with adapters, mates and errors."""

import random
from pathlib import Path

import numpy as np

TRUSEQ = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC", "AGATCGGAAGAGCGTCGTGTAGGGAAAGAGTGT"
_COMPLEMENT = str.maketrans("ACGT", "TGCA")


def turned(read):
    return read[::-1].translate(_COMPLEMENT)


class Sequencer:
    def __init__(self, seed=0, p_indel=0.001, p_sub=0.004):
        self.rng, self.p_indel, self.p_sub = random.Random(seed), p_indel, p_sub

    def letters(self, count):
        return "".join(self.rng.choices("ACGT", k=count))

    def noisy(self, text, p_indel=None):
        """Pass text through the channel, jumping from one error to the next."""
        p_indel = self.p_indel if p_indel is None else p_indel
        parts, place, rate = [], 0, 2 * p_indel + self.p_sub
        while rate and (error := place + int(self.rng.expovariate(rate))) < len(text):
            other = self.rng.choice([letter for letter in "ACGT" if letter != text[error]])
            events = [self.letters(1) + text[error], "", other]
            parts += [text[place:error], *self.rng.choices(events, [p_indel, p_indel, self.p_sub])]
            place = error + 1
        return "".join(parts) + text[place:]

    def molecules(self, strands, copies):
        """Return copies of the strands in random order, half of them reverse-complemented."""
        chosen = [self.rng.choice([str, turned])(strand) for strand in strands for _ in range(copies)]
        return self.rng.sample(chosen, len(chosen))

    def single(self, molecule, cycles, adapter=TRUSEQ[0], p_indel=None):
        """Read so many cycles, on into the adapter and then into poly-G."""
        return self.noisy(molecule + adapter + "G" * cycles, p_indel)[:cycles]

    def pair(self, molecule, cycles, adapters=TRUSEQ):
        """Read both ends. The mates share the molecule's errors, and each adds substitutions."""
        molecule = self.noisy(molecule)
        return self.single(molecule, cycles, adapters[0], 0), self.single(turned(molecule), cycles, adapters[1], 0)


def fastq_text(reads, name="run:{}"):
    return "".join(f"@{name.format(number)}\n{read}\n+\n{'F' * len(read)}\n" for number, read in enumerate(reads))


def write_mates(pairs, files=("R1.fq", "R2.fq"), names=("run:{} 1:N:0:1", "run:{} 2:N:0:1")):
    for file, name, reads in zip(files, names, zip(*pairs, strict=True), strict=True):
        Path(file).write_text(fastq_text(reads, name))


def synthetic_reads(strands, counts, errors, rng):
    """Return shuffled reads with the errors of Gimpel et al.: 53% substitutions, 45% deletions and 2% insertions."""
    letters = np.repeat([["ACGT".index(letter) for letter in strand] for strand in strands], counts, axis=0)
    letters = (letters + (rng.random(letters.shape) < 0.53 * errors) * rng.integers(1, 4, letters.shape)) % 4
    kept = np.stack([rng.random(letters.shape) >= 0.45 * errors, rng.random(letters.shape) < 0.02 * errors], axis=2)
    spelled = np.frombuffer(b"ACGT", np.uint8)[np.stack([letters, rng.integers(4, size=letters.shape)], axis=2)]
    return [spelled[read][kept[read]].tobytes().decode() for read in rng.permutation(len(letters))]
