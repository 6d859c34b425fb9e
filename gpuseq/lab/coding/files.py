"""Runs `encode`, `transmit` and `decode` over files, a line at a time."""

import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from gpuseq.backends.choose import choose_backend
from gpuseq.codec.arrays import encode
from gpuseq.codec.cascade import Cascade
from gpuseq.codec.chunks import Given
from gpuseq.codec.erasure import LEAST_MARGIN, Policy, decode_or_erase
from gpuseq.codec.transmit import transmit_rows
from gpuseq.codes.plugin import PluginCode
from gpuseq.decoders.choice import outer_decoder_of
from gpuseq.errors import InputError
from gpuseq.files.code_file import read_code_file, write_code_file
from gpuseq.files.letters import spell
from gpuseq.lab.coding.intake import Intake
from gpuseq.lab.reads.formats.sequences import read_strings
from gpuseq.lab.reads.grouping.copies import without_copies
from gpuseq.lab.reads.grouping.labels import Cluster
from gpuseq.lab.reads.pipeline import Reads, clusters_in
from gpuseq.lab.reads.trimming.primers import primers_for
from gpuseq.model.channel import Channel
from gpuseq.model.code import BaseCode
from gpuseq.settings.grid import (
    channel_at,
    code_and_offset,
    code_keys,
    decoder_at,
    filed_code,
    has_channel,
    only_point,
    request_at,
    simulated_channel,
    stored_model,
)
from gpuseq.settings.parsing import Settings
from gpuseq.sources.recorded import counts_copies_once
from gpuseq.support.arrays import Array
from gpuseq.support.notes import Note
from gpuseq.support.text import name_of
from gpuseq.theory.distance import catastrophe_warning

CHUNK_BITS = 2**20
ASSUMED_CHANNEL = {"bits": Channel(0.01, 0.01, 0.01), "dna": Channel(0.02, 0.02, 0.02)}


