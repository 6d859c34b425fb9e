"""Whether a point's shards have met its stop rule, and so what `stopped_by` says of them together."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import fields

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
    return math.fsum(1 / entry.shard.count for entry in entries) < 1 - 1e-9


def short_shards(entries: Sequence[Entry]) -> list[Entry]:
    """List the shards of a point that have not met the rule of its latest run."""
    latest = max(entries, key=lambda entry: (_last_date(entry), entry.tally.frames)).rule
    return [entry for entry in entries if not _meets(entry, latest)]


def _meets(entry: Entry, rule: str) -> bool:
    if entry.rule == rule or entry.stopped_by not in RULES:
        return entry.stopped_by in RULES
    settings = json.loads(rule)
    whole = StopRule(**{item.name: settings[item.name] for item in fields(StopRule) if item.name in settings})
    return whole.share(entry.shard).met_by(entry.tally, entry.point) is not None


def _last_date(entry: Entry) -> str:
    return max((json.loads(run).get("date") or "" for run in entry.history), default="")


def joined(names: Iterable[str]) -> str:
    """
    >>> joined(["cuda", "", "cpu+cuda"])
    'cpu+cuda'
    """
    return "+".join(sorted({part for name in names for part in name.split("+") if part}))
