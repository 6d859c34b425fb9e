"""What every kind of code offers, and the tree that some of them offer too."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

from gpuseq.model.part import Json, Part
from gpuseq.model.sections import Section

if TYPE_CHECKING:
    from gpuseq.model.decoder import BaseDecoder
    from gpuseq.model.outer_decoder import OuterDecoder
    from gpuseq.support.arrays import Array

ALPHABETS = {"bits": "01", "dna": "ACGT"}
UNKNOWN = 4  # the symbol of a DNA letter that could not be read
OFFSETS = ("random", "none", "fixed")

Book = tuple[tuple[int, ...], ...]
"""A block code: for each value of some message bits, the symbols of its word."""


def book_bits(book: Book) -> int:
    return len(book).bit_length() - 1


class Tree(Hashable, Protocol):
    """A code as a list of sections over one shift register. Sequential decoders search it as a tree.

    Paths that agree in the bits which later sections read can be merged, and that makes the tree a trellis.
    """

    @property
    def sections(self) -> tuple[Section, ...]: ...
    @property
    def alphabet(self) -> str: ...
    @property
    def message_bits(self) -> int: ...
    @property
    def symbols(self) -> int: ...
    @property
    def symbol_bits(self) -> int: ...

    @property
    def blocks(self) -> int | None:
        """The number of message blocks, if the same generators serve all of them."""

    @property
    def widths(self) -> tuple[int, ...]:
        """The different numbers of bits that its sections send, in rising order."""

    @property
    def successors(self) -> int:
        """2^b, for the section with the most inputs."""

    @property
    def mean_block(self) -> tuple[float, float]:
        """Bits sent and message bits, on average over the sections up to the last that has input."""


class InnerOutput(NamedTuple):
    """What the inner decoder made of some frames."""

    bits: Array
    """int8 [frame, bit], −1 where a bit is missing."""
    finished: Array
    alternatives: Array
    """uint64 [frame, entry, word]: its list, best first, with the first bit lowest; empty if it keeps none."""
    scores: Array
    """float [frame, entry]: log2 of each entry's likelihood, or −inf where the entry is not in use."""
    leads: Array
    """float [frame]: the bits by which the decision leads the rest of the list, or 0 if there is no list."""
    beliefs: Array | None
    """float32 [frame, symbol, value]: extrinsic posteriors, if it has soft output."""


class InnerDecoder(Protocol):
    """The decoder of the inner code with a batch of frames, as an outer code sees it."""

    @property
    def frames(self) -> int: ...

    @property
    def symbol_sizes(self) -> Array:
        """The message bits of each symbol that priors and posteriors belong to."""

    def __call__(self, slots: Array, priors: Array | None = None) -> InnerOutput:
        """Decode some of the frames. `priors` are shaped as `InnerOutput.beliefs`."""


class OuterCode(Hashable, Protocol):
    """A code over the inner code's message bits."""

    gives_priors: ClassVar[bool]
    """It decodes from posteriors, and can hand priors back to the inner decoder for another round."""

    @property
    def needs_file(self) -> bool:
        """Whether its name alone is too little to build it again."""

    @property
    def runs_on_device(self) -> bool:
        """Whether a GPU can encode and decode it."""

    @property
    def settings(self) -> Json:
        """The options besides `--outer` that give it. They are JSON fields too."""

    @property
    def name(self) -> str: ...
    @property
    def message_bits(self) -> int: ...
    @property
    def coded_bits(self) -> int: ...
    @property
    def digest(self) -> str: ...
    @property
    def stored(self) -> Json: ...

    def encode(self, messages: Array) -> Array:
        """Turn uint8 [frame, message bit] into uint8 [frame, coded bit]."""

    def inner_decoder(self, decoder: BaseDecoder) -> BaseDecoder:
        """Return the decoder set up to give what this code needs. Raises InputError if it cannot."""

    def decode(self, inner: InnerDecoder, decoder: OuterDecoder, stop: Array) -> tuple[Array, Array, Array]:
        """Return int8 [frame, message bit], whether each frame's word passes the checks, and its confidence in bits."""


class BaseCode(Part, ABC):
    """A map from messages of a fixed number of bits to codewords of a fixed number of symbols."""

    is_built_in: ClassVar[bool] = True
    """Building it by its name runs no code of the user's."""
    default_offset: ClassVar[str] = "random"
    """The offset that is added to its words unless the user names one."""
    name: str
    alphabet: str

    @classmethod
    @abstractmethod
    def from_settings(cls, given: Any, shape: Mapping[str, Any]) -> Self | None:
        """Build the code that `--code` names, if it is of this kind. `shape` has `--blocks` and its kin, if given."""

    @classmethod
    @abstractmethod
    def from_stored(cls, stored: Json) -> Self | None:
        """Rebuild a code from its `stored` form, if it is of this kind. This must run none of the user's code."""

    @property
    @abstractmethod
    def stored(self) -> Json:
        """All that a results file needs to know of the code."""

    @property
    @abstractmethod
    def message_bits(self) -> int: ...

    @property
    @abstractmethod
    def symbols(self) -> int:
        """The length of a codeword."""

    @property
    @abstractmethod
    def digest(self) -> str:
        """A hash that is the same for the same code in any notation. It enters the point's id and keys the noise."""

    @abstractmethod
    def encode(self, messages: Array) -> Array:
        """Turn uint8 [frame, message bit] into uint8 [frame, symbol], without an offset."""

    @property
    def symbol_bits(self) -> int:
        return len(ALPHABETS[self.alphabet]).bit_length() - 1

    @property
    def rate(self) -> float:
        """Message bits for each bit sent, termination included. A DNA letter is two bits."""
        return self.message_bits / (self.symbols * self.symbol_bits)

    @property
    def tree(self) -> Tree | None:
        """The code's tree, if it has one. Decoders ask for it through `Point.tree`."""
        return None

    @property
    def books(self) -> tuple[Book, ...] | None:
        """For a code that is a row of block codes, the book of each. `bcjr` takes that for a trellis of one state."""
        return None

    @property
    def own_decoder(self) -> str | None:
        """The name of the decoder that the code is made for, which is then its default."""
        return None

    @property
    def outer_code(self) -> OuterCode | None:
        return None

    @property
    def inner(self) -> BaseCode:
        """The code that the decoder works on: this one, unless it has an outer code."""
        return self

    @property
    def exchanges_priors(self) -> bool:
        """Whether it has an outer code that exchanges beliefs with the inner decoder."""
        return self.outer_code is not None and self.outer_code.gives_priors

    @property
    def for_plugins(self) -> Any:
        """The object that a user's decoder gets as its `code`."""
        return self

    @property
    def result_fields(self) -> Json:
        """The JSON fields that describe it, besides its name, sizes and rate."""
        return {}

    @property
    def campaign_keys(self) -> Json | None:
        """The keys of a campaign file that give this code; None if only a code file can."""
        return {"code": self.name}

    def respelt(self, spellings: dict[Hashable, Any]) -> Self:
        """Return the same code as it was spelt first. `spellings` remembers that from call to call."""
        return self
