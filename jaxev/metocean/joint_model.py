"""`jaxev.fit_joint`: the conditional model for a batch of tables of storms."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxev.intervals.result import Answer
from jaxev.methods.resampling import storm_counts
from jaxev.metocean import joint_kernels as kernels
from jaxev.metocean.joint_kernels import LEAST_EXTREMES, DependenceOptions, StormPeaks
from jaxev.metocean.limits import normal_scores
from jaxev.numerics.batching import batch_map, padded_length
from jaxev.numerics.checks import MOST_REPEATS, require, require_count, require_level
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.precision import as_numbers, is_traced, namespace, working_precision
from jaxev.numerics.types import AnyArray, Numeric, PyTree, static_field

_MOST_VARIABLES = 12
_MOST_STORMS = 200_000
# The limit on resamples times storms, which is the size of the array of counts.
MOST_COUNTS = 2 * 10**8
# A region's probability is summed over this many points in each variable's tail.
_TAIL_POINTS = 2**13
_FEWEST_POINTS_IN_REGION = 20
_RESAMPLES_TOGETHER = 20


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class JointModel:
    """The joint extremes of several variables, as `fit_joint` returns them.

    Each margin is empirical up to a threshold, and a GPD above it. On the Laplace scale, and given
    that one variable X is large, each other is a X + X ** b Z (Heffernan and Tawn 2004).

    Variables are counted from 0, in the order of the columns. Intervals come from resampling storms
    and fitting everything again, with each tail drawn from its posterior given the resample.

    Attributes:
        storms: The values, their thresholds, and the length of the record.
        quantile: The quantile of X over which the dependence is fitted.
        constrained: Whether the fit keeps to the constraints of Keef, Papastathopoulos and Tawn (2013).
    """

    storms: StormPeaks
    quantile: float = static_field()
    constrained: bool = static_field()

    def parameters(self) -> dict[str, Numeric]:
        """Fit the margins, and the dependence on each variable in turn.

        Returns:
            Each margin's `threshold`, `scale`, `xi` and count of `extremes`, with shape
            (..., variables). Also `a`, `b` and `loglik`, with shape (..., variables, variables), by
            the conditioning variable and then the other. These three are NaN with too few extremes.
        """
        fitted = self._run(kernels.parameters, static=(self._options,))
        return {"threshold": self.storms.thresholds} | fitted

    def associated(
        self,
        periods: Numeric,
        given: int = 0,
        *,
        level: float = 0.95,
        resamples: int = 1000,
        seed: int = 0,
    ) -> Answer:
        """Find each variable's median in storms where one variable is at its return level.

        The limits are the outermost of four intervals, with the dependence and the tails each fitted
        over their own threshold and over a higher one. Their resamples are not constrained.

        Args:
            periods: Return periods in years. They are flattened.
            given: The conditioning variable.
            level: The confidence level.
            resamples: Their number. With 0, the limits are NaN.
            seed: The seed of the resamples.

        Returns:
            The medians and their limits, with shape (..., periods, variables). They are NaN for a
            period whose level is under the dependence quantile, and with too few extremes.

        Raises:
            ValueError: If a period is not positive, or the model was fitted without `years=`.
        """
        require_level(level)
        periods = as_numbers(periods, "periods").reshape(-1)
        require(periods, lambda period: period > 0, "a period must be a positive number")
        if not is_traced(self):
            has_values = np.isfinite(self.storms.values).any()
            if has_values and np.isnan(self.storms.years).all():
                raise ValueError("return periods need the length of the record: pass `years=`")
        conditioning = self._checked_variable(given)
        counts, scores = self._draw_resamples(resamples, seed)
        return self._run(
            kernels.associated_values,
            static=(self._options, level),
            shared=(periods, conditioning, counts, scores),
        )

    def tail_dependence(
        self, levels: Numeric, *, level: float = 0.95, resamples: int = 1000, seed: int = 0
    ) -> Answer:
        """Measure the first variable's tail dependence with each other, from their ranks alone.

        For uniform U and V, chi(u) = 2 - log P(U < u, V < u) / log u, and chi-bar(u) =
        2 log(1 - u) / log P(U > u, V > u) - 1 (Coles, Heffernan and Tawn 1999).

        Args:
            levels: The probabilities u. They are flattened.
            level: The confidence level.
            resamples: Their number.
            seed: The seed of the resamples.

        Returns:
            The measures and their limits, with shape (..., others, levels, 3). The last axis holds
            chi, P(V > u | U > u), and chi-bar.

        Raises:
            ValueError: If a probability is not between 0 and 1.
        """
        require_level(level)
        levels = as_numbers(levels, "levels").reshape(-1)
        require(levels, lambda u: (u > 0) & (u < 1), "levels must be between 0 and 1")
        counts, _ = self._draw_resamples(max(resamples, 1), seed)
        return self._run(kernels.dependence_measures, static=(level,), shared=(levels, counts))

    def simulate(
        self,
        count: int,
        given: int = 0,
        *,
        above: float | None = None,
        smooth: bool = False,
        seed: int = 0,
    ) -> Numeric:
        """Simulate storms in which one variable is extreme.

        Args:
            count: The number of storms.
            given: The conditioning variable.
            above: The quantile of it that they exceed; by default the model's `quantile`.
            smooth: Whether the residuals come from a kernel density, and so extend beyond those seen.
            seed: The seed of the simulation.

        Returns:
            Storms with shape (..., count, variables). They are NaN with too few extremes.

        Raises:
            ValueError: If `above` is under the model's `quantile`, or is not under 1.
        """
        require_count("count", count, 1, 10 * MOST_REPEATS)
        if above is None:
            above = self.quantile
        require(
            above,
            lambda p: (p >= self.quantile) & (p < 1),
            f"above must be from {self.quantile} to 1",
        )
        rng = np.random.default_rng(seed)
        # These exclude zero, whose log is taken.
        uniforms = 1 - rng.random((2, count))
        noise = rng.standard_normal((self._variable_count, count))
        least_x = -np.log(2 * (1 - above))
        return self._run(
            kernels.simulate_storms,
            static=(self._options, smooth),
            shared=(self._checked_variable(given), least_x, uniforms, noise),
        )

    def probability(
        self,
        region: Callable[..., Numeric],
        *,
        smooth: bool = True,
        level: float = 0.95,
        resamples: int = 200,
        seed: int = 0,
    ) -> Answer:
        """Find the probability that a storm falls in a region, for one table of storms.

        Args:
            region: A function with an array for each variable, which says where the region is, such
                as `lambda hs, tz: (hs > 8) & (tz < 9)`.
            smooth: As for `simulate`.
            level: The confidence level.
            resamples: Their number. With 0, the limits are NaN.
            seed: The seed of the resamples and of the integration.

        Returns:
            The probability in one storm, and its limits.

        Raises:
            ValueError: For a batch of tables, or a region that is not true or false for each storm.
            NoEstimate: If any variable has too few extremes.
        """
        if np.ndim(self.storms.years):
            raise ValueError("a probability is for one table of storms, not a batch")
        require_level(level)
        fewest = self.parameters()["extremes"].min()
        if fewest < LEAST_EXTREMES:
            raise NoEstimate(
                f"a variable has {fewest} extremes, and a probability needs {LEAST_EXTREMES}"
            )
        probabilities = self._region_probabilities(region, smooth, resamples, seed)
        estimate = probabilities[0]
        resampled = probabilities[1:] or [np.nan]
        lower, upper = np.quantile(resampled, [(1 - level) / 2, (1 + level) / 2])
        return Answer(estimate, np.minimum(lower, estimate), np.maximum(upper, estimate))

    def _region_probabilities(
        self, region: Callable[..., Numeric], smooth: bool, resamples: int, seed: int
    ) -> list[float]:
        """Return a region's probability for the record itself, and then for each resample."""
        from scipy.special import ndtr

        counts, scores = self._draw_resamples(resamples + 1, seed)
        counts[0] = 1
        normals = normal_scores(_TAIL_POINTS, 2 + self._variable_count, seed).T
        uniforms = ndtr(normals[:2])
        noise = normals[2:]
        probabilities: list[float] = []
        with working_precision():
            storms = jax.tree.map(np.float64, self.storms)
            for start in range(0, len(counts), _RESAMPLES_TOGETHER):
                # The last chunk repeats its last row, so that all chunks share a compilation.
                rows = np.minimum(np.arange(start, start + _RESAMPLES_TOGETHER), resamples)
                is_estimate = rows == 0
                points, weights = batch_map(
                    kernels.weighted_storms,
                    (counts[rows], scores[rows], is_estimate),
                    rows.shape,
                    static=(self._options, smooth),
                    shared=(storms, uniforms, noise),
                    on_cpu=1,
                )
                weights_inside = _is_inside(region, points) * weights
                if start == 0 and (weights_inside[0] > 0).sum() < _FEWEST_POINTS_IN_REGION:
                    text = "few simulated storms fall in the region, so its probability is rough"
                    warn(Note.warning("region_rarely_simulated", text))
                probabilities.extend(weights_inside.sum(1))
        return probabilities[: resamples + 1]

    @property
    def _options(self) -> DependenceOptions:
        return DependenceOptions(self.quantile, self.constrained)

    @property
    def _variable_count(self) -> int:
        return self.storms.values.shape[-1]

    def _checked_variable(self, index: int) -> np.int32:
        require_count("given", index, 0, self._variable_count - 1)
        return np.int32(index)

    def _draw_resamples(self, resamples: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each resample's counts of the storms, and the normal scores of its drawn tails."""
        n, k = self.storms.values.shape[-2:]
        require_count("resamples", resamples, 0, min(MOST_REPEATS, MOST_COUNTS // n))
        scores = normal_scores(resamples, 4 * k, seed).reshape(resamples, k, 4)
        return storm_counts(resamples, n, seed), scores

    def _run(self, kernel: Callable[..., PyTree], static: tuple, shared: tuple = ()) -> PyTree:
        """Call `kernel(*static, storms, *shared)` for each table of the batch."""
        with working_precision(self.storms, shared) as precision:
            storms, shared = precision.adopt((self.storms, shared))
            shape = np.shape(storms.years)
            results = batch_map(kernel, (storms,), shape, static=static, shared=shared, on_cpu=1)
            return precision.deliver(results)


def _is_inside(
    region: Callable[..., Numeric], points: Float[np.ndarray, "resamples k points"]
) -> Bool[np.ndarray, "resamples points"]:
    """Evaluate a user's region at some points, and check what it gives."""
    columns = points.swapaxes(0, 1)
    is_inside = np.asarray(region(*columns))
    if is_inside.dtype != bool or is_inside.shape != columns.shape[1:]:
        raise ValueError(
            "a region must be true or false for each storm, such as (hs > 8) & (tz < 9)"
        )
    return is_inside


def _column_quantiles(
    values: Float[AnyArray, "... n k"], quantile: float
) -> Float[AnyArray, "... k"]:
    """Return each variable's quantile without its NaN, and with no warning for an empty table."""
    xp = namespace(values)
    ordered = xp.sort(values, axis=-2)
    counts = (~xp.isnan(values)).sum(-2, keepdims=True)
    position = quantile * xp.maximum(counts - 1, 0)
    below = xp.take_along_axis(ordered, xp.floor(position).astype(np.int32), -2)
    above = xp.take_along_axis(ordered, xp.ceil(position).astype(np.int32), -2)
    fraction = (position % 1).astype(below.dtype)
    return (below + fraction * (above - below))[..., 0, :]


def fit_joint(
    values: Numeric,
    *,
    years: Numeric | None = None,
    quantile: float = 0.7,
    thresholds: Numeric | None = None,
    constrained: bool = True,
) -> JointModel:
    """Set up the conditional model of Heffernan and Tawn (2004) for several variables' extremes.

    Args:
        values: Independent storms, with shape (..., storms, variables) and 2 to 12 variables. A row
            with a NaN is left out.
        years: The observed length of the record, which return periods need.
        quantile: The dependence on a variable is fitted where it is over this quantile, from 0.55 to 1.
        thresholds: Each variable's, for its GPD. By default, and where NaN, the same quantile.
        constrained: Whether to keep to the constraints of Keef, Papastathopoulos and Tawn (2013).

    Returns:
        The model, whose methods fit it and give its parameters, associated values and probabilities.

    Raises:
        ValueError: If the values have another shape or include an infinity, or the quantile is out of
            range.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> storms = rng.multivariate_normal([5, 9], [[1, 0.7], [0.7, 1]], 500)  # simulated
        >>> model = fit_joint(storms, years=25)
        >>> model.storms.thresholds.round()
        array([ 6., 10.])
    """
    values = as_numbers(values)
    if values.ndim < 2 or not 2 <= values.shape[-1] <= _MOST_VARIABLES:
        raise ValueError(
            f"expected values of shape (..., storms, variables), with 2 to {_MOST_VARIABLES} "
            f"variables, not {values.shape}"
        )
    n = values.shape[-2]
    require_count("the number of storms", n, 1, _MOST_STORMS)
    require(values, lambda x: ~np.isinf(x), "values must be finite, or NaN where missing")
    require(
        quantile, lambda q: (q >= 0.55) & (q < 1), "the dependence quantile must be from 0.55 to 1"
    )
    with working_precision(values, years, thresholds) as precision:
        values = precision.cast(values)
        years = precision.cast(np.nan if years is None else years)
        thresholds = precision.cast(np.nan if thresholds is None else thresholds)
        xp = namespace(values)
        is_incomplete = xp.isnan(values).any(-1, keepdims=True)
        values = xp.where(is_incomplete, np.nan, values)

        default_thresholds = _column_quantiles(values, quantile)
        thresholds = xp.broadcast_to(thresholds, default_thresholds.shape)
        thresholds = xp.where(xp.isnan(thresholds), default_thresholds, thresholds)
        years = xp.broadcast_to(years, values.shape[:-2])
        # Tables of like lengths then share a compilation.
        padding = [(0, 0)] * values.ndim
        padding[-2] = (0, padded_length(n) - n)
        storms = StormPeaks(xp.pad(values, padding, constant_values=np.nan), thresholds, years)
        return JointModel(precision.deliver(storms), float(quantile), bool(constrained))
