"""The kinds of frame that the sampler draws, and their shares (docs/rare.md, "Method").

Any mixture is unbiased, and a good one has light weights. Those of mixtures.csv were found by a random search over
the kinds, which lowered a moment of the weights on the failures of many points: codes of memory 1 to 10, the built-in
decoders, and error rates from 1e-6 to 0.06. A change there or here alters the frames of stored points, so it needs a
new `RareEvents.revision`.
"""

import csv
import math
from functools import cache
from pathlib import Path
from typing import NamedTuple, TypeAlias

from gpuseq.model.code import Tree
from gpuseq.model.point import Point
from gpuseq.model.sections import state_bits


class Power(NamedTuple):
    """A level of errors that follows the channel: its Pi + Pd + Ps, raised to a power."""

    power: float


Level: TypeAlias = float | Power
"""The total weight of the errors that a path may make at one symbol."""


class Tilt(NamedTuple):
    """How many channel errors a planted frame has on the sent word's path, and on the rival's path.

    Each path has one level for the `head`, which is the first symbols after the two codewords part, and one for the
    rest. A decoder that compares whole words errs where the two are equally likely, so there both paths get p^0.5. A
    sequential decoder errs once the sent path's metric has dipped, if the rival's never dips as far. So there the sent
    word takes the errors of the head, and the rival takes many later ones, which it pays for with the metric that it
    has gained.
    """

    head: int
    sent: Level
    rival: Level
    sent_later: Level
    rival_later: Level | None
    """With None, the trace need not fit the rival any longer, as when other traces outvote it."""
    any_error: bool = False
    """The rival makes all kinds of error alike, as a decoder that assumes another channel may let it."""


class Kind(NamedTuple):
    """One component of the proposal: a kind of rival, or with `lure` a kind of lure. `share` is its probability."""

    share: float
    stretch: Tilt
    """The tilt of the pair of paths that the sent stretch is drawn together with."""
    others: Tilt | None
    """The tilt of the other traces, once the stretch is known. With None, they go through the true channel."""
    leads: bool
    """One trace keeps the errors of that pair. If not, the pair stands for all traces, and its powers are scaled."""
    root: float
    """For a rival: a smaller value gives longer error events (see `event_laws`)."""
    margins: tuple[int, ...]
    """The symbols before and after the changed ones that are drawn too. A drift can go astray before the bits do."""
    lure: tuple[int, ...]
    """For a lure: the least and the most symbols for which it is followed. For a rival it is empty."""


@cache
def _kinds(mixture: str) -> tuple[Kind, ...]:
    """Read a mixture's rows of mixtures.csv, whose columns are the fields of Kind."""
    with Path(__file__).with_name("mixtures.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["mixture"] == mixture]
    return tuple(
        Kind(
            float(row["share"]),
            _tilt(row["stretch"]),
            _tilt(row["others"]) if row["others"] else None,
            row["leads"] == "yes",
            float(row["root"]),
            tuple(map(int, row["margins"].split())),
            tuple(map(int, row["lure"].split())),
        )
        for row in rows
    )


def _tilt(text: str) -> Tilt:
    """Read the fields of a Tilt. `p` stands for the channel's Pi + Pd + Ps, and `free` for None.

    >>> _tilt("3 0.12 p^0.5 p free any")
    Tilt(head=3, sent=0.12, rival=Power(power=0.5), sent_later=Power(power=1.0), rival_later=None, any_error=True)
    """
    head, sent, rival, sent_later, rival_later, *any_error = text.split()
    later = None if rival_later == "free" else _level(rival_later)
    return Tilt(int(head), _level(sent), _level(rival), _level(sent_later), later, bool(any_error))


def _level(text: str) -> Level:
    return Power(float(text.partition("^")[2] or 1)) if text.startswith("p") else float(text)


class Mixture(NamedTuple):
    kinds: tuple[Kind, ...]
    true_share: float
    """Of the frames that go through the true channel. Those that are left over get a storm."""

    @property
    def storm_share(self) -> float:
        """The share of the frames in which nothing is planted, those of the true channel included."""
        return 1 - math.fsum(kind.share for kind in self.kinds)


def has_long_memory(code: Tree) -> bool:
    """Say whether a code has so many states that it has hardly any rivals, and fails by giving up."""
    return max(state_bits(code.sections)) >= 24


def mixture_for(point: Point) -> Mixture:
    """Choose the mixture for a point.

    With three traces near cutoff, the paper's search takes rivals that no kind foresees, once its threshold has
    fallen far. They make about a sixth of its errors, and only the true channel finds them.
    """
    if point.traces == 1:
        name, true_share = "likeliest_word" if point.decoder.takes_the_likeliest(point) else "one_trace", 0.01
    elif not point.decoder.has_cutoff:
        name, true_share = "several_traces", 0.03
    else:
        name, true_share = ("fano_two_traces", 0.02) if point.traces == 2 else ("fano_more_traces", 0.22)
    if has_long_memory(point.tree):
        return Mixture(tuple(kind._replace(share=0.3 * kind.share) for kind in _kinds(name)), 0.05)
    return Mixture(_kinds(name), true_share)


# The other frames get a storm: its width in symbols, and Pi + Pd + Ps inside. It strikes all traces, or a single one.
STORMS = (
    (4, 0.25),
    (12, 0.12),
    (16, 0.3),
    (24, 0.2),
    (32, 0.07),
    (32, 0.15),
    (48, 0.15),
    (64, 0.1),
    (96, 0.07),
    (128, 0.09),
    (192, 0.04),
)
SINGLE_STORMS = ((8, 0.3), (32, 0.15), (96, 0.08))
# Storms that are fitted to the point: the width, and how surprising the errors inside are, as a divergence in nats
FITTED_STORMS = (
    (24, 4),
    (24, 8),
    (48, 4),
    (48, 8),
    (48, 14),
    (96, 4),
    (96, 8),
    (96, 14),
    (192, 4),
    (192, 8),
    (192, 14),
    (384, 6),
)
