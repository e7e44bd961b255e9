"""`jaxev.fit_joint`: the conditional model for a batch of tables of storms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxev.intervals.result import Answer
from jaxev.methods.resampling import storm_counts
from jaxev.metocean import joint_kernels as kernels
from jaxev.metocean.joint_kernels import LEAST_EXTREMES, Choices, Storms
from jaxev.metocean.limits import normal_scores
from jaxev.numerics.batching import batch_map, padded_length
from jaxev.numerics.checks import MOST_REPEATS, require, require_count, require_level
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.numerics.precision import as_numbers, is_traced, namespace, working_precision
from jaxev.numerics.types import Numeric, static_field

MOST_VARIABLES, MOST_STORMS, MOST_COUNTS = 12, 200_000, 2 * 10**8
_POINTS, _RESAMPLES_TOGETHER, _FEW_POINTS = 2**13, 20, 20


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class JointModel:
    """GPD tails, and the model of Heffernan and Tawn (2004) given each variable in turn.

    Variables are counted from 0, in the order of the columns. Intervals come from resampling storms
    and fitting everything again, with each tail drawn from its posterior given the resample.
    """

    storms: Storms
    quantile: float = static_field()
    constrained: bool = static_field()

    def _run(self, kernel: Callable[..., Any], static: tuple, *shared: Any) -> Any:
        with working_precision(self.storms, shared) as precision:
            storms, shared = precision.adopt((self.storms, shared))
            shape = np.shape(storms.years)
            found = batch_map(kernel, (storms,), shape, static=static, shared=shared, on_cpu=1)
            return precision.deliver(found)

    @property
    def _choices(self) -> Choices:
        return Choices(self.quantile, self.constrained)

    def _resampling(self, resamples: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        n, k = self.storms.values.shape[-2:]
        require_count("resamples", resamples, 0, min(MOST_REPEATS, MOST_COUNTS // n))
        scores = normal_scores(resamples, 4 * k, seed).reshape(resamples, k, 4)
        return storm_counts(resamples, n, seed), scores

    def _index(self, given: int) -> np.int32:
        require_count("given", given, 0, self.storms.values.shape[-1] - 1)
        return np.int32(given)

    def parameters(self) -> dict[str, Numeric]:
        """Each margin's `threshold`, `scale`, `xi` and count of `extremes`; and `a`, `b` and `loglik`,
        by the variable that is given and then by the other. They are NaN with too few extremes."""
        return {"threshold": self.storms.thresholds} | self._run(
            kernels.parameters, (self._choices,)
        )

    def associated(
        self,
        periods: Numeric,
        given: int = 0,
        *,
        level: float = 0.95,
        resamples: int = 1000,
        seed: int = 0,
    ) -> Answer:
        """Each variable's median where one is at its return level, with shape (..., periods, variables)."""
        require_level(level)
        periods = as_numbers(periods, "periods").reshape(-1)
        require(periods, lambda T: T > 0, "a period must be a positive number")
        if (
            not is_traced(self)
            and np.isnan(self.storms.years).all()
            and np.isfinite(self.storms.values).any()
        ):
            raise ValueError("return periods need the length of the record: pass years=")
        shared = periods, self._index(given), *self._resampling(resamples, seed)
        return self._run(kernels.associated, (self._choices, level), *shared)

    def tail_dependence(
        self, levels: Numeric, *, level: float = 0.95, resamples: int = 1000, seed: int = 0
    ) -> Answer:
        """Of the first variable with each other, with shape (..., others, levels, 3).

        The last axis holds chi, P(V > u | U > u), and chi-bar.
        """
        require_level(level)
        levels = as_numbers(levels, "levels").reshape(-1)
        require(levels, lambda u: (u > 0) & (u < 1), "levels must be between 0 and 1")
        return self._run(
            kernels.diagnostics, (level,), levels, self._resampling(max(resamples, 1), seed)[0]
        )

    def simulate(
        self,
        count: int,
        given: int = 0,
        *,
        above: float | None = None,
        smooth: bool = False,
        seed: int = 0,
    ) -> Numeric:
        """Storms in which one variable is over its quantile `above`, with shape (..., count, variables).

        With `smooth`, the residuals come from a kernel density, and so reach beyond those seen.
        """
        require_count("count", count, 1, 10 * MOST_REPEATS)
        above = self.quantile if above is None else above
        require(
            above,
            lambda p: (p >= self.quantile) & (p < 1),
            f"above must be from {self.quantile} to 1",
        )
        rng, k = np.random.default_rng(seed), self.storms.values.shape[-1]
        random = 1 - rng.random((2, count)), rng.standard_normal((k, count))
        least = -np.log(2 * (1 - above))
        return self._run(
            kernels.simulated, (self._choices, smooth), self._index(given), least, *random
        )

    def probability(
        self,
        region: Callable[..., Any],
        *,
        smooth: bool = True,
        level: float = 0.95,
        resamples: int = 200,
        seed: int = 0,
    ) -> Answer:
        """The chance that a storm falls where `region(first, second, ...)` is true, for one table."""
        from scipy.special import ndtr

        if np.ndim(self.storms.years):
            raise ValueError("a probability is for one table of storms, not a batch")
        require_level(level)
        if (few := self.parameters()["extremes"].min()) < LEAST_EXTREMES:
            raise NoEstimate(
                f"a variable has {few} extremes, and a probability needs {LEAST_EXTREMES}"
            )
        counts, scores = self._resampling(resamples + 1, seed)
        counts[0], found = 1, []
        points = normal_scores(_POINTS, 2 + self.storms.values.shape[-1], seed).T
        with working_precision():
            shared = jax.tree.map(np.float64, self.storms), ndtr(points[:2]), points[2:]
            for first in range(0, len(counts), _RESAMPLES_TOGETHER):
                rows = np.minimum(np.arange(first, first + _RESAMPLES_TOGETHER), resamples)
                batched, static = (counts[rows], scores[rows], rows == 0), (self._choices, smooth)
                values, shares = batch_map(
                    kernels.weighted_storms,
                    batched,
                    rows.shape,
                    static=static,
                    shared=shared,
                    on_cpu=1,
                )
                inside = np.asarray(region(*values.swapaxes(0, 1)))
                if inside.dtype != bool or inside.shape != shares.shape:
                    raise ValueError(
                        "a region must be true or false for each storm, such as (hs > 8) & (tz < 9)"
                    )
                if first == 0 and (inside * shares > 0)[0].sum() < _FEW_POINTS:
                    warn(
                        "the region is at the edge of what the model reaches, so its probability is rough"
                    )
                found.extend((inside * shares).sum(1))
        estimate, draws = found[0], found[1 : resamples + 1] or [np.nan]
        lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
        return Answer(estimate, np.minimum(lower, estimate), np.maximum(upper, estimate))


