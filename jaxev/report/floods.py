"""The plots and reports of families, of the r largest values, and of durations."""

from collections.abc import Iterator

import numpy as np

from jaxev.pipeline.findings import Findings
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import PREDICTIVE
from jaxev.report.canvas import Axes, axes_or_new, literal
from jaxev.report.figures import Figures
from jaxev.report.findings import design_values
from jaxev.report.l_moments import plot_l_moments
from jaxev.report.labels import Units, label_axes
from jaxev.report.return_levels import observed_periods
from jaxev.report.sections import LabelledStatements, Part, Picture, Section, panels
from jaxev.report.trust import record_trust
from jaxev.workflows.durations.result import IDF
from jaxev.workflows.families.result import FamilyComparison
from jaxev.workflows.largest.fitting import SIGNIFICANCE
from jaxev.workflows.largest.result import Largest

_SHORTEST_PERIOD = 1.1
_POINTS_OF_A_CURVE = 40


def plot_families(result: FamilyComparison, *, ax: Axes | None = None) -> Axes:
    """Plot each family's return levels over the record's, for the years that are not dry.

    Args:
        result: The result of `jaxev.compare_families` at one site.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The axes.
    """
    ax = axes_or_new(ax)
    best = result.analyses[result.fits["model"][0]]
    longest_period = max(result.return_levels["period"].max(), 2 * best.fit.n)
    periods = np.geomspace(_SHORTEST_PERIOD, longest_period, _POINTS_OF_A_CURVE)
    for name in result.fits["model"]:
        ax.plot(periods, result.analyses[name].fit.return_level(periods), lw=1.2, label=name)
    ax.plot(observed_periods(best.fit), "k.", ms=4)
    ax.set(xscale="log", xlabel="return period (years)", ylabel=literal(best.extremes.column))
    ax.legend(fontsize=8, frameon=False)
    return ax


def plot_idf(result: IDF, *, ax: Axes | None = None) -> Axes:
    """Plot intensity against duration for each period, with the longest's band and predictive level.

    Args:
        result: The result of `jaxev.idf` at one site.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The axes.
    """
    ax = axes_or_new(ax)
    intensities = result.intensities
    for period, rows in intensities.groupby("period"):
        ax.plot(rows["hours"], rows["estimate"], "o-", ms=3, label=f"{period:g} years")
    longest = intensities[intensities["period"] == intensities["period"].max()]
    hours = longest["hours"]
    colour = ax.lines[-1].get_color()
    ax.fill_between(hours, longest["lower"], longest["upper"], color=colour, alpha=0.15, lw=0)
    basis = result.first_analysis.predictive_basis
    if basis is not None:
        ax.plot(hours, longest[PREDICTIVE], "--", color=colour, label=basis.label)
    ax.set(xscale="log", yscale="log", xlabel="duration (hours)", ylabel="intensity")
    ax.set_xticks(hours, [f"{length:.3g}" for length in hours])
    ax.set_xticks([], minor=True)
    ax.legend(fontsize=8, frameon=False)
    return ax


class FamilyFigures(Figures):
    """The report of a comparison of families."""

    def sections(self, findings: FamilyComparison, units: Units) -> Iterator[Section]:
        drawing, (levels_ax, moments_ax) = panels(2, 2, 3.6)
        units.on(plot_families(findings, ax=levels_ax))
        plot_l_moments(*findings.l_ratios, ax=moments_ax, color="C3", s=40)
        advice = (
            "The data cannot tell apart families within about 2 of the least AIC, and a p-value "
            "under 0.05 speaks against one. Where such families' levels differ, no one interval "
            "shows all the uncertainty."
        )
        caption = "The families' levels; and the record among their L-moments."
        yield _design_values(findings, units, advice, Picture.of(drawing, caption))

    def trust(self, findings: FamilyComparison, units: Units) -> dict[str, str]:
        return _trust_in_record_and_interval(findings)


class LargestFigures(Figures):
    """The report of the fits to the r largest values."""

    def sections(self, findings: Largest, units: Units) -> Iterator[Section]:
        drawing, (levels_ax, tests_ax) = panels(2, 2)
        units.on(_plot_level_against_r(findings, levels_ax))
        _plot_test_against_r(findings, tests_ax)
        advice = "Take the largest r up to which the level is steady and the test passes."
        caption = "The level, and the entropy-difference test, against r."
        yield _design_values(findings, units, advice, Picture.of(drawing, caption))


class DurationFigures(Figures):
    """The report of intensity-duration-frequency curves."""

    def sections(self, findings: IDF, units: Units) -> Iterator[Section]:
        results = findings.results(units.known)
        drawing, (ax,) = panels(1, 1, 4)
        intensity_units = results.column_units("intensities").get("estimate")
        label_axes(plot_idf(findings, ax=ax), "y", intensity_units)
        picture = Picture.of(drawing, "The band and the dashed line are of the longest period.")
        advice = (
            "Between durations, follow the straight lines of the plot. A window that moves by "
            "whole steps misses some of a storm, so durations of one or two steps read low."
        )
        yield _design_values(findings, units, picture, advice)
        sentences = {label: f"{text}." for label, text in results.summary.items()}
        sentences.pop("Predictive", None)
        yield Section("Method", [LabelledStatements(sentences)])

    def trust(self, findings: IDF, units: Units) -> dict[str, str]:
        return _trust_in_record_and_interval(findings)


def _design_values(findings: Findings, units: Units, *more: Part) -> Section:
    """The first section, which opens with what any predictive levels rest on and are for."""
    section = design_values(findings, units, *more)
    described = findings.describe().get("Predictive")
    if described is None:
        return section
    basis = PredictiveBasis(words=described.splitlines()[0])
    return section._replace(parts=[basis.sentences, *section.parts])


def _trust_in_record_and_interval(findings: FamilyComparison | IDF) -> dict[str, str]:
    interval = findings.describe()["Interval"]
    return record_trust(findings.first_analysis) | {"Interval": interval}


def _plot_level_against_r(largest: Largest, ax: Axes) -> Axes:
    period = largest.by_r["period"].max()
    rows = largest.by_r[largest.by_r["period"] == period]
    ax.plot(rows["r"], rows["estimate"], "o", label="estimate")
    if PREDICTIVE in rows:
        ax.plot(rows["r"], rows[PREDICTIVE], "x", label=PredictiveBasis.of(largest.fits).label)
        ax.legend(fontsize=8, frameon=False)
    ax.vlines(rows["r"], rows["lower"], rows["upper"], lw=1)
    ax.set(xlabel="r", ylabel=f"{period:g}-year level")
    return ax


def _plot_test_against_r(largest: Largest, ax: Axes) -> None:
    ax.plot(largest.parameters["r"], largest.parameters["p_value"], "o")
    ax.axhline(SIGNIFICANCE, color="0.5", lw=0.8)
    ax.set(xlabel="r", ylabel="p-value", ylim=(-0.03, 1.03))
