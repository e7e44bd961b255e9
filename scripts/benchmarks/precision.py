"""Float32's error against float64, in the 100-year level, its limits and its predictive level"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr

import jaxev
from benchmarks.timing import Options
from jaxev.numerics.notes import collect_notes

PERIOD = 100.0
YEARS = np.arange(1971.0, 2021.0)
# A covariate whose mean is three hundred times its spread.
PASCALS = 101_325 + 300 * np.random.default_rng(1).standard_normal(len(YEARS))
GMST = np.linspace(0, 1.2, len(YEARS))
SECONDS = (YEARS - 1970) * 365.25 * 86_400
PEAKS = 100
OVER_THRESHOLD: dict[str, Any] = {"threshold": 4.0, "years": 20.0}


class Levels(NamedTuple):
    """What one precision gives at each site."""

    values: np.ndarray  # a row each for the estimate, both limits and any predictive level
    status: np.ndarray  # a row each for the interval and any fit


class Errors(NamedTuple):
    """Float32's errors in each finite value, at the sites whose status is that of float64.

    Attributes:
        relative: As shares of the value.
        of_width: As shares of the width of the interval, where that is finite.
        other_status: The share of the sites whose status differs.
        other_finite: The share of the sites with the same status, but a value finite in only one.
    """

    relative: np.ndarray
    of_width: np.ndarray
    other_status: float
    other_finite: float


# It is called with the number of sites, and whether to work in float32.
Case = Callable[[int, bool], Levels]
# It is called with the number of sites.
Data = Callable[[int], np.ndarray]


def errors_of(case: Case, sites: int) -> Errors:
    """Run a case in both precisions, on the same simulated data."""
    with collect_notes():
        double = case(sites, False)
        single = case(sites, True)
    is_alike = (double.status == single.status).all(0)
    exact = double.values[:, is_alike]
    rounded = single.values[:, is_alike]
    with np.errstate(all="ignore"):
        error = np.abs(rounded - exact)
        relative = error / np.abs(exact)
        width = exact[2] - exact[1]
        of_width = error / np.where(np.isfinite(width), width, np.nan)
    is_lost = (np.isfinite(exact) != np.isfinite(rounded)).any(0)
    return Errors(
        relative=relative[np.isfinite(relative)],
        of_width=of_width[np.isfinite(of_width)],
        other_status=1 - is_alike.mean(),
        other_finite=is_lost.sum() / sites,
    )


# Simulated data.


def drawn(distribution: Any, *shape: int) -> np.ndarray:
    return distribution.quantile(np.random.default_rng(0).random(shape))


def maxima(sites: int) -> np.ndarray:
    return drawn(jaxev.GEV(30.0, 4.0, -0.05), sites, len(YEARS))


def skewed_maxima(sites: int) -> np.ndarray:
    """The smallest of these lie very near the end of their support."""
    return drawn(jaxev.Pearson3(30.0, 4.0, 1.8), sites, len(YEARS))


def peaks(sites: int) -> np.ndarray:
    return drawn(jaxev.GPD(4.0, 1.0, -0.1), sites, PEAKS)


def warming_maxima(sites: int) -> np.ndarray:
    return maxima(sites) + 3 * GMST


def three_largest(sites: int) -> np.ndarray:
    arrivals = np.random.default_rng(0).exponential(size=(sites, len(YEARS), 3)).cumsum(-1)
    return jaxev.GEV(30.0, 4.0, -0.05).quantile(np.exp(-arrivals)) + 3 * GMST[:, None]


def rescaled(data: Data, offset: float = 0.0, factor: float = 1.0) -> Data:
    return lambda sites: offset + factor * data(sites)


def daily_waves(sites: int) -> xr.DataArray:
    """Twenty years whose heights vary with the season and the direction."""
    rng = np.random.default_rng(0)
    times = xr.date_range("2001-01-01", "2020-12-31")
    direction = rng.uniform(0, 360, (len(times), sites))
    season = np.cos(2 * np.pi * times.dayofyear.to_numpy() / 365)[:, None]
    scale = 2 + 0.4 * season + 0.4 * np.cos(np.radians(direction))
    heights = scale * rng.weibull(1.8, direction.shape)
    coords = {"time": times, "direction": (("time", "site"), direction)}
    return xr.DataArray(heights, coords, ("time", "site"), name="hs")


def yearly_grid(sites: int) -> xr.DataArray:
    lon, lat = np.random.default_rng(0).uniform(0, 10, (2, sites))
    coords = {"year": YEARS.astype(int), "lon": ("site", lon), "lat": ("site", lat)}
    return xr.DataArray(warming_maxima(sites), coords, ("site", "year"), name="wind")


# The two ways to ask for float32.


def as_input(values: np.ndarray, is_single: bool) -> Any:
    """JAX's array of float32, or NumPy's of float64."""
    return jnp.asarray(values, jnp.float32) if is_single else values


def levels_of(limits: Any, *more: Any) -> Levels:
    values = np.array([limits.estimate, limits.lower, limits.upper, *more], np.float64)
    return Levels(values, np.array([limits.status]))


def on_arrays(
    data: Data,
    model: Any,
    estimator: Callable[..., jaxev.Estimate] = jaxev.fit,
    at: dict[str, float] | None = None,
    interval: str | None = None,
    **options: Any,
) -> Case:
    """A case that calls the engine."""

    def case(sites: int, is_single: bool) -> Levels:
        values = as_input(data(sites), is_single)
        estimate = estimator(values, model, **options)
        limits = jaxev.interval(estimate, PERIOD, interval, resamples=200, at=at)
        predictive = jaxev.predictive_level(estimate, PERIOD, at=at)
        assert limits.upper.dtype == predictive.dtype == values.dtype
        levels = levels_of(limits, predictive)
        return levels._replace(status=np.array([limits.status, estimate.status]))

    return case


def censored(sites: int, is_single: bool) -> Levels:
    """The lowest values are known only to lie under a level."""
    values = maxima(sites)
    lower = np.where(values < 28, -np.inf, values)
    upper = np.maximum(values, 28)
    return on_arrays(lambda _: upper, "gev", lower=lower, upper=upper)(sites, is_single)


def another_seed(data: Data, model: Any, **options: Any) -> Case:
    """A yardstick for chains, which rounding sends on other paths: float64 from another seed."""

    def case(sites: int, is_other: bool) -> Levels:
        return on_arrays(data, model, jaxev.posterior, seed=int(is_other), **options)(sites, False)

    return case


def probability_ratio(sites: int, is_single: bool) -> Levels:
    """Attribution: how many times as likely a ten-year event of the cool climate has become."""
    values = as_input(warming_maxima(sites), is_single)
    estimate = jaxev.fit(values, jaxev.Warming("gev", "gmst"), covariates={"gmst": GMST})
    ratio = jaxev.ProbabilityRatio(38.5, at={"gmst": 1.2}, against={"gmst": 0.0})
    return levels_of(jaxev.interval(estimate, quantity=ratio))


def associated_value(sites: int, is_single: bool) -> Levels:
    """Joint extremes: the median of one variable, where the other is at its return level."""
    covariance = [[1, 0.7], [0.7, 1]]
    storms = np.random.default_rng(0).multivariate_normal([5, 9], covariance, (sites, 400))
    model = jaxev.fit_joint(as_input(storms, is_single), years=25)
    answer = model.associated(PERIOD, resamples=100)
    return Levels(np.array(answer, np.float64)[:, :, 0, 1], np.zeros((1, sites)))


def drag_load(columns: dict[str, Any], drag: Any) -> Any:
    return drag * columns["hs"] ** 2


def response(sites: int, is_single: bool) -> Levels:
    """The level of a load in newtons, which has no limits."""
    levels = []
    for heights in peaks(sites):
        seconds = np.full(PEAKS, 3600.0)
        states = jaxev.SeaStates({"hs": heights}, seconds, np.arange(PEAKS), 20.0, 50, PEAKS)
        drag = as_input(np.array(1e6), is_single)
        levels.append(jaxev.response_level(drag_load, drag, states, PERIOD))
    no_limits = np.full(sites, np.nan)
    return Levels(np.array([levels, no_limits, no_limits]), np.zeros((1, sites)))


def on_a_grid(data: Callable[[int], xr.DataArray], group: str = "", **settings: Any) -> Case:
    """A case that sets `float32=`. With a group, each of its sectors or months counts as a site.

    Given a `seed`, it is a yardstick: float64 from that seed takes the place of float32.
    """
    other_seed = settings.pop("seed", None)

    def case(sites: int, is_single: bool) -> Levels:
        change: dict[str, Any] = {"float32": is_single}
        if other_seed is not None:
            change = {"seed": other_seed if is_single else 0}
        maps = jaxev.analyse_grid(data(sites), periods=[PERIOD], **change, **settings)
        prefix = f"{group}_" if group else ""
        names = ["return_level", "lower", "upper", "predictive_level", "interval_status"]
        arrays = xr.broadcast(*(maps[prefix + name] for name in names), maps["status"])
        rows = np.array([array.values.ravel() for array in arrays])
        return Levels(rows[:4], rows[4:])

    return case


of_peaks = partial(on_arrays, peaks, **OVER_THRESHOLD)
in_seconds: dict[str, Any] = {"covariates": {"time": SECONDS}, "at": {"time": SECONDS[-1]}}
in_years: dict[str, Any] = {"covariates": {"year": YEARS}, "at": {"year": 2020.0}}
in_pascals: dict[str, Any] = {"covariates": {"pressure": PASCALS}, "at": {"pressure": 101_000.0}}
in_gmst: dict[str, Any] = {"covariates": {"gmst": GMST}, "at": {"gmst": 1.2}}
OF_MAXIMA = "gev gumbel glo normal lognormal lognormal3 pearson3 log-pearson3 weibull3 kappa"

CASES: dict[str, Case] = {
    **{name: on_arrays(maxima, name) for name in OF_MAXIMA.split()},
    **{name: of_peaks(name) for name in ("gpd", "pp", "exponential", "weibull", "egpd")},
    "pearson3, skewness 1.8": on_arrays(skewed_maxima, "pearson3"),
    "gev by pwm": on_arrays(maxima, "gev", method="pwm"),
    "gev with a prior": on_arrays(maxima, "gev", prior="floods"),
    "gev, rounded": on_arrays(lambda sites: maxima(sites).round(), "gev", delta=0.5),
    "gev, censored": censored,
    "gev, values near 10,000": on_arrays(rescaled(maxima, offset=1e4), "gev"),
    "gev bootstrap": on_arrays(maxima, "gev", interval="bootstrap"),
    "gev posterior": on_arrays(maxima, "gev", jaxev.posterior),
    "gpd posterior": of_peaks("gpd", jaxev.posterior),
    "boxcox-pp posterior": of_peaks("boxcox-pp", jaxev.posterior),
    "boxcox-pp posterior, another seed": another_seed(peaks, "boxcox-pp", **OVER_THRESHOLD),
    "trend in the year": on_arrays(warming_maxima, "gev", **in_years),
    "trend in pascals": on_arrays(warming_maxima, "gev", **in_pascals),
    "trend in seconds": on_arrays(warming_maxima, "gev", **in_seconds),
    "trend, values near 10,000": on_arrays(rescaled(warming_maxima, offset=1e4), "gev", **in_years),
    "trend, values near 1e-7": on_arrays(rescaled(warming_maxima, factor=3e-9), "gev", **in_years),
    "trend, values near 1e9": on_arrays(rescaled(warming_maxima, factor=3e7), "gev", **in_years),
    "trend posterior": on_arrays(warming_maxima, "gev", jaxev.posterior, **in_years),
    "trend posterior, another seed": another_seed(warming_maxima, "gev", **in_years),
    "spline in the year": on_arrays(
        warming_maxima, jaxev.Regression("gev", loc=jaxev.Spline("year", 8)), **in_years
    ),
    "r-largest": on_arrays(three_largest, "r-largest"),
    "r-largest in the year": on_arrays(three_largest, "r-largest", **in_years),
    "r-largest in pascals": on_arrays(three_largest, "r-largest", **in_pascals),
    "warming, a shift": on_arrays(warming_maxima, jaxev.Warming("gev", "gmst"), **in_gmst),
    "warming, a scaling in pascals": on_arrays(
        warming_maxima, jaxev.Warming("gev", "pressure", "scale"), **in_pascals
    ),
    "probability ratio": probability_ratio,
    "joint, associated value": associated_value,
    "response": response,
    "grid, smoothed": on_a_grid(yearly_grid, model="gev", smooth=True),
    "grid, trend in the year": on_a_grid(yearly_grid, model="gev", covariate="year"),
    "grid, peaks with a trend": on_a_grid(daily_waves, covariate="year"),
    "grid, auto threshold": on_a_grid(daily_waves, threshold="auto"),
    "grid, sectors": on_a_grid(daily_waves, "sector", direction="direction"),
    "grid, sectors by mle": on_a_grid(daily_waves, "sector", direction="direction", method="mle"),
    "grid, months by mle": on_a_grid(daily_waves, "month", season=True, method="mle"),
    "grid, months by mle, another seed": on_a_grid(
        daily_waves, "month", season=True, method="mle", seed=1
    ),
}
# These take far longer a site.
FEWER_SITES = ("posterior", "sectors", "months", "auto", "joint", "response", "bootstrap")


def describe(errors: Errors) -> str:
    columns = []
    for shares in (errors.relative, errors.of_width):
        columns += [np.median(shares), shares.max()] if shares.size else [np.nan, np.nan]
    figures = "".join(f"{share:>10.0e}" for share in columns)
    return f"{figures}{errors.other_status:>10.1%}{errors.other_finite:>10.1%}"


def run(options: Options) -> None:
    print(f"  {'':<34}{'of the value':>20}{'of the width':>20}{'sites with another':>20}")
    headings = ["median", "largest", "median", "largest", "status", "infinity"]
    print(f"  {'':<34}{''.join(f'{heading:>10}' for heading in headings)}")
    for name, case in CASES.items():
        is_slow = any(word in name for word in FEWER_SITES)
        errors = errors_of(case, options.size(80 if is_slow else 1000))
        print(f"  {name:<34}{describe(errors)}", flush=True)
