"""The sections on a model with covariates: its levels by group, and its diagnostics."""

import itertools
from collections.abc import Iterator

from jaxev.models.sectors import EVERYTHING, Sector, direction_sectors, seasons
from jaxev.report.headings import Sheet
from jaxev.report.labels import Units, label_axes
from jaxev.report.sections import Part, Picture, Section, Table, panels
from jaxev.report.varying import PARAMETERS, plot_parameter, plot_residuals, plot_sector_levels
from jaxev.workflows.levels.analysis import Analysis

_PERIODS_DRAWN = 3
_COVARIATE_UNITS = {"direction": "degrees", "season": "share of the year"}


def varying_sections(analysis: Analysis, units: Units) -> Iterator[Section]:
    """Yield a section for each of the analysis's `groups`, and one of a regression's plots."""
    for key in analysis.groups:
        yield _group_section(analysis, key, units)
    if analysis.is_regression:
        pictures = [_parameter_picture(analysis, units), _residual_picture(analysis)]
        yield Section("The model and its fit", pictures)


def _group_section(analysis: Analysis, key: str, units: Units) -> Section:
    """The levels of the "sectors", the "months" or the "covariates"."""
    group = key.removesuffix("s")
    results = analysis.results(units.known)
    sheet = Sheet.listed(results, key)
    parts: list[Part] = []
    if key == "sectors":
        parts.append(_sector_picture(analysis, units))
    parts.append(Table.of_sheet(Sheet(sheet.frame.rename(columns={"name": group}), sheet.units)))
    if "design" in sheet.frame:
        parts.append(
            f"Each {group}'s own level is for one exceedance in the period, so one or other of them is "
            "exceeded far more often. Under the fitted model, the design values are exceeded once in the "
            "period as a set."
        )
    if analysis.predictive_basis is not None:
        parts.append(f"The predictive levels are {analysis.predictive_basis.words}.")
    if "maximum_37.5" in sheet.frame:
        parts.append(
            "The column “maximum, 37.5%” is that quantile of the largest value in the period. It is "
            "like a return level, but allows for the uncertainty of the parameters."
        )
    if key == "covariates":
        for covariate, test in analysis.tests.items():
            parts.append(
                f"Against no trend in {covariate}, the likelihood-ratio test gives "
                f"p = {float(test.p_value):.2g}, and AIC changes by {float(test.aic_change):+.1f}."
            )
    return Section(results.listings[key].title, parts)


def _sector_picture(analysis: Analysis, units: Units) -> Picture:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5), layout="constrained")
    plot_sector_levels(
        analysis.fit,
        analysis.return_levels.index[-_PERIODS_DRAWN:],
        direction_sectors(analysis.settings.sectors),
        ax=figure.add_subplot(projection="polar"),
    )
    caption = "Return levels by direction"
    if units.main:
        caption += f", in {units.main}"
    return Picture.of(figure, f"{caption}, with the interval of the longest period.")


def _parameter_picture(analysis: Analysis, units: Units) -> Picture:
    fit = analysis.fit
    pairs = list(itertools.product(fit.covariates, PARAMETERS))
    figure, axes = panels(len(pairs), len(PARAMETERS), 2.8)
    for ax, (covariate, parameter) in zip(axes, pairs, strict=True):
        plot_parameter(fit, parameter, covariate, ax=ax)
        if parameter != "xi":
            units.on(ax)
        label_axes(ax, "x", _COVARIATE_UNITS.get(covariate))
    caption = "Each parameter with its 95% band."
    if fit.uses_threshold:
        caption += " The intervals take the threshold as given."
    return Picture.of(figure, caption)


def _residual_picture(analysis: Analysis) -> Picture:
    sectors = _sectors_with_extremes(analysis)
    figure, axes = panels(len(sectors), 4 if len(sectors) > 1 else 2, 2.4)
    for ax, sector in zip(axes, sectors, strict=True):
        plot_residuals(analysis.fit, sector, ax=ax)
    caption = "Residuals, which are exponential if the model is right, with pointwise 95% bands."
    return Picture.of(figure, caption)


def _sectors_with_extremes(analysis: Analysis) -> list[Sector]:
    """The whole record, and each direction and season that has at least two extremes."""
    fit = analysis.fit
    sectors = [EVERYTHING]
    if "sectors" in analysis.groups:
        sectors += direction_sectors(analysis.settings.sectors)
    if "months" in analysis.groups:
        sectors += seasons()
    return [
        sector
        for sector in sectors
        if sector.holds(fit.covariates, fit.cells.periods, fit.n).sum() > 1
    ]
