"""The account of what became of a run's reads."""

from dataclasses import dataclass


@dataclass
class ReadCounts:
    """The fields are those of the JSON output, which docs/reads.md explains."""

    reads_in: int = 0
    """Records that were read; a pair counts as two."""
    pairs_merged: int = 0
    pairs_with_gap: int = 0
    adapters_cut: int = 0
    reads_split: int = 0
    fragments: int = 0
    too_long: int = 0
    no_strand: int = 0
    repeats: int = 0
    failed_filter: int = 0
    ends_filled: int = 0

    @property
    def set_aside(self) -> int:
        return self.fragments + self.too_long + self.no_strand

    @property
    def eventful(self) -> bool:
        """Say whether any read was changed or set aside."""
        return any(count for name, count in vars(self).items() if name != "reads_in")

    def summary(self) -> str:
        """Put the counts into one line.

        >>> ReadCounts(2000, pairs_merged=990, fragments=7).summary()
        '2,000 reads: 990 pairs merged, 0 adapters cut, 0 reads split, 7 set aside (7 fragments)'
        """
        causes = (self.fragments, "fragments"), (self.too_long, "too long"), (self.no_strand, "no strand or primers")
        why = ", ".join(f"{count:,} {cause}" for count, cause in causes if count)
        others = [(self.repeats, "repeats left out"), (self.failed_filter, "left out for failing quality control")]
        others.append((self.ends_filled, "short ends filled with unknown letters"))
        more = "".join(f", {count:,} {what}" for count, what in others if count)
        gaps = f"{self.pairs_with_gap:,} joined across a gap, " if self.pairs_with_gap else ""
        return (
            f"{self.reads_in:,} reads: {self.pairs_merged:,} pairs merged, {gaps}{self.adapters_cut:,} adapters cut, "
            f"{self.reads_split:,} reads split, {self.set_aside:,} set aside" + (f" ({why})" if why else "") + more
        )
