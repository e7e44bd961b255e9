"""How far a result can be trusted, and how it was found, in plain words."""

import json
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxev.extremes.cautions import count_cautions
from jaxev.models.priors import describe_prior
from jaxev.numerics.formatting import rounded, rounded_limits
from jaxev.numerics.status import Status
from jaxev.report.labels import Units
from jaxev.report.sections import rounded_location
from jaxev.report.verdict import goodness
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.levels.censoring import Censoring

if TYPE_CHECKING:
    import xarray as xr

_SHORT_RECORD_YEARS = 10
_FEW_EXTREMES = 20
# A period of more than this many times the record's length is far beyond what was seen.
_FAR_BEYOND = 3
_NEGLIGIBLE_GAP_SHARE = 0.005
# In years.
_LEAP_DAY_MARGIN = 0.01
_METHOD_NAMES = {
    "mle": "maximum likelihood",
    "pwm": "probability-weighted moments",
    "pwm-plotting": "probability-weighted moments",
    "moments": "moments",
}
_INTERVAL_SOURCES = {
    "calibrated": "the profile likelihood, with critical values simulated for this size and shape",
    "profile": "the profile likelihood; in short records its upper limit tends to be too low",
    "delta": "a normal approximation, whose upper limit is often too low",
    "averaged": "a mixture of posteriors over eight thresholds",
    "laplace": "a normal approximation to the parameters",
    "equal-tailed": "the posterior, with equal tails",
    "hpd": "the posterior, as its shortest interval",
    "envelope": "the posterior's credible region",
}


def site_trust(analysis: Analysis, units: Units) -> dict[str, str]:
    """Say how far to trust one site's levels.

    Returns:
        Statements under the labels "Record", "Gaps", "Threshold" (for storm peaks alone), "Fit"
        and "Uncertainty".
    """
    points = record_trust(analysis)
    if analysis.fit.uses_threshold:
        points["Threshold"] = _threshold(analysis, units)
    points["Fit"] = _fit(analysis)
    points["Uncertainty"] = _uncertainty(analysis, units)
    return points


def record_trust(analysis: Analysis) -> dict[str, str]:
    """Say how far to trust one site's record, under the labels "Record" and "Gaps"."""
    return {"Record": _record(analysis), "Gaps": _gaps(analysis)}


def _record(analysis: Analysis) -> str:
    extremes = analysis.extremes
    years = len(extremes) if extremes.threshold is None else extremes.years
    if not years:
        return f"{len(extremes)} extremes."
    text = f"{years:.3g} years" if years < 100 else f"{years:,.0f} years"
    reading = analysis.reading or {}
    censored_count = Censoring.of_record(analysis).censored.sum()
    if censored_count:
        text += f", with {censored_count:,} values that are known only by a bound"
    elif "start" in reading:
        text += f", from {reading['start'][:10]} to {reading['end'][:10]}"
    text += "."
    if years < _SHORT_RECORD_YEARS:
        text += " That is short, and may not show the long-term climate."
    return text + _extrapolation(analysis.longest_period, years)


def _extrapolation(period: float, years: float) -> str:
    """A sentence to follow the record's length, if the period is far beyond it."""
    if period <= _FAR_BEYOND * years:
        return ""
    return (
        f" The {period:,g}-year level lies {period / years:,.0f} times beyond that, and so rests "
        "on the model more than on what was seen."
    )


def _gaps(analysis: Analysis) -> str:
    extremes = analysis.extremes
    was_dated = "start" in (analysis.reading or {})
    if was_dated and analysis.record is None:
        return "Years that are not listed, and lie in no period of perception, are left out."
    if not extremes.span_years or not extremes.years:
        return "The data have no times, so gaps could not be checked."
    if extremes.season or extremes.members > 1:
        return "Gaps do not count as observed; the years of each month are given with the data."
    if not has_gaps(analysis):
        return "None to speak of."
    return (
        f"{_gap_share(analysis):.0%} of the record's span does not count as observed. If the "
        "extremes themselves caused those gaps, the levels are not extreme enough."
    )


def has_gaps(analysis: Analysis) -> bool:
    """Return whether more than a negligible share of a record's span was not observed."""
    return _gap_share(analysis) >= _NEGLIGIBLE_GAP_SHARE


