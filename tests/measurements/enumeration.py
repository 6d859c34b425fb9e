"""The dependence-testing bound, where it can be worked out without sampling."""

import itertools
import math
from functools import reduce

import numpy as np
from scipy import stats

from tests.reference import brute_force


def symmetric_bound(p, length, bits):
    """The bound of a binary symmetric channel."""
    densities = (length + k * math.log2(p) + (length - k) * math.log2(1 - p) for k in range(length + 1))
    return sum(stats.binom.pmf(k, length, p) * 2 ** min(bits - 1 - density, 0) for k, density in enumerate(densities))


def enumerated_bound(channel, length, bits, traces):
    """The sum over all binary words, and over all traces that are at most two symbols longer."""
    longest = length + 2 * bool(channel.p_ins)
    received = [trace for size in range(longest + 1) for trace in itertools.product((0, 1), repeat=size)]
    laws = (
        [brute_force(channel, word, trace) for trace in received] for word in itertools.product((0, 1), repeat=length)
    )
    joint = np.array([reduce(np.kron, [np.array(law)] * traces) for law in laws])
    return np.minimum(joint, joint.mean(axis=0) * 2.0 ** (bits - 1)).sum() / len(joint)
