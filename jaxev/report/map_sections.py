"""The sections and the tables that the maps of any workflow can have."""

import json
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxev.extremes.cautions import count_cautions
from jaxev.numerics.status import Status, count_statuses
from jaxev.pipeline.predictive import WHICH_LEVEL
from jaxev.pipeline.questions import ANSWER_DIMS
from jaxev.report.headings import WIDTH
from jaxev.report.maps import plot_map, short_title
from jaxev.report.sections import Picture, Section, Table, panels
from jaxev.workflows.levels.goodness import SIGNIFICANT

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_MOST_MAPS = 8
_LONGEST_PERIOD_DRAWN = 1e4
_SUMMARY_QUANTILES = {"least": 0, "median": 0.5, "most": 1}


def map_sections(maps: "xr.Dataset") -> Iterator[Section]:
    """Yield the sections for maps of levels, along any one further dimension such as a duration."""
    levels = maps["return_level"]
    other_dims = {*json.loads(maps.attrs["jaxev_site_dims"]), "period"}
    dim = next((dim for dim in levels.dims if dim not in other_dims), None)
    row_dims = ["period"] if dim is None else [dim, "period"]

    table = _over_the_sites(levels, row_dims)
    widths = (maps["upper"] - maps["lower"]).transpose(*levels.dims)
    table[WIDTH] = _over_the_sites(widths, row_dims)["median"]
    settings = json.loads(maps.attrs["settings"])
    basis = "; ".join(f"{name} {value}" for name, value in settings.items())
    period = float(maps["period"].max())
    figure = _maps_along(levels.sel(period=period), dim, f"{period:g} years")
    yield Section(
        "Design values",
        [
            Table.of(table, levels.attrs.get("units")),
            f"Over the sites. Basis: {basis}.",
            Picture.of(figure, "Grey marks sites with no estimate."),
        ],
    )
    if "predictive_level" in maps:
        predictive = maps["predictive_level"]
        table = _over_the_sites(predictive, row_dims)
        figure = _maps_along(predictive.sel(period=period), dim, f"predictive, {period:g} years")
        yield Section(
            "Predictive levels",
            [
                Table.of(table, predictive.attrs.get("units")),
                predictive_statement(predictive),
                Picture.of(figure, f"The {short_title(predictive)}."),
            ],
        )
    yield Section("The sites", [*_test_tables(maps, dim), *outcome_tables(maps)])


def predictive_statement(predictive: "xr.DataArray") -> str:
    """Return the words that go under a table of predictive levels over the sites."""
    return f"Over the sites, the {short_title(predictive)}. {WHICH_LEVEL.capitalize()}."


def variable_sections(maps: "xr.Dataset") -> Iterator[Section]:
    """Yield a section for each measured variable, of maps that hold no return levels."""
    site_dims = json.loads(maps.attrs["jaxev_site_dims"])
    for field in maps.data_vars.values():
        other_dims = [str(dim) for dim in field.dims if dim not in site_dims]
        if field.dtype.kind != "f" or len(other_dims) > 1:
            continue
        title = short_title(field)
        figure = _maps_along(field, next(iter(other_dims), None), title)
        yield Section(f"The {title}", [Picture.of(figure, "Grey marks sites with no estimate.")])
    yield Section("The sites", [*outcome_tables(maps)])


def _test_tables(maps: "xr.Dataset", dim: str | None) -> list[Table]:
    """For each label of the further dimension, how many sites fail its test."""
    if "p_value" not in maps:
        return []
    conditions = {"sites that fail its test at 5%": maps["p_value"] < SIGNIFICANT}
    if "aic_change" in maps:
        conditions["sites where it has the least AIC"] = maps["aic_change"] == 0
    columns = {}
    if dim is not None:
        columns[dim] = maps[dim].values
    for heading, holds in conditions.items():
        summed_dims = [other for other in holds.dims if other != dim]
        columns[heading] = holds.sum(summed_dims).values.ravel()
    return [Table.of(pd.DataFrame(columns))]


def outcome_tables(maps: "xr.Dataset") -> list[Table]:
    """Return a table of how many fits have each status, and one of any cautions."""
    status_rows = []
    for label, count in count_statuses(maps["status"].values).items():
        status_rows.append([label, f"{count:,}", Status[label.upper()].message])
    tables = [Table(["status", "sites", "meaning"], status_rows)]
    if "cautions" in maps and maps["cautions"].any():
        caution_rows = []
        for caution, count in count_cautions(maps["cautions"].values).items():
            caution_rows.append([caution.label, f"{count:,}", caution.message])
        tables.append(Table(["caution", "sites", "meaning"], caution_rows))
    return tables


def answer_sections(maps: "xr.Dataset") -> Iterator[Section]:
    """Yield a section for each answer beside the levels, such as the return period of a size."""
    level_units = maps["return_level"].attrs.get("units")
    for name, field in maps.data_vars.items():
        answer = name.removeprefix("raw_")
        if answer not in ANSWER_DIMS:
            continue
        dim = ANSWER_DIMS[answer]
        title = name.replace("_", " ")
        if answer == "return_period":
            clipped = field.clip(max=_LONGEST_PERIOD_DRAWN).assign_attrs(field.attrs)
            figure = _maps_along(
                clipped, dim, title, norm="log", vmin=1, vmax=_LONGEST_PERIOD_DRAWN
            )
        else:
            figure = _maps_along(field, dim, title)
        units = dict.fromkeys(_SUMMARY_QUANTILES, field.attrs.get("units")) | {"size": level_units}
        table = Table.of(_over_the_sites(field, [dim]), units)
        picture = Picture.of(figure, "The limits at each site are in the result's file.")
        yield Section(f"The {short_title(field)}", [table, picture])


def _over_the_sites(field: "xr.DataArray", row_dims: Sequence[str]) -> pd.DataFrame:
    """The least, the median and the most over the sites, for each label of some dimensions."""
    groups = field.to_series().groupby(list(row_dims), sort=False)
    columns = {}
    for name, probability in _SUMMARY_QUANTILES.items():
        # Interpolation would give NaN beside an infinite value.
        columns[name] = groups.quantile(probability, interpolation="nearest")
    return pd.DataFrame(columns).reset_index()


def _maps_along(field: "xr.DataArray", dim: str | None, title: str, **style: Any) -> "Figure":
    """A map for each of the first labels of a dimension; or with no dimension, one map."""
    fields = {title: field}
    if dim is not None:
        labels = field[dim].values[:_MOST_MAPS].tolist()
        fields = {f"{title}, {dim} {label}": field.sel({dim: label}) for label in labels}
    figure, axes = panels(len(fields), 2, 3.2)
    for ax, (panel_title, panel_field) in zip(axes, fields.items(), strict=True):
        plot_map(panel_field.assign_attrs(long_name=panel_title), ax=ax, **style)
    return figure
