"""Learning a run's adapters from its reads.

Strands differ from each other, but their flanks do not. So words that many reads share are assembled into longer
sequences, and such a sequence is taken for a flank if it leaves a stretch of a strand's length in many reads.
"""

import itertools
import math
import statistics
from collections import Counter
from collections.abc import Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein

from gpuseq.files.letters import spell, symbol_bytes, turned_text
from gpuseq.lab.reads.trimming.flanks import EDIT_BITS, Layout, Span
from gpuseq.support.arrays import Array

POLY_G = "G" * 12  # Two-colour chemistry reads G once the molecule has ended.
KNOWN_ADAPTERS = {"TruSeq": "AGATCGGAAGAGC", "Nextera": "CTGTCTCTTATACACATCT"}
WORD = 10
FLANK_LETTERS = 20
SEED_LETTERS = 13  # This many letters of an adapter are looked for anywhere in a read.
LEAST_READS = 8
COMMON_SHARE = 0.08  # A word of a flank stands without an error in at least this share of the reads.
FOLLOWING_SHARE = 0.6  # A flank goes on while this share of its reads has the same next letter; in a strand, 1/4 would.
LEAST_SUPPORT = 0.12  # A pair of flanks must enclose a strand in this share of the reads.
ADAPTER_SHARE = 0.02  # An adapter is looked for if it follows a fragment in this share of the reads.
LEAST_SAVING = 1.5  # A few shared letters at the reads' ends are an adapter if they save this many bits a read.
MOST_SEQUENCES = 8
TRIAL_READS = 60


def common_sequences(reads: Sequence[Array]) -> list[str]:
    """Assemble the sequences that many reads share, the most common first."""
    texts = [spell(read[:2000], "dna") for read in reads]
    counts = Counter(word for text in texts for word in sorted(_words(text)))
    sequences, used = list[str](), set[str]()
    for seed, count in counts.most_common(500):
        if count < max(COMMON_SHARE * len(reads), 3) or len(sequences) == MOST_SEQUENCES:
            break
        if seed in used or "N" in seed:
            continue
        used.add(seed)
        sequence = seed
        for rightwards in (True, False):
            word = seed
            while True:
                steps = [word[1:] + letter if rightwards else letter + word[:-1] for letter in "ACGT"]
                step = max(steps, key=counts.__getitem__)
                if step in used or not FOLLOWING_SHARE * counts[word] <= counts[step] >= 3:
                    break
                used.add(word := step)
                sequence = sequence + step[-1] if rightwards else step[0] + sequence
        sequences.append(sequence)
    return sequences


def _words(text: str) -> set[str]:
    return {text[place : place + WORD] for place in range(len(text) - WORD + 1)}


