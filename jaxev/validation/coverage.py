"""How often intervals hold a known truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxev.distributions import Distribution
from jaxev.extremes.sample import has_estimate, least_size
from jaxev.inference.any_model import refit, sample_model, simulate_like
from jaxev.inference.fit_result import Fit, static_field
from jaxev.inference.fitting import fit
from jaxev.inference.methods import Task, require_method
from jaxev.inference.model_fit import At, ModelFit
from jaxev.intervals.dispatch import several_intervals
from jaxev.numerics.checks import MOST_REPEATS, require, require_count
from jaxev.numerics.display import html_table
from jaxev.numerics.labelled import labelled
from jaxev.numerics.precision import as_key, as_numbers
from jaxev.numerics.types import Numeric

# Each block has its own random numbers for the bootstraps, and is one step of progress.
_BLOCK = 250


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
    model: Distribution | Fit | ModelFit,
    n: int | None = None,
    methods: str | Sequence[str | None] | None = None,
    periods: Numeric = 100,
    *,
    estimator: str | None = None,
    rate: float | None = None,
    level: float = 0.95,
    replicates: int = 1000,
    resamples: int = 1000,
    seed: Numeric = 0,
    progress: Callable[[int, int], object] | None = None,
    at: At = None,
    poisson: bool = False,
    method: str | None = None,
    interval: str | Sequence[str | None] | None = None,
) -> Coverage:
    """Simulate samples from a known model, and count how often each method's interval misses.

    Args:
        model: the truth: a distribution, or one fit, which also gives `n`, `rate` and `estimator`.
        n: the size of each sample; for a point process, its mean size.
        methods: names as for `jaxev.interval`; by default, the estimator's default.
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
    n, truth, sign, simulate = (_of_a_model if isinstance(model, ModelFit) else _of_a_family)(
        model, n, rate, estimator, periods, at, poisson
    )
    require(
        periods[np.isnan(truth)], lambda T: T != T, "a period must exceed the time between extremes"
    )
    names: Sequence[str | None] = (
        [methods] if methods is None or isinstance(methods, str) else methods
    )
    if not names:
        raise ValueError("name at least one interval method")
    block, found = min(_BLOCK, replicates), []
    for i in range(math.ceil(replicates / block)):
        for_data, for_resamples = jax.random.split(jax.random.fold_in(as_key(seed), i))
        fitted = simulate(block, for_data)
        intervals = several_intervals(
            fitted, periods, names, level, for_resamples, None, resamples, at=at
        )
        found.append([(x.lower, x.upper, x.failures / resamples) for x in intervals])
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
    estimator: str | None,
    periods: Numeric,
    at: At,
    poisson: bool,
) -> _Truth:
    sign = 1
    if isinstance(model, Fit):
        n, estimator, sign = int(model.n) if n is None else n, estimator or model.method, model.sign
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
        partial(_fit_simulated, model, n, rate, estimator or "mle", poisson),
    )


def _of_a_model(
    fit: Any,
    n: int | None,
    rate: float | None,
    estimator: str | None,
    periods: Numeric,
    at: At,
    poisson: bool,
) -> _Truth:
    if n not in (None, int(fit.n)) or rate is not None or poisson:
        raise ValueError(
            "a fitted model is simulated at its own size and rate, so give no n, rate or poisson"
        )
    method = require_method(Task(fit.definition), estimator or fit.method)

    def simulate(count: int, key: jax.Array) -> ModelFit:
        fitted = refit(fit, sample=simulate_like(fit, key, count))
        return (
            sample_model(fitted, method.name, 4, 300, 250, key) if method.is_posterior else fitted
        )

    return _Truth(int(fit.n), fit.return_level(periods, at), 1, simulate)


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
    estimator: str,
    poisson: bool,
    count: int,
    key: jax.Array,
) -> Fit:
    family = type(model)
    if rate is None:
        return fit(model.sample(key, (count, n)), family, method=estimator)
    if family.observation_family() is family and not poisson:
        threshold, values = model.loc, model.sample(key, (count, n))
    else:
        for_sizes, for_counts = jax.random.split(key)
        threshold = model.return_level(1 / rate) if family.fits_location else model.loc
        most = math.ceil(n + 6 * n**0.5)
        counts = np.asarray(jax.random.poisson(for_counts, n, (count, 1)))
        values = model.observation(threshold).sample(for_sizes, (count, most))
        values = np.where(np.arange(most) < counts, values, np.nan)
    return fit(values, family, threshold=threshold, years=n / rate, method=estimator)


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
