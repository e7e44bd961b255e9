"""The sections of one site's report."""

import calendar
import contextlib
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import ReturnLevel
from jaxev.intervals.dispatch import intervals_of
from jaxev.intervals.registry import suitable_intervals
from jaxev.intervals.shipped_tables import TABULATED
from jaxev.models.base import plain_family
from jaxev.models.sectors import EVERYTHING, direction_sectors, seasons
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.orientation import Orientation
from jaxev.records.clustering import extremal_index
from jaxev.records.peaks import storm_peaks
from jaxev.records.reading import describe_reading
from jaxev.report import diagnostics, varying
from jaxev.report.findings import table_parts
from jaxev.report.labels import Units, label_axes
from jaxev.report.record import plot_censored_record, plot_record, plot_stability
from jaxev.report.regions import plot_credible_regions
from jaxev.report.return_levels import observed_periods, plot_return_levels, shown_periods
from jaxev.report.sections import Part, Picture, Points, Section, Table, coverage_columns, panels
from jaxev.report.trust import goodness, site_method
from jaxev.validation.coverage import coverage
from jaxev.workflows.fit.analysis import Analysis
from jaxev.numerics.notes import collect_notes
from jaxev.workflows.fit.censoring import Censoring
from jaxev.workflows.stability import threshold_stability

_REPLICATES, _RESAMPLES = 500, 200
Parts = list[Part]


def design_section(analysis: Analysis, units: Units) -> Section:
    meaning = (
        "passed on average once in the period"
        if analysis.fit.uses_threshold
        else "passed in a year with a chance of one over the period"
    )
    if analysis.posterior is not None:
        meaning += ", averaged over the uncertainty of the parameters"
    for name, x in (analysis.at or {}).items():
        meaning += f", where {name} is {x:g}"
    if analysis.interval != "none":
        meaning += f", with its {100 * analysis.settings.level:g}% interval"
    _, levels, *more = table_parts(analysis, units)
    return Section("Design values", [levels, f"Each is the level {meaning}.", *more])


def _record(analysis: Analysis, units: Units) -> Section:
    extremes, series = analysis.extremes, analysis.record
    parts: Parts = (
        [f"Read: {'; '.join(describe_reading(analysis.reading))}."] if analysis.reading else []
    )
    censoring = Censoring.of_record(analysis)
    if series is not None and censoring.censored.any():
        drawing, (ax,) = panels(1, 1, 3.2)
        units.on(plot_censored_record(extremes, censoring, ax))
        parts.append(Picture.of(drawing, "The extremes. Each censored one is drawn at its bound."))
    elif series is not None:
        drawing, (ax,) = panels(1, 1, 3.2)
        plot_record(series, extremes, analysis.settings.separation, ax=ax)
        units.on(ax)
        gaps = (
            "The months out of season do not shorten its"
            if extremes.season
            else "Its gaps do not count as observed"
        )
        parts.append(Picture.of(drawing, f"The record. {gaps} years."))
    order = np.argsort(-Orientation(extremes.minima).values(extremes.values))
    order = order[~censoring.censored[order]][:5]
    when = [f" ({str(time)[:10]})" if series is not None else "" for time in extremes.times[order]]
    sizes = [
        f"{lower:g}" if lower == upper else f"{lower:g} to {upper:g}"
        for lower, upper in zip(censoring.lower[order], censoring.upper[order], strict=True)
    ]
    listed = ", ".join(units.after(size) + at for size, at in zip(sizes, when, strict=True))
    if listed:
        parts.append(f"The most extreme values are {listed}.")
    if groups := censoring.groups():
        bounds = [f"{n:,} {side} {units.after(f'{x:,.7g}')}" for n, side, x in groups]
        parts.append(f"Some are known only by a bound: {'; '.join(bounds)}.")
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
    return Section("Data", parts)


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


def _is_slow(fit: Estimate) -> bool:
    """Without kernels and tables of its own, a whole curve or a bootstrap's coverage takes minutes."""
    family = plain_family(fit.kernel)
    return family is None or family.observation_family() not in TABULATED


def _fit_checks(analysis: Analysis, fit: Estimate, units: Units) -> Section:
    post, settings = analysis.posterior, analysis.settings
    drawing, axes = panels(4, 2, 3.2)
    shortest, longest = shown_periods(fit)
    periods = np.geomspace(1.5 * shortest, max(analysis.longest_period, 2 * longest), 10)
    method = None if analysis.interval == "none" else settings.interval
    method = "profile" if analysis.interval == "calibrated" and _is_slow(fit) else method
    options = {"level": settings.level, "seed": settings.seed, "resamples": settings.resamples}
    plot_return_levels(post or fit, periods, method, ax=axes[0], **options)
    plots = diagnostics.plot_density, diagnostics.plot_quantiles, diagnostics.plot_probabilities
    has_known_values = observed_periods(fit).nunique() > 1
    for ax, plot in zip(axes[1:], plots, strict=True):
        if has_known_values:
            plot(fit, ax=ax)
        else:
            ax.set_visible(False)
    for ax, which in zip(axes, ("y", "x", "xy"), strict=False):
        units.on(ax, which)
    label_axes(axes[1], "y", units.main and f"per {units.main}")
    caption = (
        "Return levels, density, QQ and PP plots. The last three bands hold "
        "95% of samples simulated from the fit, point by point."
    )
    if Censoring.of_fit(fit).censored.any():
        caption += (
            " Censored values are not drawn as points. They set the plotting positions of the "
            "known ones, after Hirsch and Stedinger (1987)."
        )
    parts: Parts = [Picture.of(drawing, caption)]
    if (test := goodness(analysis)) is not None:
        verdict = (
            "The data speak against this model."
            if test.p_value < 0.05
            else "The data do not speak against the model."
        )
        parts.append(
            f"Anderson-Darling statistic {test.statistic:.2f}, "
            f"bootstrap p-value {test.p_value:.2g}. {verdict}"
        )
    if post is not None and post.kernel._tuned_family and len(post.parameter_names) > 1:
        drawing, (ax,) = panels(1, 2, 3.5)
        units.on(plot_credible_regions(post, ax=ax))
        parts.append(Picture.of(drawing, "Credible regions, and the point of highest density."))
    return Section("How well the model fits", parts)


