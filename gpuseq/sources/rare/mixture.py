"""The kinds of frame that the sampler draws, and their shares (docs/rare.md, "Method").

Any mixture is unbiased. This one was fitted for light weights to some forty points: codes of memory 1 to 10 and rate
1/3 to 2/3, DNA, every built-in decoder, one to four traces, and error rates from 1e-6 to 0.06. These constants decide
the frames of stored points, so they must not change.
"""

from typing import NamedTuple, TypeAlias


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
    lure: tuple[int, int] | None = None
    """For a lure: the least and the most symbols for which it is followed."""


_NEARLY, _MORE = Power(0.85), Power(0.7)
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
_LATE = Tilt(15, 0.003, 0.0015, TRUE, 0.12)
_DENSE, _SPARSE = Tilt(3, 0.03, 0.003, _NEARLY, 0.06), Tilt(3, 0.003, 0.0003, _NEARLY, 0.06)
_CLOSE = Tilt(3, 0.003, 0.0003, _NEARLY, 0.012)
SEVERAL_TRACES = (
    Kind(0.05, Tilt(1, 0.2, 0.06, TRUE, 0.12, any_error=True)),
    Kind(0.04, Tilt(3, 0.003, 0.0003, TRUE, ROOT), root=0.5),
    Kind(0.10, Tilt(12, 0.003, 0.0001, TRUE, 0.06)),
    Kind(0.09, _LATE, _LATE),
    Kind(0.08, Tilt(6, 0.01, 0.001, TRUE, 0.12), throughout(0.5, 0.3)),
    Kind(0.05, Tilt(15, 0.01, 0.01, _MORE, 0.12), throughout(0.6, 0.4)),
    Kind(0.06, throughout(0.6, 0.4), Tilt(1, 0.12, 0.06, _MORE, None), root=1),
    Kind(0.03, Tilt(3, 0.03, 0.03, _MORE, 0.06), Tilt(3, 0.12, 0.12, _MORE, None), root=1),
    Kind(0.08, throughout(0.25, 0.25), throughout(0.5, 0.3), leads=False, root=0.7),
    Kind(0.07, throughout(0.35, 0.35), throughout(0.5, 0.3), leads=False, root=1),
    Kind(0.04, throughout(0.5, 0.5), throughout(0.5, 0.5), leads=False, root=1),
    Kind(0.02, _SPARSE, _SPARSE, lure=(3, 24)),
    Kind(0.04, _DENSE, _DENSE, lure=(24, 45)),
    Kind(0.03, _CLOSE, throughout(0.6, 0.4), lure=(18, 45)),
    Kind(0.03, Tilt(12, 0.1, 0.03, _NEARLY, 0.04), throughout(0.6, 0.4), lure=(18, 57)),
    Kind(0.03, _CLOSE, lure=(24, 57)),
    Kind(0.04, Tilt(15, 0.003, 0.0009, _NEARLY, 0.04), lure=(33, 60)),
    Kind(0.01, _SPARSE, lure=(57, 90)),
)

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
