"""One replayed frame, for people and for scripts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuseq.campaign.results.replay import Replay
from gpuseq.io.letters import spell
from gpuseq.model.code import ALPHABETS

LINE = 100


def frame_fields(replay: Replay) -> dict[str, Any]:
    alphabet = replay.point.code.alphabet
    differing = np.flatnonzero(replay.decoded != replay.message).tolist()
    events = [
        {**vars(event), "symbol": None if event.symbol is None else ALPHABETS[alphabet][event.symbol]}
        for event in replay.events or []
    ]
    return {
        "id": replay.point.id,
        "frame": replay.frame,
        "bit_errors": len(differing),
        "gave_up": not replay.finished,
        "steps": replay.steps if replay.point.decoder.sequential else None,
        "message": spell(replay.message, "bits"),
        "decoded": spell(replay.decoded, "bits"),
        "wrong_bits": differing,
        "sent": spell(replay.sent, alphabet),
        "traces": [spell(trace, alphabet) for trace in replay.traces],
        "events": None if replay.events is None else events,
    }


def frame_lines(replay: Replay) -> Iterator[str]:
    fields, code = frame_fields(replay), replay.point.code
    yield f"point {fields['id']}, frame {replay.frame}: {fields['bit_errors']} bit errors, " + (
        "finished" if replay.finished else "gave up"
    )
    if fields["steps"] is not None:
        yield f"effort: {replay.steps} forward steps for {len(code.sections)} blocks"
    ends = np.cumsum([len(section.masks) // code.symbol_bits for section in code.sections])
    for index, trace in enumerate(fields["traces"]):
        yield f"\ntrace {index}: {len(trace)} symbols, final drift {len(trace) - code.symbols:+}"
        if replay.events is None:
            yield f"  sent  {fields['sent']}\n  read  {trace}"
        for event in fields["events"] or []:
            if event["trace"] == index:
                block = np.searchsorted(ends, event["position"], "right")
                what = " ".join(filter(None, (event["kind"], event["symbol"])))
                yield f"  symbol {event['position']:<6} block {block:<6} {what}"
    for start in range(0, code.message_bits, LINE):
        message, decoded = (fields[name][start : start + LINE] for name in ("message", "decoded"))
        yield f"\nbits from {start}\n  message  {message}\n  decoded  {decoded}"
        if message != decoded:
            yield ("  differ   " + "".join(" ^"[a != b] for a, b in zip(message, decoded, strict=True))).rstrip()
