"""Messages, strands and reads as the text that users have."""

import random
from pathlib import Path

DNA = "--code random:1 --bits 80 --length 60 --alphabet dna"
FRONT, BACK = "ACGTTGCAAGGCTTAGCCAT", "TTGACCGGATACGGATCAGC"


def write(name, lines):
    Path(name).write_text("".join(line + "\n" for line in lines))


def random_messages(count, bits):
    chance = random.Random(1)
    return [f"{chance.getrandbits(bits):0{bits}b}" for _ in range(count)]


def turned(read):
    return read[::-1].translate(str.maketrans("ACGT", "TGCA"))


def as_text(clusters):
    return "".join("=====\n" + "".join(read + "\n" for read in reads) for reads in clusters)


def clusters_in(text):
    return [part.split() for part in text.replace("=" * 10, "=").split("=")[1:]]


def named(clusters):
    """Reads with their cluster and number, interleaved as a sequencer leaves them."""
    return sorted((number, index, read) for index, reads in enumerate(clusters) for number, read in enumerate(reads))
