"""The sections of one site's report."""

import calendar
import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxev.distributions import BoxCoxProcess
from jaxev.inference.fit_result import Fit
from jaxev.inference.smooth.result import CovariateFit
from jaxev.intervals.dispatch import applicable_methods, several_intervals
from jaxev.intervals.shipped_tables import TABULATED
from jaxev.models.priors import describe_prior
from jaxev.models.sectors import EVERYTHING, direction_sectors, seasons
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.formatting import figure
from jaxev.records.clustering import extremal_index
from jaxev.records.peaks import storm_peaks
from jaxev.records.reading import describe_reading
from jaxev.report import diagnostics, varying
from jaxev.report.record import plot_record, plot_stability
from jaxev.report.regions import plot_credible_regions
from jaxev.report.return_levels import observed_periods, plot_return_levels
from jaxev.report.sections import Picture, Section, Table, coverage_columns, panels
from jaxev.validation.coverage import coverage
from jaxev.validation.goodness import anderson_darling
from jaxev.workflows.analysis import Analysis, collected_warnings
from jaxev.workflows.stability import threshold_stability

_REPLICATES, _RESAMPLES = 500, 200
Parts = list[str | Table | Picture]


def _longest_period(analysis: Analysis) -> float:
    return float(analysis.return_levels["estimate"].dropna().index.max())


def _design(analysis: Analysis) -> Section:
    fit, level = analysis.fit, analysis.settings.level
    limits = (
        ""
        if analysis.interval == "none"
        else f", with {100 * level:g}% {analysis.interval} intervals"
    )
    parameters = ", ".join(f"{name} {figure(x)}" for name, x in analysis.params.items())
    meaning = (
        "passed on average once in the period"
        if fit.uses_threshold
        else "passed in a year with a chance of one over the period"
    )
    if analysis.posterior is not None:
        meaning += ", averaged over the uncertainty of the parameters"
    basis = (
        f"Basis: {analysis.extremes.describe()}; {fit.model} "
        f"by {analysis.method}, with {parameters}"
    )
    if prior := describe_prior(analysis.settings.prior):
        basis += f", under the prior {prior}"
    if analysis.dry_years:
        basis += (
            f"; {analysis.dry_years} dry years are a mass at zero, and the fit, its plots and "
            "its checks are of the other years alone"
        )
    if fit.intervals == "smooth":
        basis += f" as means over the {fit.n} extremes that were fitted; {fit.describe()}"
    elif analysis.posterior is not None:
        basis += f"; {analysis.posterior.describe()}"
    return Section(
        "Design values",
        [
            Table.of(analysis.return_levels.reset_index()),
            f"Each is the level {meaning}{limits}.",
            f"{basis}.",
        ],
    )


def _record(analysis: Analysis) -> Section:
    extremes, series = analysis.extremes, analysis.record
    parts: Parts = (
        [f"Read: {'; '.join(describe_reading(analysis.reading))}."] if analysis.reading else []
    )
    if series is not None:
        drawing, (ax,) = panels(1, 1, 3.2)
        plot_record(series, extremes, analysis.settings.separation, ax=ax)
        gaps = (
            "The months out of season do not shorten its"
            if extremes.season
            else "Its gaps do not count as observed"
        )
        parts.append(Picture.of(drawing, f"The record. {gaps} years."))
    order = np.argsort(extremes.values if extremes.minima else -extremes.values)[:5]
    when = [f" ({str(time)[:10]})" if series is not None else "" for time in extremes.times[order]]
    listed = ", ".join(f"{x:g}{at}" for x, at in zip(extremes.values[order], when, strict=True))
    parts.append(f"The most extreme values are {listed}.")
    months = np.array(extremes.month_years or [0])
    if extremes.season or np.ptp(months) > 0.1 * months.max():
        parts.append("The years for which each month was observed:")
        parts.append(Table(list(calendar.month_abbr)[1:], [[f"{x:.1f}" for x in months]]))
    if _was_declustered(analysis):
        assert extremes.threshold is not None
        with contextlib.suppress(NoEstimate):
            found = extremal_index(series, threshold=extremes.threshold, minima=extremes.minima)
            parts.append(
                f"The extremal index is {found.estimate:.2f}, "
                f"which implies {found.storms} storms at a separation of "
                f"{found.separation_hours:g} hours. The separation used, "
                f"{analysis.settings.separation}, gives {len(extremes)}."
            )
    return Section("The record", parts)


