"""Return periods and design lives.

Each is read off the return levels and their limits, and so its interval has the same coverage.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxev.estimates.estimate import Estimate
from jaxev.intervals.dispatch import interval
from jaxev.intervals.inversion import period_grid, periods_at
from jaxev.intervals.registry import AnyInterval
from jaxev.intervals.result import Answer
from jaxev.models.base import At
from jaxev.numerics.checks import require
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.precision import as_numbers, is_traced, namespace
from jaxev.numerics.types import Numeric

# A curve of levels is computed at this many periods before it is inverted.
_CURVE_POINTS = 40
# A stored table of levels is interpolated to this many.
_INTERPOLATED_POINTS = 200
_LONGEST_LIFE = 1000
_SPAN_OF_YEARS = re.compile(r"\s*(?P<first>\d+)\s*[-:\u2013]\s*(?P<last>\d+)\s*")


def is_time(name: str) -> bool:
    """Whether a covariate of this name is the time, in years."""
    return name.lower() in ("year", "time")


class Life(NamedTuple):
    """A design life.

    Attributes:
        years: Its length.
        path: Each covariate's value in each of its years, or None if nothing varies.
    """

    years: float
    path: At = None

    @classmethod
    def read(cls, life: Any, lines: tuple[str, ...], peaks: bool) -> "Life":
        """Read a life from a number of years, from text such as "2025-2074", or from a path.

        Args:
            life: What the user gave.
            lines: The model's covariates that are not periodic.
            peaks: Whether the model is of peaks, for which a year's time is its middle.
        """
        if isinstance(life, Mapping):
            return cls._along_path(life)
        if isinstance(life, range) and len(life):
            life = f"{life[0]}-{life[-1]}"
        span = _SPAN_OF_YEARS.fullmatch(str(life))
        try:
            years = float(life) if span is None else int(span["last"]) - int(span["first"]) + 1
        except (TypeError, ValueError):
            years = np.nan
        if not 0 < years <= _LONGEST_LIFE:
            raise ValueError(
                f"a life is up to {_LONGEST_LIFE:,} years, such as 50 or 2025-2074, not {life!r}"
            )

        time_covariates = [name for name in lines if is_time(name)]
        if not time_covariates:
            return cls(years)
        if span is None:
            raise ValueError("under a trend, give the life's first and last years: 2025-2074, say")
        offset = 0.5 if peaks else 0.0
        times = int(span["first"]) + np.arange(years) + offset
        return cls(years, {time_covariates[0]: times})

    @classmethod
    def _along_path(cls, path: Mapping[str, Numeric]) -> "Life":
        sizes = {name: np.size(values) for name, values in path.items()}
        lengths = set(sizes.values()) - {1}
        if len(lengths) != 1:
            raise ValueError(
                "a path gives each covariate one value a year, or one in all; "
                f"these have the lengths {sizes}"
            )
        return cls(lengths.pop(), dict(path))


class Curves(NamedTuple):
    """Return levels and their limits as functions of the period, from which the rest is read.

    Attributes:
        levels: `levels(periods, path)` gives the estimate and both limits. Along a path of
            covariates, they are the levels of the mean hazard of its years.
        rate: The largest yearly rate of peaks; None for yearly extremes.
        sign: 1 for maxima, and -1 for minima.
        lines: The names of the covariates that are not periodic.
    """

    levels: Callable[[np.ndarray, At], Any]
    rate: float | None
    sign: int
    lines: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        fit: Estimate,
        method: AnyInterval | None = None,
        level: float = 0.95,
        at: At = None,
        **options: Any,
    ) -> "Curves":
        """Return an estimate's curves. The arguments are those of `jaxev.interval`."""

        def levels(periods: Numeric, path: At) -> Answer:
            covariates = {**(at or {}), **(path or {})}
            limits = interval(fit, periods, method, level, at=covariates, **options)
            return Answer(limits.estimate, limits.lower, limits.upper)

        return cls(levels, fit.top_rate, fit.sign, fit.lines)

    @property
    def _is_of_peaks(self) -> bool:
        return self.rate is not None

    def return_periods(self, sizes: Numeric, path: At = None) -> Answer:
        """Return each size's period in years.

        A period over 10^9 years is infinite, and that of a size under the threshold is NaN.
        """
        sizes = self.sign * _checked_sizes(sizes)
        periods = period_grid(self.rate, _CURVE_POINTS)
        levels = self.levels(periods, path)
        xp = namespace(levels, sizes)
        curves = self.sign * xp.stack(levels)
        origin = 1.0 if self.rate is None else 1 / self.rate
        estimate, shortest, longest = _in_order(
            periods_at(curves, periods, sizes, origin), self.sign
        )
        if self._is_of_peaks:
            lowest_level = xp.where(xp.isnan(curves[0]), np.inf, curves[0]).min(-1)
            lowest_level = lowest_level.reshape(lowest_level.shape + (1,) * sizes.ndim)
            is_under_threshold = lowest_level > xp.broadcast_to(sizes, estimate.shape)
            estimate = xp.where(is_under_threshold, np.nan, estimate)[()]
        return Answer(estimate, xp.minimum(shortest, estimate), xp.maximum(longest, estimate))

    def life_levels(self, life: Any, risks: Numeric) -> Answer:
        """Return the levels that are exceeded at least once in a life, with these probabilities."""
        years, path = Life.read(life, self.lines, self._is_of_peaks)
        risks = checked_risks(risks)
        xp = namespace(risks)
        hazard = -xp.log1p(-xp.ravel(risks)) / years
        # A period is one over a yearly rate for peaks, and one over a yearly probability for maxima.
        frequency = hazard if self._is_of_peaks else -xp.expm1(-hazard)
        levels = self.levels(1 / frequency, path)
        return Answer(*(x.reshape(x.shape[:-1] + risks.shape)[()] for x in levels))

    def life_risks(self, life: Any, sizes: Numeric) -> Answer:
        """Return the probability that each size is exceeded at least once in a life."""
        years, path = Life.read(life, self.lines, self._is_of_peaks)
        periods = self.return_periods(sizes, path)
        xp = namespace(periods.estimate)
        # The longest period gives the lowest risk.
        frequency = 1 / xp.stack([periods.estimate, periods.upper, periods.lower])
        hazard = frequency if self._is_of_peaks else -xp.log1p(-frequency)
        risks = -xp.expm1(-years * hazard)
        return Answer(*risks)


