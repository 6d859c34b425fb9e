"""Building a point: from the settings at one place of a grid, from its stored form, or from a few objects."""

from dataclasses import replace
from typing import Any

from gpuseq.codes import stored_code
from gpuseq.decoders import default_decoder
from gpuseq.decoders.choice import decoder_of, outer_decoder_of, stored_decoder
from gpuseq.errors import InputError
from gpuseq.measurements import requested_measurement, stored_measurement
from gpuseq.measurements.errors import ErrorCount
from gpuseq.model.channel import Channel
from gpuseq.model.code import OFFSETS, BaseCode
from gpuseq.model.coverage import Coverage
from gpuseq.model.part import Json
from gpuseq.model.point import Point
from gpuseq.model.source import Assumption, Request, Source
from gpuseq.settings import grid
from gpuseq.settings.declared import ASSUMED
from gpuseq.settings.parsing import Settings
from gpuseq.sources import requested_source, stored_source
from gpuseq.sources.memoryless import Memoryless
from gpuseq.support.arrays import Array


def requested_point(curve: Settings, request: Request, filed: tuple[BaseCode, Array] | None) -> Point:
    """Build the point at one place of a curve's grid. `filed` is what the curve's code file holds, if it has one."""
    source = requested_source(request)
    at = dict(request.settings) | source.implied_settings(request)
    code, offset = filed or (grid.code_at(at), None)
    at["offset"] = at["offset"] or code.inner.default_offset
    if curve.offset and at["offset"] in ("random", "none"):
        offset = None
    elif at["offset"] not in OFFSETS or (offset is None and at["offset"] == "fixed"):
        offset = request.once(grid.offset_of, code, at["offset"], at["seed"])
    offset_kind = at["offset"] if offset is None else "fixed" if offset.any() else "none"
    measurement = requested_measurement(at)
    overridden = any(at[name] is not None for name in ASSUMED)
    count_varies = at["coverage"] is not None or source.decides_trace_count
    traces = None if at["coverage"] is not None else at["traces"] or (None if count_varies else 1)

    def assuming(assumption: Assumption) -> Point:
        bursts = None if at["bursts"] == "none" else assumption.bursts
        assumed = grid.channel_at(at, "assume_", assumption.channel or Channel())
        default = measurement.default_decoder or default_decoder(
            code, source.nominal or assumed, source.default_decoder, traces
        )
        decoder = grid.decoder_at(at, default, bursts).for_code(code)
        if assumption.channel is None and not overridden and not decoder.plugins:
            raise InputError(
                f"say what decoder {decoder.name} is to assume of this channel: give --assume-p or its kin"
            )
        return Point(
            code,
            source,
            decoder,
            measurement,
            assumed,
            at["traces"] if at["traces"] is not None else decoder.most_traces if count_varies else 1,
            at["coverage"],
            offset_kind,
            (offset + ord("0")).tobytes().decode() if offset is not None and offset_kind == "fixed" else None,
            at["seed"],
            outer_decoder_of(at["decoder"], at),
            race=curve.given.get("race", False),
        )

    if source.frame_count is not None:  # refuse a wrong setting before the data set's estimate takes its seconds
        assuming(Assumption(Channel()))
    return assuming(source.assumption(request, overridden))


def stored_point(stored: Json) -> Point:
    """Rebuild a point from `Point.stored`. No plug-in is loaded, and no data is read."""
    source, assumed = stored_source(stored)
    point = Point(
        stored_code(stored["code"]),
        source,
        stored_decoder(stored["decoder"]),
        stored_measurement(stored, stored_point),
        assumed,
        stored["traces"],
        Coverage(**stored["coverage"]) if "coverage" in stored else None,
        stored["offset"],
        stored.get("fixed_offset"),
        stored["seed"],
        outer_decoder_of(None, stored["decoder"]),
        race="race" in stored,
    )
    revision = stored.get("revision", 0)
    return point if revision == point.revision else replace(point, stored_revision=revision)


def point_of(
    code: BaseCode,
    source: Channel | Source,
    traces: int = 1,
    decoder: Any = "fano",
    offset: str = "random",
    **rest: Any,
) -> Point:
    """Build a point that by default counts errors, and assumes the simulated channel. `rest` are its other fields.

    >>> from gpuseq import Code
    >>> point_of(Code("CC2"), Channel(0.01, 0.01)).id == point_of(Code("171,165,133"), Channel(0.01, 0.01)).id
    True
    """
    source = Memoryless(source) if isinstance(source, Channel) else source
    defaults: dict[str, Any] = {
        "measurement": ErrorCount(),
        "assumed": source.nominal,
        "outer_decoder": outer_decoder_of(decoder),
    }
    return Point(code, source, decoder_of(decoder), traces=traces, offset=offset, **defaults | rest)
