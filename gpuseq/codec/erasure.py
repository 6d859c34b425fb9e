"""Tries decoders on a cluster until one is sure, and erases what stays in doubt (docs/dna.md, "What it vouches for").

A decoded message can be wrong in two ways, and a likelihood ratio in bits measures each.

- The traces may come from no codeword at all, as junk and the strands of other codes do. The *evidence* says how much
  likelier they are under this code than under a random word.
- Another message may have been sent. The *margin* says how much likelier the decoded one is than its rivals.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpuseq.codec.cascade import WIDE_BEAM, Cascade
from gpuseq.codec.chunks import Decoded, Given, Job, decode_chunk, in_order
from gpuseq.files.letters import reverse_complement
from gpuseq.frames.cpu import encode
from gpuseq.support.arrays import Array

# A message is kept if the odds against it are at most 1 in 256, which is 8 bits of evidence and 8 bits of margin.
LEAST_EVIDENCE = LEAST_MARGIN = 8.0
# Slower decoders might find a rival that a quick one has missed. They are skipped only above these higher limits.
AMPLE_EVIDENCE, AMPLE_MARGIN = 32.0, 14.0
# For each bit of redundancy that a code has less than this, a quarter of a bit less evidence is asked of its words.
AMPLE_REDUNDANCY, ALLOWANCE_PER_BIT = 48, 1 / 4
# A single bit is erased if its |llr| is below half the median of the message, but the limit stays in this range.
LLR_LIMIT_RANGE = 4.0, 6.0
# A cluster is taken as reverse-complemented only if that raises its score by this many bits.
REVERSAL_PENALTY = 4.0
# All decoders together take about this many times as long as a sequential one, so chunks are that much smaller.
CASCADE_COST = 16


class Policy(NamedTuple):
    """Says what the user wants done with clusters that are in doubt."""

    may_be_reversed: bool
    """A cluster may be the reverse complement of its strand."""
    keep_unsure: bool
    """The best guess is returned even where it would be erased."""
    min_confidence: float | None = None
    """The user's own threshold for whole messages takes the place of the test of the margin."""
    is_soft: bool = False
    """The user gets soft output, which shows the doubt about each bit, so no single bit needs erasing."""

    @property
    def orientations(self) -> tuple[bool, ...]:
        """The values of `is_reversed` to try, in order."""
        return (False, True) if self.may_be_reversed else (False,)


def decode_or_erase(cascade: Cascade, clusters: Iterator[Given], policy: Policy) -> Iterator[Decoded]:
    """Decode clusters as they come, in order. A bit that stays in doubt is erased, which is written as −1."""
    if cascade.named and policy == Policy(may_be_reversed=False, keep_unsure=True):
        return in_order(partial(decode_chunk, cascade.first), clusters, cascade.first)
    return in_order(partial(_run_cascade, cascade, policy), clusters, cascade.first, CASCADE_COST)


class _Guess(NamedTuple):
    """Holds what one decoder made of a cluster in one orientation."""

    decoded: Decoded
    is_reversed: bool
    score: float = -math.inf
    """Of two guesses, the one with the higher score is the likelier, by the difference in bits."""
    evidence: float = -math.inf
    margin: float = -math.inf
    """It is what this decoder alone can tell."""
    is_exact: bool = False
    """Most traces are this codeword, without an error."""