def _threshold(analysis: Analysis, units: Units) -> Section:
    extremes, period = analysis.extremes, analysis.longest_period
    values = extremes.values
    sign = Orientation(extremes.minima).sign
    assert extremes.threshold is not None and extremes.years is not None
    if _was_declustered(analysis):
        assert analysis.record is not None
        beyond = (sign * analysis.record > sign * extremes.threshold).mean()
        lower, apart = 1 - min(4 * beyond, max(0.1, beyond)), analysis.settings.separation
        # Whatever there is to say of the record has been said by the analysis.
        with collect_notes():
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
    for ax in axes:
        units.on(ax, "x" if ax is axes[1] else "xy")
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


def _methods(analysis: Analysis, fit: Estimate, units: Units) -> Section:
    result, settings, period = (
        analysis.posterior or fit,
        analysis.settings,
        analysis.longest_period,
    )
    levels = ReturnLevel(period)
    names = [
        name
        for name in dict.fromkeys([*suitable_intervals(result, levels), analysis.interval])
        if name != "none"
        if name == analysis.interval
        or not ("bootstrap" in name and (_is_slow(fit) or "student" in name))
    ]
    asked = [settings.interval if name == analysis.interval else name for name in names]
    found = intervals_of(result, levels, asked, settings.level, settings.seed, settings.resamples)
    table = pd.DataFrame(
        {"method": names}
        | {end: [float(getattr(x, end)) for x in found] for end in ("estimate", "lower", "upper")}
    )
    note = "Credible intervals describe belief, and no coverage is simulated for them."
    if fit.prior:
        note = "Coverage under a prior rests on that prior being right, and is not simulated."
    elif analysis.posterior is None and Censoring.of_fit(fit).censored.any():
        note = "Coverage is not simulated for a record with censored values."
    elif analysis.posterior is None and (plain_family(fit.kernel) or not fit.sample.grouped):
        resamples = max(_RESAMPLES, int(4 / (1 - settings.level)))
        as_given = [name for name in names if name != "averaged"]
        check = coverage(
            fit,
            None,
            [x or name for x, name in zip(asked, names, strict=True) if name != "averaged"],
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
    return Section(
        f"Interval methods for the {period:g}-year level", [Table.of(table, units.main), note]
    )


def _groups(analysis: Analysis, fit: Estimate, units: Units) -> Iterator[Section]:
    sectors = direction_sectors(analysis.settings.sectors)
    for group, table in analysis.groups.items():
        parts: Parts = [
            Table.of(table.reset_index().rename(columns={"name": group[:-1]}), units.main)
        ]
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
                    drawing,
                    f"Return levels by direction{f', in {units.main}' if units.main else ''}, with the "
                    "interval of the longest period.",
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


def _varying_checks(analysis: Analysis, fit: Estimate, units: Units) -> Section:
    drawing, axes = panels(3 * len(fit.covariates), 3, 2.8)
    for ax, (name, parameter) in zip(
        axes, ((c, p) for c in fit.covariates for p in ("loc", "scale", "xi")), strict=True
    ):
        varying.plot_parameter(fit, parameter, name, ax=ax)
        units.on(ax, "" if parameter == "xi" else "y")
        label_axes(ax, "x", {"direction": "degrees", "season": "share of the year"}.get(name))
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


def varying_sections(analysis: Analysis, units: Units) -> Iterator[Section]:
    yield from _groups(analysis, analysis.fit, units)
    if analysis.is_regression:
        yield _varying_checks(analysis, analysis.fit, units)


def basis_sections(
    analysis: Analysis, units: Units, more: Mapping[str, str] | None = None
) -> Iterator[Section]:
    """The data, the method with any `more` of it, and the diagnostics."""
    yield _record(analysis, units)
    yield Section("Method", [Points(site_method(analysis, units) | dict(more or {}))])
    if analysis.fit.varies:
        yield from varying_sections(analysis, units)
        return
    yield _fit_checks(analysis, analysis.fit, units)
    if analysis.fit.uses_threshold:
        yield _threshold(analysis, units)


def site_sections(analysis: Analysis, units: Units) -> Iterator[Section]:
    if analysis.return_levels["estimate"].isna().all():
        raise NoEstimate("there is no estimate to report")
    yield design_section(analysis, units)
    yield from basis_sections(analysis, units)
    if not analysis.fit.varies:
        yield _methods(analysis, analysis.fit, units)
