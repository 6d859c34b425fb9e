"""What FASTQ qualities could give: a beam search that takes them as per-letter error probabilities, with and without.

The qualities are simulated, and perfectly calibrated: a letter of quality Q is inserted or substituted with the chance
10^(−Q/10). Q is normal around a mean that gives the channel's error rate, and it tells nothing of deletions.
"""

import numba
import numpy as np
from scipy import optimize, stats

import gpuseq

P, LENGTH, STRANDS, BEAM, BAND = 0.02, 150, 300, 300, 12
CODE = gpuseq.Code("random:0", bits=240, length=LENGTH, alphabet="dna")
WRONG = P + (1 - 2 * P) * P  # of the received letters
QUALITIES = np.arange(2, 51)
ERRORS = 10 ** (-QUALITIES / 10)


def quality_law(spread):
    def law(mean):
        return (weights := stats.norm.pdf(QUALITIES, mean, spread)) / weights.sum()

    return law(optimize.brentq(lambda mean: law(mean) @ ERRORS - WRONG, 5, 40))


def read_of(strand, law, rng):
    """Its letters, and each one's chance of being wrong."""
    letters, wrong = [], []
    for letter in strand:
        while (chance := rng.random()) < P:
            letters.append(rng.integers(4))
            wrong.append(True)
        if chance >= 2 * P:
            wrong.append(rng.random() < P)
            letters.append((letter + wrong[-1] * rng.integers(1, 4)) % 4)
    right, bad = (rng.choice(ERRORS, len(letters), p=own / own.sum()) for own in (law * (1 - ERRORS), law * ERRORS))
    return letters, np.where(wrong, bad, right)


@numba.njit
def parity(word):
    for shift in (32, 16, 8, 4, 2, 1):
        word ^= word >> np.uint64(shift)
    return np.int64(word & np.uint64(1))


@numba.njit(fastmath=True)
def survives(inputs, masks, offset, registers, reads, errors, lengths):
    """Whether the sent path, whose registers are given, ends as the best. `reads` and `errors` start at BAND."""
    cells, states, sent = np.zeros((1, len(reads), 2 * BAND + 2)), np.zeros(1, np.uint64), np.ones(1, np.bool_)
    cells[:, :, BAND] = 1
    for depth in range(LENGTH):
        weights = np.zeros((len(reads), 2 * BAND + 1, 7))  # passing as each letter, an insertion, and the tail
        for read in range(len(reads)):
            for cell in range(2 * BAND + 1):
                if 0 <= depth + cell - BAND < lengths[read]:
                    bad = errors[read, depth + cell] / WRONG
                    weights[read, cell, :5] = (1 - 2 * P) * P * 4 / 3 * bad
                    good = (1 - errors[read, depth + cell]) / (1 - WRONG)
                    weights[read, cell, reads[read, depth + cell]] = (1 - 2 * P) * (1 - P) * 4 * good
                    weights[read, cell, 4] = P * bad
                still = abs(lengths[read] - LENGTH - (cell - BAND))
                variance = 2 * P * (LENGTH - 1 - depth) + 1e-9
                weights[read, cell, 5] = np.exp(
                    -still * np.arcsinh(still / variance) + np.hypot(still, variance) - variance
                )
        count = len(states) << inputs[depth]
        after, scores = np.zeros((count, *cells.shape[1:])), np.ones(count)
        next_states, next_sent = np.zeros(count, np.uint64), np.zeros(count, np.bool_)
        for child in range(count):
            parent, value = child >> inputs[depth], np.uint64(child & ((1 << inputs[depth]) - 1))
            state = states[parent] >> np.uint64(inputs[depth]) | value << np.uint64(1) << np.uint64(63 - inputs[depth])
            letter = (parity(state & masks[depth, 0]) + 2 * parity(state & masks[depth, 1]) + offset[depth]) % 4
            next_states[child], next_sent[child] = state, sent[parent] and state == registers[depth]
            for read in range(len(reads)):
                inserted = total = 0.0
                for cell in range(2 * BAND + 1):
                    waiting = cells[parent, read, cell] + inserted
                    inserted = waiting * weights[read, cell, 4]
                    after[child, read, cell] = waiting * weights[read, cell, letter]
                    after[child, read, cell - 1] += waiting * P * (cell > 0)
                for cell in range(2 * BAND + 1):
                    total += after[child, read, cell] * weights[read, cell, 5]
                scores[child] *= total
        best = np.argsort(-scores)[:BEAM]
        cells, states, sent = after[best], next_states[best], next_sent[best]
        if not sent.any():
            return False
    return sent[0]


def decoded_shares(traces, spread):
    """Without the qualities, and with them."""
    rng, law, decoded = np.random.default_rng(traces), quality_law(spread), np.zeros(2)
    inputs, masks = (
        np.array([own.inputs for own in CODE.sections]),
        np.array([own.masks for own in CODE.sections], np.uint64),
    )
    for _ in range(STRANDS):
        message, offset = rng.integers(2, size=CODE.message_bits), rng.integers(4, size=LENGTH)
        number = sum(int(bit) << place for place, bit in enumerate(message))
        registers = np.array([(number << 64 >> int(bits)) % 2**64 for bits in np.cumsum(inputs)], np.uint64)
        reads, errors, lengths = (
            np.zeros((traces, 2 * LENGTH), int),
            np.zeros((traces, 2 * LENGTH)),
            np.zeros(traces, int),
        )
        for trace in range(traces):
            letters, chances = read_of(gpuseq.encode(CODE, message, offset=offset), law, rng)
            lengths[trace] = len(letters)
            reads[trace, BAND : BAND + len(letters)], errors[trace, BAND : BAND + len(letters)] = letters, chances
        for index, own in enumerate((np.full(errors.shape, WRONG), errors)):
            decoded[index] += survives(inputs, masks, offset, registers, reads, own, lengths)
    return decoded / STRANDS


def coverage_needed(shares):
    """With Poisson coverage and a redundancy of 0.2. Strands with more reads than `shares` has count as decoded."""
    lost = 1 - np.array([0, *shares])
    return optimize.brentq(lambda mean: stats.poisson.pmf(range(len(lost)), mean) @ lost - 0.2 / 1.2, 0.5, 20)


if __name__ == "__main__":
    for spread in (4, 8):
        shares = np.array([decoded_shares(traces, spread) for traces in (1, 2, 3)]).T
        for name, own in zip(("without", "with"), shares, strict=True):
            needed = coverage_needed(own)
            print(f"Q ± {spread}, {name}: decoded from 1, 2 and 3 reads {own.round(2)}; coverage needed {needed:.2f}")
