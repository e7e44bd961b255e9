"""Plots of joint extremes, contours and single waves."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import PREDICTIVE
from jaxev.records.units import units_in_name
from jaxev.report.canvas import Axes, axes_or_new, literal
from jaxev.workflows.joint.result import Joint
from jaxev.workflows.waves.result import Waves

_BAND_OPACITY = 0.2


def plot_contours(
    result: Joint, name: str | None = None, kind: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot environmental contours over the sea states, with the band of the longest period.

    Args:
        result: What `jaxev.joint` returned.
        name: The companion. By default it is the first.
        kind: The kind of contour. By default it is the companion's first.
        ax: The Matplotlib axes to draw on. By default there are new ones.

    Returns:
        The axes.

    Raises:
        ValueError: If the result has no such companion, or no such contour.
    """
    name = _companion(result, name)
    main_name = result.storms.columns[0]
    points = result.contours[result.contours["name"] == name]
    kinds = list(points["kind"].unique())
    if not kind and kinds:
        kind = kinds[0]
    if kind not in kinds:
        raise ValueError(f"{name} has no {kind} contour" if kind else f"{name} has no contour")

    ax = axes_or_new(ax)
    states = result.states
    ax.plot(states[name], states[main_name], ".", ms=1.5, color="0.6", rasterized=True)
    for period, contour in points[points["kind"] == kind].groupby("period"):
        ring = pd.concat([contour, contour.head(1)])
        (line,) = ax.plot(ring["y"], ring["x"], lw=1.4, label=f"{period:g}-year")
    # The last ring is that of the longest period. Its band runs out along one edge, and back.
    ax.fill(
        np.concatenate([ring["upper_y"], ring["lower_y"][::-1]]),
        np.concatenate([ring["upper_x"], ring["lower_x"][::-1]]),
        color=line.get_color(),
        alpha=_BAND_OPACITY,
        lw=0,
        label=f"its {100 * result.level:g}% band",
    )
    ax.set(xlabel=_axis_label(result, name), ylabel=_axis_label(result, main_name), title=kind)
    ax.legend(fontsize=8, frameon=False)
    return ax


def plot_associated(result: Joint, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the storms' peaks, and a companion's median at each return level, with both intervals.

    Args:
        result: What `jaxev.joint` returned.
        name: The companion. By default it is the first.
        ax: The Matplotlib axes to draw on. By default there are new ones.

    Returns:
        The axes.

    Raises:
        ValueError: If the result has no such companion.
    """
    name = _companion(result, name)
    main_name = result.storms.columns[0]
    ax = axes_or_new(ax)
    ax.plot(result.storms[main_name], result.storms[name], ".", ms=3, color="0.5")
    levels = result.return_levels.itertuples()
    medians = result.associated[result.associated["name"] == name].itertuples()
    for level, median in zip(levels, medians, strict=True):
        (point,) = ax.plot(level.estimate, median.estimate, "o", label=f"{level.period:g}-year")
        # The two intervals make a cross, which is one line with a gap in it.
        ax.plot(
            [level.lower, level.upper, np.nan, level.estimate, level.estimate],
            [median.estimate, median.estimate, np.nan, median.lower, median.upper],
            color=point.get_color(),
            lw=1,
        )
    ax.set(xlabel=_axis_label(result, main_name), ylabel=_axis_label(result, name))
    if len(result.associated):
        ax.legend(fontsize=8, frameon=False)
    return ax


def plot_chi(result: Joint, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot chi and chi-bar against the level, with their bands.

    The largest values of the two variables come together if chi-bar tends to 1.

    Args:
        result: What `jaxev.joint` returned.
        name: The companion. By default it is the first.
        ax: The Matplotlib axes to draw on. By default there are new ones.

    Returns:
        The axes.

    Raises:
        ValueError: If the result has no such companion.
    """
    name = _companion(result, name)
    ax = axes_or_new(ax)
    measures = result.chi[result.chi["name"] == name]
    for measure, label in {"chi": "chi", "chi_bar": "chi-bar"}.items():
        _plot_with_band(ax, measures[measures["measure"] == measure], "u", label)
    ax.axhline(0, color="0.5", lw=0.6)
    ax.set(xlabel="level u", ylabel=literal(f"dependence with {name}"), ylim=(None, 1.02))
    ax.legend(fontsize=8, frameon=False)
    return ax


def plot_waves(result: Waves, *, ax: Axes | None = None) -> Axes:
    """Plot the return levels of single wave heights, of crests and of the significant height.

    Args:
        result: What `jaxev.waves` returned.
        ax: The Matplotlib axes to draw on. By default there are new ones.

    Returns:
        The axes.
    """
    tables = {
        "single wave height": result.heights,
        "crest": result.crests,
        "significant height": result.analysis.level_table(),
    }
    return plot_levels(tables, "height (m)", axes_or_new(ax))


def plot_levels(tables: Mapping[str, pd.DataFrame], ylabel: str, ax: Axes) -> Axes:
    """Plot tables of levels against their periods, each with its interval and its label.

    Any predictive levels, which must be those under the weak prior, are dashed.
    """
    for label, table in tables.items():
        _plot_with_band(ax, table.sort_values("period"), "period", label, marker="o")
    if any(PREDICTIVE in table for table in tables.values()):
        ax.plot([], [], "x--", color="0.3", lw=1, label=PredictiveBasis.weak().label)
    ax.set(xscale="log", xlabel="return period (years)", ylabel=literal(ylabel))
    ax.legend(fontsize=8, frameon=False)
    return ax


def _plot_with_band(
    ax: Axes, table: pd.DataFrame, along: str, label: str, marker: str | None = None
) -> None:
    (line,) = ax.plot(table[along], table["estimate"], label=label, marker=marker)
    color = line.get_color()
    if PREDICTIVE in table:
        ax.plot(table[along], table[PREDICTIVE], "x--", color=color, lw=1)
    ax.fill_between(
        table[along], table["lower"], table["upper"], color=color, alpha=_BAND_OPACITY, lw=0
    )


def _axis_label(result: Joint, name: str) -> str:
    if name in result.units and not units_in_name(name):
        return literal(f"{name} ({result.units[name]})")
    return literal(name)


def _companion(result: Joint, name: str | None) -> str:
    names = list(result.storms.columns[1:])
    if name is not None and name not in names:
        raise ValueError(f"no companion {name!r}; the choices are {', '.join(names)}")
    return name or names[0]
