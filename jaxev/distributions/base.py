"""What every distribution offers. A family is a class; a distribution is an instance of it."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxev.distributions.definition import FamilyDefinition
from jaxev.distributions.variates import StandardGumbel, UnitExponential, Variate
from jaxev.numerics.checks import require
from jaxev.numerics.logarithm import log
from jaxev.numerics.precision import as_key, as_numbers, precise, working_precision
from jaxev.numerics.types import Elementwise, Numeric, Scalar


@dataclass(frozen=True, eq=False)
class Distribution(FamilyDefinition):
    """The base of every family: an immutable pytree of parameters.

    A family writes x = loc + scale * expand(t, shape), where t is a standard variate. To add one,
    subclass `Maxima` or `Peaks` and define `expand`, its inverse `reduce`, and `log_slope`.

    Parameters broadcast against each other and against any argument. JAX input keeps its dtype and
    gives JAX arrays. Other input is computed in float64 and gives NumPy's.

    Args:
        loc: The location, in the units of the data.
        scale: The scale, in the units of the data.

    Raises:
        ValueError: If a parameter is not numeric, or the scale is not positive.

    Example:
        >>> from jaxev import Gumbel
        >>> Gumbel(loc=[5.0, 6.0], scale=1.0).cdf(6.0).round(3)
        array([0.692, 0.368])
    """

    loc: Numeric
    scale: Numeric

    def __init_subclass__(cls) -> None:
        def flatten(distribution: Distribution) -> tuple[list[Numeric], None]:
            return [getattr(distribution, name) for name in cls.field_names()], None

        def unflatten(_: None, leaves: Iterable[Numeric]) -> Distribution:
            # JAX rebuilds pytrees around placeholders, which must skip validation.
            instance = object.__new__(cls)
            vars(instance).update(zip(cls.field_names(), leaves, strict=True))
            return instance

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def __post_init__(self) -> None:
        for name in self.field_names():
            value = as_numbers(getattr(self, name), name)
            if isinstance(value, np.ndarray):
                value = value[()]  # an array with no axes becomes a scalar
            object.__setattr__(self, name, value)
        require(self.scale, lambda scale: ~(scale <= 0), "scale must be positive")

    # What users call.

    @precise
    def log_density(self, x: Numeric) -> Numeric:
        """Compute the log of the probability density.

        Args:
            x: Values, in the units of the data.

        Returns:
            log f(x), which is -inf outside the support, and NaN where x is.
        """
        t, inside = self.locate(x)
        value = self.standard_log_density(t, self.shape) - jnp.log(self.scale)
        return jnp.where(inside, value, self._beyond_support(x, -jnp.inf, -jnp.inf))

    @precise
    def log_cdf(self, x: Numeric) -> Numeric:
        """Compute the log of `cdf` at x, accurately far into the lower tail."""
        t, inside = self.locate(x)
        return jnp.where(inside, self.variate.log_cdf(t), self._beyond_support(x, -jnp.inf, 0.0))

    @precise
    def log_survival(self, x: Numeric) -> Numeric:
        """Compute the log of `survival` at x, accurately far into the upper tail."""
        t, inside = self.locate(x)
        outside = self._beyond_support(x, 0.0, -jnp.inf)
        return jnp.where(inside, self.variate.log_survival(t), outside)

    @precise
    def cdf(self, x: Numeric) -> Numeric:
        """Compute the cumulative distribution function.

        Args:
            x: Values, in the units of the data.

        Returns:
            F(x), the probability of a value at or below x.
        """
        return jnp.exp(self.log_cdf(x))

    @precise
    def survival(self, x: Numeric) -> Numeric:
        """Compute the survival function, accurately far into the upper tail.

        Args:
            x: Values, in the units of the data.

        Returns:
            1 - F(x), the probability that x is exceeded.
        """
        return jnp.exp(self.log_survival(x))

    @precise
    def quantile(self, p: Numeric) -> Numeric:
        """Compute the inverse of the cdf.

        Args:
            p: Probabilities. At 0 and 1 the result is an end of the support.

        Returns:
            The x with F(x) = p, or NaN where p is not from 0 to 1.
        """
        is_probability = (p >= 0) & (p <= 1)
        return jnp.where(is_probability, self.value_at(self.variate.quantile(p)), jnp.nan)

    @precise
    def return_level(self, period: Numeric, rate: Numeric = 1.0) -> Numeric:
        """Compute the level for a return period.

        For yearly maxima it solves F(x) = 1 - 1 / period. For peaks it solves
        1 - F(x) = 1 / (rate * period).

        Args:
            period: Return periods, in years.
            rate: The mean number of peaks a year. A family of yearly maxima ignores it.

        Returns:
            Levels in the units of the data, or NaN where the period is too short to have one.

        Example:
            >>> from jaxev import Exponential
            >>> Exponential(loc=4.0, scale=1.0).return_level([10, 100], rate=2.0).round(2)
            array([7. , 9.3])
        """
        return self.value_at(self.period_variate(period, rate))

    def sample(self, seed: Numeric, size: int | tuple[int, ...] = ()) -> Numeric:
        """Draw random values.

        Args:
            seed: A JAX random key, or a whole number below 2 ** 32.
            size: The shape of the draws for each set of parameters.

        Returns:
            Values whose shape is `size` followed by the shape of the parameters.

        Example:
            >>> from jaxev import Gumbel
            >>> Gumbel(loc=[5.0, 6.0], scale=1.0).sample(seed=0, size=30).shape
            (30, 2)
        """
        key = as_key(seed)
        with working_precision(self, key) as precision:
            shape = tuple(int(length) for length in np.atleast_1d(size))
            return precision.deliver(_draw(precision.adopt(self), key, shape))

    # Parameters.

    @classmethod
    def field_names(cls) -> tuple[str, ...]:
        """Return the names of all the parameters: `loc`, `scale`, and then any shapes."""
        return tuple(field.name for field in dataclasses.fields(cls))

    @classmethod
    def _shape_names(cls) -> tuple[str, ...]:
        return cls.field_names()[2:]

    @classmethod
    def has_several_shapes(cls) -> bool:
        """Return whether `shape` is a tuple. A family may instead override it to give one number."""
        return len(cls._shape_names()) > 1 and cls.shape is Distribution.shape

    @classmethod
    def shape_ranges(cls) -> dict[str, tuple[float, float]]:
        """Return the lower and upper bound of each shape, by name."""
        default = (-np.inf, np.inf) if cls.has_several_shapes() else cls.shape_range
        ranges = dict.fromkeys(cls._shape_names(), default)
        for name, lower, _, upper in cls.shapes:
            ranges[name] = (lower, upper)
        return ranges

    @classmethod
    def plain_shapes(cls) -> dict[str, float]:
        """Return the starting value of each shape, by name. There the support holds any sample."""
        starts = dict.fromkeys(cls._shape_names(), cls.shape_starts[0])
        for name, _, start, _ in cls.shapes:
            starts[name] = start
        return starts

    @classmethod
    def free_indices(cls) -> tuple[int, ...]:
        """Return the positions in `field_names` of the parameters that are estimated."""
        first = 0 if cls.fits_location else 1
        return tuple(range(first, len(cls.field_names())))

    @classmethod
    def parameter_names(cls) -> tuple[str, ...]:
        """Return the names of the parameters that are estimated."""
        return tuple(cls.field_names()[index] for index in cls.free_indices())

    @classmethod
    def from_theta(cls, theta: Numeric) -> Self:
        """Build the distribution that has (loc, scale, shape) along the last axis of `theta`."""
        return cls(*(theta[..., index] for index in range(len(cls.field_names()))))

    @property
    def shape(self) -> Numeric:
        """The shape parameter under any name; zero for a family that has none, and a tuple for several."""
        shapes = tuple(getattr(self, name) for name in self._shape_names())
        if not shapes:
            return 0 * self.scale
        return shapes[0] if len(shapes) == 1 else shapes

    @property
    def theta(self) -> Float[Array, "... 3"]:
        """The parameters (loc, scale, shape), broadcast together and stacked along a last axis."""
        parameters = jnp.broadcast_arrays(self.loc, self.scale, *jax.tree.leaves(self.shape))
        return jnp.stack(parameters, axis=-1)

    # Between values and variates. These take JAX arrays.

    def value_at(self, t: Elementwise) -> Elementwise:
        """Return the value x whose standard variate is t."""
        return self.loc + self.scale * self.expand(t, self.shape)

    def locate(self, x: Elementwise) -> tuple[Elementwise, Bool[Array, "..."]]:
        """Return the variate of x, and whether x is in the support. Outside, it is a placeholder."""
        z, inside = self._standardise(x)
        return self.reduce(z, self.shape), inside

    def inner_value(self) -> Elementwise:
        """Return a value that lies in the support, or at its lower end."""
        return self.loc

    def _standardise(self, x: Elementwise) -> tuple[Elementwise, Bool[Array, "..."]]:
        """Return (x - loc) / scale, and whether x is in the support.

        Outside, the value is a placeholder from inside, so that no NaN enters a gradient.
        """
        finite = jnp.isfinite(x)
        z = (jnp.where(finite, x, 0) - self.loc) / self.scale
        inside = finite & self.holds(z, self.shape)
        one = jnp.ones_like(jax.tree.leaves(self.shape)[0])
        placeholder = jax.lax.stop_gradient(self.expand(one, self.shape))
        return jnp.where(inside, z, placeholder), inside

    def _beyond_support(self, x: Elementwise, below: float, above: float) -> Elementwise:
        """Choose by the side of the support that x is on; NaN if x or a parameter is NaN."""
        missing = jnp.isnan(x) | jnp.isnan(sum(jax.tree.leaves(self)))
        return jnp.where(missing, jnp.nan, jnp.where(x > self.inner_value(), above, below))

    def log_group_density(
        self, x: Elementwise, below: Elementwise, above: Elementwise
    ) -> Elementwise:
        """Compute the log-likelihood of a value that is known only to lie in an interval.

        This is the group likelihood of Wada, Waseda and Jonathan (2016). It tends to the log
        density as the interval shrinks.

        Args:
            x: The recorded value.
            below: How far below x the true value may be. Infinity marks a censored value.
            above: The same above x.

        Returns:
            The log probability of (x - below, x + above], per unit width where that is finite.
        """
        eps = jnp.finfo(x.dtype).eps
        width = jnp.maximum(below + above, eps * jax.lax.stop_gradient(self.scale))
        z_low, low_inside = self._standardise(x - below)
        z_high, high_inside = self._standardise(x + above)
        both_inside = low_inside & high_inside
        divisor = jnp.where(jnp.isfinite(width), width, 1)

        # Start from an end that is in the support, and step to the other if it is too.
        z = jnp.where(low_inside, z_low, z_high)
        t = self.reduce(z, self.shape)
        gap = self.rise(z, jnp.where(both_inside, width, 0) / self.scale, self.shape)

        # An end beyond the support counts as the end of the support, which for peaks is t = 0.
        t_low = jnp.where(low_inside, t, -jnp.inf)
        t_high = jnp.where(high_inside, t + gap, 1 / eps)
        gap_to_end = jnp.where(low_inside | self.fits_location, 1 / eps, t + eps**2)
        gap = jnp.where(both_inside, gap, gap_to_end)
        log_probability = self.variate.log_between(t_low, t_high, gap, divisor)

        # With neither end in the support, the interval holds all of it or none.
        spans_support = (x - below <= self.inner_value()) & (x + above > self.inner_value())
        all_or_none = jnp.where(spans_support, -log(divisor), -jnp.inf)
        return jnp.where(low_inside | high_inside, log_probability, all_or_none)

    # A family whose quantiles are slow has a cheaper one to search with.

    @classmethod
    def stand_in(cls) -> "Family":
        """Return a family with the same support and quick quantiles, whose variates serve a search."""
        return cls

    @classmethod
    def stand_in_variate(cls, t: Elementwise, shape: Elementwise) -> Elementwise:
        """Return the `stand_in` family's variate for the value whose variate in this family is t."""
        return t

    # A family that also models the number of values differs from that of one value in these.

    @classmethod
    def observation_family(cls) -> "Family":
        """Return the family of one value of a sample."""
        return cls

    @classmethod
    def from_observation(cls, observation: "Distribution", rate: Elementwise) -> "Distribution":
        """Return the distribution whose values follow `observation`, and come `rate` times a year."""
        return observation

    def observation(self, threshold: Elementwise) -> "Distribution":
        """Return the distribution of one value of a sample taken over `threshold`."""
        return self

    def extreme_quantile(self, threshold: Numeric, p: Numeric) -> Numeric:
        """Return the p quantile of one value of a sample taken over `threshold`."""
        return self.observation(threshold).quantile(p)

    def extreme_cdf(self, threshold: Numeric, x: Numeric) -> Numeric:
        """Return the cdf at x of one value of a sample taken over `threshold`."""
        return self.observation(threshold).cdf(x)

    def events_over(self, x: Elementwise, rate: Elementwise) -> Elementwise:
        """Return the mean number of extremes a year over x, which is 1 / T at the T-year level."""
        extremes_per_year = 1 if self.fits_location else rate
        return self.survival(x) * extremes_per_year

    def count_log_likelihood(self, n: Scalar, threshold: Scalar, years: Scalar) -> Scalar:
        """Return the term of the log-likelihood for there being n values over `threshold` in `years`."""
        return jnp.zeros_like(n)


