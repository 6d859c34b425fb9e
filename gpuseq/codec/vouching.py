"""Trying decoders on a cluster until one is sure, and erasing what stays in doubt (docs/dna.md).

Two things can be wrong with a message. The reads may be of no codeword at all, which its *evidence* shows: the bits by
which they are likelier under this code than under any word. Or another message may be nearly as likely, which its
*lead* over the rivals shows.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance.Levenshtein import distance

from gpuseq.codec.chunks import Decoded, Given, Job, decode_chunk, in_order
from gpuseq.codec.lineup import Lineup
from gpuseq.files.letters import reverse_complement
from gpuseq.frames.cpu import encode
from gpuseq.frames.evidence import trace_evidence
from gpuseq.model.channel import Channel
from gpuseq.model.code import UNKNOWN
from gpuseq.support.arrays import Array

# All of these are in bits.
LEAST_EVIDENCE = 8.0  # to take the reads for a codeword; junk reaches it at most once in 256 times
CLEAR_EVIDENCE = 32.0  # to settle which way a cluster runs
LEAST_LEAD = 8.0  # to keep a message
EARLY_LEAD = 14.0  # to keep it without asking the slower decoders, which might find a rival
LEAST_LLR = 4.0, 6.0  # a bit is erased if its |llr| is below a limit, which lies in this range
STRAY = -10.0  # the most that one read counts against a word, for it may be of another strand
TURNING = 4.0  # a cluster is taken as reverse-complemented only if it fits better by this much

EFFORT = 16  # trying all decoders takes about this many times as long as a sequential one, so chunks are smaller


class Policy(NamedTuple):
    """What the user wants done with clusters that are in doubt."""

    turns: bool
    """Whether a cluster may be the reverse complement of its strand."""
    keep_unsure: bool
    min_confidence: float | None = None
    """The user's own threshold for whole messages, which takes the place of the limits on leads."""
    is_soft: bool = False
    """The user gets BCJR's ratios, which show the doubt about each bit, so no single bit of those needs erasing."""

    @property
    def ways(self) -> tuple[bool, ...]:
        """The values of `turned` to try."""
        return (False, True) if self.turns else (False,)


def vouched(lineup: Lineup, clusters: Iterator[Given], policy: Policy) -> Iterator[Decoded]:
    """Decode clusters as they come, in order. Bits that no decoder can vouch for are erased, which is written as −1."""
    if lineup.named and policy == Policy(turns=False, keep_unsure=True):
        return in_order(partial(decode_chunk, lineup.first), clusters, lineup.first)
    return in_order(partial(_vouched_chunk, lineup, policy), clusters, lineup.first, EFFORT)


class _Guess(NamedTuple):
    """What one decoder made of a cluster, taken one way round."""

    decoded: Decoded
    turned: bool
    fit: float = -math.inf
    """log2 of how much likelier the reads are under its codeword than each under a random word."""
    evidence: float = -math.inf
    lead: float | None = None
    """Over the rivals that this decoder knows of. None if it does not weigh them."""
    exact: bool = False
    """Most reads are this codeword, without an error."""


