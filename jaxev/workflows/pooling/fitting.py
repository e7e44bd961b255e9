"""One GPD for a table of storms by sites, with limits that count whole storms."""

from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.distributions import GPD
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import checked_periods
from jaxev.extremes.sample import has_estimate
from jaxev.intervals.pooled import deflated_limits, design_effect, resampled, studentise
from jaxev.methods.fitting import fit
from jaxev.methods.resampling import replicate, storm_picks
from jaxev.numerics.checks import require
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.percentiles import tail_quantiles
from jaxev.numerics.precision import as_numbers, working_precision
from jaxev.pipeline.exceedance_table import check_answers
from jaxev.pipeline.periods import read_periods
from jaxev.pipeline.results import PREDICTIVE
from jaxev.validation.exceedances import Counts, counts_of_peaks
from jaxev.workflows.pooling import DEFLATED_PROFILE, PoolOptions
from jaxev.workflows.pooling.predictive import pooled_predictive_levels
from jaxev.workflows.pooling.result import PARAMETERS, Pooled

_LEAST_STORMS = 10
_MOST_SITES_NAMED = 10
# At or under this xi, maximum likelihood has no standard errors.
_LEAST_REGULAR_XI = -0.5
_studentise = jax.jit(studentise)
_tail_quantiles = jax.jit(tail_quantiles)

Peaks = Float[np.ndarray, "storms sites"]


class _Bootstrap(NamedTuple):
    """The `PARAMETERS` and then the return levels, with how they vary when storms are resampled.

    Attributes:
        estimate: The estimates.
        error: Their standard errors, as if all values were independent.
        pivots: Each resample's estimate less `estimate`, over its own standard error.
    """

    estimate: Float[np.ndarray, " quantities"]
    error: Float[np.ndarray, " quantities"]
    pivots: Float[np.ndarray, "resamples quantities"]


def fit_pooled(storms: Any, years: float, options: PoolOptions) -> Pooled:
    """Fit one GPD to the peaks of all sites.

    Args:
        storms: A DataFrame or an array, with one row a storm and one column a site.
        years: The length of the record.
        options: The threshold, the periods and how the limits are found.

    Raises:
        NoEstimate: If too few storms exceed the threshold, or the fit has no standard errors.
    """
    peaks = _checked_peaks(storms)
    site_names = getattr(storms, "columns", np.arange(peaks.shape[1]))
    sites = _site_table(peaks, site_names, options.threshold)
    common_fit = _fit_all_peaks(peaks, options.threshold, years)
    periods = read_periods(options.periods, GPD)
    periods = np.ravel(checked_periods(GPD, common_fit.sample, periods))

    bootstrap = _resample_storms(common_fit, peaks, periods, options)
    with working_precision():
        pivot_limits, failure_counts = _tail_quantiles(bootstrap.pivots, options.level)
    failures = int(np.max(failure_counts))
    if failures:
        text = f"{failures} of {options.resamples} resamples gave no estimate, and are left out"
        warn(Note.warning("resamples_failed", text))

    with working_precision():
        effect = float(design_effect(common_fit, peaks))
    is_deflated = options.interval == DEFLATED_PROFILE
    if is_deflated:
        with working_precision():
            limits = deflated_limits(common_fit, effect, periods, options.level)
        critical_values = (limits - bootstrap.estimate) / bootstrap.error
    else:
        # The pivot's upper quantile gives the lower limit.
        critical_values = -np.asarray(pivot_limits)[::-1]
    table = _table_of_limits(bootstrap, critical_values, options.level)
    level_table = table[len(PARAMETERS) :].set_axis(pd.Index(periods, name="period"))
    predictive = pooled_predictive_levels(common_fit, peaks, effect, periods)

    levels = bootstrap.estimate[len(PARAMETERS) :]
    counts = _count_exceedances(common_fit, peaks, levels, periods)
    return Pooled(
        fit=common_fit,
        parameters=table[: len(PARAMETERS)].set_axis(pd.Index(PARAMETERS, name="name")),
        return_levels=level_table.assign(**{PREDICTIVE: predictive}),
        sites=sites,
        rank_correlations=pd.DataFrame(peaks, columns=sites.index).corr("spearman"),
        effective_sites=_effective_sites(bootstrap, sites),
        storms=len(peaks),
        years=float(years),
        level=options.level,
        failures=failures,
        interval=options.interval,
        design_effect=effect if is_deflated else None,
        exceedances=check_answers(periods, {"all sites": counts}),
        seed=options.seed,
    )


def _checked_peaks(storms: Any) -> Peaks:
    """Return the table as numbers, without the storms that no site saw."""
    peaks = np.asarray(as_numbers(storms, "the table of storms"), np.float64)
    if peaks.ndim != 2 or not peaks.size:
        raise ValueError(f"expected a table of storms by sites, not shape {peaks.shape}")
    require(peaks, lambda peak: ~np.isinf(peak), "peaks must be finite, or NaN where missing")
    return peaks[~np.isnan(peaks).all(1)]


