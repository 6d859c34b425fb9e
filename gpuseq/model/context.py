"""A channel whose errors depend on the letters around them, and on the read (docs/consensus.md, "The model")."""

from dataclasses import dataclass, field

from gpuseq.errors import InputError, check_range
from gpuseq.support.values import integer, named, number

KINDS, LEVELS = 2, 4
CLASSES = KINDS * LEVELS  # A read's class is level · KINDS + kind. A vector has one lane for each class.
MOLECULE_COUNTS = 1, 2, 3, 4, 6, 8, 12, 16, 32, 64


@dataclass(frozen=True)
class Context:
    """The context model, as the JSON of `estimate` holds it. `lab.context.tables` turns it into arrays."""

    shares: tuple[float, ...]
    """The share of the reads that each class has."""
    tables: int
    """How many of `lab.context.tables.TABLES` the data could support."""
    odds: str = field(repr=False)
    """Their entries, in eighths of a bit: little-endian int16, compressed by zlib, in base 64."""
    synthesis: tuple[float, ...] = (0.0, 0.0, 0.0)
    """The chances, for each letter of a strand, that its molecule has a substitution, an insertion and a deletion."""
    shared: float = 0.0
    """The chance that a read follows events which its cluster has in common, beyond what the rest explains."""
    molecules: tuple[float, ...] | None = None
    """If reads are PCR copies: the share of the strands that have each of `MOLECULE_COUNTS` molecules. Each molecule
    then has events of its own, which its copies follow with the chance `shared`."""
    copy_errors: float | None = None
    """If reads are PCR copies: the errors for each letter by which one differs from its molecule."""

    def __post_init__(self) -> None:
        for name in ("shares", "synthesis"):
            object.__setattr__(self, name, tuple(map(float, getattr(self, name))))
        object.__setattr__(self, "tables", named("tables", integer, self.tables))
        object.__setattr__(self, "shared", float(self.shared))
        if len(self.shares) != CLASSES or min(self.shares) < 0 or not abs(sum(self.shares) - 1) < 1e-3:
            raise InputError(f"a context model needs {CLASSES} shares that add up to 1")
        if self.molecules is not None:
            object.__setattr__(self, "molecules", shares := tuple(map(float, self.molecules)))
            if len(shares) != len(MOLECULE_COUNTS) or min(shares) < 0 or not abs(sum(shares) - 1) < 1e-3:
                raise InputError(f"a context model needs {len(MOLECULE_COUNTS)} shares of molecules that add up to 1")
            check_range("copy_errors", named("copy_errors", number, self.copy_errors), 0, 1)
        if len(self.synthesis) != 3 or not all(0 <= chance <= 0.3 for chance in self.synthesis):
            raise InputError("a context model needs three chances of synthesis errors, each from 0 to 0.3")
        if not isinstance(self.odds, str) or not 0 <= self.shared <= 1:
            raise InputError("in a context model, odds must be text, and shared from 0 to 1")
