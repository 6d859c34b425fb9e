"""A made-up sequencer with a known context model."""

from dataclasses import replace
from functools import cache

import numpy as np

import gpuseq
from gpuseq.lab.context import tables
from gpuseq.model.bursts import independent

BURSTS = independent(gpuseq.Channel(0.01, 0.01, 0.01))
G = 2


def model_with(size, factors, **fields):
    """An `Estimate` whose plain odds are multiplied by `factors`, [entry, error]."""
    plain, odds = tables.plain_model(BURSTS), np.ones((tables.STARTS[size], tables.ERRORS), np.float32)
    odds[: len(plain.odds)] = plain.odds
    context = replace(tables.packed(plain._replace(odds=odds * factors, tables=size)), **fields)
    return gpuseq.Estimate(0.01, 0.01, 0.01, 0, 0, BURSTS, context=context)


@cache
def sequencer(**fields):
    """A sequencer that deletes the G in ACG forty times as often as other letters."""
    factors = np.ones((tables.STARTS[5], tables.ERRORS))
    factors[tables.STARTS[4] + 8 * (0 * 25 + 1 * 5 + G) :][:8, G] = 40
    return model_with(5, factors, **fields)


def sequenced(model, count, reads, length=60):
    strands = np.random.default_rng(count).integers(0, 4, (count, length)).astype(np.uint8)
    return strands, [gpuseq.transmit(x, model, traces=reads, frame=at, alphabet="dna") for at, x in enumerate(strands)]
