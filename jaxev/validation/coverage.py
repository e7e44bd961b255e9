"""How often intervals contain a known truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxev.distributions import Distribution
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import ReturnLevel
from jaxev.extremes.sample import has_estimate
from jaxev.intervals.dispatch import intervals_of
from jaxev.intervals.registry import AnyInterval
from jaxev.methods.base import Method
from jaxev.methods.mcmc.method import MCMC
from jaxev.methods.registry import AnyMethod, resolve_method
from jaxev.models.base import At
from jaxev.numerics.checks import MOST_REPEATS, require_count
from jaxev.numerics.display import html_table
from jaxev.numerics.labelled import labelled
from jaxev.numerics.precision import as_key, as_numbers
from jaxev.numerics.types import Numeric, static_field
from jaxev.validation.truth import KnownTruth, known_truth

_ByMethodAndPeriod = Float[np.ndarray, "methods periods"]
_ByReplicate = Float[np.ndarray, "replicates methods periods"]

# Each block has its own random numbers for the bootstraps, and is one step of progress.
_REPLICATES_PER_BLOCK = 250
# The length of each chain, for a sampler that is given by name.
_MCMC_DRAWS = 250
_MCMC_WARMUP = 300


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Coverage:
    """How intervals for return levels did on simulated samples, as `jaxev.coverage` returns it.

    Each figure has shape `(methods, periods)`. The shares `coverage`, `below`, `above` and `failed`
    sum to one. An interval's amplitude is its width over the absolute value of the true level.

    Attributes:
        periods: The return periods, in years.
        truth: The true return level for each period.
        coverage: The share of replicates whose interval contains the true level.
        coverage_error: Its Monte Carlo standard error.
        below: The share whose interval lies wholly below the true level. For maxima this is the
            unsafe miss.
        below_error: Its standard error.
        above: The share whose interval lies wholly above the true level.
        above_error: Its standard error.
        failed: The share with no interval.
        lower_coverage: The share whose lower limit is at or under the true level.
        upper_coverage: The share whose upper limit is at or over the true level.
        mean_amplitude: The mean amplitude of the bounded intervals.
        mean_amplitude_error: Its standard error.
        median_amplitude: The median amplitude, unbounded intervals included.
        unbounded: The share with an infinite limit.
        failed_resamples: The mean share of bootstrap resamples that gave no estimate.
        methods: The name of each interval method.
        n: The size of each sample, or its mean where that varies.
        replicates: The number of simulated samples.
        level: The nominal coverage, such as 0.95.
    """

    periods: Float[np.ndarray, " periods"]
    truth: Float[np.ndarray, " periods"]
    coverage: _ByMethodAndPeriod
    coverage_error: _ByMethodAndPeriod
    below: _ByMethodAndPeriod
    below_error: _ByMethodAndPeriod
    above: _ByMethodAndPeriod
    above_error: _ByMethodAndPeriod
    failed: _ByMethodAndPeriod
    lower_coverage: _ByMethodAndPeriod
    upper_coverage: _ByMethodAndPeriod
    mean_amplitude: _ByMethodAndPeriod
    mean_amplitude_error: _ByMethodAndPeriod
    median_amplitude: _ByMethodAndPeriod
    unbounded: _ByMethodAndPeriod
    failed_resamples: _ByMethodAndPeriod
    methods: tuple[str, ...] = static_field()
    n: int = static_field()
    replicates: int = static_field()
    level: float = static_field()

    def _figures(self) -> dict[str, _ByMethodAndPeriod]:
        """The fields that have a value for each method and period, by name."""
        figures = {}
        for field in fields(self):
            is_setting = field.metadata.get("static", False)
            if not is_setting and field.name not in ("periods", "truth"):
                figures[field.name] = getattr(self, field.name)
        return figures

    def rows(self) -> list[dict[str, Any]]:
        """List the figures as records, in the form that `pandas.DataFrame` takes.

        Returns:
            One dictionary for each method and period, with `method`, `period`, `truth` and each
            figure by its name.
        """
        figures = self._figures()
        rows = []
        for i, method in enumerate(self.methods):
            for j, period in enumerate(self.periods):
                row = {"method": method, "period": float(period), "truth": float(self.truth[j])}
                for name, figure in figures.items():
                    row[name] = float(figure[i, j])
                rows.append(row)
        return rows

    def to_xarray(self) -> Any:
        """Label the figures.

        Returns:
            An `xarray.Dataset` over `method` and `period`, with `n`, `replicates` and `level` among
            its attributes.
        """
        arrays: dict[str, tuple[tuple[str, ...], Numeric]] = {}
        for name, figure in self._figures().items():
            arrays[name] = (("method", "period"), figure)
        arrays["method"] = (("method",), self.methods)
        arrays["period"] = (("period",), self.periods)
        arrays["truth"] = (("period",), self.truth)
        attributes = {"n": self.n, "replicates": self.replicates, "level": self.level}
        return labelled(arrays, 0, attributes)

    def _title(self) -> str:
        return f"{100 * self.level:g}% intervals on {self.replicates} simulated samples of {self.n}"

    def _repr_html_(self) -> str:
        columns = ["method", "period", "coverage", "below", "above", "failed", "median_amplitude"]
        cells = [[row[column] for column in columns] for row in self.rows()]
        return html_table(self._title(), columns, cells)

    def __repr__(self) -> str:
        template = (
            "  {method:<30}{period:>7g} years  covers {coverage:6.1%}  below {below:5.1%}"
            "  above {above:5.1%}  failed {failed:5.1%}  median amplitude {median_amplitude:.3g}"
        )
        lines = [template.format(**row) for row in self.rows()]
        return "\n".join([self._title(), *lines])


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
    """Measure how often intervals for return levels contain the truth, by simulation.

    Samples are drawn from a known model and fitted, and each interval method is applied to the same
    fits. A share p of the replicates has a standard error of sqrt(p (1 - p) / replicates).

    Args:
        model: The truth. It is a distribution with scalar parameters, or the fit of one sample,
            which also gives the defaults for `n`, `rate` and `estimator`.
        n: The size of each sample. For a point process, or with `poisson`, it is the mean size.
        methods: An interval method or several, as for `jaxev.interval`. By default it is the
            estimator's default.
        periods: The return periods, in years.
        estimator: A name or a `Method`, which may be Bayesian. By default it is the fit's, or ML.
        rate: The peaks a year, for a model of peaks.
        level: The nominal coverage of the intervals.
        replicates: The number of samples to simulate.
        resamples: The number of resamples in each bootstrap that is given by name.
        seed: A whole number or a JAX key.
        progress: Called now and then with the number of replicates done, and their total.
        at: For the fit of a model with covariates, the values at which to fix them.
        poisson: For peaks, let each sample's size vary about `n`, as a count of storms does.
        method: Another name for `estimator`, which matches `jaxev.fit`.
        interval: Another name for `methods`, which matches `jaxev.analyse`.

    Returns:
        The coverage, misses and widths, for each interval method and period.

    Raises:
        ValueError: If the model is not one distribution or one successful fit, if `n`, `rate` or
            `poisson` does not suit it, or if a period is too short to have a return level.

    Example:
        >>> import jaxev
        >>> truth = jaxev.Exponential(0.0, 1.0)
        >>> result = jaxev.coverage(truth, 50, "delta", estimator="pwm", rate=2.0, replicates=200)
        >>> result.coverage.shape
        (1, 1)
        >>> bool(result.coverage[0, 0] > 0.85)
        True
    """
    if (method and estimator) or (interval and methods):
        raise ValueError(
            "method is the same as estimator, and interval as methods; give one of each"
        )
    periods = np.ravel(as_numbers(periods, "periods"))
    require_count("replicates", replicates, 2, MOST_REPEATS)
    if isinstance(model, Estimate) and (np.ndim(model.status) or not has_estimate(model.status)):
        raise ValueError("coverage needs the fit of one sample, with an estimate")
    estimator = _choose_estimator(model, method or estimator)
    truth = known_truth(model, estimator, periods, n=n, rate=rate, at=at, poisson=poisson)
    too_short = periods[np.isnan(truth.levels)]
    too_short = too_short[~np.isnan(too_short)]
    if too_short.size:
        raise ValueError(f"a period must exceed the time between extremes, not {too_short[0]:g}")

    simulated = _simulate_intervals(
        truth,
        ReturnLevel(periods, at),
        _interval_methods(interval or methods),
        level=level,
        replicates=replicates,
        resamples=resamples,
        key=as_key(seed),
        progress=progress,
    )
    lower, upper = truth.orientation.limits(simulated.lower, simulated.upper)
    true_levels = truth.orientation.values(truth.levels)
    return Coverage(
        periods=periods,
        truth=true_levels,
        **_outcome_shares(lower, upper, true_levels),
        **_amplitudes(lower, upper, true_levels),
        failed_resamples=simulated.failed_resamples.mean(0),
        methods=simulated.methods,
        n=truth.n,
        replicates=replicates,
        level=level,
    )


def _choose_estimator(model: Distribution | Estimate, estimator: AnyMethod | None) -> Method:
    """The method to fit each replicate by. A sampler that is given by name gets short chains."""
    if estimator is None:
        return model.estimator if isinstance(model, Estimate) else resolve_method("mle")
    method = resolve_method(estimator)
    if isinstance(estimator, str) and type(method) is MCMC:
        return MCMC(method.name, _MCMC_DRAWS, _MCMC_WARMUP)
    return method


def _interval_methods(
    methods: AnyInterval | Sequence[AnyInterval | None] | None,
) -> list[AnyInterval | None]:
    """One interval method or several, as a list. None stands for the estimator's default."""
    if not isinstance(methods, list | tuple | np.ndarray):
        return [cast("AnyInterval | None", methods)]
    if not len(methods):
        raise ValueError("name at least one interval method")
    return list(methods)


