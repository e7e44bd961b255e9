"""The section on how well a model without covariates fits one site's extremes."""

import numpy as np

from jaxev.estimates.estimate import Estimate
from jaxev.intervals.shipped_tables import TABULATED
from jaxev.models.base import plain_family
from jaxev.report.canvas import Axes
from jaxev.report.diagnostics import plot_density, plot_probabilities, plot_quantiles
from jaxev.report.labels import Units, label_axes
from jaxev.report.regions import plot_credible_regions
from jaxev.report.return_levels import observed_periods, plot_return_levels, shown_periods
from jaxev.report.sections import Part, Picture, Section, panels
from jaxev.report.verdict import goodness
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.levels.censoring import Censoring

_PERIODS_DRAWN = 10


def checks_section(analysis: Analysis, units: Units) -> Section:
    """Return the section of diagnostic plots, with any test and any credible regions."""
    parts: list[Part] = [_diagnostic_picture(analysis, units)]
    verdict = goodness(analysis)
    if verdict is not None:
        parts.append(
            f"Anderson-Darling statistic {verdict.statistic:.2f}, "
            f"bootstrap p-value {verdict.p_value:.2g}. {verdict.in_words}."
        )
    posterior = analysis.posterior
    if posterior is not None and _has_credible_regions(posterior):
        figure, (ax,) = panels(1, 2, 3.5)
        units.on(plot_credible_regions(posterior, ax=ax))
        parts.append(Picture.of(figure, "Credible regions, and the point of highest density."))
    return Section("How well the model fits", parts)


def _has_credible_regions(posterior: Estimate) -> bool:
    return bool(posterior.kernel._tuned_family) and len(posterior.parameter_names) > 1


def _diagnostic_picture(analysis: Analysis, units: Units) -> Picture:
    fit = analysis.fit
    figure, (levels_ax, density_ax, quantile_ax, probability_ax) = panels(4, 2, 3.2)
    units.on(_plot_levels(analysis, levels_ax))
    has_known_values = observed_periods(fit).nunique() > 1
    if has_known_values:
        units.on(plot_density(fit, ax=density_ax), "x")
        if units.main:
            label_axes(density_ax, "y", f"per {units.main}")
        units.on(plot_quantiles(fit, ax=quantile_ax), "xy")
        plot_probabilities(fit, ax=probability_ax)
    else:
        for ax in (density_ax, quantile_ax, probability_ax):
            ax.set_visible(False)
    caption = (
        "Return levels, density, QQ and PP plots. The last three bands hold "
        "95% of samples simulated from the fit, point by point."
    )
    if Censoring.of_fit(fit).censored.any():
        caption += (
            " Censored values are not drawn as points. They set the plotting positions of the "
            "known ones, after Hirsch and Stedinger (1987)."
        )
    return Picture.of(figure, caption)


def _simulates_its_tables(fit: Estimate) -> bool:
    """Whether a calibrated curve would take minutes, as it does for a family with no tables."""
    family = plain_family(fit.of_logs().kernel)
    return family is not None and family.observation_family() not in TABULATED


def _plot_levels(analysis: Analysis, ax: Axes) -> Axes:
    settings = analysis.settings
    shortest, longest = shown_periods(analysis.fit)
    last_period = max(analysis.longest_period, 2 * longest)
    method = settings.interval
    if analysis.interval == "none":
        method = None
    elif analysis.interval == "calibrated" and _simulates_its_tables(analysis.fit):
        method = "profile"
    return plot_return_levels(
        analysis.posterior or analysis.fit,
        np.geomspace(1.5 * shortest, last_period, _PERIODS_DRAWN),
        method,
        ax=ax,
        level=settings.level,
        seed=settings.seed,
        resamples=settings.resamples,
    )
