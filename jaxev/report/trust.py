"""How far a result can be trusted, and how it was found, in plain words."""

import json
from typing import Any

import numpy as np
import pandas as pd

from jaxev.extremes.cautions import count_cautions
from jaxev.models.base import plain_family
from jaxev.models.priors import describe_prior
from jaxev.numerics.formatting import rounded, rounded_limits
from jaxev.numerics.status import Status
from jaxev.report.labels import Units
from jaxev.validation.goodness import GoodnessOfFit, anderson_darling
from jaxev.workflows.fit.analysis import Analysis
from jaxev.workflows.fit.censoring import Censoring

_SHORT_RECORD, _FEW_EXTREMES, _FAR = 10, 20, 3
_METHODS = {
    "mle": "maximum likelihood",
    "pwm": "probability-weighted moments",
    "pwm-plotting": "probability-weighted moments",
    "moments": "moments",
}
_INTERVALS = {
    "calibrated": "the profile likelihood, with critical values simulated for this size and shape",
    "profile": "the profile likelihood; in short records its upper limit tends to be too low",
    "delta": "a normal approximation, whose upper limit is often too low",
    "averaged": "a mixture of posteriors over eight thresholds",
    "laplace": "a normal approximation to the parameters",
    "equal-tailed": "the posterior, with equal tails",
    "hpd": "the posterior, as its shortest interval",
    "envelope": "the posterior's credible region",
}


def goodness(analysis: Analysis) -> GoodnessOfFit | None:
    fit = analysis.fit
    if analysis.posterior is None and plain_family(fit.kernel) and not fit.sample.grouped:
        return anderson_darling(fit, seed=analysis.settings.seed)
    return None


def _reach(period: float, years: float) -> str:
    if period <= _FAR * years:
        return ""
    return (
        f" The {period:,g}-year level lies {period / years:,.0f} times beyond that, and so rests on "
        "the model more than on what was seen."
    )


def _record(analysis: Analysis) -> str:
    extremes, reading = analysis.extremes, analysis.reading or {}
    years = extremes.years if extremes.threshold is not None else len(extremes)
    if not years:
        return f"{len(extremes)} extremes."
    text = f"{years:.3g} years" if years < 100 else f"{years:,.0f} years"
    if censored := Censoring.of_record(analysis).censored.sum():
        text += f", with {censored:,} values that are known only by a bound"
    elif "start" in reading:
        text += f", from {reading['start'][:10]} to {reading['end'][:10]}"
    text += (
        ". That is short, and may not show the long-term climate." if years < _SHORT_RECORD else "."
    )
    return text + _reach(analysis.longest_period, years)


def _gaps(analysis: Analysis) -> str:
    extremes = analysis.extremes
    if "start" in (analysis.reading or {}) and analysis.record is None:
        return "Years that are not listed, and lie in no period of perception, are left out."
    if not extremes.span_years or not extremes.years:
        return "The data have no times, so gaps could not be checked."
    if extremes.season or extremes.members > 1:
        return "Gaps do not count as observed; the years of each month are given with the data."
    if (lost := 1 - extremes.years / extremes.span_years) < 0.005:
        return "None to speak of."
    return (
        f"{lost:.0%} of the record's span does not count as observed. If storms caused those gaps, "
        "the levels are too low."
    )


def _threshold(analysis: Analysis, units: Units) -> str:
    extremes, settings, n = analysis.extremes, analysis.settings, int(analysis.fit.n)
    level = units.after(f"{analysis.threshold:,.4g}")
    if analysis.threshold != extremes.threshold:
        level = f"It varies with the covariates, around {level}"
    passing = f"{n:,} storms pass it" + (
        f", {n / extremes.years:.1f} a year" if extremes.years else ""
    )
    doubt = (
        "It was chosen from the data, and the intervals allow for that."
        if analysis.interval == "averaged"
        else "The intervals take it as given, and another would give other levels."
    )
    how = "" if settings.threshold is not None or analysis.record is None else ", set by a quantile"
    return f"{level}{how}; {passing}. {doubt}"


def _fit(analysis: Analysis) -> str:
    if analysis.status != Status.OK:
        text = f"Not regular: {analysis.status.message}."
    elif (test := goodness(analysis)) is None:
        text = "It converged. No single test applies, so judge it by the diagnostics."
    elif test.p_value < 0.05:
        text = f"The data speak against this model (p = {test.p_value:.2g}). Try another."
    else:
        text = f"The data do not speak against the model (p = {test.p_value:.2f})."
    few = " With so few extremes, only a gross misfit would show."
    return text + few * (int(analysis.fit.n) < _FEW_EXTREMES)


def _uncertainty(analysis: Analysis, units: Units) -> str:
    if analysis.interval == "none":
        return "No interval was asked for, so the doubt in these levels is not shown."
    period = analysis.longest_period
    row = analysis.return_levels.loc[[period]].iloc[0]
    if row[["lower", "upper"]].isna().any():
        return f"The {period:,g}-year level has no interval, so its doubt is not shown."
    _, lower, upper = map(units.after, rounded_limits(*row[["estimate", "lower", "upper"]]))
    span = f"between {lower} and {upper}"
    if "unbounded" in (lower, upper):
        side, end = ("over", lower) if upper == "unbounded" else ("under", upper)
        span = f"{side} {end}, and the data set no limit on the other side"
    return (
        f"With {100 * analysis.settings.level:g}% confidence the {period:,g}-year level lies {span}. "
        "That leaves out errors in the data, and any change of climate that is not modelled."
    )