class _SimulatedIntervals(NamedTuple):
    """The limits for each replicate, and the share of its resamples that failed."""

    methods: tuple[str, ...]
    lower: _ByReplicate
    upper: _ByReplicate
    failed_resamples: _ByReplicate


def _simulate_intervals(
    truth: KnownTruth,
    quantity: ReturnLevel,
    methods: Sequence[AnyInterval | None],
    *,
    level: float,
    replicates: int,
    resamples: int,
    key: jax.Array,
    progress: Callable[[int, int], object] | None,
) -> _SimulatedIntervals:
    """Simulate in blocks of one size, which share a compilation, and drop any surplus replicates."""
    block_size = min(_REPLICATES_PER_BLOCK, replicates)
    blocks = []
    for index in range(math.ceil(replicates / block_size)):
        data_key, resampling_key = jax.random.split(jax.random.fold_in(key, index))
        fits = truth.fit_simulated(block_size, data_key)
        intervals = intervals_of(fits, quantity, methods, level, resampling_key, resamples)
        block = []
        for method, interval in zip(methods, intervals, strict=True):
            failed_resamples = interval.failures / getattr(method, "resamples", resamples)
            block.append((interval.lower, interval.upper, failed_resamples))
        blocks.append(block)
        if progress is not None:
            progress(min((index + 1) * block_size, replicates), replicates)

    # The axes are the methods, the three results, the replicates and the periods.
    results = np.concatenate(blocks, axis=2)[:, :, :replicates]
    lower, upper, failed_resamples = results.transpose(1, 2, 0, 3)
    names = tuple(interval.method for interval in intervals)
    return _SimulatedIntervals(names, lower, upper, failed_resamples)