def _gap_share(analysis: Analysis) -> float:
    extremes = analysis.extremes
    span = extremes.span_years
    if not span or not extremes.years:
        return 0.0
    is_yearly_list = analysis.record is not None and len(analysis.record) == len(extremes)
    is_whole_years = abs(span - round(span)) < _LEAP_DAY_MARGIN
    if extremes.threshold is None and is_yearly_list and is_whole_years:
        # The values of 1960 to 2019 lie 59 years apart, but stand for 60.
        span = round(span) + 1
    return 1 - extremes.years / span


def _threshold(analysis: Analysis, units: Units) -> str:
    extremes = analysis.extremes
    text = units.after(f"{analysis.threshold:,.4g}")
    if analysis.threshold != extremes.threshold:
        text = f"It varies with the covariates, around {text}"
    if analysis.settings.threshold is None and analysis.record is not None:
        text += ", set by a quantile"
    storm_count = int(analysis.fit.n)
    text += f"; {storm_count:,} storms exceed it"
    if extremes.years:
        text += f", {storm_count / extremes.years:.1f} a year"
    if analysis.interval == "averaged":
        return f"{text}. It was chosen from the data, and the intervals allow for that."
    return f"{text}. The intervals take it as given, and another would give other levels."


def _fit(analysis: Analysis) -> str:
    sentences = []
    verdict = goodness(analysis)
    is_regular = analysis.status == Status.OK
    if not is_regular:
        sentences.append(f"Not regular: {analysis.status.message}.")
    if verdict is not None and verdict.rejects:
        sentences.append(f"{verdict.in_words} (p = {verdict.p_value:.2g}). Try another.")
    elif is_regular and verdict is not None:
        sentences.append(f"{verdict.in_words} (p = {verdict.p_value:.2g}).")
    elif is_regular:
        sentences.append("It converged. No single test applies, so judge it by the diagnostics.")
    if int(analysis.fit.n) < _FEW_EXTREMES:
        sentences.append("With so few extremes, only a gross misfit would show.")
    return " ".join(sentences)


def _uncertainty(analysis: Analysis, units: Units) -> str:
    if analysis.interval == "none":
        return "No interval was asked for, so the uncertainty of these levels is not shown."
    period = analysis.longest_period
    row = analysis.return_levels.loc[[period]].iloc[0]
    if row[["lower", "upper"]].isna().any():
        return f"The {period:,g}-year level has no interval, so its uncertainty is not shown."
    _, lower, upper = rounded_limits(row["estimate"], row["lower"], row["upper"])
    if np.isinf(row["upper"]):
        span = f"over {units.after(lower)}, and the data set no limit on the other side"
    elif np.isinf(row["lower"]):
        span = f"under {units.after(upper)}, and the data set no limit on the other side"
    else:
        span = f"between {units.after(lower)} and {units.after(upper)}"
    return (
        f"With {100 * analysis.settings.level:g}% confidence the {period:,g}-year level lies "
        f"{span}. That leaves out errors in the data, and any change of climate that is not "
        "modelled."
    )


def site_method(analysis: Analysis, units: Units) -> dict[str, str]:
    """Say how one site's levels were found, under "Extremes", "Model" and any "Interval"."""
    points = {"Extremes": _extremes(analysis, units), "Model": _model(analysis, units)}
    if analysis.interval != "none":
        points["Interval"] = _interval(analysis)
    return points


def _extremes(analysis: Analysis, units: Units) -> str:
    settings = analysis.settings
    text = analysis.extremes.describe(units.main)
    if settings.running_mean:
        text += f", of running means over {settings.running_mean}"
    elif settings.running_total:
        text += f", of running totals over {settings.running_total}"
    text += "."
    if analysis.record is not None and analysis.fit.uses_threshold and not settings.block:
        text += f" A storm ends after {settings.separation} with no value beyond the threshold."
    if analysis.dry_years:
        text += (
            f" {analysis.dry_years} dry years are a mass at zero, and the fit, its plots and "
            "its checks are of the other years alone."
        )
    return text


def _model(analysis: Analysis, units: Units) -> str:
    fit = analysis.fit
    method = _METHOD_NAMES.get(analysis.method, analysis.method)
    text = f"{fit.model} by {method}, with {_parameters(analysis, units)}"
    prior = describe_prior(analysis.settings.prior)
    if prior:
        text += f", under the prior {prior}"
    if isinstance(analysis.settings.prior, str) and "#" in analysis.settings.prior:
        text += f" ({analysis.settings.prior.partition('#')[2].strip()})"
    if analysis.is_regression:
        text += f" as means over the {fit.n} extremes that were fitted; {fit.describe()}"
    elif analysis.posterior is not None:
        text += f"; {analysis.posterior.describe()}"
    text += "."
    if "xi" in analysis.params:
        text += " A positive xi is a heavy tail."
    return text


