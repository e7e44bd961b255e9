"""A table with each duration's yearly maxima: whether it holds totals or intensities."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.numerics.notes import Note, warn
from jaxev.pipeline.site import Site
from jaxev.records.conversion import can_convert, convert, depth_units_of_rate, same_units
from jaxev.records.descriptions import ValueKind

# Rounding, and durations that are read off different clocks, put a few maxima out of order.
_MOST_OUT_OF_ORDER = 0.5
# With fewer years than this, the order of two columns says little.
_LEAST_YEARS = 5


class Maxima(NamedTuple):
    """Each duration's maxima as a site, by its name; and whether they are rates, and not totals."""

    sites: dict[str, Site]
    are_rates: bool


def settle_maxima(
    sites: Mapping[str, Site], hours: Mapping[str, float], said_to_be_rates: bool
) -> Maxima:
    """Bring the durations' maxima into the same units, and tell totals from intensities.

    A year's largest total cannot fall as the duration grows, and its largest intensity cannot rise.

    Args:
        sites: Each duration's column.
        hours: Each one's length, from the shortest up.
        said_to_be_rates: Whether the user says that they are intensities.

    Raises:
        ValueError: If the values contradict what they are declared to be, or some columns fall
            with duration and others rise.
    """
    units = [site.outline.units for site in sites.values() if site.outline.units]
    if not all(same_units(each, units[0]) for each in units):
        sites = _as_totals(sites, hours)
        said_to_be_rates = False
    column = next(iter(sites.values())).outline.column
    are_rates = said_to_be_rates or not column.may_be_amounts
    is_declared = are_rates or column.given_kind is ValueKind.AMOUNT

    names = list(hours)
    table = pd.concat({name: _by_row(sites[name]) for name in names}, axis=1)
    falls, rises = _steps_between(table.to_numpy(np.float64))
    if not is_declared and falls.any() and not rises.any():
        text = "the maxima fall with duration, as totals cannot, so they are taken as intensities"
        remedy = "`rates=True` says so" if column.units is None else "check the units in the file"
        warn(Note.warning("taken_as_intensities", text, remedy))
        unlabelled = {name: _without_units(site) for name, site in sites.items()}
        return Maxima(unlabelled, are_rates=True)

    is_wrong = rises if are_rates else falls
    if is_wrong.any():
        first = int(is_wrong.argmax())
        pair = f"from {names[first]} to {names[first + 1]}"
        if are_rates:
            raise ValueError(
                f"the maxima rise {pair} in most years, as intensities cannot; check the columns' "
                "units, and for totals leave out `rates=`"
            )
        raise ValueError(
            f"the maxima fall {pair} in most years, as totals cannot; check the columns' names "
            "and units, and for intensities give `rates=True`"
        )
    return Maxima(dict(sites), are_rates)


def _by_row(site: Site) -> pd.Series:
    """A column's values, labelled so that they line up with the table's other columns."""
    values = site.table[site.column]
    return values[~values.index.duplicated()]


def _steps_between(table: Float[np.ndarray, "years durations"]) -> tuple[np.ndarray, np.ndarray]:
    """Whether most years fall from each duration to the next; and whether most rise."""
    changes = np.diff(table, axis=1)
    counts = np.count_nonzero(~np.isnan(changes), axis=0)
    most = np.where(counts >= _LEAST_YEARS, _MOST_OUT_OF_ORDER * counts, np.inf)
    return (changes < 0).sum(0) > most, (changes > 0).sum(0) > most


def _as_totals(sites: Mapping[str, Site], hours: Mapping[str, float]) -> dict[str, Site]:
    """Sites whose units differ, as totals in the units of the first."""
    units = {name: site.outline.units for name, site in sites.items() if site.outline.units}
    first = next(iter(units.values()))
    target = depth_units_of_rate(first) if can_convert(first, "mm/s") else str(first)
    converted = {}
    for name, site in sites.items():
        if name not in units:
            raise ValueError(f"the columns differ in their units, and {site.column!r} gives none")
        if can_convert(units[name], "mm/s"):
            factor = convert(1.0, units[name], f"{target}/h") * hours[name]
        else:
            factor = convert(1.0, units[name], target)
        converted[name] = _scaled(site, factor, target)
    text = f"the columns differ in their units, and are taken as totals in {target}"
    warn(Note.info("units_converted", text))
    return converted


def _scaled(site: Site, factor: float, units: str | None) -> Site:
    table = site.table.copy()
    table[site.column] *= factor
    table.attrs["units"] = table.attrs["units"] | {site.column: units}
    outline = replace(site.outline, column=replace(site.outline.column, units=units))
    block = replace(site.block, values=site.block.values * factor)
    return replace(site, table=table, outline=outline, block=block)


def _without_units(site: Site) -> Site:
    """Intensities are not in the units of a total, whatever their heading says."""
    return _scaled(site, 1.0, None)