def _was_declustered(analysis: Analysis) -> bool:
    settings, series, threshold = analysis.settings, analysis.record, analysis.extremes.threshold
    if (
        series is None
        or threshold is None
        or settings.block
        or settings.months
        or settings.members
        or settings.sector_half_width
    ):
        return False
    return bool(
        (series < threshold if settings.minima else series > threshold).sum()
        > len(analysis.extremes)
    )


def _is_slow(fit: Fit) -> bool:
    """Without kernels and tables of its own, a whole curve or a bootstrap's coverage takes minutes."""
    return fit.intervals == "general" or fit.family.observation_family() not in TABULATED


def _fit_checks(analysis: Analysis, fit: Fit) -> Section:
    post, settings = analysis.posterior, analysis.settings
    drawing, axes = panels(4, 2, 3.2)
    shortest, longest = observed_periods(fit).index[[0, -1]]
    periods = np.geomspace(1.5 * shortest, max(_longest_period(analysis), 2 * longest), 10)
    method = None if analysis.interval == "none" else settings.interval
    method = "profile" if analysis.interval == "calibrated" and _is_slow(fit) else method
    options = {"level": settings.level, "seed": settings.seed, "resamples": settings.resamples}
    plot_return_levels(post or fit, periods, method, ax=axes[0], **options)
    for ax, plot in zip(
        axes[1:],
        (diagnostics.plot_density, diagnostics.plot_quantiles, diagnostics.plot_probabilities),
        strict=True,
    ):
        plot(fit, ax=ax)
    caption = (
        "Return levels, density, QQ and PP plots. The last three bands hold "
        "95% of samples simulated from the fit, point by point."
    )
    parts: Parts = [Picture.of(drawing, caption)]
    if post is None and fit.intervals == "tuned" and not fit.sample.grouped:
        test = anderson_darling(fit, seed=settings.seed)
        verdict = (
            "The data speak against this model."
            if test.p_value < 0.05
            else "The data do not speak against the model."
        )
        parts.append(
            f"Anderson-Darling statistic {test.statistic:.2f}, "
            f"bootstrap p-value {test.p_value:.3f}. {verdict}"
        )
    if (
        post is not None
        and post.intervals == "credible"
        and len(post.parameter_names) > 1
        and fit.family is not BoxCoxProcess
    ):
        drawing, (ax,) = panels(1, 2, 3.5)
        plot_credible_regions(post, ax=ax)
        parts.append(Picture.of(drawing, "Credible regions, and the point of highest density."))
    return Section("How well the model fits", parts)


def _threshold(analysis: Analysis) -> Section:
    extremes, period = analysis.extremes, _longest_period(analysis)
    values, sign = extremes.values, -1 if extremes.minima else 1
    assert extremes.threshold is not None and extremes.years is not None
    if _was_declustered(analysis):
        assert analysis.record is not None
        beyond = (sign * analysis.record > sign * extremes.threshold).mean()
        lower, apart = 1 - min(4 * beyond, max(0.1, beyond)), analysis.settings.separation
        # Whatever there is to say of the record has been said by the analysis.
        with collected_warnings():
            values = storm_peaks(
                analysis.record, quantile=lower, separation=apart, minima=extremes.minima
            ).values
    if len(values) < 20:
        return Section("The threshold", ["There are too few peaks to compare thresholds."])
    rising = np.sort(sign * values)
    table = threshold_stability(
        values,
        sign * np.linspace(min(rising[0], sign * extremes.threshold), rising[-11], 20),
        years=extremes.years,
        period=period,
        minima=extremes.minima,
    )
    drawing, axes = panels(4, 2, 2.6)
    for ax, quantity in zip(
        axes, ("mean_excess", "xi", "modified_scale", "return_level"), strict=True
    ):
        plot_stability(table, quantity, ax=ax).axvline(extremes.threshold, color="C3", lw=1)
    axes[3].set_ylabel(f"{period:g}-year level")
    caption = (
        "GPD fits against the threshold; red marks the one used. Beyond a sound "
        "threshold the mean excess is linear and the rest are level."
    )
    note = "Every interval here takes the threshold as given."
    if analysis.interval == "averaged":
        note = (
            "The threshold was chosen from the data. The averaged interval allows for that, by mixing "
            "the fits over eight thresholds; any other here takes it as given."
        )
    return Section("The threshold", [Picture.of(drawing, caption), note])