def _parameters(analysis: Analysis, units: Units) -> str:
    params = analysis.params
    texts = {name: rounded(value) for name, value in params.items()}
    if "xi" in params:
        texts["xi"] = f"{params['xi']:.2f}"
    if "loc" in params and "scale" in params:
        texts["loc"] = rounded_location(params["loc"], params["scale"])
    # The location and the scale of logarithms do not have the units of the data.
    is_of_logarithms = getattr(analysis.fit.family, "of_logs", None) is not None
    for name in ("loc", "scale"):
        if name in texts and not is_of_logarithms:
            texts[name] = units.after(texts[name])
    return ", ".join(f"{name} {text}" for name, text in texts.items())


def _interval(analysis: Analysis) -> str:
    fit = analysis.fit
    source = _INTERVAL_SOURCES.get(analysis.interval, "a method of your own")
    is_refitted = fit.estimator.makes_draws and not fit.is_posterior
    if "bootstrap" in analysis.interval or is_refitted:
        source = f"{analysis.settings.resamples:,} resamples"
    return f"{100 * analysis.settings.level:g}% {analysis.interval}: from {source}."


def grid_trust(maps: "xr.Dataset") -> dict[str, str]:
    """Say how far to trust the maps of any workflow, in short statements by their labels."""
    status = maps["status"].values
    has_estimate = status <= Status.BOUNDARY
    points = {
        "Fits": f"{has_estimate.sum():,} of {status.size:,} have an estimate of their own, and "
        f"{(status == Status.BOUNDARY).sum():,} of those lie on the edge of the model's range."
    }
    if not has_estimate.any() or "n" not in maps:
        return points

    def where_fitted(name: str) -> Float[np.ndarray, " fits"]:
        values = maps[name].broadcast_like(maps["status"]).transpose(*maps["status"].dims)
        return values.values[has_estimate]

    has_threshold = "threshold" in maps
    years = where_fitted("years" if has_threshold else "n")
    points["Record"] = f"{_spread(years, ' years')}."
    if "period" in maps.coords:
        points["Record"] += _extrapolation(float(maps["period"].max()), np.median(years))
    if "span_years" in maps:
        gap_shares = 1 - where_fitted("years") / where_fitted("span_years")
        if not np.isnan(gap_shares).all():
            percentages = (100 * gap_shares).round().clip(0)
            points["Gaps"] = f"{_spread(percentages, '% of the span')}."

    # Only the maps of `jaxev grid` name their interval outside their settings.
    settings = maps.attrs if "interval" in maps.attrs else json.loads(maps.attrs["settings"])
    if has_threshold:
        units = maps["threshold"].attrs.get("units")
        threshold = _spread(where_fitted("threshold"), f" {units}" if units else "")
        storms = _spread(where_fitted("n"), " storms")
        treatment = "take it as given"
        if settings["interval"] == "averaged":
            treatment = "allow for its choice"
        points["Threshold"] = f"{threshold}; it is exceeded by {storms}. The intervals {treatment}."
    if "cautions" in maps and maps["cautions"].any():
        counts = count_cautions(maps["cautions"].values)
        texts = [f"{flag.label.replace('_', ' ')} at {count:,}" for flag, count in counts.items()]
        points["Cautions"] = f"{', '.join(texts)}."
    if settings["interval"] != "none":
        points["Uncertainty"] = (
            f"Each {100 * settings['level']:g}% interval is for one site, and assumes the model. "
            "Over many sites, some will miss."
        )
    return points


def _spread(values: Float[np.ndarray, " fits"], suffix: str) -> str:
    """The median of the sites' values with a suffix such as " years", and their range."""
    least = _whole_or_rounded(np.nanmin(values))
    median = _whole_or_rounded(np.nanmedian(values))
    most = _whole_or_rounded(np.nanmax(values))
    if least == most:
        return f"{median}{suffix}"
    return f"{median}{suffix} at the median site, from {least} to {most}"


def _whole_or_rounded(number: float) -> str:
    return f"{number:,.0f}" if number % 1 == 0 else rounded(float(number))
