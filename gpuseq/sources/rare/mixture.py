"""The kinds of frame that the sampler draws, and their shares (docs/rare.md, "Method").

Any mixture is unbiased, and a good one has light weights. These were found by a random search over the kinds, which
lowered a moment of the weights on failures of many points: codes of memory 1 to 10, the built-in decoders, and error
rates from 1e-6 to 0.06. A change here alters the frames of stored points, so it needs a new `RareEvents.revision`.
"""

import math
from typing import NamedTuple, TypeAlias

from gpuseq.model.code import Tree
from gpuseq.model.sections import state_bits


class Power(NamedTuple):
    """A level of errors that follows the channel: its Pi + Pd + Ps, raised to a power."""

    power: float


Level: TypeAlias = float | Power
"""The total weight of the errors that a path may make at one symbol."""
TRUE, ROOT = Power(1), Power(0.5)


class Tilt(NamedTuple):
    """How many channel errors a planted frame has on the sent word's path, and on the rival's path.

    Each path has one level for the `head`, which is the first symbols after the two codewords part, and one for the
    rest. A decoder that compares whole words errs where the two are equally likely, so there both paths get ROOT. A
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


def throughout(sent: float, rival: float) -> Tilt:
    """Return a tilt whose levels are these powers of the channel's, in the head and after it."""
    return Tilt(0, Power(sent), Power(rival), Power(sent), Power(rival))


class Kind(NamedTuple):
    """One component of the proposal: a kind of rival, or with `lure` a kind of lure. `share` is its probability."""

    share: float
    stretch: Tilt
    """The tilt of the pair of paths that the sent stretch is drawn together with."""
    others: Tilt | None = None
    """The tilt of the other traces, once the stretch is known. With None, they go through the true channel."""
    leads: bool = True
    """One trace keeps the errors of that pair. If not, the pair stands for all traces, and its powers are scaled."""
    root: float = 0.25
    """For a rival: a smaller value gives longer error events (see `event_laws`)."""
    margins: tuple[int, int] = (18, 8)
    """The symbols before and after the changed ones that are drawn too. A drift can go astray before the bits do."""
    lure: tuple[int, int] | None = None
    """For a lure: the least and the most symbols for which it is followed."""


