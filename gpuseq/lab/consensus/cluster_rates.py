"""Adapting a model to one cluster, for files in which the clusters differ in their error rates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from rapidfuzz.distance.Levenshtein import editops

from gpuseq.lab.context.tables import ERRORS, FIRST_INSERTION, OUTSIDE, Model
from gpuseq.lab.fitting.context import Labelled
from gpuseq.support.arrays import Array

EDIT_TAGS = ("replace", "insert", "delete")
FEWEST_EDITS = 3  # If the usual read has fewer edits, they say too little about its cluster's rates.
LEAST_VARIANCE = 0.05  # The rates of clusters vary by less than this if only their contexts differ.


class Spread(NamedTuple):
    """A gamma law for the factor by which a cluster's substitutions, insertions and deletions differ from the usual."""

    means: Array
    """Edits for each letter."""
    variances: Array

    def adapted(self, model: Model, strand: bytes, reads: Sequence[bytes]) -> Model:
        """Scale a model's odds by the posterior means of the factors."""
        edits = _edits(strand, reads)
        expected = len(edits) * len(strand) * self.means
        replaced, inserted, deleted = (edits.sum(axis=0) + 1 / self.variances) / (expected + 1 / self.variances)
        factors = np.full_like(model.factors, inserted)
        by_letter = factors.reshape(OUTSIDE + 1, -1, ERRORS)
        by_letter[..., :FIRST_INSERTION] = replaced
        by_letter[range(OUTSIDE), :, range(OUTSIDE)] = deleted
        return model._replace(factors=factors)


def spread_of(clusters: Labelled) -> Spread | None:
    """Estimate the spread from how the edits of different reads of a cluster go together; None if they hardly do."""
    rates = [own / len(strand) for strand, reads in clusters if len(own := _edits(strand, reads[:8])) > 1]
    if not rates:
        return None
    means = np.maximum(np.mean([own.mean(axis=0) for own in rates], axis=0), 1e-9)
    products = [(own.sum(axis=0) ** 2 - (own**2).sum(axis=0)) / (len(own) * (len(own) - 1)) for own in rates]
    variances = np.mean(products, axis=0) / means**2 - 1
    is_telling = means.sum() * len(clusters[0][0]) >= FEWEST_EDITS and variances.mean() >= LEAST_VARIANCE
    return Spread(means, variances.clip(1e-3, 1)) if is_telling else None


def _edits(strand: bytes, reads: Sequence[bytes]) -> Array:
    """Count [read, kind] the edits of the reads that are no outliers."""
    every: list[list[Any]] = [editops(strand, read).as_list() for read in reads]
    tags = [[edit[0] for edit in edits] for edits in every if 5 * len(edits) < 2 * len(strand)]
    return np.array([list(map(own.count, EDIT_TAGS)) for own in tags]).reshape(-1, len(EDIT_TAGS))
