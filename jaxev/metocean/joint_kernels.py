"""Margins and dependence together, for one table of storms and any counts of its rows.

A resample is given by how many times it has each row. Shapes are for n storms and k variables.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxev.intervals.result import Answer
from jaxev.kernels.gpd_bends import Excesses
from jaxev.methods.resampling import replicate
from jaxev.metocean.conditional import (
    ConditionalFit,
    fit_conditional,
    refit_to_median,
    weighted_median,
)
from jaxev.metocean.limits import percentile_limits, without_limits
from jaxev.metocean.margins import Margin, RankedVariable, tail_dependence
from jaxev.metocean.tails import drawn_tail
from jaxev.numerics.types import AnyArray, Code, Flag, Scalar

# The fewest storms over the dependence quantile of the conditioning variable.
LEAST_EXTREMES = 15
_LEAST_IN_A_TAIL = 5
_RESAMPLES_TOGETHER = 20
# A higher threshold, of a tail or of the dependence, keeps one in so many of the values over it.
_THINNING = 3
# Importance sampling draws the far tail from an exponential with this scale, in place of 1.
_TAIL_STRETCH = 3.0

Counts = Float[Array, " n"]
LaplaceValues = Float[Array, "k n"]
# For each variable: three for a draw of its tail, and one that chooses the tail's threshold.
Scores = Float[Array, "k 4"]


class DependenceOptions(NamedTuple):
    """The static options of the dependence, as `jaxev.fit_joint` describes them."""

    quantile: float
    constrained: bool


class StormPeaks(NamedTuple):
    """A table of independent storms.

    Attributes:
        values: Each variable in each storm. Rows with any NaN are padding.
        thresholds: Each variable's, over which its margin is a GPD.
        years: The observed length of the record, or NaN if it is unknown.
    """

    values: Float[AnyArray, "... n k"]
    thresholds: Float[AnyArray, "... k"]
    years: Float[AnyArray, "..."]


class ConditionalModel(NamedTuple):
    """Every variable's dependence on one of them, whose own a is 1.

    Attributes:
        fits: Those of the k variables, along a first axis.
        counts: How many times each row of the residuals is counted.
        threshold: The conditioning variable's, on the Laplace scale.
    """

    fits: ConditionalFit
    counts: Float[Array, " rows"]
    threshold: Scalar

    def sample(
        self, x: Float[Array, " m"], uniforms: Float[Array, " m"], noise: Array, smooth: bool
    ) -> Float[Array, "k m"]:
        """Return every variable on the Laplace scale, where the conditioning one is x.

        Each uniform picks a whole row of residuals, which keeps the others' dependence. With `smooth`,
        the standard normal `noise` makes that a draw from a kernel density.
        """
        fits = self.fits
        weights = self.counts / self.counts.sum()
        rows = jnp.minimum(jnp.searchsorted(jnp.cumsum(weights), uniforms), len(weights) - 1)
        z = fits.residuals[:, rows]
        if smooth:
            # Silverman's bandwidth, with the variance kept as it was.
            mean = (fits.residuals @ weights)[:, None]
            bandwidth = 1.06 * self.counts.sum() ** -0.2
            deviation = jnp.sqrt((fits.residuals - mean) ** 2 @ weights)[:, None]
            z = mean + (z - mean + bandwidth * deviation * noise) / jnp.hypot(1, bandwidth)
        return fits.a[:, None] * x[None] + x[None] ** fits.b[:, None] * z


def _upper_excesses(variable: RankedVariable) -> Excesses:
    """Return the excesses over a threshold that keeps the highest third of a variable's tail."""
    count = jnp.maximum((variable.excesses.sizes > 0).sum() // _THINNING, 2 * LEAST_EXTREMES)
    row = variable.order[jnp.maximum(len(variable.order) - 1 - count, 0)]
    threshold = jnp.maximum(variable.values[row], variable.excesses.threshold)
    return Excesses.of(variable.values, threshold)


class PreparedStorms(NamedTuple):
    """The part of the work on a table that all resamples share.

    Attributes:
        variables: The k variables, along a first axis.
        present: 1 for a storm, and 0 for padding. These are the counts of the record itself.
        quantiles: Each variable's dependence quantile, in its own units.
        upper_excesses: Each variable's excesses over a higher threshold than its own.
    """

    variables: RankedVariable
    present: Counts
    quantiles: Float[Array, " k"]
    upper_excesses: Excesses

    @classmethod
    def of(cls, options: DependenceOptions, storms: StormPeaks) -> "PreparedStorms":
        """Rank one table's variables."""
        is_present = ~jnp.isnan(storms.values).any(1)
        values = jnp.where(is_present[:, None], storms.values, jnp.nan)
        quantiles = jnp.nanquantile(jax.lax.stop_gradient(values), options.quantile, axis=0)
        variables = jax.vmap(RankedVariable.of)(values.T, storms.thresholds)
        upper_excesses = jax.vmap(_upper_excesses)(variables)
        return cls(variables, is_present.astype(quantiles.dtype), quantiles, upper_excesses)

    def extreme_counts(self) -> Int[Array, " k"]:
        """Return the number of storms over each variable's dependence quantile."""
        return (self.variables.values > self.quantiles[:, None]).sum(1)

    def has_enough_for(self, conditioning: Code) -> Flag:
        """Whether there are enough storms to condition on a variable, and to fit every tail."""
        tail_counts = (self.variables.excesses.sizes > 0).sum(1)
        has_extremes = self.extreme_counts()[conditioning] >= LEAST_EXTREMES
        return has_extremes & (tail_counts >= _LEAST_IN_A_TAIL).all()

    def fit_margins(self, counts: Counts, exact: bool) -> tuple[Margin, LaplaceValues]:
        """Return every variable's margin, and its values on the Laplace scale."""
        margins = jax.vmap(lambda variable: Margin.of(variable, counts, exact))(self.variables)
        return margins, jax.vmap(Margin.to_laplace)(margins, self.variables)

    def fit_dependence(
        self,
        options: DependenceOptions,
        laplace: LaplaceValues,
        counts: Counts,
        exact: bool,
        conditioning: Code,
        thinning: Scalar | int = 1,
        of_median: bool = False,
    ) -> ConditionalModel:
        """Fit every variable given one, on the highest 1 / `thinning` of its extremes.

        With `of_median`, the slopes are those of the conditional medians.
        """
        k, n = laplace.shape
        # The highest rows, as many as could be over the quantile.
        row_count = min(n, int((1 - options.quantile) * n) + 2)
        rows = self.variables.order[conditioning, -row_count:]
        rank_from_top = jnp.arange(len(rows), 0, -1)
        used_count = self.extreme_counts()[conditioning] / thinning
        is_extreme = self.variables.values[conditioning, rows] > self.quantiles[conditioning]
        is_used = is_extreme & (rank_from_top <= jnp.maximum(used_count, 2 * LEAST_EXTREMES))
        row_counts = counts[rows] * is_used

        others = (conditioning + 1 + jnp.arange(k - 1)) % k
        fit = partial(fit_conditional, constrained=options.constrained, exact=exact)
        fit_each = jax.vmap(fit, (None, 0, None))
        fits = fit_each(laplace[conditioning, rows], laplace[others][:, rows], row_counts)
        if of_median:
            refit_each = jax.vmap(refit_to_median, (0, None, None))
            fits = refit_each(fits, laplace[conditioning, rows], row_counts)

        def for_all_variables(of_others: Array, of_itself: float) -> Array:
            shape = (k, *of_others.shape[1:])
            return jnp.full(shape, of_itself, of_others.dtype).at[others].set(of_others)

        on_itself = ConditionalFit(a=1, b=0, loglik=jnp.nan, residuals=0)
        fits = jax.tree.map(for_all_variables, fits, on_itself)
        threshold = -jnp.log(2 * jnp.maximum(row_counts.sum(), 1) / counts.sum())
        return ConditionalModel(fits, row_counts, threshold)

    def with_drawn_tails(
        self, margins: Margin, counts: Counts, scores: Scores, is_upper: Bool[Array, " k"]
    ) -> Margin:
        """Return margins whose tails are drawn from their posteriors.

        A resample's fitted tail leads to the Laplace scale and back, so its error would cancel.
        Where `is_upper`, the draw is over a higher threshold, for a tail that is slow to become a GPD.
        """
        draw = jax.vmap(lambda excesses, scores: drawn_tail(excesses, counts, scores[:3]))
        usual_tails = draw(self.variables.excesses, scores)
        upper_tails = draw(self.upper_excesses, scores)
        has_upper_tail = (self.upper_excesses.sizes > 0).sum(1) >= LEAST_EXTREMES
        takes_upper_tail = is_upper & has_upper_tail
        choose = partial(jax.vmap(jnp.where), takes_upper_tail)
        return margins._replace(tail=jax.tree.map(choose, upper_tails, usual_tails))

    def map_resamples(
        self, function: Callable[..., Array], counts: Float[Array, "resamples n"], *others: Array
    ) -> Array:
        """Call `function(counts, *others)` for each resample, with no count for padding."""
        counts = counts.astype(self.present.dtype) * self.present[None]
        chunk_size = math.gcd(len(counts), _RESAMPLES_TOGETHER)
        return replicate(lambda row: function(*row), (counts, *others), chunk_size=chunk_size)


def _from_laplace(margins: Margin, laplace: Float[Array, "k m"]) -> Float[Array, "k m"]:
    return jax.vmap(Margin.from_laplace)(margins, laplace)


def parameters(options: DependenceOptions, storms: StormPeaks) -> dict[str, Array]:
    """Return the fitted parameters, as `JointModel.parameters` describes them."""
    table = PreparedStorms.of(options, storms)
    margins, laplace = table.fit_margins(table.present, exact=True)
    each_variable = jnp.arange(len(laplace))
    fit_given = partial(table.fit_dependence, options, laplace, table.present, True)
    fits = jax.vmap(fit_given)(each_variable).fits
    has_enough = jax.vmap(table.has_enough_for)(each_variable)[:, None]
    return {
        "a": jnp.where(has_enough, fits.a, jnp.nan),
        "b": jnp.where(has_enough, fits.b, jnp.nan),
        "loglik": jnp.where(has_enough, fits.loglik, jnp.nan),
        "scale": margins.tail.scale,
        "xi": margins.tail.xi,
        "extremes": table.extreme_counts(),
    }


def associated_values(
    options: DependenceOptions,
    level: float,
    storms: StormPeaks,
    periods: Float[Array, " periods"],
    conditioning: Code,
    counts: Float[Array, "resamples n"],
    scores: Float[Array, "resamples k 4"],
) -> Answer:
    """Return each variable's median where one is at its return level, with shape (periods, k).

    The forms of the dependence and of the tails hold only far out, and one record cannot show from
    where. So each is fitted over its own threshold and over a higher one, and the limits are the
    outermost of the four intervals, which hold the truth if any one of them does.
    """
    table = PreparedStorms.of(options, storms)

    def medians(margins: Margin, model: ConditionalModel, counts: Counts) -> Array:
        fits = model.fits
        threshold = -jnp.log(2 * table.extreme_counts()[conditioning] / table.present.sum())
        x = jnp.log(counts.sum() * periods / storms.years / 2)[None]
        z = jax.vmap(weighted_median, (0, None))(fits.residuals, model.counts)
        y = fits.a[:, None] * x + jnp.maximum(x, 0.01) ** fits.b[:, None] * z[:, None]
        return jnp.where(x > threshold, _from_laplace(margins, y), jnp.nan).T

    def resampled_medians(counts: Counts, scores: Scores) -> Float[Array, "2 2 periods k"]:
        margins, laplace = table.fit_margins(counts, exact=False)
        # The constraints pull a strong dependence down, and would cut off the highest resamples.
        unconstrained = options._replace(constrained=False)
        fit = partial(table.fit_dependence, unconstrained, laplace, counts, False, conditioning)
        models = jax.vmap(partial(fit, of_median=True))(jnp.array([1, _THINNING], counts.dtype))

        def for_each_model(is_upper: Flag) -> Array:
            drawn_margins = table.with_drawn_tails(margins, counts, scores, is_upper[None])
            return jax.vmap(lambda model: medians(drawn_margins, model, counts))(models)

        return jax.vmap(for_each_model)(jnp.array([False, True]))

    margins, laplace = table.fit_margins(table.present, exact=True)
    model = table.fit_dependence(options, laplace, table.present, True, conditioning)
    estimate = medians(margins, model, table.present)
    estimate = jnp.where(table.has_enough_for(conditioning), estimate, jnp.nan)
    if not len(counts):
        return without_limits(estimate)
    draws = table.map_resamples(resampled_medians, counts, scores)
    _, lowers, uppers = percentile_limits(estimate[None, None], draws, level)
    return Answer(estimate, lowers.min((0, 1)), uppers.max((0, 1)))


def dependence_measures(
    level: float,
    storms: StormPeaks,
    probabilities: Float[Array, " levels"],
    counts: Float[Array, "resamples n"],
) -> Answer:
    """Return `tail_dependence` of the first variable with each other: (k - 1, levels, 3)."""
    # Only the ranks are used, so any options will do.
    table = PreparedStorms.of(DependenceOptions(quantile=0.5, constrained=False), storms)

    def measures(counts: Counts) -> Array:
        uniforms = jax.vmap(RankedVariable.to_uniform, (0, None))(table.variables, counts)

        def with_first(other: Float[Array, " n"]) -> Float[Array, "levels 3"]:
            return jax.vmap(partial(tail_dependence, uniforms[0], other, counts))(probabilities)

        return jax.vmap(with_first)(uniforms[1:])

    return percentile_limits(measures(table.present), table.map_resamples(measures, counts), level)


def simulate_storms(
    options: DependenceOptions,
    smooth: bool,
    storms: StormPeaks,
    conditioning: Code,
    least_x: Scalar,
    uniforms: Float[Array, "2 m"],
    noise: Float[Array, "k m"],
) -> Float[Array, "m k"]:
    """Return storms in which the conditioning variable is over `least_x` on the Laplace scale."""
    table = PreparedStorms.of(options, storms)
    margins, laplace = table.fit_margins(table.present, exact=True)
    model = table.fit_dependence(options, laplace, table.present, True, conditioning)
    x = least_x - jnp.log(uniforms[0])
    values = _from_laplace(margins, model.sample(x, uniforms[1], noise, smooth))
    return jnp.where(table.has_enough_for(conditioning), values.T, jnp.nan)


def weighted_storms(
    options: DependenceOptions,
    smooth: bool,
    counts: Counts,
    scores: Scores,
    is_estimate: Flag,
    storms: StormPeaks,
    uniforms: Float[Array, "2 m"],
    noise: Float[Array, "k m"],
) -> tuple[Float[Array, "k points"], Float[Array, " points"]]:
    """Return points that stand for the whole distribution of storms, and each one's probability.

    The body is the record's own. Beyond it, each variable's model serves where that variable is the
    largest on the Laplace scale, with far more points in the far tail than it has storms. The tails
    are the fitted ones if `is_estimate`, and are otherwise drawn.
    """
    table = PreparedStorms.of(options, storms)
    counts = counts.astype(table.present.dtype) * table.present
    margins, laplace = table.fit_margins(counts, exact=False)
    drawn_margins = table.with_drawn_tails(margins, counts, scores, is_upper=scores[:, 3] > 0)
    margins = jax.tree.map(partial(jnp.where, is_estimate), margins, drawn_margins)
    fit_given = partial(table.fit_dependence, options, laplace, counts, False)
    models = jax.vmap(fit_given)(jnp.arange(len(laplace)))
    threshold = models.threshold.max()

    x = threshold - _TAIL_STRETCH * jnp.log(uniforms[0])
    # By variable, conditioning variable and point.
    y = jax.vmap(lambda model: model.sample(x, uniforms[1], noise, smooth), out_axes=1)(models)
    importance = _TAIL_STRETCH * jnp.exp(-x) / 2 / uniforms[0] / len(x)
    conditioning_is_largest = y.max(0) <= x[None] * (1 + 1e-6)
    tail_weights = importance * conditioning_is_largest
    tail_points = _from_laplace(margins, y.reshape(len(y), -1))

    body_weights = counts * (laplace.max(0) <= threshold) / counts.sum()
    points = jnp.hstack([table.variables.values, tail_points])
    return points, jnp.concatenate([body_weights, tail_weights.ravel()])
