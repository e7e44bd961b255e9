"""Return periods and design lives. Each is read off the return levels and their limits, and so
its own limits hold as often as theirs do."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxev.estimates.estimate import Estimate
from jaxev.intervals.dispatch import interval
from jaxev.intervals.inversion import period_grid, periods_at
from jaxev.intervals.result import Answer
from jaxev.models.base import At
from jaxev.numerics.checks import require
from jaxev.numerics.notes import warn
from jaxev.numerics.precision import as_numbers, is_traced, namespace
from jaxev.numerics.types import Numeric

_PERIODS, _LONGEST_LIFE = 40, 1000


def is_time(name: str) -> bool:
    return name.lower() in ("year", "time")


class Life(NamedTuple):
    """Its length, and each covariate's value in each of its years."""

    years: float
    path: At = None

    @classmethod
    def read(cls, life: Any, lines: tuple[str, ...], peaks: bool) -> "Life":
        """From a number of years, from text such as "2025-2074", or from a path."""
        if isinstance(life, Mapping):
            lengths = {np.size(x) for x in life.values()} - {1}
            if len(lengths) != 1:
                raise ValueError("a path gives each covariate one value a year, or one in all")
            return cls(lengths.pop(), dict(life))
        if isinstance(life, range) and len(life):
            life = f"{life[0]}-{life[-1]}"
        span = re.fullmatch(r"\s*(\d+)\s*[-:\u2013]\s*(\d+)\s*", str(life))
        try:
            years = int(span[2]) - int(span[1]) + 1 if span else float(life)
        except (TypeError, ValueError):
            years = np.nan
        if not 0 < years <= _LONGEST_LIFE:
            raise ValueError(
                f"a life is up to {_LONGEST_LIFE:,} years, such as 50 or 2025-2074, not {life!r}"
            )
        if not (timed := [x for x in lines if is_time(x)]):
            return cls(years)
        if span is None:
            raise ValueError("under a trend, give the life's first and last years: 2025-2074, say")
        return cls(years, {timed[0]: int(span[1]) + np.arange(years) + peaks / 2})


class Curves(NamedTuple):
    """`levels(periods, path)` is an `Answer`; along a path, that of the mean hazard of its years.

    `rate` is the largest yearly rate of peaks, and None for yearly extremes. `lines` names the
    covariates that are not periodic.
    """

    levels: Callable[[np.ndarray, At], Any]
    rate: float | None
    sign: int
    lines: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, fit: Estimate, method: Any = None, level: float = 0.95, at: At = None, **more: Any
    ) -> "Curves":
        """Return an estimate's curves. The arguments are those of `jaxev.interval`."""

        def levels(periods: Numeric, path: At) -> Answer:
            limits = interval(
                fit, periods, method, level, at={**(at or {}), **(path or {})}, **more
            )
            return Answer(limits.estimate, limits.lower, limits.upper)

        return cls(levels, fit.top_rate, fit.sign, fit.lines)

    def return_periods(self, sizes: Numeric, path: At = None) -> Answer:
        """In years. One over 10^9 years is infinite, and a size under the threshold has none."""
        sizes = self.sign * _finite(sizes)
        periods = period_grid(self.rate, _PERIODS)
        levels = self.levels(periods, path)
        xp = namespace(levels, sizes)
        curves = self.sign * xp.stack(levels)
        shortest_period = 1.0 if self.rate is None else 1 / self.rate
        middle, *ends = periods_at(curves, periods, sizes, shortest_period)
        if self.rate is not None:
            least = xp.where(xp.isnan(curves[0]), np.inf, curves[0]).min(-1)
            least = least.reshape(least.shape + (1,) * sizes.ndim)
            middle = xp.where(least > xp.broadcast_to(sizes, middle.shape), np.nan, middle)[()]
        longest, shortest = ends[:: self.sign]
        return Answer(middle, xp.minimum(shortest, middle), xp.maximum(longest, middle))

    def life_levels(self, life: Any, risks: Numeric) -> Answer:
        """Return the levels that are exceeded at least once in a life, with these chances."""
        life = Life.read(life, self.lines, self.rate is not None)
        risks = checked_risks(risks)
        xp = namespace(risks)
        hazard = -xp.log1p(-xp.ravel(risks)) / life.years
        yearly = -xp.expm1(-hazard) if self.rate is None else hazard
        levels = self.levels(1 / yearly, life.path)
        return Answer(*(x.reshape(x.shape[:-1] + risks.shape)[()] for x in levels))

    def life_risks(self, life: Any, sizes: Numeric) -> Answer:
        """Return the chance that each size is exceeded at least once in a life."""
        life = Life.read(life, self.lines, self.rate is not None)
        estimate, shortest, longest = self.return_periods(sizes, life.path)
        xp = namespace(estimate)
        yearly = 1 / xp.stack([estimate, longest, shortest])
        hazard = -xp.log1p(-yearly) if self.rate is None else yearly
        return Answer(*-xp.expm1(-life.years * hazard))


def checked_risks(risks: Numeric) -> Numeric:
    risks = as_numbers(risks, "risk")
    require(risks, lambda p: (p > 0) & (p < 1), "a risk must lie between 0 and 1, such as 0.1")
    return risks


def _finite(sizes: Numeric) -> np.ndarray:
    require(sizes := as_numbers(sizes, "levels"), np.isfinite, "a level must be finite")
    return sizes if is_traced(sizes) else np.asarray(sizes, np.float64)


def tabulated_periods(table: np.ndarray, periods: np.ndarray, sizes: Numeric) -> Answer:
    """From levels and their limits with shape (3, ..., periods); NaN where a period lies beyond those."""
    from scipy.interpolate import PchipInterpolator

    sizes, (periods, order) = _finite(sizes), np.unique(periods, return_index=True)
    if len(periods) < 3:
        raise ValueError(
            "this result's return periods are read off its table, which needs three periods or "
            "more; run it with periods such as 2,5,10,20,50,100,1000"
        )
    table, fine = table[..., order], np.geomspace(periods[0], periods[-1], 200)
    sign = -1 if np.nansum(np.sign(np.diff(table[0]))) < 0 else 1
    known = np.isfinite(table).all(-1, keepdims=True)
    curves = PchipInterpolator(np.log(periods), np.where(known, table, 0), axis=-1)(np.log(fine))
    middle, *ends = periods_at(np.where(known, sign * curves, np.nan), fine, sign * sizes)
    found = np.array([middle, *ends[::-sign]])
    if (beyond := (found <= fine[0]) | np.isinf(found)).any():
        warn(
            f"some periods lie beyond the result's own, {fine[0]:g} to {fine[-1]:g} years, and "
            "are left as NaN; run it with a wider range of periods"
        )
    return Answer(*np.where(beyond, np.nan, found))
