"""A share of a point's frame numbers."""

import math
from dataclasses import dataclass

from gpuseq.errors import InputError, check_range
from gpuseq.model import limits

LARGEST_ARRAY = 1000  # By default, Slurm refuses an array with a task number above this.


@dataclass(frozen=True, order=True)
class Shard:
    """Shard `index` of `count` owns the frames f ≡ index (mod count). The whole run is 0/1.

    >>> Shard(1, 3).frames(0, 4), Shard(1, 3).share(10)
    (range(1, 13, 3), 3)
    """

    index: int = 0
    count: int = 1

    def __post_init__(self) -> None:
        check_range("the number of shards", self.count, 1, limits.SHARDS)
        if not 0 <= self.index < self.count:
            raise InputError(
                f"shard {self} does not exist: shards count from 0/{self.count} to {self.count - 1}/{self.count}"
            )

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"

    @property
    def padded_index(self) -> str:
        """Its index with leading zeros, so that the names of an array's files sort in order."""
        return str(self.index).zfill(len(str(self.count - 1)))

    def frames(self, start: int, stop: int) -> range:
        """Return the numbers of its own frames from the `start`th up to the `stop`th."""
        return range(self.index + start * self.count, self.index + stop * self.count, self.count)

    def share(self, frames: int) -> int:
        """Return how many of the frames 0 to `frames` − 1 it owns."""
        return len(range(self.index, frames, self.count))

    def first_common_frame(self, other: "Shard") -> int | None:
        """Find the first frame that both shards own, by the Chinese remainder theorem."""
        common = math.gcd(self.count, other.count)
        turns, remainder = divmod(other.index - self.index, common)
        if remainder:
            return None
        period = other.count // common
        return self.index + self.count * (turns * pow(self.count // common, -1, period) % period)


WHOLE = Shard()