def _in_order(periods: Numeric, sign: int) -> Answer:
    """Order the periods that were read off the curves of (estimate, lower, upper) levels.

    For maxima the upper curve reaches a size first, and so gives the lower limit of its period.
    """
    estimate, of_lower_curve, of_upper_curve = periods
    if sign > 0:
        return Answer(estimate, of_upper_curve, of_lower_curve)
    return Answer(estimate, of_lower_curve, of_upper_curve)


def checked_risks(risks: Numeric) -> Numeric:
    """Return risks as an array, and raise unless each is a probability."""
    risks = as_numbers(risks, "risk")
    require(risks, lambda p: (p > 0) & (p < 1), "a risk must lie between 0 and 1, such as 0.1")
    return risks


def _checked_sizes(sizes: Numeric) -> np.ndarray:
    sizes = as_numbers(sizes, "levels")
    require(sizes, np.isfinite, "a level must be finite")
    if is_traced(sizes):
        return sizes
    return np.asarray(sizes, np.float64)


def tabulated_periods(table: np.ndarray, periods: np.ndarray, sizes: Numeric) -> Answer:
    """Read return periods off a stored table of levels. One outside the table's range is NaN.

    Args:
        table: The levels and their two limits, with shape (3, ..., periods).
        periods: The table's periods, in any order.
        sizes: The levels whose periods are wanted.
    """
    from scipy.interpolate import PchipInterpolator

    sizes = _checked_sizes(sizes)
    periods, order = np.unique(periods, return_index=True)
    if len(periods) < 3:
        raise ValueError(
            "this result's return periods are read off its table, which needs three periods or "
            f"more and has {len(periods)}; run it with periods such as 2,5,10,20,50,100,1000"
        )
    table = table[..., order]
    # Levels that mostly fall with the period are of minima.
    sign = -1 if np.nansum(np.sign(np.diff(table[0]))) < 0 else 1

    is_complete = np.isfinite(table).all(-1, keepdims=True)
    interpolate = PchipInterpolator(np.log(periods), np.where(is_complete, table, 0), axis=-1)
    grid = np.geomspace(periods[0], periods[-1], _INTERPOLATED_POINTS)
    curves = np.where(is_complete, sign * interpolate(np.log(grid)), np.nan)

    size_periods = np.array(_in_order(periods_at(curves, grid, sign * sizes), sign))
    is_outside = (size_periods <= grid[0]) | np.isinf(size_periods)
    if is_outside.any():
        warn(
            Note.warning(
                "period_outside_table",
                f"some periods lie beyond the result's own, {grid[0]:g} to {grid[-1]:g} years, and "
                "are left as NaN",
                "run it with a wider range of periods",
            )
        )
    return Answer(*np.where(is_outside, np.nan, size_periods))
