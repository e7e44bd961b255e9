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
    """Return (x ** lam - 1) / lam, from log x."""
    return log_x * expm1_ratio(lam * log_x)


def log_of_inverse(y: Elementwise, lam: Elementwise) -> Elementwise:
    """Invert `box_cox` to give log x; -inf where no x has this y."""
    exists = lam * y > -1
    log_x = y * log1p_ratio(jnp.where(exists, lam * y, 0))
    return jnp.where(exists, log_x, -jnp.inf)


@dataclass(frozen=True, eq=False)
class BoxCoxProcess(TailIndexed, Maxima):
    """A Poisson process of y = (x ** lam - 1) / lam, with its parameters on the scale of x.

    For y, the location is that of `loc`, the scale is scale * loc ** (lam - 1), and the shape is
    xi + slope (lam - 1) (Reeve, Randell, Ewans and Jonathan 2012). The unit of time is the mean
    time between exceedances, so `loc` lies near the threshold, and the cdf is that of the maximum
    over such a time.

    Args:
        loc: The location, which is positive, in the units of the data.
        scale: The scale, which is positive, in the units of the data.
        xi: The shape at lam = 1.
        lam: The Box-Cox power: 1 leaves the measurement scale as it is, and 0 takes logs.
        slope: The change in the shape of y for each unit of `lam`. It is set from the data before
            a fit, and is not one of the estimated parameters.

    Example:
        >>> process = BoxCoxProcess(loc=4.0, scale=1.0, xi=-0.1, lam=1.0, slope=0.0)
        >>> round(float(process.return_level(100, rate=2.0)), 3)
        8.113
    """

    xi: Numeric
    lam: Numeric
    slope: Numeric
    name = "boxcox-pp"
    uses_threshold = True

    @classmethod
    def free_indices(cls) -> tuple[int, ...]:
        """Return the positions of all the parameters but `slope`."""
        return (0, 1, 2, 3)

    @property
    def shape(self) -> Numeric:
        """The shape on the transformed scale."""
        return self.xi + self.slope * (self.lam - 1)

    @property
    def theta(self) -> Float[Array, "... 5"]:
        """The parameters (loc, scale, xi, lam, slope), stacked along a last axis."""
        return jnp.stack(jnp.broadcast_arrays(*vars(self).values()), axis=-1)

    @classmethod
    def period_variate(cls, period: Elementwise, rate: Elementwise) -> Elementwise:
        """Return log(period * rate), for `rate` exceedances of the threshold a year."""
        return jnp.log(period * rate)

    def value_at(self, t: Elementwise) -> Elementwise:
        """Return the value x whose standard variate is t."""
        y = self.scale / self.loc * self.expand(t, self.shape)
        return self.loc * jnp.exp(log_of_inverse(y, self.lam))

    def _log_ratio(self, x: Elementwise) -> Elementwise:
        """Return log(x / loc), with a placeholder where x is not positive and finite."""
        safe_x = jnp.where((x > 0) & jnp.isfinite(x), x, 1)
        return jnp.log(safe_x) - jnp.log(self.loc)

    def _standardise(self, x: Elementwise) -> tuple[Elementwise, Bool[Array, "..."]]:
        z = self.loc / self.scale * box_cox(self._log_ratio(x), self.lam)
        inside = (x > 0) & jnp.isfinite(x) & self.holds(z, self.shape)
        return jnp.where(inside, z, 0), inside

    @precise
    def log_density(self, x: Numeric) -> Numeric:
        """Compute the log density at x of the maximum over one unit of time."""
        return self._log_intensity(x) + self.log_cdf(x)

    def _log_intensity(self, x: Elementwise) -> Elementwise:
        t, inside = self.locate(x)
        value = (self.lam - 1) * self._log_ratio(x) - jnp.log(self.scale) - (1 + self.shape) * t
        return jnp.where(inside, value, -jnp.inf)

    @precise
    def exceedances(self, x: Numeric) -> Numeric:
        """Compute how often a level is exceeded.

        Args:
            x: Levels, in the units of the data.

        Returns:
            The mean number of events over x in one unit of time.
        """
        return -self.log_cdf(x)

    def extreme_quantile(self, threshold: Numeric, p: Numeric) -> Numeric:
        """Return the p quantile of one event over `threshold`."""
        events_over_quantile = (1 - p) * self.exceedances(threshold)
        return self.return_level(1 / events_over_quantile)

    def extreme_cdf(self, threshold: Numeric, x: Numeric) -> Numeric:
        """Return the cdf at x of one event over `threshold`."""
        return 1 - self.exceedances(x) / self.exceedances(threshold)

    def events_over(self, x: Elementwise, rate: Elementwise) -> Elementwise:
        """Return the mean number of events a year over x, with `rate` units of time in a year."""
        return rate * self.exceedances(x)

    @precise
    def log_likelihood(self, exceedances: Numeric, threshold: Numeric) -> Scalar:
        """Compute the log-likelihood of a sample, for one set of parameters.

        Args:
            exceedances: The values over the threshold, with shape (n,). NaN is skipped.
            threshold: The threshold, in the units of the data.

        Returns:
            The log-likelihood, which is -inf if the threshold or a value is outside the support.
        """
        present = ~jnp.isnan(exceedances)
        total = jnp.where(present, self._log_intensity(exceedances), 0).sum()
        t, inside = self.locate(threshold)
        # The record lasts one unit of time for each exceedance.
        expected_count = present.sum().astype(t.dtype) * jnp.exp(-t)
        return jnp.where(inside, total - expected_count, -jnp.inf)
