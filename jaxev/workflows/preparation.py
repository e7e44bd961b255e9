"""The rules and selections that the settings ask for, for one site and for a grid alike."""

from typing import Any, NamedTuple

import numpy as np

from jaxev.extremes.rules import Rules
from jaxev.records.selection import in_months, in_sector, peak_direction, read_months
from jaxev.records.series import as_seconds
from jaxev.records.times import is_dated
from jaxev.workflows.settings import Settings
from jaxev.workflows.windows import Window


class Selection(NamedTuple):
    where: np.ndarray | None
    peak_direction: np.ndarray | None


def rules_for(settings: Settings, peaks: bool, storm_quantile: float | None = None) -> Rules:
    """With a `storm_quantile` the threshold is left for later, and these are its candidates."""
    window = Window.of(settings)
    return Rules(
        peaks=peaks,
        # Windows that overlap are of one storm.
        separation=max(as_seconds(settings.separation), window.seconds if window else 0),
        quantile=storm_quantile or settings.quantile,
        block=None if settings.block is None else as_seconds(settings.block, "block"),
        years=settings.years,
        year_start=settings.year_start,
        min_coverage=settings.min_coverage,
        months=None if settings.months is None else tuple(read_months(settings.months)),
        unlisted=settings.unlisted,
        candidates=storm_quantile is not None,
    )


def select(
    settings: Settings, times: Any, values: np.ndarray, directions: np.ndarray | None
) -> Selection:
    """Which values count. The peak direction is that of the selected months."""
    where = None
    if settings.months is not None:
        if times is None or not (hasattr(times, "month") or is_dated(times)):
            raise ValueError("--months needs times")
        where = np.broadcast_to(in_months(times, settings.months), values.shape)
    if settings.sector_half_width is None:
        return Selection(where, None)
    if directions is None:
        raise ValueError("--peak-sector needs --direction")
    peak = peak_direction(values if where is None else np.where(where, values, np.nan), directions)
    return Selection(
        in_sector(directions, peak, settings.sector_half_width)
        & (True if where is None else where),
        peak,
    )
