"""What smoothing did to a map, and whether it helped."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxev.extremes.cautions import Caution
from jaxev.report.canvas import Axes
from jaxev.report.maps import mark_sites, plot_map, short_title
from jaxev.report.sections import Part, Picture, Section, Table, panels
from jaxev.workflows.smoothing.results import cross_validation_table

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_MOST_SITES_LISTED = 20
# A few sites' own fits are wild, so more is cut from the top of the colours than from the bottom.
_COLOUR_QUANTILES = (0.01, 0.97)
# Widths that differ by more than this factor get logarithmic colours.
_WIDE_RATIO = 5
_LEVEL_HEADINGS = {"raw_return_level": "own level", "return_level": "smoothed"}
_SIDES = ("site by site", "smoothed")
_PREDICTIVE_LEVELS = ("raw_predictive_level", "predictive_level")


def plot_smoothing(result: "xr.Dataset", period: float | None = None) -> "Figure":
    """Draw each site's own level beside the smoothed one, above the widths of their intervals.

    Rings mark the sites that disagree with their neighbours. If the result has both predictive
    levels, they are drawn last.

    Args:
        result: The result of `jaxev.smooth_grid`, or of a grid with `smooth=True`.
        period: One of its return periods. By default it is the longest.

    Returns:
        A figure of four maps, or of six.

    Raises:
        ValueError: If the result was not smoothed.
    """
    if "smoothing" not in result.attrs:
        raise ValueError("expected a smoothed result; see jaxev smooth, or jaxev.smooth_grid")
    if period is None:
        period = float(result["period"].max())
    maps = result.sel(period=period)
    attributes = result["return_level"].attrs
    has_predictive = all(name in maps for name in _PREDICTIVE_LEVELS)
    figure, axes = panels(6 if has_predictive else 4, 2, 3.3)

    levels = [maps["raw_return_level"], maps["return_level"]]
    titles = [f"{period:g}-year level, {label}" for label in _SIDES]
    _draw_pair(axes[:2], levels, titles, attributes, may_be_logarithmic=False)
    mark_sites(_disagrees(result), axes[1])
    widths = [maps["raw_upper"] - maps["raw_lower"], maps["upper"] - maps["lower"]]
    title = f"width of the {100 * result.attrs['level']:g}% interval"
    titles = [f"{title}, {label}" for label in _SIDES]
    _draw_pair(axes[2:4], widths, titles, attributes, may_be_logarithmic=True)
    if has_predictive:
        predictive = [maps[name] for name in _PREDICTIVE_LEVELS]
        # Their own titles say what each rests on.
        titles = [f"{period:g} years, {short_title(field)}" for field in predictive]
        _draw_pair(axes[4:], predictive, titles, attributes, may_be_logarithmic=False)
    return figure


def _draw_pair(
    axes: Sequence[Axes],
    fields: Sequence["xr.DataArray"],
    titles: Sequence[str],
    attributes: Mapping[str, Any],
    *,
    may_be_logarithmic: bool,
) -> None:
    """Draw the sites' own field and the smoothed one, in the same colours."""
    values = np.concatenate([field.values.ravel() for field in fields])
    least, most = np.quantile(values[np.isfinite(values)], _COLOUR_QUANTILES)
    norm = "linear"
    if may_be_logarithmic and 0 < _WIDE_RATIO * least < most:
        norm = "log"
    for ax, field, title in zip(axes, fields, titles, strict=True):
        titled = field.assign_attrs(attributes, long_name=title)
        plot_map(titled, ax=ax, norm=norm, vmin=least, vmax=most)


def _disagrees(maps: "xr.Dataset") -> "xr.DataArray":
    return (maps["cautions"] & int(Caution.DISAGREES)) > 0


def smoothing_sections(maps: "xr.Dataset") -> Iterator[Section]:
    """Yield the section on a smoothed result's fields, and one on any cross-validation."""
    caption = "Rings mark sites that disagree with their neighbours."
    parts = [Picture.of(plot_smoothing(maps), caption), *_field_parts(maps), *_outlier_parts(maps)]
    yield Section("Strength borrowed from neighbours", parts)
    if "cross_validation" in maps.attrs:
        explanation = (
            "Less is better. Held-out years are set against each site's own fit, and held-out "
            "sites against the nearest site's. The CRPS scores the whole distribution of the "
            "yearly maximum, and the tail score its top tenth. A difference under twice its "
            "standard error may be chance."
        )
        yield Section("Whether it helps", [Table.of(cross_validation_table(maps)), explanation])


def _field_parts(maps: "xr.Dataset") -> list[Part]:
    smoothing = json.loads(maps.attrs["smoothing"])
    text = "Each parameter varies with position"
    if smoothing["covariates"]:
        text += f", and with {', '.join(smoothing['covariates'])}"
    length_units = smoothing["distance"] or "in the units of the positions"
    text += (
        ". The table gives the deviations of its smooth part, its rough part and each site's own, "
        f"the smooth part's length ({length_units}), and the correlation between the errors of "
        "neighbours, which see the same storms. All are estimated from the data."
    )
    fields = pd.DataFrame(smoothing["fields"]).T.rename_axis("field").reset_index()
    return [text, Table.of(fields)]


def _outlier_parts(maps: "xr.Dataset") -> list[Part]:
    """The sites that disagree with their neighbours, from the most surprising."""
    longest = maps.sel(period=maps["period"].max(), drop=True)
    sites = longest[["surprise", *_LEVEL_HEADINGS]].assign(disagrees=_disagrees(maps))
    table = sites.to_dataframe()
    table = table[table["disagrees"]].drop(columns="disagrees")
    if table.empty:
        return []
    table = table.sort_values("surprise", ascending=False).rename(columns=_LEVEL_HEADINGS)
    text = (
        f"{len(table):,} sites disagree with their neighbours, by the surprise in standard "
        "deviations. Check their records, or look for a local cause that a covariate could carry."
    )
    units = dict.fromkeys(_LEVEL_HEADINGS.values(), maps["return_level"].attrs.get("units"))
    return [text, Table.of(table.head(_MOST_SITES_LISTED).reset_index(), units)]
