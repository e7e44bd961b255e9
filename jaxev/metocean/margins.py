"""Each variable's distribution, empirical up to a threshold and a GPD above; and the Laplace scale."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxev.estimates.estimate import Estimate
from jaxev.kernels.gpd_bends import Excesses
from jaxev.metocean.tails import fitted_tail, log_share_over, value_at
from jaxev.numerics.types import Elementwise, Scalar

Column = Float[Array, " n"]


class RankedVariable(NamedTuple):
    """What every resample needs of one variable.

    Attributes:
        values: Its value in each storm. Padding takes the least value, and is given no count.
        order: The rows in rising order of value.
        rows_below: For each row, the number of rows with a lower value.
        rows_up_to: The number with a lower or equal value.
        excesses: The values over the variable's threshold.
    """

    values: Column
    order: Int[Array, " n"]
    rows_below: Int[Array, " n"]
    rows_up_to: Int[Array, " n"]
    excesses: Excesses

    @classmethod
    def of(cls, values: Column, threshold: Scalar) -> "RankedVariable":
        """Rank a column in which NaN marks padding."""
        values = jnp.where(jnp.isnan(values), jnp.nan_to_num(jnp.nanmin(values)), values)
        order = jnp.argsort(values)
        rows_below = jnp.searchsorted(values[order], values, "left")
        rows_up_to = jnp.searchsorted(values[order], values, "right")
        return cls(values, order, rows_below, rows_up_to, Excesses.of(values, threshold))

    def cumulative_counts(self, counts: Column) -> Float[Array, " n+1"]:
        """Return the running total of the rows' counts in rising order of value, from zero."""
        return jnp.cumsum(jnp.pad(counts[self.order], (1, 0)))

    def to_uniform(self, counts: Column) -> Column:
        """Return each row's mean rank over n + 1."""
        cumulative = self.cumulative_counts(counts)
        twice_rank = cumulative[self.rows_below] + cumulative[self.rows_up_to] + 1
        return twice_rank / (2 * cumulative[-1] + 2)


class Margin(NamedTuple):
    """One variable's distribution, for one set of counts of the storms.

    Attributes:
        sorted_values: The values in rising order.
        cumulative_counts: The running total of their counts, from zero.
        tail: The GPD over the threshold.
    """

    sorted_values: Column
    cumulative_counts: Float[Array, " n+1"]
    tail: Estimate

    @classmethod
    def of(cls, ranked: RankedVariable, counts: Column, exact: bool) -> "Margin":
        """Fit the margin. `exact` is as for `fitted_tail`."""
        tail = fitted_tail(ranked.excesses, counts, exact)
        return cls(ranked.values[ranked.order], ranked.cumulative_counts(counts), tail)

    def to_laplace(self, ranked: RankedVariable) -> Column:
        """Return the variable's own values on the standard Laplace scale."""
        n = self.cumulative_counts[-1]
        in_tail = ranked.values > self.tail.sample.threshold
        empirical_cdf = jnp.maximum(self.cumulative_counts[ranked.rows_up_to], 0.5) / (n + 1)
        log_tail_share = jnp.log(jnp.maximum(self.tail.sample.n, 1) / n)
        # The floor keeps a value at or beyond the fitted end point finite.
        log_within_tail = jnp.maximum(log_share_over(self.tail, ranked.values), -jnp.log(n) - 4)
        log_survival = jnp.where(
            in_tail, log_tail_share + log_within_tail, jnp.log1p(-empirical_cdf)
        )
        cdf = jnp.where(in_tail, -jnp.expm1(jnp.minimum(log_survival, -1e-6)), empirical_cdf)
        is_over_median = log_survival < -jnp.log(2.0)
        return jnp.where(is_over_median, -jnp.log(2.0) - log_survival, jnp.log(2 * cdf))

    def from_laplace(self, y: Elementwise) -> Elementwise:
        """Return values in the variable's units. The lower tail stops at the least value seen."""
        n = self.cumulative_counts[-1]
        nearer_tail = jnp.exp(-jnp.abs(y)) / 2
        log_survival = jnp.where(y > 0, -y - jnp.log(2.0), jnp.log1p(-nearer_tail))
        tail_variate = jnp.log(jnp.maximum(self.tail.sample.n, 1e-9) / n) - log_survival
        cdf = jnp.where(y > 0, 1 - nearer_tail, nearer_tail)
        in_body = jnp.interp(cdf * (n + 1), self.cumulative_counts[1:], self.sorted_values)
        in_tail = value_at(self.tail, jnp.maximum(tail_variate, 0))
        return jnp.where(tail_variate > 0, in_tail, in_body)


def tail_dependence(first: Column, second: Column, counts: Column, u: Scalar) -> Float[Array, "3"]:
    """Return chi, P(second > u | first > u) and chi-bar, of two uniform variables at the level u.

    The measures are those of Coles, Heffernan and Tawn (1999).
    """
    both_below = counts @ ((first < u) & (second < u)).astype(counts.dtype) / counts.sum()
    both_above = counts @ ((first > u) & (second > u)).astype(counts.dtype) / counts.sum()
    chi = 2 - jnp.log(both_below) / jnp.log(u)
    chi_bar = 2 * jnp.log1p(-u) / jnp.log(both_above) - 1
    return jnp.stack([chi, both_above / (1 - u), chi_bar])