def _methods(analysis: Analysis, fit: Fit) -> Section:
    result, settings, period = (
        analysis.posterior or fit,
        analysis.settings,
        _longest_period(analysis),
    )
    names = [
        name
        for name in applicable_methods(result)
        if name == analysis.interval
        or not ("bootstrap" in name and (_is_slow(fit) or "student" in name))
    ]
    asked = [settings.interval if name == analysis.interval else name for name in names]
    found = several_intervals(
        result, period, asked, settings.level, settings.seed, None, settings.resamples
    )
    table = pd.DataFrame(
        {"method": names}
        | {end: [float(getattr(x, end)) for x in found] for end in ("lower", "upper")}
    )
    note = "Credible intervals describe belief, and no coverage is simulated for them."
    if fit.prior:
        note = "Coverage under a prior rests on that prior being right, and is not simulated."
    elif analysis.posterior is None and not (fit.intervals == "general" and fit.sample.grouped):
        resamples = max(_RESAMPLES, int(4 / (1 - settings.level)))
        check = coverage(
            fit,
            None,
            as_given := [name for name in names if name != "averaged"],
            period,
            level=settings.level,
            replicates=_REPLICATES,
            resamples=resamples,
            seed=settings.seed,
        )
        table = table.merge(
            pd.DataFrame({"method": as_given} | coverage_columns(check)), how="left"
        )
        note = (
            f"The shares are of {_REPLICATES} exact samples of {fit.n} "
            f"simulated from this fit, with {resamples} resamples "
            "in each bootstrap. They are good to about 2 points, "
            "and assume that the model is right and the threshold fixed. "
            f"Each side should miss {50 * (1 - settings.level):g}% of the time."
        )
    return Section(f"Interval methods for the {period:g}-year level", [Table.of(table), note])


def _groups(analysis: Analysis, fit: CovariateFit) -> Iterator[Section]:
    sectors = direction_sectors(analysis.settings.sectors)
    for group, table in analysis.groups.items():
        parts: Parts = [Table.of(table.reset_index().rename(columns={"name": group[:-1]}))]
        if group == "sectors":
            drawing, _ = panels(0, 1)
            drawing.set_size_inches(9, 5)
            varying.plot_sector_levels(
                fit,
                analysis.return_levels.index[-3:],
                sectors,
                ax=drawing.add_subplot(projection="polar"),
            )
            parts.insert(
                0,
                Picture.of(
                    drawing, "Return levels by direction, with the interval of the longest period."
                ),
            )
        if "design" in table:
            parts.append(
                f"Each {group[:-1]}'s own level is passed once in the period, so one or other of them is "
                "passed far more often. The design values are passed once in the period as a set."
            )
        if group == "covariates":
            parts += [
                f"Against no trend in {name}, the likelihood-ratio test gives p = {float(test.p_value):.2g}, "
                f"and AIC changes by {float(test.aic_change):+.1f}."
                for name, test in analysis.tests.items()
            ]
        yield Section(f"By {group[:-1]}", parts)


def _varying_checks(analysis: Analysis, fit: CovariateFit) -> Section:
    drawing, axes = panels(3 * len(fit.covariates), 3, 2.8)
    for ax, (name, parameter) in zip(
        axes, ((c, p) for c in fit.covariates for p in ("loc", "scale", "xi")), strict=True
    ):
        varying.plot_parameter(fit, parameter, name, ax=ax)
    caption = "Each parameter with its 95% band. The intervals take the threshold as given."
    shown = [
        EVERYTHING,
        *(direction_sectors(analysis.settings.sectors) if "sectors" in analysis.groups else []),
    ]
    shown += seasons() if "months" in analysis.groups else []
    shown = [
        sector
        for sector in shown
        if sector.holds(fit.covariates, fit.cells.periods, fit.n).sum() > 1
    ]
    residuals, axes = panels(len(shown), 4 if len(shown) > 1 else 2, 2.4)
    for ax, sector in zip(axes, shown, strict=True):
        varying.plot_residuals(fit, sector, ax=ax)
    second = "Residuals, which are exponential if the model is right, with pointwise 95% bands."
    return Section(
        "The model and its fit", [Picture.of(drawing, caption), Picture.of(residuals, second)]
    )


def site_sections(analysis: Analysis) -> Iterator[Section]:
    fit = analysis.fit
    if analysis.return_levels["estimate"].isna().all():
        raise NoEstimate("there is no estimate to report")
    yield _design(analysis)
    yield _record(analysis)
    if fit.intervals == "smooth":
        yield from _groups(analysis, fit)
        yield _varying_checks(analysis, fit)
        return
    if fit.varies:
        yield from _groups(analysis, fit)
        return
    yield _fit_checks(analysis, fit)
    if fit.uses_threshold:
        yield _threshold(analysis)
    yield _methods(analysis, fit)
