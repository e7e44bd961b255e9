"""The point process on a Box-Cox measurement scale (Reeve, Randell, Ewans and Jonathan 2012)."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxev.distributions.base import Maxima
from jaxev.distributions.tail_index import TailIndexed
from jaxev.numerics.precision import precise
from jaxev.numerics.series import expm1_ratio, log1p_ratio
from jaxev.numerics.types import Elementwise, Numeric, Scalar


def box_cox(log_x: Elementwise, lam: Elementwise) -> Elementwise:
    """(x ** lam - 1) / lam, from log x."""
    return log_x * expm1_ratio(lam * log_x)


def log_of_inverse(y: Elementwise, lam: Elementwise) -> Elementwise:
    """log x from `box_cox`; -inf where y is too low to have an x."""
    exists = lam * y > -1
    return jnp.where(exists, y * log1p_ratio(jnp.where(exists, lam * y, 0)), -jnp.inf)


@dataclass(frozen=True, eq=False)
class BoxCoxProcess(TailIndexed, Maxima):
    """A Poisson process of y = (x ** lam - 1) / lam, with its parameters on the scale of x.

    For y, the location is that of `loc`, the scale is scale * loc ** (lam - 1), and the shape is
    xi + slope (lam - 1). The unit of time is the mean time between exceedances, so `loc` lies near
    the threshold, and the cdf is that of the maximum over such a time.
    """

    xi: Numeric
    lam: Numeric
    slope: Numeric
    name = "boxcox-pp"
    uses_threshold = True

    @classmethod
    def free_indices(cls) -> tuple[int, ...]:
        return (0, 1, 2, 3)

    @property
    def shape(self) -> Numeric:
        """The shape on the transformed scale."""
        return self.xi + self.slope * (self.lam - 1)

    @property
    def theta(self) -> Float[Array, "... 5"]:
        return jnp.stack(jnp.broadcast_arrays(*vars(self).values()), axis=-1)

    @classmethod
    def period_variate(cls, period: Elementwise, rate: Elementwise) -> Elementwise:
        return jnp.log(period * rate)

    def value_at(self, t: Elementwise) -> Elementwise:
        y = self.scale / self.loc * self.expand(t, self.shape)
        return self.loc * jnp.exp(log_of_inverse(y, self.lam))

    def _log_ratio(self, x: Elementwise) -> Elementwise:
        return jnp.log(jnp.where((x > 0) & jnp.isfinite(x), x, 1)) - jnp.log(self.loc)

    def _standardise(self, x: Elementwise) -> tuple[Elementwise, Bool[Array, "..."]]:
        z = self.loc / self.scale * box_cox(self._log_ratio(x), self.lam)
        inside = (x > 0) & jnp.isfinite(x) & self.holds(z, self.shape)
        return jnp.where(inside, z, 0), inside

    @precise
    def log_density(self, x: Numeric) -> Numeric:
        return self._log_intensity(x) + self.log_cdf(x)

    def _log_intensity(self, x: Elementwise) -> Elementwise:
        t, inside = self.locate(x)
        value = (self.lam - 1) * self._log_ratio(x) - jnp.log(self.scale) - (1 + self.shape) * t
        return jnp.where(inside, value, -jnp.inf)

    @precise
    def exceedances(self, x: Numeric) -> Numeric:
        """The mean number of events over x in one unit of time."""
        return -self.log_cdf(x)

    def extreme_quantile(self, threshold: Numeric, p: Numeric) -> Numeric:
        return self.return_level(1 / ((1 - p) * self.exceedances(threshold)))

    def extreme_cdf(self, threshold: Numeric, x: Numeric) -> Numeric:
        return 1 - self.exceedances(x) / self.exceedances(threshold)

    def events_over(self, x: Elementwise, rate: Elementwise) -> Elementwise:
        return rate * self.exceedances(x)

    @precise
    def log_likelihood(self, exceedances: Numeric, threshold: Numeric) -> Scalar:
        """For one set of parameters. NaN among the exceedances is skipped."""
        present = ~jnp.isnan(exceedances)
        total = jnp.where(present, self._log_intensity(exceedances), 0).sum()
        t, inside = self.locate(threshold)
        return jnp.where(inside, total - present.sum().astype(t.dtype) * jnp.exp(-t), -jnp.inf)
