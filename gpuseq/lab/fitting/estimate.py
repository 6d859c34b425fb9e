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
from gpuseq.lab.fitting.coverage import fitted_shape
from gpuseq.lab.fitting.molecules import Molecules, fit_molecules
from gpuseq.lab.fitting.sharing import MOST_PAIRS, shared_errors
from gpuseq.model.bursts import Bursts
from gpuseq.model.context import Context
from gpuseq.model.estimate import Estimate
from gpuseq.model.layout import NO_OFFSET, Draws, Frames
from gpuseq.support.arrays import Array

MOLECULE_READS = range(3, 13)  # A strand's molecule is inferred from 3 to 12 of its reads.
MOLECULE_LETTERS = 120_000  # Molecules are inferred for a sample of strands with this many letters in all.
MOLECULE_CLUSTERS = 1000  # This many clusters show how many molecules there are.
TRIAL_SHARE = 0.5  # The effect of `Context.shared` is measured by simulating it at this value, or at 1 for copies.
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
    sizes, step = list(map(len, clusters)), len(clusters) // MOLECULE_CLUSTERS + 1
    mean, dropout = (float(f"{total / len(sizes):.4g}") for total in (sum(sizes), sizes.count(0)))
    found = replace(found, coverage_mean=mean, coverage_shape=fitted_shape(sizes), dropout=dropout)
    if alphabet != "dna":
        return found
    pairs = zip(np.asarray(strands, np.uint8), clusters, strict=True)
    known = [(strand.tobytes(), [np.asarray(read, np.uint8).tobytes() for read in reads]) for strand, reads in pairs]
    copies = fit_molecules(known[::step])
    found = replace(found, molecules=copies.mean if copies else None)
    if not context or len(strands[0]) > LONGEST_STRAND:
        return found
    return replace(found, context=fitted_context(sampled(known), found.bursts, copies))


def fitted_context(clusters: Labelled, bursts: Bursts, copies: Molecules | None) -> Context:
    """Fit the tables, the errors of synthesis, and what else the reads of a cluster share.

    If the reads are `copies` of a few molecules, the tables themselves hold the errors of synthesis.
    """
    plain = plain_model(bursts)
    model = grown(clusters, plain)
    length, molecules, errors, searched = len(clusters[0][0]), list(clusters), Counter[str](), 0
    large = [index for index, (_, reads) in enumerate(clusters) if len(reads) >= MOLECULE_READS[0] and not copies]
    for index in large[:: len(large) * length // MOLECULE_LETTERS + 1]:
        strand, reads = clusters[index]
        molecules[index], searched = (_molecule(model, strand, reads), reads), searched + length
        errors.update(edit.tag for edit in editops(strand, molecules[index][0]))
    synthesis = [float(f"{min(errors[tag] / max(searched, 1), 0.3):.3g}") for tag in EDIT_TAGS]
    context = replace(packed(refitted(molecules, model, plain)), synthesis=tuple(synthesis))
    if copies:
        context = replace(context, molecules=copies.shares, copy_errors=float(f"{copies.noise:.3g}"))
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
        return 0.9 if context.molecules else 0.0  # Copies share most of their errors.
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
    explained, trial = simulated(0), 1 if context.molecules else TRIAL_SHARE
    missing, slope = real**2 - explained, (simulated(trial) - explained) / trial**2
    return round(min(math.sqrt(missing / slope), 1), 3) if min(missing, slope) > 0 else 0.0
