"""The plots and reports of a comparison of families, and of the r largest values."""

from collections.abc import Iterator

import numpy as np

from jaxev.report.canvas import Axes, axes_or_new, literal
from jaxev.report.findings import design_values, intensity_units
from jaxev.report.l_moments import plot_l_moments
from jaxev.report.labels import Units, label_axes
from jaxev.report.return_levels import observed_periods
from jaxev.report.sections import Picture, Points, Section, panels
from jaxev.workflows.durations import IDF
from jaxev.workflows.families import FamilyComparison
from jaxev.workflows.largest import Largest


def plot_families(result: FamilyComparison, *, ax: Axes | None = None) -> Axes:
    """Each family's return levels over the record's, for the years that are not dry."""
    ax, best = axes_or_new(ax), result.analyses[result.fits["model"][0]]
    periods = np.geomspace(1.1, max(result.return_levels["period"].max(), 2 * best.fit.n), 40)
    for name in result.fits["model"]:
        ax.plot(periods, result.analyses[name].fit.return_level(periods), lw=1.2, label=name)
    ax.plot(observed_periods(best.fit), "k.", ms=4)
    ax.set(xscale="log", xlabel="return period (years)", ylabel=literal(best.extremes.column))
    ax.legend(fontsize=8, frameon=False)
    return ax


def family_sections(result: FamilyComparison, units: Units) -> Iterator[Section]:
    drawing, axes = panels(2, 2, 3.6)
    units.on(plot_families(result, ax=axes[0]))
    plot_l_moments(*result.l_ratios, ax=axes[1], color="C3", s=40)
    meaning = (
        "The data cannot tell apart families within about 2 of the least AIC, and a p-value under 0.05 "
        "speaks against one. Where such families' levels differ, no one interval shows all the doubt."
    )
    yield design_values(
        result,
        units,
        meaning,
        Picture.of(drawing, "The families' levels; and the record among their L-moments."),
    )


def largest_sections(result: Largest, units: Units) -> Iterator[Section]:
    (drawing, axes), period = panels(2, 2), result.by_r["period"].max()
    rows = result.by_r[result.by_r["period"] == period]
    axes[0].plot(rows["r"], rows["estimate"], "o")
    axes[0].vlines(rows["r"], rows["lower"], rows["upper"], lw=1)
    axes[0].set(xlabel="r", ylabel=f"{period:g}-year level")
    units.on(axes[0])
    axes[1].plot(result.parameters["r"], result.parameters["p_value"], "o")
    axes[1].axhline(0.05, color="0.5", lw=0.8)
    axes[1].set(xlabel="r", ylabel="p-value", ylim=(-0.03, 1.03))
    meaning = "Take the largest r up to which the level is steady and the test passes."
    yield design_values(
        result,
        units,
        meaning,
        Picture.of(drawing, "The level, and the entropy-difference test, against r."),
    )


def plot_idf(result: IDF, *, ax: Axes | None = None) -> Axes:
    """Intensity against duration for each period, with the interval of the longest."""
    ax = axes_or_new(ax)
    for period, rows in result.intensities.groupby("period"):
        (line,) = ax.plot(rows["hours"], rows["estimate"], "o-", ms=3, label=f"{period:g} years")
    ax.fill_between(
        rows["hours"], rows["lower"], rows["upper"], color=line.get_color(), alpha=0.15, lw=0
    )
    ax.set(xscale="log", yscale="log", xlabel="duration (hours)", ylabel="intensity")
    ax.set_xticks(rows["hours"], [f"{x:.3g}" for x in rows["hours"]])
    ax.set_xticks([], minor=True)
    ax.legend(fontsize=8, frameon=False)
    return ax


def idf_sections(result: IDF, units: Units) -> Iterator[Section]:
    drawing, (ax,) = panels(1, 1, 4)
    label_axes(plot_idf(result, ax=ax), "y", intensity_units(result, units))
    meaning = (
        "Between durations, follow the straight lines of the plot. A window that moves by whole steps "
        "misses some of a storm, so durations of one or two steps read low."
    )
    yield design_values(
        result, units, Picture.of(drawing, "The band is that of the longest period."), meaning
    )
    yield Section("Method", [Points({k: f"{x}." for k, x in result.describe().items()})])
