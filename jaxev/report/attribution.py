"""The plots and the report of an attribution."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxev.attribution.events import QUANTITIES
from jaxev.distributions import FAMILIES
from jaxev.numerics.orientation import Orientation
from jaxev.report.canvas import Axes, axes_or_new, literal
from jaxev.report.findings import design_values
from jaxev.report.labels import Units, label_axes
from jaxev.report.map_sections import outcome_tables
from jaxev.report.maps import plot_map
from jaxev.report.sections import Picture, Section, Table, panels
from jaxev.workflows.attribution.site import Attribution

_MEANING = (
    "The probability ratio is the event's yearly chance in its own climate over that in the cooler one. "
    "The change in intensity is against an event of the same rarity there. The fit shows a link with the "
    "covariate, and not by itself a cause."
)


def _moved(result: Attribution, values: Any, change: Any) -> np.ndarray:
    """Values as they would be if the covariates were higher by `change`, along its last axis."""
    asked, fitted = result.question, result.parameters
    effect = change @ np.array([fitted[f"slope: {name}"] for name in result.now])
    if asked.kind == "shift":
        return values + effect
    return values * np.exp(effect / (1 if asked.model == "lognormal" else fitted["loc"]))


def plot_attribution(result: Attribution, *, ax: Axes | None = None) -> Axes:
    """Return levels in the two climates, with the record moved into each, and the event."""
    ax, asked, now = axes_or_new(ax), result.question, np.array(list(result.now.values()))
    sign = Orientation(asked.minima).sign
    own = [result.parameters[x] for x in asked.parameter_names]
    law = FAMILIES[asked.model.replace("lognormal", "normal")](sign * own[0], *own[1:])
    periods, n = 1 + np.geomspace(0.02, 1e4, 100), len(result.record)
    levels = sign * law.return_level(periods)
    levels = np.exp(levels) if asked.model == "lognormal" else levels
    seen = _moved(
        result, result.record.iloc[:, 0].to_numpy(), now - result.record.iloc[:, 1:].to_numpy()
    )
    for label, lower, colour in (
        ("the event's climate", 0, "C3"),
        ("the cooler climate", abs(asked.cooler), "C0"),
    ):
        change = -lower * np.eye(len(now))[0]
        ax.plot(periods, _moved(result, levels, change), color=colour, label=label)
        ax.plot(
            (n + 1) / np.arange(n, 0, -1),
            _moved(result, sign * np.sort(sign * seen), change),
            ".",
            ms=3,
            color=colour,
        )
    ax.axhline(result.size, color="0.3", ls="--", lw=1, label="the event")
    ax.set(xscale="log", xlabel="return period (years)", ylabel=literal(result.record.columns[0]))
    ax.legend(fontsize=8, frameon=False)
    return ax


def attribution_sections(result: Attribution, units: Units) -> Iterator[Section]:
    (drawing, axes), (value, first), record = (
        panels(2, 2, 3.4),
        result.record.columns[:2],
        result.record,
    )
    units.on(plot_attribution(result, ax=axes[0]))
    axes[1].plot(record[first], record[value], ".", color="0.4")
    axes[1].plot(result.now[first], result.size, "*", color="C3", ms=10)
    axes[1].set(xlabel=literal(first), ylabel=literal(value))
    label_axes(units.on(axes[1]), "x", units.known.get(first))
    picture = Picture.of(
        drawing, "The two climates; and the record against the covariate, with the event."
    )
    yield design_values(result, units, _MEANING, picture)._replace(title="The event")


def attribution_map_sections(result: Any) -> Iterator[Section]:
    (drawing, axes), rows = panels(6, 2, 3.1), []
    for ax, name in zip(axes, (x + end for x in QUANTITIES for end in ("", "_lower")), strict=True):
        field, values = result[name], pd.Series(result[name].values.ravel()).dropna()
        style: dict[str, Any] = {
            "cmap": "RdBu_r",
            "vmin": -(most := values.abs().quantile(0.99, "nearest")),
            "vmax": most,
        }
        if name.startswith(QUANTITIES[:2]):
            ratio = name.startswith("prob")
            style = {
                "norm": "log",
                "vmin": 1e-3 if ratio else 1,
                "vmax": 1e3,
                "cmap": "RdBu_r" if ratio else "viridis",
            }
            field = field.clip(1e-3, 1e3).assign_attrs(field.attrs)
        plot_map(
            field.assign_attrs(long_name=name.replace("_lower", ", lower limit").replace("_", " ")),
            ax=ax,
            **style,
        )
        rows.append(
            [
                name.replace("_", " ") + (f" ({own})" if (own := field.attrs.get("units")) else ""),
                *values.quantile([0.05, 0.5, 0.95], interpolation="nearest"),
                int(np.isinf(values).sum()),
            ]
        )
    table = pd.DataFrame(rows, columns=["over the sites", "5%", "median", "95%", "infinite at"])
    basis = "; ".join(f"{name} {x}" for name, x in json.loads(result.attrs["settings"]).items())
    picture = Picture.of(
        drawing,
        "Periods and ratios over 1,000, and infinite ones, are drawn at 1,000. Grey has no estimate.",
    )
    yield Section(
        "The event",
        [
            Table.of(table),
            _MEANING,
            picture,
            f"Basis: {basis}.",
            *outcome_tables(result),
        ],
    )