@dataclass
class _Case:
    """One cluster, and the guesses at its message so far."""

    lineup: Lineup
    given: Given
    guesses: dict[tuple[str, bool], _Guess] = field(default_factory=dict)
    """By the decoder's name and the way round. So a wider beam's guess replaces a narrower one's."""

    def taken(self, turned: bool) -> Given:
        return self.given._replace(traces=list(map(reverse_complement, self.given.traces))) if turned else self.given

    def add(self, job: Job, decoded: Decoded, turned: bool) -> None:
        """Weigh what a decoder made of the cluster, and keep it as a guess."""
        guess, code = _Guess(decoded, turned), self.lineup.code
        if decoded.finished and decoded.traces:
            word, traces = _word(job, decoded), self.taken(turned).traces
            weighs = job.point.decoder.gives_list or decoded.llr is not None or code.outer_code is not None
            exact = 2 * sum(np.array_equal(word, trace) for trace in traces) > len(traces)
            fit, evidence = self._weighed(word, traces, decoded.llr, self.lineup.channel)
            if evidence < self._least_evidence:  # the channel may be better than is assumed
                quieter = Channel(*(round(chance / 4, 9) for chance in vars(self.lineup.channel).values()))
                evidence = max(evidence, self._weighed(word, traces, decoded.llr, quieter)[1] - 1)
            guess = _Guess(
                decoded, turned, fit - TURNING * turned, evidence, decoded.confidence if weighs else None, exact
            )
            if (
                job.point.decoder.gives_list
                and code.outer_code is None
                and _ends_astray(word, traces, self.lineup.channel)
            ):
                guess = guess._replace(lead=0.0)
        if decoded.finished or (job.point.decoder.name, turned) not in self.guesses:
            self.guesses[job.point.decoder.name, turned] = guess

    @property
    def best(self) -> _Guess:
        """The likeliest guess. If the user named a decoder, the others only check its answer."""
        named = self.lineup.named and self.lineup.first.point.decoder.name
        own = [guess for (name, _), guess in self.guesses.items() if named in (None, name)]
        return max(own, key=lambda guess: (guess.decoded.finished, guess.fit, (guess.decoded.message >= 0).sum()))

    @property
    def is_codeword(self) -> bool:
        return self.best.exact or self.best.evidence >= self._least_evidence

    @property
    def lead(self) -> float:
        """The best guess's lead over all rivals that any decoder has found, or −inf if none has looked for them."""
        best, leads, gaps = self.best, [], []
        for guess in self.guesses.values():
            if not np.array_equal(guess.decoded.message, best.decoded.message):
                gaps += [best.fit - guess.fit] if guess.decoded.finished and guess.turned == best.turned else []
            elif guess.lead is not None:
                leads.append(guess.lead)
        return min([max(leads), *gaps] if leads else gaps, default=-math.inf)

    @property
    def is_beyond_doubt(self) -> bool:
        """Whether the best guess is so good that slower decoders are not worth their time."""
        ample = min(CLEAR_EVIDENCE, 4 * self._least_evidence)
        return self.best.exact or (self.is_codeword and self.best.evidence >= ample and self.lead >= EARLY_LEAD)

    @property
    def _least_evidence(self) -> float:
        """A code with little redundancy cannot tell junk from its words, so less is asked of it."""
        code = self.lineup.code
        return min(LEAST_EVIDENCE, (code.symbols * code.symbol_bits - code.message_bits) / 4 - LEAST_EVIDENCE / 2)

    def _weighed(self, word: Array, traces: list[Array], llr: Array | None, channel: Channel) -> tuple[float, float]:
        """Return the fit and the evidence of a codeword."""
        code = self.lineup.code
        # Decisions that are taken bit by bit can make a word that needs a kind of error which the channel lacks.
        least = round(min(sum(vars(channel).values()) / 8, 0.01), 9)
        channel = Channel(*(max(chance, least) for chance in vars(channel).values()))
        each = _fits(channel, code.alphabet, word, traces)
        # One message in 2^K is this one. Where single bits are in doubt, its neighbours add to the code's likelihood.
        prior = (0.0 if llr is None else float(np.logaddexp2(0, -np.abs(llr)).sum())) - code.message_bits
        evidence = sum(each) + prior
        if max(each) + prior < CLEAR_EVIDENCE and len(traces) > 1 and evidence > 0 and self._consensus is not None:
            # The reads of a foreign strand agree with each other, and so also with the codeword that is nearest to it.
            of_any_word = sum(_fits(channel, code.alphabet, self._consensus, self.given.traces))
            evidence -= max(of_any_word - code.symbols * code.symbol_bits, 0)
        return sum(each), max(evidence, max(each) + prior - math.log2(len(each)))

    @cached_property
    def _consensus(self) -> Array | None:
        """The likeliest word of any kind."""
        if (job := self.lineup.uncoded) is None:
            return None
        [decoded] = decode_chunk(job, [Given(self.given.traces)])
        return _word(job, decoded) if decoded.finished else None


def _word(job: Job, decoded: Decoded) -> Array:
    code = job.point.code
    sent = encode(code, (decoded.message == 1).astype(np.uint8)[None])[0]
    return np.asarray((sent + job.offset) % 2**code.symbol_bits, np.uint8)


