"""What smoothing did to a map, and whether it helped."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxev.extremes.cautions import Caution
from jaxev.report.maps import mark_sites, plot_map
from jaxev.report.sections import Picture, Section, Table, panels
from jaxev.workflows.smoothing.results import cross_validation_table

_MOST_LISTED = 20


def plot_smoothing(result: Any, period: float | None = None) -> Any:
    """A figure of each site's own level beside the smoothed one, and of their intervals' widths.

    Rings mark the sites that disagree with their neighbours. The period is the longest by default.
    """
    if "smoothing" not in result.attrs:
        raise ValueError("expected a smoothed result; see jaxev smooth, or jaxev.smooth_grid")
    period = float(result["period"].max()) if period is None else period
    here, attrs = result.sel(period=period), result["return_level"].attrs
    rows = {
        f"{period:g}-year level": [here["raw_return_level"], here["return_level"]],
        f"width of the {100 * result.attrs['level']:g}% interval": [
            here[f"{x}upper"] - here[f"{x}lower"] for x in ("raw_", "")
        ],
    }
    drawing, axes = panels(4, 2, 3.3)
    for (name, pair), row in zip(rows.items(), (axes[:2], axes[2:]), strict=True):
        both = np.concatenate([x.values.ravel() for x in pair])
        ends = np.quantile(both[np.isfinite(both)], [0.01, 0.97])
        scale = "log" if name.startswith("width") and 0 < 5 * ends[0] < ends[1] else "linear"
        for label, field, ax in zip(("site by site", "smoothed"), pair, row, strict=True):
            field = field.assign_attrs(attrs, long_name=f"{name}, {label}")
            plot_map(field, ax=ax, norm=scale, vmin=ends[0], vmax=ends[1])
    mark_sites(result["cautions"] & int(Caution.DISAGREES) > 0, axes[1])
    return drawing


def _disagreeing(result: Any) -> pd.DataFrame:
    here = result.sel(period=result["period"].max(), drop=True)
    table = here[["surprise", "raw_return_level", "return_level", "cautions"]].to_dataframe()
    table = table[table.pop("cautions") & int(Caution.DISAGREES) > 0]
    table = table.rename(columns={"raw_return_level": "own level", "return_level": "smoothed"})
    return table.sort_values("surprise", ascending=False).reset_index()


def smoothing_sections(result: Any) -> Iterator[Section]:
    about, odd = json.loads(result.attrs["smoothing"]), _disagreeing(result)
    fields = pd.DataFrame(about["fields"]).T.rename_axis("field").reset_index()
    covariates = f", and with {', '.join(about['covariates'])}" if about["covariates"] else ""
    parts: list[Any] = [
        Picture.of(plot_smoothing(result), "Rings mark sites that disagree with their neighbours."),
        f"Each parameter varies with position{covariates}. The table gives the deviations of its smooth "
        f"part, its rough part and each site's own, the smooth part's length "
        f"({about['distance'] or 'in the units of the positions'}), and the correlation between the "
        "errors of neighbours, which see the same storms. All are estimated from the data.",
        Table.of(fields),
    ]
    if len(odd):
        parts += [
            f"{len(odd):,} sites disagree with their neighbours, by the surprise in standard "
            "deviations. Check their records, or look for a local cause that a covariate could carry.",
            Table.of(odd.head(_MOST_LISTED), result["return_level"].attrs.get("units")),
        ]
    yield Section("Strength borrowed from neighbours", parts)
    if "cross_validation" not in result.attrs:
        return
    meaning = (
        "Less is better. Held-out years are set against each site's own fit, and held-out sites "
        "against the nearest site's. The CRPS scores the whole distribution of the yearly maximum, and "
        "the tail score its top tenth. A difference under twice its error may be chance."
    )
    yield Section("Whether it helps", [Table.of(cross_validation_table(result)), meaning])
