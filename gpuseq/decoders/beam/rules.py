"""The numbers that steer a beam search on every back end. They decide its counts, so they must not change."""

from typing import NamedTuple

from gpuseq.bands.model import PRUNE, BandModel, band_model
from gpuseq.decoders.beam.sizes import NO_MARGIN
from gpuseq.model import limits
from gpuseq.model.point import Point
from gpuseq.model.sections import state_bits

SETTLING_SYMBOLS = 24  # After this many equal symbols, two prefixes have nearly the same bands.


class Rules(NamedTuple):
    width: int
    """The most prefixes that are kept."""
    margin: int
    """A prefix that is so many bits less likely than the best is dropped, even if there is room for it."""
    merge_bits: int
    """Of the prefixes that agree in so many latest message bits, only the likeliest is kept. With 0, all are."""
    list_size: int
    allows_strays: bool


def rules_of(point: Point) -> tuple[Rules, BandModel]:
    """Choose the rules. A beam with room for every message takes no shortcut, and decodes by maximum likelihood."""
    decoder, tree = point.decoder, point.tree
    width, margin = decoder.setting("beam"), decoder.setting("beam_margin")
    if width >> tree.message_bits:
        return Rules(width, NO_MARGIN, 0, decoder.list_size, False), band_model(point, prune=0)
    merge_bits = max(state_bits(tree.sections)) - (-SETTLING_SYMBOLS * tree.message_bits // tree.symbols)
    if merge_bits > limits.REGISTER_BITS or decoder.list_size:  # A list needs the alternatives that merging drops.
        merge_bits = 0
    return Rules(width, margin, merge_bits, decoder.list_size, True), band_model(point, PRUNE)
