"""Recorded reads. Their strands are no codewords, so the offset is chosen as the strand less a random codeword."""

from gpuseq.backends.cpu.frames import draw_codewords
from gpuseq.frames.layout import Frames
from gpuseq.frames.packing import pack, packed_bits_of, put_clusters
from gpuseq.model.point import Point
from gpuseq.reads.dataset import Dataset
from gpuseq.sources.base import Recorded


def recorded_frames(point: Point, data: Dataset, numbers: range) -> Recorded:
    """Frame f is cluster f, and later passes start over."""
    chosen = [frame % len(data.clusters) for frame in numbers]
    return Recorded(data.strands[chosen], [data.clusters[index][: point.traces] for index in chosen])


def draw(point: Point, numbers: range, frames: Frames, recorded: Recorded | None) -> None:
    if recorded is not None:
        frames.sent[:] = pack(recorded.strands, packed_bits_of(point.code), frames.sent.shape[1])
        put_clusters(frames, recorded.clusters, packed_bits_of(point.code))
    draw_codewords(point, numbers, frames)
