"""The selections that the settings ask for, for one site and for a grid alike."""

from typing import Any, NamedTuple

import numpy as np

from jaxev.records.selection import in_months, in_sector, peak_direction
from jaxev.sites.settings import Settings


class Selection(NamedTuple):
    where: np.ndarray | None
    peak_direction: np.ndarray | None


def select(
    settings: Settings, times: Any, values: np.ndarray, directions: np.ndarray | None
) -> Selection:
    """Which values count. The peak direction is that of the selected months."""
    where = None
    if settings.months is not None:
        if not hasattr(times, "month"):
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