def _ends_astray(word: Array, traces: list[Array], channel: Channel) -> bool:
    """Say whether some end of a codeword is further from every read than the channel's errors explain.

    A beam that has lost the right prefix still ends in a word, which may well lead the others that are left.
    """

    def edits(part: slice) -> int:
        letters, parts = word[part].tobytes(), [trace[part].tobytes() for trace in traces]
        return min(int(distance(letters, other)) - other.count(UNKNOWN) for other in parts)

    front = max(len(word) // 4, 1)
    rate = max(sum(vars(channel).values()), edits(slice(front)) / front)
    sizes = [1 << power for power in range(4, len(word).bit_length())]
    return any(edits(slice(-size, None)) > rate * size + 4 * math.sqrt(rate * size) + 1 for size in sizes)


def _fits(channel: Channel, alphabet: str, word: Array, traces: list[Array]) -> list[float]:
    return [max(trace_evidence(channel, alphabet, word, trace), STRAY) for trace in traces]


def _vouched_chunk(lineup: Lineup, policy: Policy, chunk: list[Given]) -> list[Decoded]:
    """Decode some clusters. Each one's result depends on nothing but itself."""
    cases, by_size = [_Case(lineup, given) for given in chunk], defaultdict(list)
    for case in cases:
        by_size[max(len(case.given.traces), 1)].append(case)
    for size, waiting in by_size.items():
        for stage, job in enumerate(lineup.for_size(size)):
            if stage and lineup.named and job.point.decoder.name == lineup.first.point.decoder.name:
                continue
            for turned in policy.ways:
                if some := [case for case in waiting if _is_worth_trying(case, turned)]:
                    for case, decoded in zip(
                        some, decode_chunk(job, [case.taken(turned) for case in some]), strict=True
                    ):
                        case.add(job, decoded, turned)
            waiting = [case for case in waiting if not _is_settled(case, policy)]
    return [_answer(case, policy) for case in cases]


def _is_worth_trying(case: _Case, turned: bool) -> bool:
    if not case.guesses:
        return True
    return case.best.turned == turned or not (case.best.exact or case.best.evidence >= CLEAR_EVIDENCE)


def _is_settled(case: _Case, policy: Policy) -> bool:
    """Say whether further decoders would change nothing."""
    best = case.best
    if case.lineup.named:
        unchecked = policy.keep_unsure or policy.min_confidence is not None or best.decoded.llr is not None
        if unchecked or not case.is_codeword:
            return True
    return case.is_beyond_doubt or not case.given.traces


def _answer(case: _Case, policy: Policy) -> Decoded:
    """Return the best guess, with as much of it erased as the policy asks for."""
    best, decoded = case.best, case.best.decoded
    if case.lineup.code.outer_code is not None and decoded.confidence is not None:
        decoded = replace(decoded, confidence=min(decoded.confidence, max(best.evidence, 0)))
    if policy.min_confidence is None:
        as_it_is = policy.keep_unsure and case.lineup.named
        # Where every word is a codeword, so is a read's reverse complement. So the read is first taken as it is.
        for turned in () if as_it_is else policy.ways:
            if best.exact and best.turned == turned:
                break
            if (message := _noiseless_message(case, turned)) is not None:
                return replace(decoded, message=message, finished=True)
        if policy.keep_unsure or best.exact or (policy.is_soft and decoded.llr is not None and case.is_codeword):
            return decoded
        if case.is_codeword:
            return replace(decoded, message=np.where(_sure_bits(case), decoded.message, np.int8(-1)))
    else:
        is_confident = decoded.confidence is not None and decoded.confidence >= policy.min_confidence
        if is_confident and (policy.keep_unsure or case.is_codeword):
            return decoded
    llr = None if decoded.llr is None else np.zeros_like(decoded.llr)
    return replace(decoded, message=np.full_like(decoded.message, -1), llr=llr)


def _sure_bits(case: _Case) -> Array | bool:
    """Say which bits of the best guess stand. BCJR's ratios judge each bit; without them all stand or fall."""
    best, lineup = case.best, case.lineup
    checkable = lineup.code.inner.tree is not None or lineup.code.inner.books is not None
    gave_up = any(not guess.decoded.finished and guess.turned == best.turned for guess in case.guesses.values())
    if case.lead >= (EARLY_LEAD if gave_up else LEAST_LEAD) or not (checkable or best.decoded.llr is not None):
        return True
    for guess in case.guesses.values():
        if (llr := guess.decoded.llr) is not None and guess.turned == best.turned:
            # The limit follows the usual bit, for no data bit of a marker code is surer than a substitution is rare.
            least = np.clip(np.median(np.abs(llr)) / 2, *LEAST_LLR)
            return np.asarray((np.abs(llr) >= least) & (guess.decoded.message == best.decoded.message))
    return False


def _noiseless_message(case: _Case, turned: bool) -> Array | None:
    """Return the message, if most reads are one codeword. A decoder that expects noise may miss it in a weak code."""
    traces, lineup = case.taken(turned).traces, case.lineup
    for letters, count in Counter(trace.tobytes() for trace in traces).most_common(1):
        if 2 * count > len(traces) and len(letters) == lineup.code.symbols and (job := lineup.noiseless):
            [decoded] = decode_chunk(job, [Given([np.frombuffer(letters, np.uint8)])])
            if decoded.finished and _word(job, decoded).tobytes() == letters:
                return decoded.message
    return None
