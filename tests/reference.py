"""Slow, obvious versions of the algorithms, and brute force to hold them against."""

import heapq
import itertools
import math
from collections import defaultdict
from functools import cache

from gpuseq.model.bursts import DELETION, INSERTION, MATCH, START, SUBSTITUTION, independent


def encode(code, message):
    """Symbols, without an offset."""
    register, bits, message = 0, [], list(map(int, message))
    for section in code.sections:
        for _ in range(section.inputs):
            register = register >> 1 | message.pop(0) << 63
        bits += [(register & mask).bit_count() % 2 for mask in section.masks]
    return (
        bits if code.alphabet == "bits" else [low + 2 * high for low, high in zip(bits[::2], bits[1::2], strict=True)]
    )


def sent_word(code, message, offset):
    return tuple((a + int(b)) % 2**code.symbol_bits for a, b in zip(encode(code, message), offset, strict=True))


def brute_force(channel, sent, received, q=2, bursts=None):
    """P(received | sent), by following every sequence of channel events."""
    model = bursts or independent(channel)

    @cache
    def paths(i, j, last):
        chances, left = model.chain[last], len(received) - j
        if i == len(sent):
            more = model.chain[INSERTION][INSERTION]
            return model.trailing * (1 - more) * more ** (left - 1) / q**left if left else 1 - model.trailing
        total = chances[DELETION] * paths(i + 1, j, DELETION)
        if left:
            total += chances[INSERTION] / q * paths(i, j + 1, INSERTION)
            if received[j] == sent[i]:
                total += chances[MATCH] * paths(i + 1, j + 1, MATCH)
            else:
                total += chances[SUBSTITUTION] / (q - 1) * paths(i + 1, j + 1, SUBSTITUTION)
        return total

    return paths(0, 0, START)


def length_law(channel, symbols, longest):
    """D_r(n) for n up to `longest`: each sent symbol gives a number of received ones, independently."""
    p_ins, law = channel.p_ins, {0: 1.0}
    one = {n: p_ins**n * channel.p_del + (p_ins ** (n - 1) * channel.p_pass if n else 0) for n in range(longest + 1)}
    for _ in range(symbols):
        law, before = defaultdict(float), law
        for (a, first), (b, second) in itertools.product(before.items(), one.items()):
            if a + b <= longest:
                law[a + b] += first * second
    return law


@cache
def lattice(channel, sent, received):
    cells = defaultdict(float, {(0, 0): 1.0})
    for i, j in itertools.product(range(len(sent) + 1), range(len(received) + 1)):
        if i < len(sent):
            cells[i, j] += channel.p_ins / 2 * cells[i, j - 1]
        cells[i, j] += channel.p_del * cells[i - 1, j]
        if i and j:
            cells[i, j] += (
                channel.p_pass
                * (channel.p_sub, 1 - channel.p_sub)[sent[i - 1] == received[j - 1]]
                * cells[i - 1, j - 1]
            )
    return cells[len(sent), len(received)]


def units(probability):
    return math.floor(256 * math.log2(probability) + 0.5) if probability > 0 else -math.inf


def tails(channel):
    @cache
    def chance(sent, received):
        if received < 0 or sent == 0:
            return float(received == 0)
        rest = channel.p_del * chance(sent - 1, received) + channel.p_pass * chance(sent - 1, received - 1)
        return channel.p_ins * chance(sent, received - 1) + rest

    return chance


def block_of(section, register, value, offset):
    register = register >> section.inputs | value << (64 - section.inputs) if section.inputs else register
    return register, tuple(
        ((register & mask).bit_count() + int(o)) % 2 for mask, o in zip(section.masks, offset, strict=False)
    )