def fit_joint(
    values: Numeric,
    *,
    years: Numeric | None = None,
    quantile: float = 0.7,
    thresholds: Numeric | None = None,
    constrained: bool = True,
) -> JointModel:
    """The conditional model for the extremes of several variables.

    Args:
        values: independent storms, with shape (..., storms, variables). A row with a NaN is left out.
        years: the observed length of the record, which return periods need.
        quantile: the dependence on a variable is fitted where it is over this quantile.
        thresholds: each variable's, for its GPD. By default, and where NaN, the same quantile.
        constrained: keep to the constraints of Keef, Papastathopoulos and Tawn (2013).
    """
    values = as_numbers(values)
    if values.ndim < 2 or not 2 <= values.shape[-1] <= MOST_VARIABLES:
        raise ValueError(
            f"expected values of shape (..., storms, variables), with 2 to {MOST_VARIABLES} variables, "
            f"not {values.shape}"
        )
    require_count("the number of storms", n := values.shape[-2], 1, MOST_STORMS)
    require(values, lambda x: ~np.isinf(x), "values must be finite, or NaN where missing")
    require(
        quantile, lambda q: (q >= 0.55) & (q < 1), "the dependence quantile must be from 0.55 to 1"
    )
    with working_precision(values, years, thresholds) as precision:
        values = precision.cast(values)
        xp, padding = (
            namespace(values),
            [(0, 0)] * (values.ndim - 2) + [(0, padded_length(n) - n), (0, 0)],
        )
        values = xp.where(xp.isnan(values).any(-1, keepdims=True), np.nan, values)
        ordered, count = xp.sort(values, axis=-2), (~xp.isnan(values)).sum(-2, keepdims=True)
        place = quantile * xp.maximum(count - 1, 0)
        low, high = (
            xp.take_along_axis(ordered, f(place).astype(np.int32), -2) for f in (xp.floor, xp.ceil)
        )
        usual = (low + (place % 1).astype(low.dtype) * (high - low))[..., 0, :]
        given = xp.broadcast_to(
            precision.cast(np.nan if thresholds is None else thresholds), usual.shape
        )
        years = xp.broadcast_to(
            precision.cast(np.nan if years is None else years), usual.shape[:-1]
        )
        storms = Storms(
            xp.pad(values, padding, constant_values=np.nan),
            xp.where(xp.isnan(given), usual, given),
            years,
        )
        return JointModel(precision.deliver(storms), float(quantile), bool(constrained))
