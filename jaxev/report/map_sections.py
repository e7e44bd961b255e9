"""The sections for maps along a further dimension, and for a grid's other answers."""

import json
from collections.abc import Iterator
from typing import Any

import pandas as pd

from jaxev.extremes.cautions import count_cautions
from jaxev.numerics.status import Status, count_statuses
from jaxev.report.maps import plot_map
from jaxev.report.sections import WIDTH, Picture, Section, Table, panels
from jaxev.pipeline.questions import ANSWER_DIMS

_MOST_MAPS = 8


def outcome_tables(result: Any) -> list[Table]:
    """How many fits have each status, and each caution."""
    counts = count_statuses(result["status"].values)
    flagged = count_cautions(result["cautions"].values) if "cautions" in result else {}
    outcomes = [[x, f"{n:,}", Status[x.upper()].message] for x, n in counts.items()]
    cautions = [[x.label, f"{n:,}", x.message] for x, n in flagged.items()]
    return [
        Table([name, "sites", "meaning"], rows)
        for name, rows in (("status", outcomes), ("caution", cautions))
        if rows
    ]


def _over_the_sites(field: Any, labels: list[str]) -> pd.DataFrame:
    groups = field.to_series().groupby(labels, sort=False)
    shares = {"least": 0, "median": 0.5, "most": 1}
    return pd.DataFrame({k: groups.quantile(p, "nearest") for k, p in shares.items()}).reset_index()


def _maps_along(field: Any, dim: str | None, name: str, **style: Any) -> Any:
    labels = [None] if dim is None else field[dim].values[:_MOST_MAPS].tolist()
    drawing, axes = panels(len(labels), 2, 3.2)
    for ax, label in zip(axes, labels, strict=True):
        own = field if dim is None else field.sel({dim: label})
        title = name if dim is None else f"{name}, {dim} {label}"
        plot_map(own.assign_attrs(long_name=title), ax=ax, **style)
    return drawing


def map_sections(result: Any) -> Iterator[Section]:
    dim = next((x for x in ("hours", "model") if x in result.dims), None)
    levels, period = result["return_level"], float(result["period"].max())
    table = _over_the_sites(levels, labels := [*filter(None, [dim]), "period"])
    widths = (result["upper"] - result["lower"]).transpose(*levels.dims)
    table[WIDTH] = _over_the_sites(widths, labels)["median"]
    basis = "; ".join(f"{name} {x}" for name, x in json.loads(result.attrs["settings"]).items())
    drawing = _maps_along(levels.sel(period=period), dim, f"{period:g} years")
    yield Section(
        "Design values",
        [
            Table.of(table, levels.attrs.get("units")),
            f"Over the sites. Basis: {basis}.",
            Picture.of(drawing, "Grey marks sites with no estimate."),
        ],
    )
    tests = []
    if "p_value" in result:
        sites = [x for x in result["p_value"].dims if x != dim]
        counts = {"sites that fail its test at 5%": result["p_value"] < 0.05}
        if "aic_change" in result:
            counts["sites where it has the least AIC"] = result["aic_change"] == 0
        sums = {k: x.sum(sites).values.ravel() for k, x in counts.items()}
        tests = [Table.of(pd.DataFrame(({dim: result[dim]} if dim else {}) | sums))]
    yield Section("The sites", [*tests, *outcome_tables(result)])


def answer_sections(result: Any) -> Iterator[Section]:
    for name in result.data_vars:
        answer = name.removeprefix("raw_")
        if answer not in ANSWER_DIMS:
            continue
        field, dim = result[name], ANSWER_DIMS[answer]
        meaning = field.attrs["long_name"].split(":")[0]
        style = {"norm": "log", "vmin": 1, "vmax": 1e4} if answer == "return_period" else {}
        drawn = field.clip(max=1e4).assign_attrs(field.attrs) if style else field
        picture = Picture.of(
            _maps_along(drawn, dim, name.replace("_", " "), **style),
            "The limits at each site are in the result's file.",
        )
        table = Table.of(
            _over_the_sites(field, [dim]),
            field.attrs.get("units") or {"size": result["return_level"].attrs.get("units")},
        )
        yield Section(f"The {meaning}", [table, picture])
