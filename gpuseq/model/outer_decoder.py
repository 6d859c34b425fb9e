"""The decoder of an outer code that exchanges beliefs with the inner decoder (docs/concatenated.md)."""

from dataclasses import dataclass

from gpuseq.model import limits
from gpuseq.model.setting import Setting, WithSettings, declared
from gpuseq.support.values import integer, items


@dataclass(frozen=True, kw_only=True)
class OuterDecoder(WithSettings):
    """Without such an outer code, its settings stay None, and so out of a point's id."""

    rounds: int = declared(
        Setting(
            integer, "R", "Passes through the inner decoder, under an LDPC code.", 1, items, bounds=(1, limits.ROUNDS)
        )
    )
    iterations: int = declared(
        Setting(integer, "I", "Passes of belief propagation in each round.", 50, items, bounds=(0, limits.ITERATIONS))
    )
