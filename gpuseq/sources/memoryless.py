"""The channel of Davey and MacKay (docs/method.md, "Channel")."""

from gpuseq.backends.cpu.frames import draw_codewords, draw_noise
from gpuseq.frames.layout import Frames
from gpuseq.model.point import Point
from gpuseq.sources.base import Recorded


def draw(point: Point, numbers: range, frames: Frames, recorded: Recorded | None) -> None:
    draw_codewords(point, numbers, frames)
    draw_noise(point, numbers, frames)
