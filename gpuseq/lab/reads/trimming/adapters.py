"""Learning a run's adapters from its reads.

Strands differ from each other, but their flanks do not. So words that many reads share are assembled into longer
sequences, and two of those are taken for flanks if they enclose all kinds of strands in many reads.
"""

import itertools
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuseq.files.letters import spell, turned_text
from gpuseq.lab.reads.grouping.resemblance import resembles, turned
from gpuseq.lab.reads.trimming.flanks import MISFIT_BITS, PAIR_BITS, Layout
from gpuseq.support.arrays import Array

POLY_G = "G" * 12  # Two-colour chemistry reads G once the molecule has ended.
KNOWN_ADAPTERS = "AGATCGGAAGAGC", "CTGTCTCTTATACACATCT"  # TruSeq's and Nextera's stand at both ends of a strand.
KNOWN_LAYOUTS = [  # Their outer letters show which way a strand runs. Read 1 starts after the first flank.
    Layout(before, after, inner)
    for first, after, inner in (
        ("CACTCTTTCCCTACACGACGCTCTTCCGATCT", "AGATCGGAAGAGCACACGTCTGAACTCCAGTC", 13),
        ("CGTCGGCAGCGTCAGATGTGTATAAGAGACAG", "CTGTCTCTTATACACATCTCCGAGCCCACGAG", 19),
    )
    for before in (first, "")
]
ADAPTER_WORDS = "AGATCGGAAG", "CTGTCTCTTA", "GCAATACGTA", POLY_G[:10]  # The third is of nanopore ligation kits.
WORD = 10
FLANK_LETTERS = 20
SEED_LETTERS = 13  # This many letters of an adapter are looked for anywhere in a read.
LEAST_READS = 8
COMMON_SHARE = 0.08  # A word of a flank stands without an error in at least this share of the reads.
FOLLOWING_SHARE = 0.7  # A flank goes on while this share of its reads has the same next letter; in a strand, 1/4 would.
LEAST_SUPPORT = 0.12  # A pair of flanks must enclose a strand in this share of the reads.
ADAPTER_SHARE = 0.02  # An adapter is looked for if it follows a fragment in this share of the reads.
LEAST_TAIL_BITS = 1.2  # A few shared letters at the reads' ends are an adapter if their mean evidence is this high.
MOST_MISFIT = 100  # A fragment that lacks more letters is no less likely than one that lacks this many.
MOST_SEQUENCES, MOST_LAYOUTS = 6, 4
TRIAL_READS = 60


class Flanking(NamedTuple):
    """A pair of flanks that some reads were found to have."""

    rank: tuple[float, ...]
    layout: Layout
    length: int
    """The usual number of letters between the flanks."""
    is_adapter: bool
    """The reads go on past the strands. Otherwise the flanks may be a part of the strands, as primers are."""


def common_sequences(reads: Sequence[Array]) -> list[str]:
    """Assemble the sequences that many reads share, the most common first, each followed by its reverse complement."""
    text = "N".join(spell(read[:1000], "dna") for read in reads)
    counts = Counter(text[at : at + WORD] for at in range(len(text) - WORD + 1))
    counts.update({turned_text(word): count for word, count in counts.items() if count > 1})
    sequences = list[str]()
    for seed, count in counts.most_common(1000):
        if count < max(COMMON_SHARE * len(reads), 3) or len(sequences) == 2 * MOST_SEQUENCES:
            break
        # Poly-G with an error is no seed. Nor is the end of an earlier sequence with a few letters of the strands.
        is_old = WORD - 1 in map(seed.count, "GC") or any(seed[:6] in own or seed[-6:] in own for own in sequences)
        if is_old or "N" in seed:
            continue
        for _ in ("rightwards", "leftwards"):
            while True:
                step = max((seed[1 - WORD :] + letter for letter in "ACGT"), key=counts.__getitem__)
                if step in seed or not FOLLOWING_SHARE * counts[seed[-WORD:]] <= counts[step] >= 3:
                    break
                seed += step[-1]
            seed = turned_text(seed)
        sequences += seed, turned_text(seed)
    return sequences


