"""Laying out a pool: how many bits of a strand go to check, index and payload, and how many strands there are."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property

from gpuseq.codes.convolutional import ConvolutionalCode
from gpuseq.codes.offset import offset_symbols
from gpuseq.errors import InputError
from gpuseq.lab.storage import fountain
from gpuseq.lab.storage.label import Label
from gpuseq.lab.storage.pool import SHORT_CHECK_BITS, FountainPool
from gpuseq.lab.storage.screen import SAMPLE_STRANDS

LEAST_SPARE = 8  # A block has at least this many spare strands, so that a tiny file survives a loss.
MOST_SCREEN_COST, LEAST_PASSING = 0.05, 1 / 256
LEAST_PAYLOAD_BITS, MOST_REDUNDANCY = 8, 20


def packets_for(strands: int, passing: float) -> int:
    """Return how many packets to make so that enough surely pass the screen, even if `passing` is a little off."""
    return math.ceil(
        (strands + 8 * math.sqrt(strands) + 30) / (passing - 5 * math.sqrt(passing * (1 - passing) / SAMPLE_STRANDS))
    )


@dataclass(frozen=True)
class StrandLayout:
    """What is settled about a pool before its rates are chosen."""

    data: bytes
    length: int
    """Of a strand, without its primers."""
    passing: float
    """The share of random strands that pass the screen."""
    primers: str | None
    name: str | None
    """For the label: empty for one without a name, and None for no label."""

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.data).hexdigest()

    def pool(self, bits: int, redundancy: float) -> FountainPool:
        """Return the pool with the largest payload that leaves room for the index and the check."""
        code = ConvolutionalCode("random:0", alphabet="dna", length=self.length, bits=bits)
        if self.passing < LEAST_PASSING:
            raise InputError(
                f"only {self.passing:.2%} of random strands of {code.symbols} letters keep to --max-run, --gc and "
                "--avoid, which is too few: allow longer runs, a wider GC content or fewer motifs, or change --length"
            )
        if code.message_bits < (least := math.ceil((1 - math.log2(self.passing)) / MOST_SCREEN_COST)):
            raise InputError(
                f"{code.message_bits} bits are too few for a strand: keeping to --max-run, --gc and --avoid would cost "
                f"over {MOST_SCREEN_COST:.0%} of them, and its index and check need room too: raise --bits to {least} "
                "or more, or allow longer runs, a wider GC content or fewer motifs"
            )
        offset = offset_symbols(code)
        for payload_bits in range(code.message_bits - SHORT_CHECK_BITS, LEAST_PAYLOAD_BITS - 1, -1):
            symbols = max(-(-8 * len(self.data) // payload_bits), 1)
            blocks = -(-symbols // fountain.MOST_SYMBOLS)
            strands = _with_spare(-(-symbols // blocks) + fountain.RANK_MARGIN, redundancy)
            index_bits = (blocks * packets_for(strands, self.passing) - 1).bit_length()
            pool = FountainPool(
                size=len(self.data), sha256=self.sha256, primers=self.primers, code=code, offset=offset,
                payload_bits=payload_bits, blocks=blocks, index_bits=index_bits, block_strands=strands,
            )  # fmt: skip
            if pool.is_sound():
                return pool
        raise InputError(
            f"{code.message_bits} bits leave no room beside a strand's index and check: raise --length or --bits"
        )

    def pool_at_rate(self, bits: int, rate: float) -> FountainPool | None:
        """Return the pool with the most spare strands that has at least this net rate, or None if there is none."""
        try:
            best = self.pool(bits, 0)
            # More strands may need a longer index, which leaves a shorter payload. So the rate is checked each time.
            redundancy = min(self.net_rate(best) * best.strands / (rate * best.strands_needed) - 1, MOST_REDUNDANCY)
            while redundancy > 0 and self.net_rate(pool := self.pool(bits, redundancy)) < rate:
                redundancy = (1 + redundancy) * self.net_rate(pool) / rate - 1 - 0.5 / pool.block_needs
        except InputError:
            return None
        return pool if redundancy > 0 else best if self.net_rate(best) >= rate else None

    def required_pool(self, bits: int, rate: float) -> FountainPool:
        """Do as `pool_at_rate` does, but say why if there is no such pool."""
        highest = self.net_rate(self.pool(bits, 0))
        if (pool := self.pool_at_rate(bits, rate)) is None:
            raise InputError(
                f"--bits-per-letter {rate:g} is out of reach: with {bits} bits in a strand, this file allows at most "
                f"{math.floor(1000 * highest) / 1000:g}, primers included"
            )
        return pool

    def net_rate(self, pool: FountainPool) -> float:
        """Return the file's bits for each letter that is synthesised, those of the primers and the label included."""
        strands = pool.strands + (0 if self.name is None else Label(pool, self.name).count)
        return 8 * len(self.data) / (strands * (self.length + len((self.primers or "").replace(",", ""))))


def _with_spare(needed: int, redundancy: float) -> int:
    return needed + max(math.ceil(needed * redundancy - 1e-9), LEAST_SPARE)