def _site_table(peaks: Peaks, names: Any, threshold: float) -> pd.DataFrame:
    """Return each site's counts and status, and note the sites that lack storms."""
    storm_counts = (~np.isnan(peaks)).sum(0)
    status = np.select(
        [storm_counts == 0, storm_counts < len(peaks)], ["empty", "incomplete"], "ok"
    )
    index = pd.Index(list(map(str, names)), name="site")
    incomplete = index[status != "ok"]
    if len(incomplete):
        listed = ", ".join(incomplete[:_MOST_SITES_NAMED])
        if len(incomplete) > _MOST_SITES_NAMED:
            listed += " etc."
        text = (
            f"storms are missing at {listed}; "
            "they are taken as missing at random, and the rate allows for them"
        )
        warn(Note.warning("storms_missing", text))
    columns = {"storms": storm_counts, "exceedances": (peaks > threshold).sum(0), "status": status}
    return pd.DataFrame(columns, index)


def _fit_all_peaks(peaks: Peaks, threshold: float, years: float) -> Estimate:
    """Fit the GPD as if every peak were independent, with the rate of any one site."""
    storms_over = int((peaks > threshold).any(1).sum())
    if storms_over < _LEAST_STORMS:
        raise NoEstimate(
            f"{storms_over} storms exceed the threshold {threshold:g}, "
            f"and pooling needs {_LEAST_STORMS}"
        )
    site_years = years * np.count_nonzero(~np.isnan(peaks)) / len(peaks)
    common_fit = fit(peaks.ravel(), GPD, threshold=threshold, years=site_years)
    if not has_estimate(common_fit.status) or common_fit.xi <= _LEAST_REGULAR_XI:
        raise NoEstimate(
            f"the pooled fit has xi = {common_fit.xi:.3g}, "
            f"but standard errors need it above {_LEAST_REGULAR_XI}"
        )
    return common_fit


def _resample_storms(
    common_fit: Estimate, peaks: Peaks, periods: Float[np.ndarray, " periods"], options: PoolOptions
) -> _Bootstrap:
    """Refit to resamples of whole storms, which keep the dependence between the sites."""
    threshold = options.threshold
    log_peak_counts = np.log(common_fit.sample.rate * periods)
    excesses = np.where(peaks > threshold, peaks - threshold, np.nan)
    picks = storm_picks(options.resamples, len(peaks), options.seed)
    with working_precision():
        studentised = _studentise(common_fit.theta, common_fit.sample.n, log_peak_counts)
        shared = (jax.device_put(excesses), common_fit.xi, log_peak_counts)
        refits = replicate(resampled, picks, shared=shared, elements=excesses.size)
        estimate = np.asarray(studentised.estimate)
        pivots = np.asarray((refits.estimate - estimate) / refits.error)
    # So far each level has been an excess over the threshold.
    is_level = np.arange(len(estimate)) >= len(PARAMETERS)
    return _Bootstrap(estimate + threshold * is_level, np.asarray(studentised.error), pivots)


def _table_of_limits(
    bootstrap: _Bootstrap, critical_values: Float[np.ndarray, "2 quantities"], level: float
) -> pd.DataFrame:
    """Return the columns of `Pooled.parameters`, from the limits in naive standard errors."""
    estimate, error, _ = bootstrap
    critical_lower, critical_upper = critical_values
    normal_quantile = NormalDist().inv_cdf((1 + level) / 2)
    return pd.DataFrame(
        {
            "estimate": estimate,
            "lower": estimate + critical_lower * error,
            "upper": estimate + critical_upper * error,
            "naive_lower": estimate - normal_quantile * error,
            "naive_upper": estimate + normal_quantile * error,
            "critical_lower": critical_lower,
            "critical_upper": critical_upper,
        }
    )


def _count_exceedances(
    common_fit: Estimate,
    peaks: Peaks,
    levels: Float[np.ndarray, " periods"],
    periods: Float[np.ndarray, " periods"],
) -> Counts:
    """Count the peaks of all sites over each level. Those of one storm are not independent."""
    counts = counts_of_peaks(peaks.ravel(), levels, periods, float(common_fit.sample.years))
    # For Poisson storms that each add k to a count, its variance over its mean is E[k^2] / E[k].
    # A storm exceeds a higher level at no more sites, so the threshold's k errs on the safe side.
    sites_over = (peaks > common_fit.threshold).sum(1)
    return counts._replace(design_effect=(sites_over**2).sum() / sites_over.sum())


def _effective_sites(bootstrap: _Bootstrap, sites: pd.DataFrame) -> float:
    """Return the number of independent sites that would fix the scale as well."""
    site_count = int((sites["status"] != "empty").sum())
    # For independent sites the pivot has a variance of 1.
    inflation = np.nanvar(bootstrap.pivots[:, PARAMETERS.index("scale")])
    return float(np.clip(site_count / inflation, 1, site_count))
