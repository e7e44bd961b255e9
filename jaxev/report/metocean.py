"""Plots of joint extremes, contours and single waves."""

from typing import Any

import numpy as np
import pandas as pd

from jaxev.records.units import units_in_name
from jaxev.report.canvas import Axes, axes_or_new, literal
from jaxev.workflows.metocean.joint_result import Joint
from jaxev.workflows.metocean.waves import Waves


def _label(result: Joint, name: str) -> str:
    lacking = name in result.units and not units_in_name(name)
    return literal(f"{name} ({result.units[name]})" if lacking else name)


def _companion(result: Joint, name: str | None) -> str:
    names = list(result.storms.columns[1:])
    if name is not None and name not in names:
        raise ValueError(f"no companion {name!r}; the choices are {', '.join(names)}")
    return name or names[0]


def plot_contours(
    result: Joint, name: str | None = None, kind: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Contours over the sea states, with the longest period's band. The first of each is the default."""
    name, ax, value = _companion(result, name), axes_or_new(ax), result.storms.columns[0]
    rows = result.contours[result.contours["name"] == name]
    if (kind := kind or next(iter(rows["kind"]), None)) not in set(rows["kind"]):
        raise ValueError(f"{name} has no {kind or ''} contour")
    ax.plot(result.states[name], result.states[value], ".", ms=1.5, color="0.6", rasterized=True)
    for period, own in rows[rows["kind"] == kind].groupby("period"):
        ring = pd.concat([own, own.head(1)])
        (line,) = ax.plot(ring["y"], ring["x"], lw=1.4, label=f"{period:g}-year")
    band = (np.concatenate([ring[f"upper_{x}"], ring[f"lower_{x}"][::-1]]) for x in "yx")
    ax.fill(
        *band, color=line.get_color(), alpha=0.2, lw=0, label=f"its {100 * result.level:g}% band"
    )
    ax.set(xlabel=_label(result, name), ylabel=_label(result, value), title=kind)
    ax.legend(fontsize=8, frameon=False)
    return ax


def plot_associated(result: Joint, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The storms' peaks, and the companion's median at each return level, with both intervals."""
    name, ax, value = _companion(result, name), axes_or_new(ax), result.storms.columns[0]
    ax.plot(result.storms[value], result.storms[name], ".", ms=3, color="0.5")
    both = zip(
        result.return_levels.itertuples(),
        result.associated[result.associated["name"] == name].itertuples(),
        strict=True,
    )
    for x, y in both:
        (point,) = ax.plot(x.estimate, y.estimate, "o", label=f"{x.period:g}-year")
        ax.plot(
            [x.lower, x.upper, np.nan, x.estimate, x.estimate],
            [y.estimate, y.estimate, np.nan, y.lower, y.upper],
            color=point.get_color(),
            lw=1,
        )
    ax.set(xlabel=_label(result, value), ylabel=_label(result, name))
    if len(result.associated):
        ax.legend(fontsize=8, frameon=False)
    return ax


def _band(ax: Axes, x: Any, table: pd.DataFrame, label: str, **style: Any) -> None:
    (line,) = ax.plot(x, table["estimate"], label=label, **style)
    ax.fill_between(x, table["lower"], table["upper"], color=line.get_color(), alpha=0.2, lw=0)


def plot_chi(result: Joint, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """chi and chi-bar against the level. The largest values come together if chi-bar tends to 1."""
    name, ax = _companion(result, name), axes_or_new(ax)
    for measure, label in (("chi", "chi"), ("chi_bar", "chi-bar")):
        rows = result.chi[(result.chi["name"] == name) & (result.chi["measure"] == measure)]
        _band(ax, rows["u"], rows, label)
    ax.axhline(0, color="0.5", lw=0.6)
    ax.set(xlabel="level u", ylabel=literal(f"dependence with {name}"), ylim=(None, 1.02))
    ax.legend(fontsize=8, frameon=False)
    return ax


def plot_levels(tables: dict[str, pd.DataFrame], ylabel: str, ax: Axes) -> Axes:
    for label, table in tables.items():
        table = table.sort_values("period")
        _band(ax, table["period"], table, label, marker="o")
    ax.set(xscale="log", xlabel="return period (years)", ylabel=literal(ylabel))
    ax.legend(fontsize=8, frameon=False)
    return ax


def plot_waves(result: Waves, *, ax: Axes | None = None) -> Axes:
    """Return values of single wave heights, crests and the significant height, with their intervals."""
    labels = "single wave height", "crest", "significant height"
    return plot_levels(
        dict(zip(labels, result.tables().values(), strict=True)), "height (m)", axes_or_new(ax)
    )
