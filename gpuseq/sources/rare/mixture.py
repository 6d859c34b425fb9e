"""The components of the sampler's proposal, and their shares (docs/rare.md, "Method").

Any mixture is unbiased, and a good one has light weights. Those of mixtures.csv were found by a random search over
the components, which lowered a moment of the weights on the failures of many points: codes of memory 1 to 10, the
built-in decoders, and error rates from 1e-6 to 0.06. A change there or here alters the frames of stored points, so it
needs a new `RareEvents.revision`.
"""

import csv
from decimal import Decimal, localcontext
from functools import cache
from pathlib import Path
from typing import NamedTuple, TypeAlias

from gpuseq.model.bursts import START, independent
from gpuseq.model.channel import Channel
from gpuseq.model.code import Tree
from gpuseq.model.point import Point
from gpuseq.model.sections import state_bits

# A code with so many bits of state has hardly any rivals. Its planted components keep only a part of their shares.
LONG_MEMORY, LONG_MEMORY_PLANTED, LONG_MEMORY_TRUE_SHARE = 24, 0.3, 0.05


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


class Component(NamedTuple):
    """A component of the proposal that plants a rival or a wrong path. `share` is its probability."""

    share: float
    stretch: Tilt
    """The sent stretch is drawn together with one pair of paths, which has this tilt."""
    others: Tilt | None
    """The other traces are then drawn with this tilt. With None, they go through the true channel."""
    joint: bool
    """One trace keeps the channel errors of that pair. Otherwise the pair only stands for all traces."""
    root: float
    """A smaller value gives a rival longer error events (see `error_events.event_laws`)."""
    margins: tuple[int, ...]
    """So many symbols before and after the changed ones are drawn too, since a drift can go wrong before the bits."""
    wrong_path: tuple[int, ...]
    """The least and the most symbols that a wrong path spans. It is empty for a component that plants a rival."""


@cache
def _components(mixture: str) -> tuple[Component, ...]:
    """Read a mixture's rows of mixtures.csv, whose columns are the fields of Component."""
    with Path(__file__).with_name("mixtures.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["mixture"] == mixture]
    return tuple(
        Component(
            float(row["share"]),
            _tilt(row["stretch"]),
            _tilt(row["others"]) if row["others"] else None,
            row["joint"] == "yes",
            float(row["root"]),
            tuple(map(int, row["margins"].split())),
            tuple(map(int, row["wrong_path"].split())),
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
    components: tuple[Component, ...]
    true_share: float
    """The share of frames that go through the true channel. The frames that are left over get a noisy segment."""


def has_long_memory(code: Tree) -> bool:
    """Say whether a code has so many states that it has hardly any rivals, and fails by giving up."""
    return max(state_bits(code.sections)) >= LONG_MEMORY


def mixture_for(point: Point) -> Mixture:
    """Choose the components for a point, and the share of the true channel.

    With three traces near cutoff, the paper's search takes rivals that no component foresees, once its threshold has
    fallen far. They make about a sixth of its errors, and only the true channel finds them.
    """
    if point.traces == 1:
        name, true_share = "likeliest_word" if point.decoder.takes_the_likeliest(point) else "one_trace", 0.01
    elif not point.decoder.has_cutoff:
        name, true_share = "several_traces", 0.03
    else:
        name, true_share = ("fano_two_traces", 0.02) if point.traces == 2 else ("fano_more_traces", 0.22)
    if has_long_memory(point.tree):
        scaled = (own._replace(share=LONG_MEMORY_PLANTED * own.share) for own in _components(name))
        return Mixture(tuple(scaled), LONG_MEMORY_TRUE_SHARE)
    return Mixture(_components(name), true_share)


def channel_edges(channel: Channel, letters: int) -> list[float]:
    """Return the probabilities of a match, substitution, insertion and deletion, each for one given output symbol."""
    chances, outputs = independent(channel).chain[START], (1, letters - 1, letters, 1)
    return [chance / count for chance, count in zip(chances, outputs, strict=True)]


def power(base: float, exponent: float) -> float:
    """Raise to a power with the same result on every machine, which `**` does not promise."""
    with localcontext(prec=30):
        return float(Decimal(base) ** Decimal(exponent)) if base else 0.0
