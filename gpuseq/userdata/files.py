"""`encode`, `transmit` and `decode` over files, a line at a time."""

import itertools
import statistics
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpuseq.errors import InputError
from gpuseq.io.code_file import read_code_file, write_code_file
from gpuseq.io.grid import channel_at, code_at, decoder_at, has_channel, only_point, stored_model
from gpuseq.io.primers import Primers, prepared
from gpuseq.io.sequences import Cluster, read_clusters, read_strings, spell
from gpuseq.io.settings import Settings
from gpuseq.io.text import name_of
from gpuseq.model import limits
from gpuseq.model.channel import Channel
from gpuseq.model.code import Code
from gpuseq.support.arrays import Array
from gpuseq.support.notes import Note
from gpuseq.theory.distance import catastrophe_warning
from gpuseq.userdata.codec import decode_clusters, encode, offset_symbols, transmit

CODE_KEYS = ("code", "blocks", "bits", "length", "closing", "merge", "puncture", "offset", "alphabet", "seed")
CHUNK_BITS = 2**20
ASSUMED_CHANNEL = {"bits": Channel(0.01, 0.01, 0.01), "dna": Channel(0.02, 0.02, 0.02)}
SAMPLE = 100  # clusters whose lengths are held against the code's


def encode_file(file: str, settings: Settings, code_file: Path | None, note: Note) -> Iterator[str]:
    """A `code_file` that exists is used if no code is given; otherwise it is written."""
    at, messages = only_point(settings), read_strings(file, "bits", "message")
    if (first := next(messages, None)) is None:
        raise InputError(f"{name_of(file)} has no messages")
    if code_file is not None and code_file.exists() and not _code_keys(settings):
        code, offset = read_code_file(code_file)
    else:
        sized = at["blocks"] is not None or at["bits"] is not None
        code = code_at(settings, at if sized else {**at, "bits": len(first[1])})
        offset = offset_symbols(code, at["offset"] or "random", at["seed"] or 0)
    if len(first[1]) != code.message_bits:
        raise InputError(
            f"{name_of(file)}, line {first[0].line}: {len(first[1])} bits, "
            f"but a message of this code has {code.message_bits}"
        )
    primers = _primers(settings, code)
    front, back = (spell(primers.front, "dna"), spell(primers.back, "dna")) if primers else ("", "")
    if warning := catastrophe_warning(code):
        note(warning)
    if code_file is not None:
        write_code_file(code_file, code, offset)
    rows = (bits for _, bits in itertools.chain([first], messages))
    while chunk := list(itertools.islice(rows, CHUNK_BITS // code.symbols + 1)):
        yield from (front + spell(codeword, code.alphabet) + back for codeword in encode(code, chunk, offset=offset))


def transmit_file(file: str, settings: Settings) -> Iterator[str]:
    at = only_point(settings)
    if not has_channel(settings):
        raise InputError("no channel is given: type --p 0.01, or --p-ins, --p-del and --p-sub")
    channel, traces = channel_at(at), 1 if at["traces"] is None else at["traces"]
    frame = -1
    for frame, (entry, codeword) in enumerate(read_strings(file, settings.alphabet, "codeword")):
        received = transmit(
            codeword, channel, traces=traces, seed=at["seed"] or 0, frame=frame, alphabet=entry.alphabet
        )
        yield from ["=" * 10, *(spell(trace, entry.alphabet) for trace in received)]
    if frame < 0:
        raise InputError(f"{name_of(file)} has no codewords")


def decode_file(
    file: str, settings: Settings, code_file: Path | None, soft: bool, least_confidence: float | None, note: Note
) -> Iterator[dict[str, Any]]:
    """A row for each cluster, in order."""
    at = only_point(settings)
    if code_file is None:
        code = code_at(settings, at)
        offset = offset_symbols(code, at["offset"] or "random", at["seed"] or 0)
    elif keys := _code_keys(settings):
        raise InputError(f"the code file holds the whole code: leave out --{keys[0]}")
    else:
        code, offset = read_code_file(code_file)
    estimated, bursts = stored_model(settings)
    channel = channel_at(at) if has_channel(settings) else estimated or ASSUMED_CHANNEL[code.alphabet]
    decoder = decoder_at(at, "bcjr" if soft else "fano" if code.alphabet == "bits" else "summed", bursts)
    if soft and decoder.name != "bcjr":
        raise InputError(f"--soft needs decoder bcjr, not {decoder.name}")
    if least_confidence is not None and decoder.name not in ("summed", "bcjr"):
        raise InputError(f"decoder {decoder.name} gives no confidence: use --decoder summed")
    primers, most = _primers(settings, code), limits.TRACES[decoder.name] if at["traces"] is None else at["traces"]
    labels: deque[str | None] = deque()

    def ready(cluster: Cluster) -> list[Array]:
        labels.append(cluster.label)
        reads = cluster.reads[:most]
        return prepared(reads, primers, bool(settings.orient)) if primers or settings.orient else reads

    def on_last_separator(line: int) -> None:
        note(f"{name_of(file)}, line {line}: the last line of '=' has no reads after it, and opens no cluster")

    window = max(decoder.max_drift or 0, channel.drift_window(code.symbols))
    clusters = map(ready, read_clusters(file, code.alphabet, settings.label, on_last_separator))
    head = list(itertools.islice(clusters, SAMPLE))
    if not head:
        raise InputError(f"{name_of(file)} has no traces")
    if misfit := _misfit(head, code, window):
        if code_file is None and at["blocks"] is None and at["bits"] is None:
            raise InputError(f"{name_of(file)}: {misfit}")
        note(f"warning: {name_of(file)}: {misfit}")
    results = decode_clusters(
        code, itertools.chain(head, clusters), channel, decoder=decoder, offset=offset, max_traces=most,
        orient=bool(settings.orient and not primers),
        backend=settings.backend or "auto", threads=settings.threads,
    )  # fmt: skip
    count = finished = 0
    for result in results:
        erased = least_confidence is not None and (result.confidence is None or result.confidence < least_confidence)
        row: dict[str, Any] = {
            "cluster": count,
            "label": labels.popleft(),
            "reads": result.traces,
            "finished": result.finished,
        }
        row |= {"confidence": result.confidence and round(result.confidence, 2), "steps": result.steps}
        row["message"] = "?" * code.message_bits if erased else spell(result.message, "bits")
        if soft:
            llr = np.zeros(code.message_bits) if result.llr is None or erased else result.llr
            row["llr"] = llr.astype(np.float64).round(4).tolist()
        count, finished = count + 1, finished + result.finished
        yield row
    assumed = "" if has_channel(settings) or estimated else f", assuming p_ins = p_del = p_sub = {channel.p_ins:g}"
    note(f"{finished:,} of {count:,} clusters finished{assumed}")


def _code_keys(settings: Settings) -> list[str]:
    return [key for key in CODE_KEYS if getattr(settings, key) is not None]


def _primers(settings: Settings, code: Code) -> Primers | None:
    if (settings.primers or settings.orient) and code.alphabet != "dna":
        raise InputError("--primers and --orient are for DNA: give --alphabet dna")
    return Primers.parse(settings.primers) if settings.primers else None


def _misfit(clusters: list[list[Array]], code: Code, window: int) -> str | None:
    """Reads that are all far from the code's length were most likely made with another code."""
    lengths = [len(read) for cluster in clusters for read in cluster]
    if not lengths or any(abs(length - code.symbols) <= window for length in lengths):
        return None
    return (
        f"the first traces have about {statistics.median_low(lengths)} symbols, but a codeword of "
        f"{code.message_bits} bits has {code.symbols}: check --blocks and the other code options, and --primers"
    )
