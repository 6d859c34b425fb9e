"""Recorded reads. Their strands are no codewords, so the offset is chosen as the strand less a random codeword."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from gpuseq.errors import InputError
from gpuseq.model.channel import Channel
from gpuseq.model.code import ALPHABETS
from gpuseq.model.part import Json, stored_form
from gpuseq.model.point import Point
from gpuseq.model.setting import Setting
from gpuseq.model.source import Assumption, Request, Source
from gpuseq.support.notes import Note
from gpuseq.support.values import choice, joined

if TYPE_CHECKING:
    from gpuseq.lab.reads.dataset import Dataset
    from gpuseq.model.layout import Frames
    from gpuseq.support.arrays import Array

DEFAULT_RATE = 0.75  # A random code has this rate, unless the user gives its bits.
COPIES = Setting(choice("once", "each"), "HOW", "Count the PCR copies of a DNA molecule: once (default), or each.")


def counts_copies_once(how: str | None, alphabet: str) -> bool:
    """Say whether near copies count as one read."""
    if how == "once" and alphabet != "dna":
        raise InputError("--copies once is for DNA")
    return alphabet == "dna" and how != "each"


@dataclass(frozen=True)
class RecordedReads(Source):
    """Frame f is cluster f of a data set. No cluster is used twice, for that would make the intervals too narrow."""

    settings: ClassVar[Mapping[str, Setting]] = {
        "reads": Setting(
            joined, "FILE", "Recorded reads, clustered or raw: text, FASTA, FASTQ, SAM or BAM.", file=True
        ),
        "centers": Setting(joined, "FILE", "The strands that the reads came from.", file=True),
        "copies": COPIES,
    }
    default_decoder = "summed"

    digest: str
    data: Dataset | None = field(default=None, compare=False, repr=False)
    """The whole data set, which stays in the process that read it."""
    excerpt: Mapping[int, tuple[Array, list[Array]]] = field(default_factory=dict, compare=False, repr=False)
    """In place of `data`: the strand and the reads of each frame of one task, by frame number."""
    copies_once: bool = False
    """Of a frame's reads, the decoder gets only one for each group of near copies."""
    dropout: float = 0.0
    """The share of strands that have no read. Their frames are lost whatever the decoder."""

    @classmethod
    def from_request(cls, request: Request) -> Self | None:
        settings = request.settings
        if (settings["reads"] is None) != (settings["centers"] is None):
            raise InputError("--reads and --centers go together: give both")
        if settings["reads"] is None:
            if settings["orient"] or settings["primers"] or settings["label"]:
                raise InputError("--orient, --primers and --label are for recorded reads: give --reads and --centers")
            if settings["copies"]:
                raise InputError("--copies is for recorded reads: give --reads and --centers")
            return None
        from gpuseq.lab.reads.dataset import DataFiles, load_dataset

        data = request.once(load_dataset, DataFiles(**{item.name: settings[item.name] for item in fields(DataFiles)}))
        once = counts_copies_once(settings["copies"], data.alphabet)
        if empty := sum(not reads for reads in data.clusters):
            request.once(
                request.note, f"{empty:,} of {len(data.clusters):,} strands have no read; they count as lost frames"
            )
        return cls(data.digest, data, copies_once=once, dropout=data.dropout)

    @classmethod
    def from_stored(cls, stored: Json) -> tuple[Self, Channel] | None:
        if "reads" not in stored:
            return None
        source = cls(stored["reads"], copies_once="copies" in stored, dropout=float(stored.get("dropout", 0)))
        return source, Channel(**stored["channel"])

    def stored(self, assumed: Channel) -> Json:
        return {"channel": stored_form(assumed), "reads": self.digest} | self._further_keys

    def revision(self, point: Point) -> int:
        return int(self.copies_once)  # Since revision 1, the larger of two groups of copies breaks their tie.

    @property
    def _further_keys(self) -> Json:
        return ({"copies": "once"} if self.copies_once else {}) | ({"dropout": self.dropout} if self.dropout else {})

    @property
    def noise_key(self) -> Any:
        return self.digest

    @property
    def _loaded(self) -> Dataset:
        assert self.data is not None
        return self.data

    def assumption(self, request: Request, overridden: bool) -> Assumption:
        if overridden or request.typed or request.modelled:
            return super().assumption(request, overridden)
        return Assumption(*request.once(_estimated, self._loaded, request.note))

    def implied_settings(self, request: Request) -> Json:
        data, settings = self._loaded, request.settings
        length = data.strands.shape[1]
        if settings["alphabet"] not in (None, data.alphabet) or settings["length"] not in (None, length):
            raise InputError(
                f"{data.files.centers} has strands of length {length} in the {data.alphabet} alphabet: "
                "leave out --length and --alphabet"
            )
        if settings["code_file"] is not None:
            raise InputError("recorded strands decide the offset, so they do not go with --code-file")
        implied: Json = {"alphabet": data.alphabet, "length": length, "code": settings["code"] or "random:0"}
        if not settings["bits"] and not settings["blocks"] and str(implied["code"]).lower().startswith("random"):
            implied["bits"] = bits = max(round(DEFAULT_RATE * length * math.log2(len(ALPHABETS[data.alphabet]))), 1)
            request.once(request.note, f"no --bits is given, so a strand of {length} symbols carries {bits}")
        if (settings["max_frames"] or 0) > len(data.clusters):
            request.once(request.note, f"the data set has {len(data.clusters):,} clusters, and each is one frame")
        return implied

    def check(self, point: Point) -> None:
        if point.offset != "random" or point.coverage:
            raise InputError(
                "recorded reads decide the offset and the coverage: use --offset random, and no --coverage"
            )

    def sizes_vary(self, point: Point) -> bool:
        return not point.decoder.skips_absent_traces

    @property
    def frame_count(self) -> int:
        return len(self._loaded.clusters)

    @property
    def files(self) -> Json:
        return asdict(self._loaded.files)

    def with_files(self, files: Json | None) -> Self:
        from gpuseq.lab.reads.dataset import DataFiles, load_dataset

        data = load_dataset(DataFiles(**files or {}))
        if data.digest != self.digest:
            raise InputError(f"{data.files.reads} and {data.files.centers} no longer hold the reads of this point")
        return replace(self, data=data)

    def for_frames(self, point: Point, numbers: range) -> Self:
        return replace(self, data=None, excerpt={frame: self._strand_and_reads(frame, point) for frame in numbers})

    def _strand_and_reads(self, frame: int, point: Point) -> tuple[Array, list[Array]]:
        from gpuseq.lab.reads.grouping.copies import without_copies

        if self.data is None:
            return self.excerpt[frame]
        index = frame % len(self.data.clusters)
        reads = self.data.clusters[index][: point.traces]
        return self.data.strands[index], without_copies(reads) if self.copies_once else reads

    def draw(self, point: Point, numbers: range, frames: Frames) -> None:
        import numpy as np

        from gpuseq.frames.cpu import draw_codewords
        from gpuseq.frames.packing import pack, packed_bits_of, put_clusters

        if numbers:
            strands, clusters = zip(*(self._strand_and_reads(frame, point) for frame in numbers), strict=True)
            frames.sent[:] = pack(np.stack(strands), packed_bits_of(point.code), frames.sent.shape[1])
            put_clusters(frames, clusters, packed_bits_of(point.code))
        draw_codewords(point, numbers, frames, sent_is_given=True)

    def campaign_keys(self, point: Point) -> Json:
        each = counts_copies_once(None, point.code.alphabet) and not self.copies_once
        return stored_form(point.assumed) | ({"copies": "each"} if each else {})

    def result_fields(self, point: Point) -> Json:
        return super().result_fields(point) | {"reads": self.digest} | self._further_keys


def _estimated(data: Dataset, note: Note) -> Assumption:
    from gpuseq.lab.fitting.bursts import fit_bursts

    note(f"estimating the channel from {data.files.reads}")
    found = fit_bursts(data.strands, data.clusters, data.alphabet)
    note(f"estimated p_ins {found.p_ins:g}, p_del {found.p_del:g}, p_sub {found.p_sub:g}")
    return Assumption(found.channel, found.bursts)
