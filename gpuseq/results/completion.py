"""Whether a point's shards have met its stop rules, and so what `stopped_by` says of them together."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields
from typing import Any

from gpuseq.model.shard import WHOLE
from gpuseq.model.stop import StopRule
from gpuseq.results.results_file import Entry

UNFINISHED = "unfinished"
RULES = ("max_frames", "max_errors", "precision")
"""The values of `stopped_by` that say that a rule was met."""


def stopped_by(entries: Sequence[Entry]) -> str:
    """Say why a point stopped. If a shard is missing or has ended short, no rule counts as met."""
    causes = [entry.stopped_by for entry in entries]
    if entries[0].shard == WHOLE and len(entries) == 1:
        return causes[0]
    if lacks_shards(entries) or short_shards(entries):
        causes = [UNFINISHED, *(cause for cause in causes if cause not in RULES)]
    return joined(causes)


def lacks_shards(entries: Iterable[Entry]) -> bool:
    """Say whether the shards' shares of the frames add up to less than all."""
    return math.fsum(1 / entry.shard.count for entry in entries) < 1 - 1e-9


def short_shards(entries: Sequence[Entry]) -> list[Entry]:
    """List the shards of a point that have not met the rules of its latest run."""
    wanted = latest(entries).rule
    return [entry for entry in entries if not _meets(entry, wanted)]


def _meets(entry: Entry, wanted: str) -> bool:
    if entry.rule == wanted or entry.stopped_by not in RULES:
        return entry.stopped_by in RULES
    return all(rule.share(entry.shard).met_by(entry.tally, entry.point) for rule in read_rules(wanted))


def read_rules(stored: str) -> list[StopRule]:
    """Read back what `stored_rules` wrote."""
    first, names = json.loads(stored), [item.name for item in fields(StopRule)]
    return [StopRule(**{name: own[name] for name in names if name in own}) for own in (first, *first.get("also", ()))]


def stored_rules(rules: Sequence[StopRule], auto: bool) -> str:
    """Write a point's rules as `Entry.rule` holds them: the keys of the first, and any others under `also`."""
    first, *others = ({key: value for key, value in asdict(rule).items() if value is not None} for rule in rules)
    return json.dumps(first | ({"auto": True} if auto else {}) | ({"also": others} if others else {}))


def latest(entries: Sequence[Entry]) -> Entry:
    """Return the shard of a point whose last run started last."""
    return max(entries, key=lambda entry: (last_run(entry)["order"], entry.tally.frames))


def last_run(entry: Entry) -> dict[str, Any]:
    """Return the record of the run that set an entry's rules, with an `order` by which runs sort in time."""
    run: dict[str, Any] = json.loads(entry.history[-1]) if entry.history else {}
    return run | {"order": (run.get("date") or "", run.get("microsecond", 0))}


def joined(names: Iterable[str]) -> str:
    """Join names with plus signs, each once and in order.

    >>> joined(["cuda", "", "cpu+cuda"])
    'cpu+cuda'
    """
    return "+".join(sorted({part for name in names for part in name.split("+") if part}))