def site_trust(analysis: Analysis, units: Units) -> dict[str, str]:
    points = {"Record": _record(analysis), "Gaps": _gaps(analysis)}
    if analysis.threshold is not None:
        points["Threshold"] = _threshold(analysis, units)
    return points | {"Fit": _fit(analysis), "Uncertainty": _uncertainty(analysis, units)}


def record_trust(analysis: Analysis) -> dict[str, str]:
    return {"Record": _record(analysis), "Gaps": _gaps(analysis)}


def _parameters(analysis: Analysis, units: Units) -> str:
    params, plain = analysis.params, getattr(analysis.fit.family, "of_logs", None) is None
    texts = {name: rounded(x) for name, x in params.items()}
    texts |= {"xi": f"{params['xi']:.2f}"} if "xi" in params else {}
    if {"loc", "scale"} <= set(params):
        texts["loc"] = rounded(params["loc"], params["scale"] / 20)
    return ", ".join(
        f"{name} {units.after(x) if plain and name in ('loc', 'scale') else x}"
        for name, x in texts.items()
    )


def site_method(analysis: Analysis, units: Units) -> dict[str, str]:
    fit, settings = analysis.fit, analysis.settings
    extremes = analysis.extremes.describe(units.main)
    if window := settings.running_mean or settings.running_total:
        extremes += f", of running {'means' if settings.running_mean else 'totals'} over {window}"
    extremes += "."
    if analysis.record is not None and fit.uses_threshold and not settings.block:
        extremes += f" A storm ends after {settings.separation} with no value past the threshold."
    if analysis.dry_years:
        extremes += (
            f" {analysis.dry_years} dry years are a mass at zero, and the fit, its plots and "
            "its checks are of the other years alone."
        )
    by = _METHODS.get(analysis.method, analysis.method)
    model = f"{fit.model} by {by}, with {_parameters(analysis, units)}"
    if prior := describe_prior(settings.prior):
        model += f", under the prior {prior}"
    if analysis.is_regression:
        model += f" as means over the {fit.n} extremes that were fitted; {fit.describe()}"
    elif analysis.posterior is not None:
        model += f"; {analysis.posterior.describe()}"
    sign = " A positive xi is a heavy tail." * ("xi" in analysis.params)
    points = {"Extremes": extremes, "Model": f"{model}.{sign}"}
    if analysis.interval != "none":
        source = _INTERVALS.get(analysis.interval, "a method of your own")
        is_refitted = fit.estimator.makes_draws and not fit.is_posterior
        if "bootstrap" in analysis.interval or is_refitted:
            source = f"{settings.resamples:,} resamples"
        points["Interval"] = f"{100 * settings.level:g}% {analysis.interval}: from {source}."
    return points


def grid_trust(result: Any) -> dict[str, str]:
    status = result["status"].values
    good = status <= Status.BOUNDARY

    def spread(values: Any, units: str = "") -> str:
        own = pd.Series(np.broadcast_to(values, status.shape)[good]).agg(["min", "median", "max"])
        least, middle, most = (f"{x:,.0f}" if x % 1 == 0 else rounded(x) for x in own)
        return f"{middle}{units}" + (
            f" at the median site, from {least} to {most}" * (least != most)
        )

    points = {
        "Fits": f"{good.sum():,} of {status.size:,} have an estimate of their own, and "
        f"{(status == Status.BOUNDARY).sum():,} of those lie on the edge of the model's range."
    }
    if not good.any():
        return points
    years = result["years" if "threshold" in result else "n"].values
    longest = float(result["period"].max()) if "period" in result.coords else 0
    points["Record"] = f"{spread(years, ' years')}.{_reach(longest, np.median(years[good]))}"
    if "span_years" in result and (lost := 1 - result["years"] / result["span_years"]).count():
        points["Gaps"] = f"{spread((100 * lost.values).round().clip(0), '% of the span')}."
    if "threshold" in result:
        units = result["threshold"].attrs.get("units", "")
        doubt = (
            "allow for its choice" if result.attrs["interval"] == "averaged" else "take it as given"
        )
        points["Threshold"] = (
            f"{spread(result['threshold'].values, f' {units}'.rstrip())}; it is passed by "
            f"{spread(result['n'].values, ' storms')}. The intervals {doubt}."
        )
    if flagged := count_cautions(result["cautions"].values if "cautions" in result else 0):
        listed = ", ".join(f"{x.label.replace('_', ' ')} at {n:,}" for x, n in flagged.items())
        points["Cautions"] = f"{listed}."
    about = result.attrs if "interval" in result.attrs else json.loads(result.attrs["settings"])
    if about["interval"] != "none":
        points["Uncertainty"] = (
            f"Each {100 * about['level']:g}% interval is for one site, and assumes the model. Over many "
            "sites, some will miss."
        )
    return points
