"""`ser`, the share of wrong message symbols. A symbol is the message bits that one section of the code takes."""

import numpy as np

from gpuseq.measurements.rates import Sums
from gpuseq.model.layout import FINISHED, Frames
from gpuseq.model.measurement import Rate
from gpuseq.model.point import Point
from gpuseq.model.tally import Tally, Values

# These are named counters. The second counts the frames that the first covers, which an old tally's frames are not.
WRONG, FRAMES = "symbols/wrong", "symbols/frames"


def _long_symbols(point: Point) -> tuple[int, ...]:
    """Return the sizes of the symbols that the decoder gives posteriors of, if any has several bits."""
    sizes = point.decoder.symbol_sizes(point) if point.code.outer_code is None else ()
    return sizes if sizes and len(sizes) < point.code.message_bits else ()


def values(point: Point, frames: Frames) -> Values:
    """Count the symbols whose likeliest value is not the sent one. In a frame that is given up, all are wrong."""
    if not (sizes := _long_symbols(point)):
        return {}
    bits = np.unpackbits(frames.message.view(np.uint8), axis=1, count=point.code.message_bits, bitorder="little")
    firsts = np.cumsum(sizes) - sizes
    places = np.arange(bits.shape[1]) - np.repeat(firsts, sizes)
    sent = np.add.reduceat(bits << places.astype(np.uint8), firsts, axis=1, dtype=np.uint8)
    is_wrong = (frames.beliefs.argmax(axis=2) != sent) | (frames.outcomes[:, FINISHED, None] == 0)
    return {WRONG: is_wrong.sum(axis=1, dtype=np.int32), FRAMES: np.ones(len(sent), np.bool_)}


def rate(point: Point, tally: Tally, ber: Rate) -> Rate:
    """Return `ser`. It is `ber` where symbols are bits, and unknown if the decoder has no posteriors of longer ones."""
    if sizes := _long_symbols(point):
        wrong, squared, _ = tally.moments(WRONG)
        return Sums(int(tally.value(FRAMES)), tally.frame_errors, int(wrong), int(squared), len(sizes)).rate
    code = point.code
    has_bits = code.outer_code is None and (
        code.tree.successors == 2 if code.tree else all(len(book) <= 2 for book in code.books or ())
    )
    return ber if has_bits and (code.tree or code.books) else Rate()
