"""`estimate`: from strands and their reads to the channel without memory, the burst model and the context model."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from rapidfuzz.distance.Levenshtein import distance, editops

from gpuseq.frames.packing import clusters_in, pack, words_for
from gpuseq.lab.consensus.cluster_rates import EDIT_TAGS
from gpuseq.lab.consensus.polish import Search
from gpuseq.lab.context.draw import LETTER_BITS, draw_traces
from gpuseq.lab.context.lattice import LONGEST_STRAND
from gpuseq.lab.context.tables import Model, packed, plain_model
from gpuseq.lab.fitting.bursts import fit_bursts
from gpuseq.lab.fitting.context import Labelled, grown, refitted, sampled
from gpuseq.lab.fitting.sharing import MOST_PAIRS, shared_errors
from gpuseq.model.bursts import Bursts
from gpuseq.model.context import Context
from gpuseq.model.estimate import Estimate
from gpuseq.model.layout import NO_OFFSET, Draws, Frames
from gpuseq.support.arrays import Array

MOLECULE_READS = range(3, 13)  # A strand's molecule is inferred from 3 to 12 of its reads.
MOLECULE_LETTERS = 120_000  # Molecules are inferred for a sample of strands with this many letters in all.
TRIAL_SHARE = 0.5  # The effect of `Context.shared` is measured by simulating it at this value.
SYNTHESIS_BITS = 15  # An edit counts as an error of synthesis if the reads favour it by this many bits.


def estimate(
    strands: Array, clusters: Sequence[Sequence[Array]], alphabet: str = "dna", *, context: bool = True
) -> Estimate:
    """Fit the channel to recorded reads.

    Args:
        strands: [strand, symbol]. DNA letters are 0 to 3.
        clusters: The reads of each strand. In a read, 4 is an unknown letter.
        alphabet: "dna" or "bits".
        context: Also fit the context model, if the strands are DNA of up to 1,000 letters.
    """
    found = fit_bursts(strands, clusters, alphabet)
    if not context or alphabet != "dna" or len(strands[0]) > LONGEST_STRAND:
        return found
    pairs = zip(np.asarray(strands, np.uint8), clusters, strict=True)
    known = [(strand.tobytes(), [np.asarray(read, np.uint8).tobytes() for read in reads]) for strand, reads in pairs]
    return replace(found, context=fitted_context(sampled(known), found.bursts))


def fitted_context(clusters: Labelled, bursts: Bursts) -> Context:
    """Fit the tables, the errors of synthesis, and what else the reads of a cluster share."""
    plain = plain_model(bursts)
    model = grown(clusters, plain)
    length, molecules, errors, searched = len(clusters[0][0]), list(clusters), Counter[str](), 0
    large = [index for index, (_, reads) in enumerate(clusters) if len(reads) >= MOLECULE_READS[0]]
    for index in large[:: len(large) * length // MOLECULE_LETTERS + 1]:
        strand, reads = clusters[index]
        molecules[index], searched = (_molecule(model, strand, reads), reads), searched + length
        errors.update(edit.tag for edit in editops(strand, molecules[index][0]))
    synthesis = [float(f"{min(errors[tag] / max(searched, 1), 0.3):.3g}") for tag in EDIT_TAGS]
    context = replace(packed(refitted(molecules, model, plain)), synthesis=tuple(synthesis))
    return replace(context, shared=_unexplained_sharing(clusters, context))


def _molecule(model: Model, strand: bytes, reads: Sequence[bytes]) -> bytes:
    """Return the strand with the errors that its reads clearly agree on."""
    search = Search(model, reads[: MOLECULE_READS[-1]])
    search.add(strand)
    return search.climb(lambda molecule: -SYNTHESIS_BITS * distance(molecule, strand))


def _unexplained_sharing(clusters: Labelled, context: Context) -> float:
    """Compare how many errors pairs of reads have in common with how many simulated pairs have."""
    pairs = [(strand, reads[at : at + 2]) for at in range(0, 8, 2) for strand, reads in clusters if len(reads) > at + 1]
    if len(pairs := pairs[: MOST_PAIRS - 1]) < 100:
        return 0.0
    strands = np.array([np.frombuffer(strand, np.uint8) for strand, _ in pairs])
    count, length = strands.shape
    frames = Frames(*[np.empty(0)] * len(Frames._fields))._replace(
        sent=pack(strands, LETTER_BITS, words_for(length * LETTER_BITS)),
        traces=np.empty((count, 2, words_for(2 * length * LETTER_BITS)), np.uint64),
        lengths=np.zeros((count, 2), np.int32),
    )

    def simulated(shared: float) -> float:
        draw_traces(replace(context, shared=shared), Draws(np.uint64(0), 0, 1, NO_OFFSET), frames, length)
        return shared_errors(strands, clusters_in(frames, LETTER_BITS), 4) ** 2

    real = shared_errors(strands, [[np.frombuffer(read, np.uint8) for read in reads] for _, reads in pairs], 4)
    # The share of errors that two reads have in common grows as the square of the chance that each follows the cluster.
    explained = simulated(0)
    missing, slope = real**2 - explained, (simulated(TRIAL_SHARE) - explained) / TRIAL_SHARE**2
    return round(min(math.sqrt(missing / slope), 1), 3) if min(missing, slope) > 0 else 0.0
