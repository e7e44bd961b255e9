"""Each variable's distribution, empirical up to a threshold and a GPD above; and the Laplace scale."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxev.estimates.estimate import Estimate
from jaxev.kernels.gpd_bends import Excesses
from jaxev.metocean.tails import fitted_tail, log_share_over, value_at
from jaxev.numerics.types import Elementwise, Scalar

Column = Float[Array, " n"]


class Ranked(NamedTuple):
    """What every resample needs of one variable. Padding takes the least value, and no count."""

    values: Column
    order: Int[Array, " n"]
    under: Int[Array, " n"]
    up_to: Int[Array, " n"]
    excesses: Excesses

    @classmethod
    def of(cls, values: Column, threshold: Scalar) -> "Ranked":
        values = jnp.where(jnp.isnan(values), jnp.nan_to_num(jnp.nanmin(values)), values)
        order = jnp.argsort(values)
        under, up_to = (jnp.searchsorted(values[order], values, side) for side in ("left", "right"))
        return cls(values, order, under, up_to, Excesses.of(values, threshold))

    def running(self, counts: Column) -> Float[Array, " n+1"]:
        return jnp.cumsum(jnp.pad(counts[self.order], (1, 0)))

    def uniform(self, counts: Column) -> Column:
        """Mean ranks over n + 1."""
        running = self.running(counts)
        return (running[self.under] + running[self.up_to] + 1) / (2 * running[-1] + 2)


class Margin(NamedTuple):
    ordered: Column
    running: Float[Array, " n+1"]
    tail: Estimate

    @classmethod
    def of(cls, ranked: Ranked, counts: Column, exact: bool) -> "Margin":
        tail = fitted_tail(ranked.excesses, counts, exact)
        return cls(ranked.values[ranked.order], ranked.running(counts), tail)

    def laplace(self, ranked: Ranked) -> Column:
        n, over = self.running[-1], ranked.values > self.tail.sample.threshold
        below = jnp.maximum(self.running[ranked.up_to], 0.5) / (n + 1)
        log_share = jnp.log(jnp.maximum(self.tail.sample.n, 1) / n)
        beyond = jnp.maximum(log_share_over(self.tail, ranked.values), -jnp.log(n) - 4)
        log_above = jnp.where(over, log_share + beyond, jnp.log1p(-below))
        lower = jnp.log(2 * jnp.where(over, -jnp.expm1(jnp.minimum(log_above, -1e-6)), below))
        return jnp.where(log_above < -jnp.log(2.0), -jnp.log(2.0) - log_above, lower)

    def value_at(self, y: Elementwise) -> Elementwise:
        """From the Laplace scale. The lower tail stops at the least value seen."""
        n, half = self.running[-1], jnp.exp(-jnp.abs(y)) / 2
        log_above = jnp.where(y > 0, -y - jnp.log(2.0), jnp.log1p(-half))
        t = jnp.log(jnp.maximum(self.tail.sample.n, 1e-9) / n) - log_above
        body = jnp.interp(
            jnp.where(y > 0, 1 - half, half) * (n + 1), self.running[1:], self.ordered
        )
        return jnp.where(t > 0, value_at(self.tail, jnp.maximum(t, 0)), body)


def tail_dependence(first: Column, second: Column, counts: Column, u: Scalar) -> Float[Array, "3"]:
    """Of uniform values: chi (Coles, Heffernan and Tawn 1999), its conditional form, and chi-bar."""
    under = counts @ ((first < u) & (second < u)).astype(counts.dtype) / counts.sum()
    over = counts @ ((first > u) & (second > u)).astype(counts.dtype) / counts.sum()
    chi_bar = 2 * jnp.log1p(-u) / jnp.log(over) - 1
    return jnp.stack([2 - jnp.log(under) / jnp.log(u), over / (1 - u), chi_bar])