def learned_flanks(reads: Sequence[Array], length: int | None) -> list[Flanking]:
    """Return the pairs of flanks around the strands of these reads. Each is sought in the reads that are left."""
    found, rest = list[Flanking](), list(reads)
    while len(found) < MOST_LAYOUTS and len(rest) >= max(LEAST_READS, ADAPTER_SHARE * len(reads)):
        pairs = itertools.combinations_with_replacement(["", POLY_G, *common_sequences(rest)], 2)
        layouts = KNOWN_LAYOUTS + [Layout(turned_text(one), other, FLANK_LETTERS) for one, other in pairs if other]
        trial = rest[:: len(rest) // TRIAL_READS + 1]
        if not (fits := [fit for layout in layouts if (fit := _tried(layout, trial, length))]):
            break
        found.append(best := max(fits, key=lambda fit: fit.rank))
        rest = [read for read in rest if not best.layout.spans(read, best.length, length is None)]
    # What only a minority of the reads has may be the common part of a family of strands.
    return [fit for fit in found if length or 2 * len(rest) <= len(reads) or fit.layout in KNOWN_LAYOUTS]


def _tried(layout: Layout, reads: Sequence[Array], length: int | None) -> Flanking | None:
    """Rank a pair of flanks by what it encloses in some reads, or return None if that is not their strands."""
    spans = ([span for span in layout.spans(read, length or 0, not length) if span.both_flanks] for read in reads)
    best, is_known = [(read, max(own)) for read, own in zip(reads, spans, strict=True) if own], layout in KNOWN_LAYOUTS
    if len(best) < (3 if is_known and not length else max(LEAST_SUPPORT * len(reads), 3)):
        return None
    strands = [read[span.start : span.end].tobytes() for read, span in best]
    usual = statistics.median_high(map(len, strands))
    commonest = statistics.median(max(map(strand.count, range(4))) / len(strand) for strand in strands)
    if commonest >= 0.5 or (length and abs(usual - length) > 1 + 0.04 * length):  # Poly-G is no strand.
        return None
    if not is_known and 2 * sum(layout.is_reversed(read) for read, _ in best) > len(best):
        layout = Layout(turned_text(layout.after), turned_text(layout.before), FLANK_LETTERS)
    evidence = sum(span.bits for _, span in best)
    if length:  # A known flank is matched by fewer letters, so each of them counts for more.
        return Flanking((abs(usual - length) <= 0.02 * length, evidence * (1 + 0.6 * is_known)), layout, length, True)
    # In a file of few strands, the pieces of one of them are common too. What they enclose is always the same.
    pairs = zip(strands, strands[len(strands) // 2 :], strict=False)
    alike = statistics.fmean(resembles(one, other) or resembles(turned(one), other) for one, other in pairs)
    if alike > 0.5 and not (is_known and 2 * len(best) > len(reads)):
        return None
    outside = np.array([len(read) - (span.end - span.start) for read, span in best])
    lower, upper = np.quantile(outside, [0.25, 0.75])
    flanks = f"{turned_text(layout.before)} {layout.after}"
    is_ragged = upper - lower > 1.5 + 0.06 * lower or lower > len(flanks) + usual / 2
    is_adapter = is_ragged or any(word in flanks for word in ADAPTER_WORDS)
    # Known adapters go first, since their inner ends are sure. Then two flanks go before one, and the inner ones first.
    rank = is_known, not is_known and bool(layout.before and layout.after), outside.sum() + evidence + len(flanks)
    return Flanking(rank, layout, usual, is_adapter)


def end_adapters(reads: Sequence[Array], length: int) -> list[Layout]:
    """Return the adapters that follow fragments of all lengths, or of which a few letters follow whole strands."""
    sizes, candidates, found = list(map(len, reads)), [*KNOWN_ADAPTERS, POLY_G], []
    cycles, count = Counter(sizes).most_common(1)[0]
    if is_untrimmed := 3 * count > 2 * len(reads) and len(reads) >= LEAST_READS:
        tails = np.array([read[length : length + SEED_LETTERS] for read in reads if len(read) == cycles])
        candidates.append(spell(np.array([np.bincount(column).argmax() for column in tails.T], np.uint8), "dna"))
        candidates += [own[:SEED_LETTERS] for own in common_sequences(reads) if len(own) >= FLANK_LETTERS]
    for layout in (Layout("", adapter) for adapter in dict.fromkeys(candidates) if adapter):
        _, bits, places = np.array([adapter_start(read, layout, length) for read in reads]).T
        # A piece of one strand stands at about one place, and a piece of most strands would leave most reads too short.
        sure = places[bits >= PAIR_BITS]
        ends_fragments = len(set(sure // WORD)) > 3 and len(sure) > ADAPTER_SHARE * len(reads)
        ends_strands = is_untrimmed and cycles > length and np.mean(bits * (places >= length - WORD)) >= LEAST_TAIL_BITS
        if (ends_fragments or ends_strands) and np.quantile(places, 0.75) >= min(np.quantile(sizes, 0.75), length) - 3:
            found.append(layout)
    return found


def adapter_start(read: Array, adapter: Layout, length: int) -> tuple[float, float, int]:
    """Return the score, the evidence and the place of an adapter's likeliest start. That may be the read's end."""
    bits = np.append(adapter.evidence(read)[1, :-1], 0)
    scores = bits - MISFIT_BITS * np.log2(1 + np.abs(np.arange(len(bits)) - length).clip(max=MOST_MISFIT))
    return scores.max(), bits[place := int(scores.argmax())], place