_NEARLY, _MORE = Power(0.85), Power(0.7)
LIKELIEST_WORD = (
    Kind(0.15, Tilt(0, Power(0.6), ROOT, Power(0.6), Power(0.6)), margins=(3, 2)),
    Kind(0.14, Tilt(1, Power(0.6), Power(0.85), Power(0.6), ROOT), root=0.15, margins=(8, 8)),
    Kind(0.13, Tilt(24, ROOT, ROOT, ROOT, Power(0.4)), root=0.5, margins=(8, 2)),
    Kind(0.11, Tilt(24, ROOT, ROOT, ROOT, Power(0.4)), root=0.5, margins=(0, 2)),
    Kind(0.1, Tilt(24, Power(0.6), ROOT, Power(0.6), Power(0.6)), margins=(3, 8)),
    Kind(0.09, Tilt(0, Power(0.6), Power(0.6), Power(0.6), ROOT), root=1, margins=(8, 16)),
    Kind(0.08, Tilt(24, ROOT, Power(0.4), Power(0.6), Power(0.6)), root=0.15, margins=(3, 8)),
    Kind(0.05, Tilt(1, Power(0.6), Power(0.85), Power(0.6), ROOT), margins=(30, 8)),
    Kind(0.03, Tilt(0, Power(0.3), Power(0.4), Power(0.6), Power(0.6), any_error=True), root=0.15, margins=(3, 28)),
)
"""For one trace, and a decoder that takes the likeliest word."""
ONE_TRACE = (
    Kind(0.12, Tilt(1, 0.12, 0.012, ROOT, 0.12), root=1),
    Kind(0.10, Tilt(1, 0.12, 0.12, TRUE, 0.12), root=0.5),
    Kind(0.15, Tilt(3, 0.12, 0.036, TRUE, 0.12, any_error=True), root=0.2),
    Kind(0.08, Tilt(3, 0.01, 0.0003, TRUE, 0.12)),
    Kind(0.08, Tilt(10, 0.01, 0.0003, TRUE, 0.12), root=0.15),
    Kind(0.05, Tilt(10, 0.12, 0.12, _MORE, 0.12), root=1),
    Kind(0.05, Tilt(15, 0.12, 0.12, _MORE, ROOT), root=0.5),
    Kind(0.08, Tilt(24, 0.03, 0.03, TRUE, 0.2)),
    Kind(0.06, throughout(0.5, 0.5)),
    Kind(0.03, Tilt(15, 0.15, 0.04, 0.1, 0.12), lure=(18, 45)),
    Kind(0.02, Tilt(15, 0.1, 0.03, _NEARLY, 0.03), lure=(30, 66)),
)
_DENSE, _SPARSE = Tilt(3, 0.03, 0.003, _NEARLY, 0.06), Tilt(3, 0.003, 0.0003, _NEARLY, 0.06)
_CLOSE = Tilt(3, 0.003, 0.0003, _NEARLY, 0.012)
TWO_TRACES = (
    Kind(0.24, Tilt(10, 0.003, 0.0003, TRUE, Power(0.4)), margins=(8, 8)),
    Kind(0.11, Tilt(1, 0.12, Power(0.3), TRUE, 0.12), Tilt(3, 0.06, 0.2, 0.03, Power(0.3)), root=0.15),
    Kind(0.09, Tilt(1, 0.12, TRUE, TRUE, 0.12), Tilt(3, 0.06, 0.12, TRUE, Power(0.3)), root=0.15, margins=(8, 2)),
    Kind(0.08, Tilt(6, 0.012, 0.0003, TRUE, ROOT), margins=(3, 2)),
    Kind(
        0.04,
        Tilt(0, Power(0.25), 0.012, Power(0.3), Power(0.6)),
        Tilt(1, ROOT, Power(0.3), Power(0.6), Power(0.3), any_error=True),
        leads=False,
        root=0.7,
        margins=(8, 2),
    ),
    Kind(
        0.03,
        Tilt(24, Power(0.85), Power(0.6), Power(0.7), 0.2),
        Tilt(3, 0.2, Power(0.4), Power(0.85), Power(0.4)),
        margins=(18, 16),
    ),
    Kind(0.03, Tilt(1, 0.12, ROOT, TRUE, 0.12), Tilt(1, 0.12, ROOT, TRUE, 0.12), margins=(8, 8)),
    Kind(
        0.03,
        Tilt(24, Power(0.85), Power(0.6), Power(0.7), 0.2),
        Tilt(15, 0.12, Power(0.4), Power(0.85), Power(0.3)),
        margins=(18, 16),
    ),
    Kind(0.03, Tilt(6, 0.012, 0.0003, TRUE, ROOT), Tilt(3, Power(0.85), 0.012, TRUE, None), margins=(8, 2)),
    Kind(
        0.02,
        Tilt(0, Power(0.25), 0.012, Power(0.25), Power(0.6)),
        Tilt(0, ROOT, Power(0.4), Power(0.6), Power(0.3), any_error=True),
        leads=False,
        root=0.7,
        margins=(30, 8),
    ),
    Kind(0.02, Tilt(1, 0.2, 0.12, Power(0.6), 0.12), Tilt(3, 0.06, 0.06, TRUE, None), root=0.5, margins=(8, 8)),
)
MORE_TRACES = (
    Kind(
        0.09,
        Tilt(3, 0.12, 0.003, 0.03, 0.12),
        Tilt(3, Power(0.6), ROOT, Power(0.85), Power(0.3)),
        leads=False,
        margins=(8, 2),
    ),
    Kind(
        0.08,
        Tilt(15, 0.06, 0.0003, TRUE, 0.2),
        Tilt(1, Power(0.6), Power(0.3), TRUE, Power(0.3)),
        leads=False,
        root=0.15,
    ),
    Kind(0.06, Tilt(6, Power(0.85), 0.0003, TRUE, 0.2), Tilt(0, 0.12, Power(0.3), TRUE, Power(0.3)), root=0.15),
    Kind(
        0.06,
        Tilt(10, 0.0003, Power(0.85), Power(0.3), 0.12, any_error=True),
        Tilt(3, 0.03, 0.03, TRUE, Power(0.3), any_error=True),
        leads=False,
        root=0.15,
        margins=(8, 8),
    ),
    Kind(0.05, Tilt(3, 0.012, 0.0003, 0.003, Power(0.6)), Tilt(1, 0.12, Power(0.4), TRUE, Power(0.3)), margins=(3, 2)),
    Kind(0.03, Tilt(0, 0.06, 0.2, TRUE, 0.12), Tilt(1, 0.12, 0.03, Power(0.85), None), root=1, margins=(3, 2)),
    Kind(0.03, Tilt(6, 0.03, 0.0003, TRUE, 0.2), Tilt(6, Power(0.6), Power(0.3), TRUE, Power(0.3)), margins=(8, 8)),
    Kind(
        0.03, Tilt(3, 0.012, 0.0003, 0.003, Power(0.6)), Tilt(3, 0.12, Power(0.4), TRUE, None), root=0.5, margins=(8, 2)
    ),
    Kind(
        0.02,
        Tilt(3, 0.03, 0.0003, 0.003, Power(0.6)),
        Tilt(1, 0.06, ROOT, 0.012, Power(0.3)),
        root=0.15,
        margins=(45, 2),
    ),
    Kind(0.02, Tilt(10, 0.012, 0.0003, 0.03, ROOT), margins=(30, 8)),
    Kind(
        0.02,
        Tilt(15, 0.06, 0.0003, TRUE, 0.2),
        Tilt(1, Power(0.6), Power(0.3), TRUE, Power(0.3)),
        leads=False,
        root=0.15,
        margins=(45, 2),
    ),
    Kind(
        0.02,
        Tilt(3, 0.12, 0.003, 0.03, 0.12),
        Tilt(3, Power(0.6), Power(0.4), 0.0003, Power(0.3)),
        leads=False,
        margins=(8, 16),
    ),
    Kind(
        0.02,
        Tilt(15, 0.06, 0.0001, TRUE, 0.2),
        Tilt(15, TRUE, Power(0.85), TRUE, None),
        leads=False,
        root=0.15,
        margins=(3, 8),
    ),
    Kind(
        0.02,
        Tilt(3, 0.12, 0.003, 0.03, 0.12),
        Tilt(3, Power(0.6), Power(0.4), Power(0.85), Power(0.3)),
        leads=False,
        margins=(8, 16),
    ),
)
LURES_OF_SEVERAL_TRACES = (
    Kind(0.02, _SPARSE, _SPARSE, lure=(3, 24)),
    Kind(0.04, _DENSE, _DENSE, lure=(24, 45)),
    Kind(0.03, _CLOSE, throughout(0.6, 0.4), lure=(18, 45)),
    Kind(0.03, Tilt(12, 0.1, 0.03, _NEARLY, 0.04), throughout(0.6, 0.4), lure=(18, 57)),
    Kind(0.03, _CLOSE, lure=(24, 57)),
    Kind(0.04, Tilt(15, 0.003, 0.0009, _NEARLY, 0.04), lure=(33, 60)),
    Kind(0.01, _SPARSE, lure=(57, 90)),
)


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


def mixture_for(code: Tree, traces: int, takes_the_likeliest: bool) -> Mixture:
    """Choose the mixture for a point.

    With three traces near cutoff, a search whose threshold has fallen far takes rivals that no kind foresees. They make
    about a sixth of its errors, and only the true channel finds them.
    """
    kinds: tuple[Kind, ...]
    if traces == 1:
        kinds, true_share = LIKELIEST_WORD if takes_the_likeliest else ONE_TRACE, 0.01
    elif traces == 2:
        kinds, true_share = TWO_TRACES + _scaled(LURES_OF_SEVERAL_TRACES, 0.85), 0.02
    else:
        kinds, true_share = MORE_TRACES + _scaled(LURES_OF_SEVERAL_TRACES, 0.6), 0.22
    if has_long_memory(code):
        return Mixture(_scaled(kinds, 0.3), 0.05)
    return Mixture(kinds, true_share)


def _scaled(kinds: tuple[Kind, ...], factor: float) -> tuple[Kind, ...]:
    return tuple(kind._replace(share=factor * kind.share) for kind in kinds)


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