@partial(jax.jit, static_argnums=2)
def _draw(distribution: Distribution, key: Array, size: tuple[int, ...]) -> Elementwise:
    """Draw by way of exponential variates, which keep their precision in the upper tail."""
    theta = distribution.theta
    batch_shape = theta.shape[:-1]
    exponential = jax.random.exponential(key, size + batch_shape, theta.dtype)
    # Zero would give the end of the support, which may be infinite.
    exponential = jnp.maximum(exponential, jnp.finfo(exponential.dtype).eps / 4)
    t = distribution.variate.from_exponential(exponential)
    return jax.vmap(distribution.value_at)(t.reshape(-1, *batch_shape)).reshape(t.shape)


class Maxima(Distribution):
    """The base of the families for yearly maxima.

    The T-year level is the 1 - 1/T quantile. `loc` is estimated, and the standard variate is a
    Gumbel unless the family sets another.
    """

    variate: ClassVar[type[Variate]] = StandardGumbel
    uses_threshold = False
    fits_location = True

    @classmethod
    def period_variate(cls, period: Elementwise, rate: Elementwise) -> Elementwise:
        """Return the variate that is exceeded with probability 1 / period; NaN unless period > 1."""
        valid = period > 1
        safe_period = jnp.where(valid, period, 2)
        return jnp.where(valid, cls.variate.exceeded_with(1 / safe_period), jnp.nan)


class Peaks(Distribution):
    """The base of the families for peaks over a threshold.

    The T-year level is exceeded on average once in T years. `loc` is the threshold, and the
    standard variate is a unit exponential.
    """

    variate = UnitExponential
    uses_threshold = True
    fits_location = False

    @classmethod
    def period_variate(cls, period: Elementwise, rate: Elementwise) -> Elementwise:
        """Return log(period * rate), or NaN unless the period holds more than one peak."""
        valid = period * rate > 1
        safe_peak_count = jnp.where(valid, period * rate, 2)
        return jnp.where(valid, jnp.log(safe_peak_count), jnp.nan)


Family = type[Distribution]