def learned_layouts(reads: Sequence[Array], length: int) -> list[Layout]:
    """Return the pairs of flanks that enclose strands of `length` letters in these reads."""
    sequences = common_sequences(reads) if len(reads) >= LEAST_READS else []
    befores = ["", *(sequence[-FLANK_LETTERS:] for sequence in sequences)]
    befores += map(turned_text, KNOWN_ADAPTERS.values())
    afters = ["", *(sequence[:FLANK_LETTERS] for sequence in sequences), *KNOWN_ADAPTERS.values(), POLY_G]
    trial, supported = reads[:: len(reads) // TRIAL_READS + 1], []
    for before, after in itertools.product(befores, afters):
        if not before and not after:
            continue
        layout = Layout(before, after)
        spans = [[span for span in layout.spans(read, length) if span.both_flanks] for read in trial]
        strands = [read[max(found).start : max(found).end] for read, found in zip(trial, spans, strict=True) if found]
        if len(strands) >= LEAST_SUPPORT * len(trial) and _are_strands(strands, length):
            misfit = abs(statistics.median(map(len, strands)) - length)
            evidence = sum(max(found).bits for found in spans if found)
            supported.append((misfit > 0.02 * length, -evidence, layout, spans))
    # One read may hold strands of both directions, so a layout is kept if it explains further stretches of the reads.
    # In a read that already has a strand, that takes two real flanks: the read's end is no evidence there.
    layouts, explained = [], [list[Span]() for _ in trial]
    for *_, layout, spans in sorted(supported, key=lambda entry: entry[:2]):
        further = sum(
            not known or (bool(layout.before and layout.after) and not any(map(max(found).overlaps, known)))
            for found, known in zip(spans, explained, strict=True)
            if found
        )
        if further >= LEAST_SUPPORT * len(trial):
            layouts.append(layout)
            explained = [known + found for found, known in zip(spans, explained, strict=True)]
    return layouts


def _are_strands(stretches: Sequence[Array], length: int) -> bool:
    """Say whether stretches of reads have about a strand's length, and are not mostly one letter, as poly-G is."""
    commonest = statistics.median(np.bincount(stretch).max() / len(stretch) for stretch in stretches)
    return bool(abs(statistics.median(map(len, stretches)) - length) <= 1 + 0.04 * length and commonest < 0.5)


def after_fragments(reads: Sequence[Array], length: int) -> list[str]:
    """Return the adapters that stand at all kinds of places in these reads, because fragments of `length` end early."""
    texts, candidates = [spell(read, "dna") for read in reads], [*KNOWN_ADAPTERS.values(), POLY_G]
    if 10 * Counter(map(len, texts)).most_common(1)[0][1] > 9 * len(texts):  # Nothing has been trimmed off them.
        common = common_sequences(reads)
        candidates += [sequence[:SEED_LETTERS] for sequence in common if len(sequence) >= FLANK_LETTERS]
    adapters = []
    for adapter in dict.fromkeys(candidates):
        places = [text.find(adapter) for text in texts]
        left = [len(text) if place < 0 else place for text, place in zip(texts, places, strict=True)]
        # A sequence that is part of most strands, or of their primers, would leave most reads too short.
        harmless = np.quantile(left, 0.75) >= min(np.quantile(list(map(len, texts)), 0.75), length) - 2
        # A piece of one strand stands at about one place, which indels move by a few letters.
        regions = {place // WORD for place in places if place >= 0}
        if harmless and len(regions) > 3 and sum(place >= 0 for place in places) > ADAPTER_SHARE * len(texts):
            adapters.append(adapter)
    return adapters


def short_read_through(reads: Sequence[Array], length: int) -> bytes:
    """Return the first symbols of the adapter, if reads of one length run just a few letters past their strands."""
    cycles, count = Counter(map(len, reads)).most_common(1)[0]
    if not length < cycles <= length + FLANK_LETTERS or 3 * count < 2 * len(reads) or len(reads) < LEAST_READS:
        return b""
    full = [read.tobytes() for read in reads if len(read) == cycles]
    columns = np.array([list(read[length:]) for read in full]).T
    consensus = bytes(int(np.bincount(column).argmax()) for column in columns)

    def saving(adapter: bytes) -> float:
        """Return the bits by which an adapter explains a read's end better than other letters do."""
        control = bytes((symbol + 1 + place % 3) % 4 for place, symbol in enumerate(adapter))
        return statistics.fmean(
            tail_cut(read, control, length)[0] - tail_cut(read, adapter, length)[0] for read in full
        )

    # Where deletions are common the consensus starts too late in the adapter, so a known one that fits as well wins.
    known = [symbol_bytes(adapter, "dna") for adapter in (*KNOWN_ADAPTERS.values(), POLY_G)]
    best = max([*known, consensus], key=lambda adapter: saving(adapter) * (0.8 if adapter is consensus else 1))
    return best if saving(best) >= LEAST_SAVING else b""


def tail_cut(read: bytes, adapter: bytes, length: int) -> tuple[float, int]:
    """Return the cost in bits and the place of the likeliest start of an adapter, near `length`, at a read's end."""

    def cost(place: int) -> float:
        size = min(len(read) - place, len(adapter))
        edits = Levenshtein.distance(read[place : place + size], adapter[:size])
        return EDIT_BITS * edits - 2 * size + 3 * math.sqrt(abs(place - length))

    return min((cost(place), place) for place in range(max(length - WORD, 0), min(len(read), length + WORD) + 1))
