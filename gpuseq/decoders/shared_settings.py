"""Settings that several decoders have. A decoder takes them by deriving from these classes."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from gpuseq.bands import tail_span
from gpuseq.errors import InputError, check_range
from gpuseq.model import limits
from gpuseq.model.bursts import Bursts
from gpuseq.model.decoder import BaseDecoder
from gpuseq.model.point import Point
from gpuseq.model.setting import Setting, declared
from gpuseq.support.values import integer, items, number, or_auto
from gpuseq.theory.drift_changes import default_drift_changes, has_room_for_branches
from gpuseq.theory.sizes import check_tail_table

PAPERS_STEPS = 100_000


def _drift_change(help: str) -> Setting:
    return Setting(or_auto(integer), "N", help, None, items, bounds=(0, limits.DRIFT_CHANGES - 1))


@dataclass(frozen=True, kw_only=True)
class WithDriftWindow(BaseDecoder):
    """A decoder that considers only the drifts within a window."""

    max_drift: int | None = declared(
        Setting(or_auto(integer), "N", "The drift window (auto).", None, items, bounds=(0, limits.DRIFT))
    )


@dataclass(frozen=True, kw_only=True)
class WithBranchTable(WithDriftWindow):
    """A decoder that looks up the metric of a whole block, for each change of the drift that the block may make."""

    max_ins: int = declared(_drift_change("The most that a block may raise the drift (auto)."))
    max_del: int = declared(_drift_change("The most that a block may lower it, up to its length (auto)."))

    @property
    def has_branch_table(self) -> bool:
        """Whether the kernel in use has one. If not, `max_ins` and `max_del` stay None."""
        return True

    def defaults(self, point: Point) -> dict[str, Any]:
        if not self.has_branch_table:
            return super().defaults(point)
        max_del, max_ins = default_drift_changes(point.tree, point.nominal, self.max_del, self.max_ins)
        return super().defaults(point) | {"max_del": max_del, "max_ins": max_ins}

    def settled(self, point: Point) -> Self:
        decoder = super().settled(point)
        if not self.has_branch_table:
            return replace(decoder, max_ins=None, max_del=None)  # type: ignore[arg-type]
        if self.max_ins is None and not has_room_for_branches(point.tree, point.nominal):
            raise InputError(
                f"decoder {self.name} looks up whole blocks, and its table has no room for the drift changes that "
                f"blocks of {point.tree.widths[-1]} bits make on this channel: use --decoder summed or bcjr"
            )
        max_del = min(decoder.max_del, point.tree.widths[-1])  # A block cannot lose more bits than it has.
        check_range("max_ins + max_del", decoder.max_ins + max_del, 0, limits.DRIFT_CHANGES - 1)
        return replace(decoder, max_del=max_del)

    @property
    def drift_changes(self) -> tuple[int, int] | None:
        return (self.max_del, self.max_ins) if self.has_branch_table else None


@dataclass(frozen=True, kw_only=True)
class WithBands(WithDriftWindow):
    """A decoder that sums out each trace's drift in a band."""

    most_traces = limits.SUMMED_TRACES
    alphabets = ("bits", "dna")
    skips_absent_traces = True

    bursts: Bursts | None = None
    """The burst model that it assumes, in place of the memoryless channel."""

    def check(self, point: Point) -> None:
        check_tail_table(point, point.code.symbols, tail_span(point))


@dataclass(frozen=True, kw_only=True)
class WithStepLimit(WithDriftWindow):
    """A decoder that searches a tree, counts its steps, and gives up after too many."""

    counts_steps = True
    steps_for_a_block: ClassVar[int] = 20
    """The default allows a long frame so many steps for each block. A best-first search takes no step twice."""

    max_steps: int = declared(
        Setting(
            or_auto(integer),
            "N",
            "Give up after so many forward steps (1e5; more for long frames).",
            None,
            items,
            bounds=(1, limits.STEPS),
        )
    )

    def defaults(self, point: Point) -> dict[str, Any]:
        steps = max(PAPERS_STEPS, self.steps_for_a_block * len(point.tree.sections))
        return super().defaults(point) | {"max_steps": steps}

    def limited_to(self, steps: int) -> Self:
        return replace(self, max_steps=min(self.max_steps or limits.STEPS, steps))


@dataclass(frozen=True, kw_only=True)
class WithThreshold(WithStepLimit):
    """A decoder that runs Fano's search, whose threshold moves in steps of Δ."""

    steps_for_a_block = 100  # Fano's search goes over the same nodes again and again, but needs no memory for a step.

    delta: float = declared(Setting(number, "BITS", "Threshold step, in bits.", 2.0, items, bounds=(0.01, 64)))