@dataclass
class _Cluster:
    """Holds the traces of one codeword, and the guesses at its message so far."""

    cascade: Cascade
    given: Given
    guesses: dict[tuple[str, bool], _Guess] = field(default_factory=dict)
    """The keys are the decoder's name and the orientation, so a wider beam's guess replaces a narrower one's."""

    def oriented(self, is_reversed: bool) -> Given:
        traces = self.given.traces
        return self.given._replace(traces=list(map(reverse_complement, traces)) if is_reversed else traces)

    def add_guess(self, job: Job, decoded: Decoded, is_reversed: bool) -> None:
        """Weigh a decoder's result, and keep it. A decoder that gave up replaces no earlier guess."""
        key = job.point.decoder.name, is_reversed
        if not (decoded.finished and decoded.traces):
            self.guesses.setdefault(key, _Guess(decoded, is_reversed))
            return
        word, traces, evidence = _codeword(job, decoded), self.oriented(is_reversed).traces, self.cascade.evidence
        # The doubt of a search that may have lost the right path stands for no further words that fit the traces.
        llr = decoded.llr if self.cascade.misses_no_rival(job) else None
        self.guesses[key] = _Guess(
            decoded,
            is_reversed,
            score=evidence.score(word, traces) - REVERSAL_PENALTY * is_reversed,
            evidence=evidence.for_code(word, traces, llr, enough=AMPLE_EVIDENCE),
            margin=self._margin_of(job, decoded, word, traces, earlier=self.guesses.get(key)),
            is_exact=2 * sum(np.array_equal(word, trace) for trace in traces) > len(traces),
        )

    def _margin_of(self, job: Job, decoded: Decoded, word: Array, traces: list[Array], earlier: _Guess | None) -> float:
        """Return a guess's margin over the rivals that its decoder found, unless the search may have gone wrong."""
        code, evidence = self.cascade.code, self.cascade.evidence
        over_found = -math.inf if decoded.confidence is None else decoded.confidence
        decoder, is_soft = job.point.decoder, decoded.llr is not None
        if self.cascade.is_on_symbols or (is_soft and self.cascade.misses_no_rival(job)):
            return over_found
        check_bits = code.inner.message_bits - code.message_bits
        over_expected = evidence.margin_over_random_rivals(word, traces, enough=AMPLE_MARGIN) + check_bits
        if not (decoder.gives_list or is_soft or code.outer_code):  # Such a search stops at its first word.
            return over_expected
        # A beam finds most rivals itself, so the word only has to outweigh those that a random code would give it.
        # Where it is not, the widest beam must confirm the word of a narrower one, and by an ample margin.
        is_repeated = earlier is not None and np.array_equal(earlier.decoded.message, decoded.message)
        is_confirmed = is_repeated and decoder.setting("beam") == WIDE_BEAM and over_found >= AMPLE_MARGIN
        return over_found if over_expected >= 0 or is_confirmed else min(over_found, over_expected)

    @property
    def best(self) -> _Guess:
        """The likeliest guess. If the user named a decoder, it is that decoder's, and the others only check it."""
        named = self.cascade.named and self.cascade.first.point.decoder.name
        eligible = [guess for (name, _), guess in self.guesses.items() if named in (None, name)]
        return max(eligible, key=lambda one: (one.decoded.finished, one.score, (one.decoded.message >= 0).sum()))

    @property
    def margin(self) -> float:
        """The best guess's margin: the largest that a decoder gives it, unless another one's guess comes closer."""
        best, own_margins, gaps = self.best, [], []
        for guess in self.guesses.values():
            if np.array_equal(guess.decoded.message, best.decoded.message):
                own_margins.append(guess.margin)
            elif guess.decoded.finished and guess.is_reversed == best.is_reversed:
                gaps.append(best.score - guess.score)
        return min([max(own_margins), *gaps])

    @property
    def is_codeword(self) -> bool:
        """Whether there is enough evidence that the traces come from a word of this code."""
        return self.best.is_exact or self.best.evidence >= LEAST_EVIDENCE - self._allowance

    @property
    def is_beyond_doubt(self) -> bool:
        """Whether the best guess is so good that slower decoders are not worth their time."""
        ample_evidence = AMPLE_EVIDENCE * (1 - self._allowance / LEAST_EVIDENCE)
        is_ample = self.is_codeword and self.best.evidence >= ample_evidence and self.margin >= AMPLE_MARGIN
        return self.best.is_exact or is_ample

    @property
    def _allowance(self) -> float:
        """The bits by which the least evidence is lowered for a code with little redundancy.

        No word has more evidence than the code has redundancy, and each channel error takes some of that. Below
        16 bits of redundancy, the limit is thus negative.
        """
        code = self.cascade.code
        redundancy = code.symbols * code.symbol_bits - code.message_bits
        return max(AMPLE_REDUNDANCY - redundancy, 0) * ALLOWANCE_PER_BIT


def _codeword(job: Job, decoded: Decoded) -> Array:
    """Return the symbols that are sent for a decoded message, offset included."""
    code = job.point.code
    sent = encode(code, (decoded.message == 1).astype(np.uint8)[None])[0]
    return np.asarray((sent + job.offset) % 2**code.symbol_bits, np.uint8)


def _run_cascade(cascade: Cascade, policy: Policy, chunk: list[Given]) -> list[Decoded]:
    """Give each decoder in turn the clusters that are still in doubt. A cluster's result depends on no other."""
    clusters, by_size = [_Cluster(cascade, given) for given in chunk], defaultdict(list)
    for cluster in clusters:
        by_size[max(len(cluster.given.traces), 1)].append(cluster)
    for size, in_doubt in by_size.items():
        for job in cascade.jobs_for(size):
            for is_reversed in policy.orientations:
                if tried := [cluster for cluster in in_doubt if _is_worth_trying(cluster, is_reversed)]:
                    results = decode_chunk(job, [cluster.oriented(is_reversed) for cluster in tried])
                    for cluster, decoded in zip(tried, results, strict=True):
                        cluster.add_guess(job, decoded, is_reversed)
            in_doubt = [cluster for cluster in in_doubt if not _is_settled(cluster, policy)]
    return [_answer(cluster, policy) for cluster in clusters]


def _is_worth_trying(cluster: _Cluster, is_reversed: bool) -> bool:
    """Say whether a cluster may still run this way. It does not once it clearly runs the other way."""
    if not cluster.guesses:
        return True
    best = cluster.best
    return best.is_reversed == is_reversed or not (best.is_exact or best.evidence >= AMPLE_EVIDENCE)