def fano_tree(point, offset, traces):
    """A function that lists a node's successors, best first; or None if the traces' lengths rule every path out."""
    code, decoder, chance = point.code, point.decoder, tails(point.assumed)
    starts = [0, *itertools.accumulate(len(section.masks) for section in code.sections)]

    def tail(sent, received):
        if decoder.tail == "exact":
            return units(chance(sent, received))
        return 0 if received == 0 or (received > 0 and sent > 0) else -math.inf

    def successors(depth, register, positions):
        section, left, found = code.sections[depth], code.symbols - starts[depth], []
        width = len(section.masks)
        for value in range(2**section.inputs):
            after, block = block_of(section, register, value, offset[starts[depth] :])
            for counts in itertools.product(
                range(max(width - decoder.max_del, 0), width + decoder.max_ins + 1), repeat=len(traces)
            ):
                metric = -256 * section.fano_bias
                for trace, at, n in zip(traces, positions, counts, strict=True):
                    if at + n > len(trace) or abs(at + n - starts[depth + 1]) > decoder.max_drift:
                        metric = -math.inf
                        break
                    metric += units(2**n * lattice(point.assumed, block, tuple(trace[at : at + n])))
                    metric += tail(left - width, len(trace) - at - n) - tail(left, len(trace) - at)
                if metric > -math.inf:
                    bits = [value >> bit & 1 for bit in range(section.inputs)]
                    moved = tuple(at + n for at, n in zip(positions, counts, strict=True))
                    found.append((-metric, value, counts[::-1], after, moved, bits))
        return sorted(found)

    if any(abs(len(t) - code.symbols) > decoder.max_drift or tail(code.symbols, len(t)) == -math.inf for t in traces):
        return None
    return cache(successors)


def stack(point, offset, traces):
    """The outcome (bits, steps, finished) of the stack algorithm with room for all paths."""
    if (successors := fano_tree(point, offset, traces)) is None:
        return [], 0, False
    heap, steps, (cost, depth, at, bits) = [], 0, (0, 0, (0, (0,) * len(traces)), [])
    while depth < len(point.code.sections) and steps < point.decoder.max_steps:
        for rank, branch in enumerate(successors(depth, *at)):
            heapq.heappush(heap, (cost + branch[0], -steps, rank, depth + 1, branch[3:5], bits + branch[5]))
        if not heap:
            break
        (cost, _, _, depth, at, bits), steps = heapq.heappop(heap), steps + 1
    return bits, steps, depth == len(point.code.sections)


def fano(point, offset, traces):
    """The message bits of the path after each forward step, and the outcome (bits, steps, finished)."""
    code, decoder = point.code, point.decoder
    if (successors := fano_tree(point, offset, traces)) is None:
        return [], ([], 0, False)
    path = [{"metric": 0, "at": (0, (0,) * len(traces)), "tried": 0, "bits": []}]
    threshold, delta, history = 0, round(256 * decoder.delta), []
    while len(path) <= len(code.sections) and len(history) < decoder.max_steps and threshold >= -256 * 10_000:
        node = path[-1]
        options = successors(len(path) - 1, *node["at"])[node["tried"] :]
        if options and (metric := node["metric"] - options[0][0]) >= threshold:
            node["tried"] += 1
            path.append({"metric": metric, "at": options[0][3:5], "tried": 0, "bits": node["bits"] + options[0][5]})
            history.append(path[-1]["bits"])
            if node["metric"] < threshold + delta:
                while metric >= threshold + delta:
                    threshold += delta
        elif len(path) > 1 and path[-2]["metric"] >= threshold:
            path.pop()
        else:
            threshold -= delta
            node["tried"] = 0
    return history, (path[-1]["bits"], len(history), len(path) > len(code.sections))


def alignments(point, sent, trace):
    """For every way to cut the trace into one piece for each block, the lattice values of the pieces."""
    decoder, widths = point.decoder, [len(section.masks) for section in point.code.sections]

    def cuts(depth, i, j):
        if abs(j - i) > decoder.max_drift or j > len(trace):
            return
        if depth == len(widths):
            yield from [[]] if j == len(trace) else []
            return
        width = widths[depth]
        for n in range(max(width - decoder.max_del, 0), width + decoder.max_ins + 1):
            weight = 2**n * lattice(point.assumed, sent[i : i + width], tuple(trace[j : j + n]))
            yield from ([weight, *rest] for rest in (cuts(depth + 1, i + width, j + n) if weight else []))

    return list(cuts(0, 0, 0))


def messages(code):
    return itertools.product((0, 1), repeat=code.message_bits)