def _has_no_interval(
    lower: _ByReplicate, upper: _ByReplicate
) -> Bool[np.ndarray, "replicates methods periods"]:
    return np.isnan(lower) | np.isnan(upper)


def _outcome_shares(
    lower: _ByReplicate, upper: _ByReplicate, truth: Float[np.ndarray, " periods"]
) -> dict[str, _ByMethodAndPeriod]:
    """The fields of `Coverage` that are shares of the replicates, and their standard errors."""
    failed = _has_no_interval(lower, upper)
    is_below = ~failed & (upper < truth)
    is_above = ~failed & (lower > truth)
    covered = (~(failed | is_below | is_above)).mean(0)
    below = is_below.mean(0)
    above = is_above.mean(0)

    def standard_error(share: _ByMethodAndPeriod) -> _ByMethodAndPeriod:
        return np.sqrt(share * (1 - share) / len(failed))

    return {
        "coverage": covered,
        "coverage_error": standard_error(covered),
        "below": below,
        "below_error": standard_error(below),
        "above": above,
        "above_error": standard_error(above),
        "failed": failed.mean(0),
        "lower_coverage": covered + below,
        "upper_coverage": covered + above,
        "unbounded": (np.isinf(lower) | np.isinf(upper)).mean(0),
    }


def _amplitudes(
    lower: _ByReplicate, upper: _ByReplicate, truth: Float[np.ndarray, " periods"]
) -> dict[str, _ByMethodAndPeriod]:
    """The fields of `Coverage` that describe the widths. They are NaN where no interval counts."""
    with np.errstate(all="ignore"):
        amplitude = (upper - lower) / np.abs(truth)
    bounded = np.ma.masked_invalid(amplitude)
    not_failed = np.ma.masked_array(amplitude, _has_no_interval(lower, upper))
    summaries = {
        "mean_amplitude": bounded.mean(0),
        "mean_amplitude_error": bounded.std(0) / np.sqrt(bounded.count(0)),
        "median_amplitude": np.ma.median(not_failed, axis=0),
    }
    return {name: np.ma.filled(summary, np.nan) for name, summary in summaries.items()}
