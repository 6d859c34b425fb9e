"""Describes one replayed frame, as lines for people and as fields for scripts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuseq.files.letters import spell
from gpuseq.model.code import ALPHABETS
from gpuseq.report.formats import printable
from gpuseq.results.replay import Attempt, Replay

BITS_PER_LINE = 100
_CAUSES = {
    "search": "; a search error, for the sent codeword is likelier",
    "ml": "; the sent codeword is no likelier, so no decoder could know better",
}


def frame_fields(replay: Replay) -> dict[str, Any]:
    alphabet, (first, *second) = replay.point.code.alphabet, (_outcome(replay, attempt) for attempt in replay.attempts)
    events = [
        {**vars(event), "symbol": None if event.symbol is None else ALPHABETS[alphabet][event.symbol]}
        for event in replay.events or []
    ]
    return {
        "id": replay.point.id,
        "frame": replay.frame,
        **{name: first[name] for name in ("bit_errors", "gave_up", "steps")},
        "message": spell(replay.message, "bits"),
        **{name: first[name] for name in ("decoded", "wrong_bits")},
        "sent": spell(replay.sent, alphabet),
        "traces": [spell(trace, alphabet) for trace in replay.traces],
        "events": None if replay.events is None else events,
        **first,
        **({"second": second[0]} if second else {}),
    }


def _outcome(replay: Replay, attempt: Attempt) -> dict[str, Any]:
    differing = np.flatnonzero(attempt.decoded != replay.message).tolist()
    return {
        "bit_errors": len(differing),
        "gave_up": not attempt.finished,
        "steps": attempt.steps if attempt.point.decoder.counts_steps or attempt.steps else None,
        "decoded": spell(attempt.decoded, "bits"),
        "wrong_bits": differing,
        **{name: getattr(attempt, name) for name in ("sent_metric", "decoded_metric", "cause")},
        "decoder": attempt.point.decoder.name,
    }


def frame_lines(replay: Replay) -> Iterator[str]:
    fields, code = frame_fields(replay), replay.point.code
    sections = code.tree.sections if code.tree else ()
    outcomes = {"decoded": fields} | ({"second": fields["second"]} if "second" in fields else {})
    title = f"point {fields['id']}, frame {replay.frame}"
    for name, outcome in outcomes.items():
        head = f"second decoder, {outcome['decoder']}" if name == "second" else title
        ending = "gave up" if outcome["gave_up"] else "finished"
        yield printable(f"{head}: {outcome['bit_errors']} bit errors, {ending}")
        if outcome["steps"] is not None:
            yield f"effort: {outcome['steps']} forward steps" + (f" for {len(sections)} blocks" if sections else "")
        sent, decoded = (
            "-" if outcome[key] is None else f"{outcome[key]:.2f}" for key in ("sent_metric", "decoded_metric")
        )
        yield f"metric, log2 P(traces | codeword): sent {sent}, decoded {decoded}{_CAUSES.get(outcome['cause'], '')}"
    ends = np.cumsum([len(section.masks) // code.symbol_bits for section in sections])
    for index, trace in enumerate(fields["traces"]):
        yield f"\ntrace {index}: {len(trace)} symbols, final drift {len(trace) - code.symbols:+}"
        if replay.events is None:
            yield f"  sent  {fields['sent']}\n  read  {trace}"
        for event in fields["events"] or []:
            if event["trace"] == index:
                block = f" block {np.searchsorted(ends, event['position'], 'right'):<6}" if sections else ""
                what = " ".join(filter(None, (event["kind"], event["symbol"])))
                yield f"  symbol {event['position']:<6}{block} {what}"
    for start in range(0, code.message_bits, BITS_PER_LINE):
        message = fields["message"][start : start + BITS_PER_LINE]
        yield f"\nbits from {start}\n  message  {message}"
        for name, outcome in outcomes.items():
            decoded = outcome["decoded"][start : start + BITS_PER_LINE]
            yield f"  {name:<9}{decoded}"
            if message != decoded:
                yield ("  differ   " + "".join(" ^"[a != b] for a, b in zip(message, decoded, strict=True))).rstrip()