def encode_file(file: str, settings: Settings, note: Note) -> Iterator[str]:
    """Yield each message's codeword. An existing `code_file` is used if no code is given; otherwise it is written."""
    code_file = settings.code_file and Path(settings.code_file)
    at, messages = only_point(settings), read_strings(file, "bits", "message")
    if (first := next(messages, None)) is None:
        raise InputError(f"{name_of(file)} has no messages")
    code: BaseCode
    if code_file is not None and code_file.exists() and not code_keys(settings) and not settings.seed:
        code, offset = read_code_file(code_file)
    else:
        sized = at["blocks"] is not None or at["bits"] is not None or PluginCode.from_settings(at["code"] or "", {})
        code, offset = code_and_offset(settings, at if sized else {**at, "bits": len(first[1])})
    if len(first[1]) != code.message_bits:
        raise InputError(
            f"{name_of(file)}, line {first[0].line}: {len(first[1])} bits, "
            f"but a message of this code has {code.message_bits}"
        )
    front, back = primers_for(settings.primers, code.alphabet, settings.orient) or ("", "")
    if warning := catastrophe_warning(code):
        note(warning)
    if code_file is not None:
        write_code_file(code_file, code, offset)
    rows = (bits for _, bits in itertools.chain([first], messages))
    while chunk := list(itertools.islice(rows, CHUNK_BITS // code.symbols + 1)):
        yield from (front + spell(codeword, code.alphabet) + back for codeword in encode(code, chunk, offset=offset))


def transmit_file(file: str, settings: Settings) -> Iterator[str]:
    for alphabet, cluster in transmitted(file, settings):
        yield from ["=" * 10, *(spell(trace, alphabet) for trace in cluster)]


def transmitted(file: str, settings: Settings) -> Iterator[tuple[str, list[Array]]]:
    """Yield the alphabet and the cluster of traces of each codeword."""
    at, source = only_point(settings), simulated_channel(settings)
    at |= source.implied_settings(request_at(settings, at))
    codewords, frame, size = read_strings(file, settings.alphabet, "codeword"), 0, 1
    while chunk := list(itertools.islice(codewords, size)):
        rows, alphabet = np.stack([symbols for _, symbols in chunk]), chunk[0][0].alphabet
        for cluster in transmit_rows(rows, source, at["traces"], at["coverage"], at["seed"], frame, alphabet):
            yield alphabet, cluster
        usual = at["coverage"].mean * 4 + 16 if at["coverage"] else at["traces"] or 1
        frame, size = frame + len(chunk), min(int(CHUNK_BITS / usual / (rows.shape[1] + 64)) + 1, 512)
    if not frame:
        raise InputError(f"{name_of(file)} has no codewords")


def decode_file(
    files: list[str], settings: Settings, note: Note, summary: dict[str, float]
) -> Iterator[dict[str, Any]]:
    """Yield a row for each cluster, in order. After the last, `summary` is filled with the counts of the reads."""
    at, soft, least_confidence = only_point(settings), settings.soft, settings.min_confidence
    if settings.code_file and settings.seed:
        raise InputError("the code file holds the whole code: leave out --seed")
    code, offset = filed_code(settings) if settings.code_file else code_and_offset(settings, at)
    estimated, bursts = stored_model(settings)
    channel = channel_at(at) if has_channel(settings) else estimated or ASSUMED_CHANNEL[code.alphabet]
    named = decoder_at(at, "bcjr", bursts).for_code(code) if at["decoder"] or soft else None
    if named and soft and not named.gives_llr:
        raise InputError(f"--soft needs decoder bcjr, not {named.name}")
    if named and least_confidence is not None and not named.gives_confidence and code.outer_code is None:
        raise InputError(f"decoder {named.name} gives no confidence: leave out --decoder")
    choice = choose_backend(settings.backend, settings.threads)
    cascade = Cascade(
        code, channel, offset, choice, named, at["traces"], outer_decoder_of(None, at), at | {"bursts": bursts}
    )
    copies_once = counts_copies_once(settings.copies, code.alphabet)
    decoder, most = cascade.first.point.decoder, cascade.most_traces
    primers = primers_for(settings.primers, code.alphabet, settings.orient)
    window = max(
        decoder.setting("max_drift") or 0,
        code.symbols if decoder.takes_whole_traces else channel.drift_window(code.symbols, most),
    )
    raw = Reads(files, code.alphabet, code.symbols, primers, window)
    intake = Intake(raw, code, channel, most, settings.orient)
    if settings.label is not None and settings.group != "label":
        raise InputError(f"--label goes with --group label, not {settings.group}")
    clusters = intake.clusters(clusters_in(raw, settings.group, settings.label, settings.threads))
    if (first := next(clusters, None)) is None:
        why = f" of a whole codeword: {intake.misfit() or raw.counts.summary()}" if raw.counts.set_aside else ""
        raise InputError(f"{raw.name} has no traces{why}")
    if misfit := intake.misfit():
        if not intake.used and settings.code_file is None and at["blocks"] is None and at["bits"] is None:
            raise InputError(f"{raw.name}: {misfit}")
        note(f"warning: {raw.name}: {misfit}")
    waiting: deque[Cluster] = deque()

    def reads_of(cluster: Cluster) -> Given:
        waiting.append(cluster)
        return Given(without_copies(cluster.reads) if copies_once else cluster.reads)

    policy = Policy(code.alphabet == "dna" and not raw.shows_way, bool(settings.keep_unsure), least_confidence)
    count = finished = erased = 0
    expected_wrong = 0.0
    for result in decode_or_erase(cascade, map(reads_of, itertools.chain([first], clusters)), policy):
        cluster = waiting.popleft()
        row: dict[str, Any] = {
            "cluster": count,
            "label": cluster.label,
            "reads": result.traces,
            "finished": result.finished,
        }
        row |= {"confidence": result.confidence and round(result.confidence, 2), "steps": result.steps}
        row["message"] = spell(result.message, "bits")
        if soft:
            if result.llr is None and result.finished:
                raise InputError(f"--soft needs soft output, and decoder {decoder.name} returned no `llr`")
            llr = np.zeros(code.message_bits) if result.llr is None else result.llr
            row["llr"] = llr.astype(np.float64).round(4).tolist()
        count, finished, erased = count + 1, finished + result.finished, erased + ("?" in row["message"])
        if "?" not in row["message"]:
            expected_wrong += result.error_probability or 0.0
        yield row
    intake.judge.check()
    intake.judge.warn(note)
    assumed = "" if has_channel(settings) or estimated else f", assuming p_ins = p_del = p_sub = {channel.p_ins:g}"
    if raw.counts.eventful:
        note(raw.counts.summary())
    summary |= {"clusters": count, "finished": finished, "erased": erased, "expected_wrong": round(expected_wrong, 3)}
    summary |= {"reads_used": intake.used, "surplus": intake.surplus, **asdict(raw.counts)}
    if erased and not settings.keep_unsure:
        note(f"{erased:,} of {count:,} messages have ? for bits that are in doubt; --keep-unsure writes the best guess")
    closing = f"{finished:,} of {count:,} clusters finished{assumed}; {intake.account()}"
    # A code with enough redundancy keeps the share of wrong messages below what the margin allows.
    if expected_wrong > (count - erased) * 2**-LEAST_MARGIN:
        shown = f"{expected_wrong:,.0f}" if expected_wrong >= 10 else f"{expected_wrong:.2g}"
        closing += f"; about {shown} of the {count - erased:,} messages without ? are expected to be wrong"
    note(closing)