def _is_settled(cluster: _Cluster, policy: Policy) -> bool:
    """Say whether further decoders would change nothing."""
    if cluster.cascade.named:
        needs_no_margin = policy.keep_unsure or policy.min_confidence is not None
        if needs_no_margin or cluster.best.decoded.llr is not None or not cluster.is_codeword:
            return True
    return cluster.is_beyond_doubt or not cluster.given.traces


def _answer(cluster: _Cluster, policy: Policy) -> Decoded:
    """Return the best guess, with as much of it erased as the policy asks for."""
    best = cluster.best
    decoded = replace(best.decoded, error_probability=_error_probability(cluster))
    if cluster.cascade.code.outer_code is not None and decoded.confidence is not None:
        # Junk can pass an outer code's checks, so those alone must not make a message look safe.
        decoded = replace(decoded, confidence=min(decoded.confidence, max(best.evidence, 0)))
    if policy.min_confidence is not None:
        is_confident = decoded.confidence is not None and decoded.confidence >= policy.min_confidence
        return decoded if is_confident and (policy.keep_unsure or cluster.is_codeword) else _all_erased(decoded)
    if policy.keep_unsure and cluster.cascade.named:
        return decoded
    # At rate 1, a trace is a codeword both ways round, so its own orientation is tried first.
    for is_reversed in policy.orientations:
        if best.is_exact and best.is_reversed == is_reversed:
            return decoded
        if (message := _noiseless_message(cluster, is_reversed)) is not None:
            return replace(decoded, message=message, finished=True)
    if policy.keep_unsure or (policy.is_soft and decoded.llr is not None and cluster.is_codeword):
        return decoded
    if not cluster.is_codeword:
        return _all_erased(decoded)
    return replace(decoded, message=np.where(_sure_bits(cluster), decoded.message, np.int8(-1)))


def _all_erased(decoded: Decoded) -> Decoded:
    llr = None if decoded.llr is None else np.zeros_like(decoded.llr)
    return replace(decoded, message=np.full_like(decoded.message, -1), llr=llr)


def _sure_bits(cluster: _Cluster) -> Array | bool:
    """Say which bits of the best guess are kept. Soft output judges each bit; without it, all or none are kept."""
    best, inner = cluster.best, cluster.cascade.code.inner
    guesses = [guess.decoded for guess in cluster.guesses.values() if guess.is_reversed == best.is_reversed]
    has_no_margin = inner.tree is None and inner.books is None and best.decoded.llr is None  # It is a plug-in's code.
    # A decoder that gave up may have been on its way to a rival.
    if has_no_margin or cluster.margin >= (LEAST_MARGIN if all(one.finished for one in guesses) else AMPLE_MARGIN):
        return True
    for decoded in guesses:
        if decoded.llr is not None:
            # The limit follows the median, since the |llr| of a marker code's data bit is at most about log2(1 / Ps).
            least_llr = np.clip(np.median(np.abs(decoded.llr)) / 2, *LLR_LIMIT_RANGE)
            if decoded.steps and not cluster.cascade.has_short_memory:  # A search may have lost the right path.
                least_llr = LEAST_MARGIN
            is_sure = (np.abs(decoded.llr) >= least_llr) & (decoded.message == best.decoded.message)
            if is_sure.all() and inner.tree is not None and inner.rate < 1:
                # A message with no erasure is taken for right, so it needs the full margin where a code can give that.
                return np.asarray(np.abs(decoded.llr) >= LEAST_MARGIN)
            return np.asarray(is_sure)
    return False


def _error_probability(cluster: _Cluster) -> float | None:
    """Estimate the chance that the best guess is not the message that was sent, if the channel is as assumed."""
    for guess in cluster.guesses.values():
        llr = guess.decoded.llr
        if llr is not None and np.array_equal(guess.decoded.message, cluster.best.decoded.message):
            return 1 - 2 ** -float(np.logaddexp2(0, -np.abs(llr)).sum())  # The bits are taken as independent.
    return None if cluster.margin == -math.inf else 2 ** -float(np.logaddexp2(0, cluster.margin))


def _noiseless_message(cluster: _Cluster, is_reversed: bool) -> Array | None:
    """Return the message, if most traces are one codeword. A decoder that expects noise may miss it in a weak code."""
    traces, cascade = cluster.oriented(is_reversed).traces, cluster.cascade
    for letters, count in Counter(trace.tobytes() for trace in traces).most_common(1):
        if 2 * count > len(traces) and len(letters) == cascade.code.symbols and (job := cascade.noiseless):
            [decoded] = decode_chunk(job, [Given([np.frombuffer(letters, np.uint8)])])
            if decoded.finished and _codeword(job, decoded).tobytes() == letters:
                return decoded.message
    return None
