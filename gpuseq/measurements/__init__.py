"""The kinds of measurement. `model.measurement.Measurement` says what each must offer."""

from collections.abc import Callable, Mapping
from typing import Any

from gpuseq.errors import check_choice
from gpuseq.measurements import errors, information, pair, positions, soft, weighted
from gpuseq.model.measurement import Measurement
from gpuseq.model.part import Json
from gpuseq.model.point import Point

# They are asked in this order, so a plain count of errors serves where no other measurement is named.
MEASUREMENTS: tuple[type[Measurement], ...] = (
    pair.PairedErrors,
    information.ChannelInformation,
    information.FullRateBound,
    information.CodeInformation,
    positions.ErrorPositions,
    soft.SoftInformation,
    weighted.WeightedErrors,
    errors.ErrorCount,
)
QUANTITIES = {name: title for kind in MEASUREMENTS for name, title in kind.quantities.items()}
"""The estimates besides the error rates, with their names on a plot's axis."""
OTHER_FIELDS = tuple(dict.fromkeys(name for kind in reversed(MEASUREMENTS) for name in kind.other_fields))


def requested_measurement(settings: Mapping[str, Any]) -> Measurement:
    """Build the measurement that the settings at one place of a grid ask for."""
    check_choice("measure", settings["measure"], {kind.name: None for kind in reversed(MEASUREMENTS)})
    return next(found for kind in MEASUREMENTS if (found := kind.from_settings(settings)) is not None)


def stored_measurement(stored: Json, read_point: Callable[[Json], Point]) -> Measurement:
    return next(found for kind in MEASUREMENTS if (found := kind.from_stored(stored, read_point)) is not None)
