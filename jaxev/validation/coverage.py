"""How often intervals hold a known truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxev.distributions import Distribution
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import ReturnLevel
from jaxev.extremes.sample import Sample, has_estimate, least_size
from jaxev.intervals.dispatch import intervals_of
from jaxev.intervals.registry import AnyInterval
from jaxev.methods.base import Method
from jaxev.methods.fitting import fit
from jaxev.methods.mcmc.method import MCMC
from jaxev.methods.registry import AnyMethod, require_method, resolve_method
from jaxev.methods.rerun import rerun
from jaxev.methods.resampling import replicate
from jaxev.models.base import At, plain_family
from jaxev.numerics.checks import MOST_REPEATS, require, require_count
from jaxev.numerics.display import html_table
from jaxev.numerics.labelled import labelled
from jaxev.numerics.precision import as_key, as_numbers, working_precision
from jaxev.numerics.types import Numeric, static_field

# Each block has its own random numbers for the bootstraps, and is one step of progress.
_BLOCK = 250
# A sampler that is given by name keeps this many draws in each chain, after so many of warm-up.
_DRAWS, _WARMUP = 250, 300


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Coverage:
    """Shares of the replicates, each with shape (methods, periods). `*_error` is one standard error.

    Attributes:
        coverage: the interval holds the true level. `below`, `above` and `failed` are the rest.
        below: the interval lies wholly below the true level, which is the unsafe miss.
        failed: there is no interval.
        lower_coverage: the lower limit is at or under the truth; likewise `upper_coverage`.
        mean_amplitude: width over the true level, among bounded intervals; `unbounded` is the rest.
        failed_resamples: the share of bootstrap resamples that gave no estimate.
    """

    periods: Numeric
    truth: Numeric
    coverage: Numeric
    coverage_error: Numeric
    below: Numeric
    below_error: Numeric
    above: Numeric
    above_error: Numeric
    failed: Numeric
    lower_coverage: Numeric
    upper_coverage: Numeric
    mean_amplitude: Numeric
    mean_amplitude_error: Numeric
    median_amplitude: Numeric
    unbounded: Numeric
    failed_resamples: Numeric
    methods: tuple[str, ...] = static_field()
    n: int = static_field()
    replicates: int = static_field()
    level: float = static_field()

    def rows(self) -> list[dict[str, Any]]:
        """One dictionary for each method and period, as `pandas.DataFrame` takes them."""
        names = [f.name for f in fields(self)[2:] if not f.metadata]
        return [
            {"method": method, "period": float(period), "truth": float(self.truth[j])}
            | {name: float(getattr(self, name)[i, j]) for name in names}
            for i, method in enumerate(self.methods)
            for j, period in enumerate(self.periods)
        ]

    def to_xarray(self) -> Any:
        arrays: dict[str, Any] = {
            f.name: (("method", "period"), getattr(self, f.name))
            for f in fields(self)[2:]
            if not f.metadata
        }
        arrays |= {
            "method": (("method",), self.methods),
            "period": (("period",), self.periods),
            "truth": (("period",), self.truth),
        }
        return labelled(
            arrays, 0, {"n": self.n, "replicates": self.replicates, "level": self.level}
        )

    def _repr_html_(self) -> str:
        names = ["method", "period", "coverage", "below", "above", "failed", "median_amplitude"]
        return html_table(
            repr(self).splitlines()[0], names, ([row[x] for x in names] for row in self.rows())
        )

    def __repr__(self) -> str:
        title = (
            f"{100 * self.level:g}% intervals on {self.replicates} simulated samples of {self.n}"
        )
        line = (
            "  {method:<30}{period:>7g} years  covers {coverage:6.1%}  below {below:5.1%}"
            "  above {above:5.1%}  failed {failed:5.1%}  median amplitude {median_amplitude:.3g}"
        )
        return "\n".join([title, *(line.format(**row) for row in self.rows())])


def coverage(
    model: Distribution | Estimate,
    n: int | None = None,
    methods: AnyInterval | Sequence[AnyInterval | None] | None = None,
    periods: Numeric = 100,
    *,
    estimator: AnyMethod | None = None,
    rate: float | None = None,
    level: float = 0.95,
    replicates: int = 1000,
    resamples: int = 1000,
    seed: Numeric = 0,
    progress: Callable[[int, int], object] | None = None,
    at: At = None,
    poisson: bool = False,
    method: AnyMethod | None = None,
    interval: AnyInterval | Sequence[AnyInterval | None] | None = None,
) -> Coverage:
    """Simulate samples from a known model, and count how often each method's interval misses.

    Args:
        model: the truth: a distribution, or one fit, which also gives `n`, `rate` and `estimator`.
        n: the size of each sample; for a point process, its mean size.
        methods: as for `jaxev.interval`; by default, the estimator's default.
        estimator: a name or a `Method`, which may be Bayesian; by default the fit's own, or ML.
        rate: the peaks a year, for a model of peaks.
        progress: called with the replicates done and their total.
        at: for the fit of a model with covariates, the values at which to fix them.
        poisson: for peaks, let each sample's size vary about `n`, as a record's count of storms does.
        method: the `estimator`, and `interval` the `methods`, by the names that they have elsewhere.
    """
    if (method and estimator) or (interval and methods):
        raise ValueError(
            "method is the same as estimator, and interval as methods; give one of each"
        )
    estimator, methods = method or estimator, interval or methods
    periods = np.ravel(as_numbers(periods, "periods"))
    require_count("replicates", replicates, 2, MOST_REPEATS)
    if hasattr(model, "status") and (np.ndim(model.status) or not has_estimate(model.status)):
        raise ValueError("coverage needs the fit of one sample, with an estimate")
    if estimator is None:
        estimator = getattr(model, "estimator", "mle")
    elif isinstance(estimator, str) and type(named := resolve_method(estimator)) is MCMC:
        estimator = MCMC(named.name, _DRAWS, _WARMUP)
    is_family = not hasattr(model, "kernel") or plain_family(model.kernel)
    n, truth, sign, simulate = (_of_a_family if is_family else _of_a_model)(
        model, n, rate, resolve_method(estimator), periods, at, poisson
    )
    require(
        periods[np.isnan(truth)], lambda T: T != T, "a period must exceed the time between extremes"
    )
    names: Any = methods if isinstance(methods, list | tuple | np.ndarray) else [methods]
    if not len(names):
        raise ValueError("name at least one interval method")
    block, found = min(_BLOCK, replicates), []
    for i in range(math.ceil(replicates / block)):
        for_data, for_resamples = jax.random.split(jax.random.fold_in(as_key(seed), i))
        fitted = simulate(block, for_data)
        intervals = intervals_of(
            fitted, ReturnLevel(periods, at), names, level, for_resamples, resamples
        )
        counts = [getattr(method, "resamples", resamples) for method in names]
        found.append(
            [
                (x.lower, x.upper, x.failures / count)
                for x, count in zip(intervals, counts, strict=True)
            ]
        )
        if progress is not None:
            progress(min((i + 1) * block, replicates), replicates)
    lower, upper, failures = np.moveaxis(np.concatenate(found, axis=2)[:, :, :replicates], 0, 2)
    if sign < 0:
        lower, upper, truth = -upper, -lower, -truth
    return Coverage(
        periods,
        truth,
        **_tally(lower, upper, truth),
        failed_resamples=failures.mean(0),
        methods=tuple(x.method for x in intervals),
        n=n,
        replicates=replicates,
        level=level,
    )


class _Truth(NamedTuple):
    """`simulate(count, key)` gives the fits of that many samples, whose levels times `sign` are wanted."""

    n: int
    levels: Numeric
    sign: int
    simulate: Callable[[int, jax.Array], Any]


def _of_a_family(
    model: Any,
    n: int | None,
    rate: float | None,
    estimator: Method,
    periods: Numeric,
    at: At,
    poisson: bool,
) -> _Truth:
    sign = 1
    if hasattr(model, "kernel"):
        n = int(model.n) if n is None else n
        sign = model.sign
        rate = float(model.sample.rate) if rate is None and model.family.uses_threshold else rate
        model = model.distribution
    model = _checked_model(model, n, rate)
    assert n is not None
    if poisson and rate is None:
        raise ValueError("poisson is for a model of peaks; there is one maximum a year")
    return _Truth(
        n,
        model.return_level(periods, rate or 1.0),
        sign,
        partial(_fit_simulated, model, n, rate, estimator, poisson),
    )


def _of_a_model(
    fit: Any,
    n: int | None,
    rate: float | None,
    estimator: Method,
    periods: Numeric,
    at: At,
    poisson: bool,
) -> _Truth:
    if n not in (None, int(fit.n)) or rate is not None or poisson:
        raise ValueError(
            "a fitted model is simulated at its own size and rate, so give no n, rate or poisson"
        )
    estimate = fit.unwrapped()
    require_method(estimator, estimate.definition, Sample.blank())

    def simulate(count: int, key: jax.Array) -> Estimate:
        samples = _simulated_samples(estimate, count, key)
        return rerun(estimate, estimator, sample=samples, key=jax.random.fold_in(key, 1))

    return _Truth(int(estimate.n), estimate.return_level(periods, at), 1, simulate)


def _simulate_one(key_data: Numeric, kernel: Any, params: Any, sample: Sample) -> Sample:
    return kernel.simulate(params, sample, jax.random.wrap_key_data(key_data)).in_order()


def _simulated_samples(estimate: Estimate, count: int, key: jax.Array) -> Sample:
    keys = np.asarray(jax.random.key_data(jax.random.split(key, count)))
    with working_precision(estimate.vector) as precision:
        sample = estimate.sample._replace(candidates=None)
        shared = precision.adopt((estimate.kernel, estimate.model_params, sample))
        return replicate(_simulate_one, keys, shared=shared)


def _checked_model(model: Distribution, n: int | None, rate: float | None) -> Distribution:
    if not isinstance(model, Distribution):
        raise ValueError(f"model must be a fit, or such as jaxev.GEV(0, 1, 0.1), not {model!r}")
    if any(np.ndim(x) or not np.isfinite(x) for x in jax.tree.leaves(model)):
        raise ValueError(f"the model needs one finite value for each parameter, not {model}")
    require_count("n", n, least_size(type(model)), MOST_REPEATS)
    if model.uses_threshold and not (rate is not None and 0 < rate < np.inf):
        raise ValueError(f"{model.name} needs a positive rate of peaks a year, not {rate}")
    if not model.uses_threshold and rate is not None:
        raise ValueError(f"{model.name} is a model of yearly maxima, and takes no rate")
    return jax.tree.map(np.float64, model)


def _fit_simulated(
    model: Distribution,
    n: int,
    rate: float | None,
    estimator: Method,
    poisson: bool,
    count: int,
    key: jax.Array,
) -> Estimate:
    family = type(model)
    options: dict[str, Any] = {"method": estimator, "seed": jax.random.fold_in(key, 1)}
    if rate is None:
        return fit(model.sample(key, (count, n)), family, **options)
    if family.observation_family() is family and not poisson:
        threshold, values = model.loc, model.sample(key, (count, n))
    else:
        for_sizes, for_counts = jax.random.split(key)
        threshold = model.return_level(1 / rate) if family.fits_location else model.loc
        most = math.ceil(n + 6 * n**0.5)
        counts = np.asarray(jax.random.poisson(for_counts, n, (count, 1)))
        values = model.observation(threshold).sample(for_sizes, (count, most))
        values = np.where(np.arange(most) < counts, values, np.nan)
    return fit(values, family, threshold=threshold, years=n / rate, **options)


def _tally(lower: np.ndarray, upper: np.ndarray, truth: np.ndarray) -> dict[str, Any]:
    """From limits with shape (replicates, methods, periods)."""
    failed = np.isnan(lower) | np.isnan(upper)
    events = {"below": ~failed & (upper < truth), "above": ~failed & (lower > truth)}
    events["coverage"] = ~(failed | events["below"] | events["above"])
    shares = {name: event.mean(0) for name, event in events.items()}
    errors = {f"{name}_error": np.sqrt(p * (1 - p) / len(failed)) for name, p in shares.items()}
    with np.errstate(all="ignore"):
        amplitude = (upper - lower) / np.abs(truth)
    bounded = np.ma.masked_invalid(amplitude)
    summaries = {
        "mean_amplitude": bounded.mean(0),
        "mean_amplitude_error": bounded.std(0) / np.sqrt(bounded.count(0)),
        "median_amplitude": np.ma.median(np.ma.masked_array(amplitude, failed), axis=0),
    }
    return {
        **shares,
        **errors,
        **{name: np.ma.filled(value, np.nan) for name, value in summaries.items()},
        "failed": failed.mean(0),
        "lower_coverage": shares["coverage"] + shares["below"],
        "upper_coverage": shares["coverage"] + shares["above"],
        "unbounded": (np.isinf(lower) | np.isinf(upper)).mean(0),
    }
