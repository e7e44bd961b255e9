"""What every family shares. A family is a class; a distribution is an instance of it.

Each family writes x = loc + scale * expand(t, shape), where t is a standard variate: by default a
Gumbel for maxima and a unit exponential for peaks. Densities, estimators and intervals follow.
"""

import dataclasses
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxev.distributions.variates import StandardGumbel, UnitExponential
from jaxev.numerics.checks import require
from jaxev.numerics.logarithm import log
from jaxev.numerics.precision import as_key, as_numbers, precise, working_precision
from jaxev.numerics.types import Elementwise, Numeric, Scalar, Theta


@dataclass(frozen=True, eq=False)
class Distribution:
    """An immutable pytree of parameters, which broadcast against each other and any argument."""

    loc: Numeric
    scale: Numeric

    name: ClassVar[str]
    variate: ClassVar[Any]
    uses_threshold: ClassVar[bool]
    fits_location: ClassVar[bool]
    # Likelihoods are searched over this range. A family with no third field keeps it at (0, 0).
    shape_range: ClassVar[tuple[float, float]] = (0.0, 0.0)
    # Starts for a wide search. At the first, the support must hold any sample.
    shape_starts: ClassVar[tuple[float, ...]] = (0.0,)
    # The shapes, in rising order, at which the calibrated interval's critical values are simulated.
    shape_nodes: ClassVar[tuple[float, ...]] = (0.0,)
    # The range of the shape's prior, where it is wider than `shape_range`.
    prior_range: ClassVar[tuple[float, float] | None] = None

    # For a family of logarithms, the family that they follow.
    of_logs: ClassVar["Family | None"] = None

    # For a family with several shapes: each one's name, least value, start and largest value. Its
    # three functions then get them as a tuple. At the starts, the support must hold any sample.
    shapes: ClassVar[tuple[tuple[str, float, float, float], ...]] = ()

    def __init_subclass__(cls) -> None:
        def rebuild(_: None, leaves: Any) -> Distribution:
            # JAX rebuilds pytrees around placeholders, which must skip validation.
            instance = object.__new__(cls)
            vars(instance).update(zip(cls.field_names(), leaves, strict=True))
            return instance

        jax.tree_util.register_pytree_node(
            cls, lambda self: ([getattr(self, name) for name in cls.field_names()], None), rebuild
        )

    def __post_init__(self) -> None:
        for name in self.field_names():
            value = as_numbers(getattr(self, name), name)
            object.__setattr__(self, name, value[()] if isinstance(value, np.ndarray) else value)
        require(self.scale, lambda scale: ~(scale <= 0), "scale must be positive")

    # The three functions that define a family.

    @staticmethod
    def expand(t: Elementwise, shape: Elementwise) -> Elementwise:
        """The standardised value z of the variate t: increasing, and zero at zero."""
        raise NotImplementedError

    @staticmethod
    def reduce(z: Elementwise, shape: Elementwise) -> Elementwise:
        """The inverse of `expand`, for z inside the support."""
        raise NotImplementedError

    @staticmethod
    def log_slope(t: Elementwise, shape: Elementwise) -> Elementwise:
        """The log of the derivative of `expand` in t."""
        raise NotImplementedError

    # What a family may add.

    @classmethod
    def holds(cls, z: Elementwise, shape: Elementwise) -> Bool[Array, "..."]:
        """Whether z lies in the support."""
        t = cls.reduce(z, shape)
        return jnp.isfinite(t) & (t >= cls.variate.least)

    @classmethod
    def rise(cls, z: Elementwise, step: Elementwise, shape: Elementwise) -> Elementwise:
        """reduce(z + step) - reduce(z), accurate however small the step."""
        t = cls.reduce(z, shape)
        difference = cls.reduce(z + step, shape) - t
        tangent = step * jnp.exp(-cls.log_slope(t + difference / 2, shape))
        return jnp.where(
            difference < jnp.finfo(t.dtype).eps ** (1 / 3) * jnp.abs(t), tangent, difference
        )

    @staticmethod
    def tail_index(shape: Numeric) -> Numeric:
        """The xi of the GEV or GPD that the upper tail tends to."""
        return 0 * shape

    @classmethod
    def ends_above(cls, shape: Numeric) -> Numeric:
        """Whether it is the upper end of the support that may cut off a value."""
        return cls.tail_index(shape) < 0

    @classmethod
    def is_regular(cls, shape: Numeric) -> Numeric:
        """Whether the information is finite."""
        return cls.tail_index(shape) > -0.5

    @classmethod
    def has_variance(cls, shape: Numeric) -> Numeric:
        return cls.tail_index(shape) < 0.5

    @classmethod
    def stand_in(cls) -> "Family":
        """A family with the same support and quick quantiles, whose variates serve a search."""
        return cls

    @classmethod
    def stand_in_variate(cls, t: Elementwise, shape: Elementwise) -> Elementwise:
        """That of the value whose own variate is t."""
        return t

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta | None:
        """The parameters with these first three L-moments (of the excesses, for peaks)."""
        return None

    @classmethod
    def edge_fit(
        cls, mean: Scalar, through: tuple[Scalar, Scalar] | None = None
    ) -> tuple[Theta, Scalar] | None:
        """The best fit at the least shape, and its mean log density, if it has a closed form.

        The sample is scaled to run from 0 to 1. `through` = (x, t) holds a quantile fixed.
        """
        return None

    @classmethod
    def period_variate(cls, period: Elementwise, rate: Elementwise) -> Elementwise:
        """The variate t of the return level; NaN where the period is too short to have one."""
        raise NotImplementedError

    def events_over(self, x: Elementwise, rate: Elementwise) -> Elementwise:
        """The mean number of extremes a year over x. The T-year level makes it 1 / T."""
        return self.survival(x) * (1 if self.fits_location else rate)

    # A family that also models the number of values differs from that of one value in these.

    @classmethod
    def observation_family(cls) -> "Family":
        return cls

    @classmethod
    def from_observation(cls, observation: "Distribution", rate: Elementwise) -> "Distribution":
        return observation

    def observation(self, threshold: Elementwise) -> "Distribution":
        """The distribution of one value of a sample taken over `threshold`."""
        return self

    def extreme_quantile(self, threshold: Numeric, p: Numeric) -> Numeric:
        return self.observation(threshold).quantile(p)

    def extreme_cdf(self, threshold: Numeric, x: Numeric) -> Numeric:
        return self.observation(threshold).cdf(x)

    def count_log_likelihood(self, n: Scalar, threshold: Scalar, years: Scalar) -> Scalar:
        """What the number of values adds to the log-likelihood."""
        return jnp.zeros_like(n)

    # Parameters.

    @classmethod
    def field_names(cls) -> tuple[str, ...]:
        return tuple(field.name for field in dataclasses.fields(cls))

    @classmethod
    def has_several_shapes(cls) -> bool:
        return len(cls.field_names()) > 3 and cls.shape is Distribution.shape

    @classmethod
    def shape_ranges(cls) -> dict[str, tuple[float, float]]:
        usual = (-np.inf, np.inf) if cls.has_several_shapes() else cls.shape_range
        return dict.fromkeys(cls.field_names()[2:], usual) | {
            x[0]: (x[1], x[3]) for x in cls.shapes
        }

    @classmethod
    def plain_shapes(cls) -> dict[str, float]:
        return dict.fromkeys(cls.field_names()[2:], cls.shape_starts[0]) | {
            x[0]: x[2] for x in cls.shapes
        }

    @classmethod
    def free_indices(cls) -> tuple[int, ...]:
        """Which of (loc, scale, shape) are estimated."""
        return tuple(range(0 if cls.fits_location else 1, len(cls.field_names())))

    @classmethod
    def parameter_names(cls) -> tuple[str, ...]:
        """The parameters that are estimated."""
        return tuple(cls.field_names()[index] for index in cls.free_indices())

    @classmethod
    def from_theta(cls, theta: Numeric) -> Self:
        """The distribution with (loc, scale, shape) along the last axis of `theta`."""
        return cls(*(theta[..., index] for index in range(len(cls.field_names()))))

    @property
    def shape(self) -> Numeric:
        """The shape parameter under any name; zero for a family that has none, and a tuple for several."""
        names = self.field_names()
        if len(names) > 3:
            return tuple(getattr(self, name) for name in names[2:])
        return getattr(self, names[2]) if len(names) > 2 else 0 * self.scale

    @property
    def theta(self) -> Float[Array, "... 3"]:
        return jnp.stack(
            jnp.broadcast_arrays(self.loc, self.scale, *jax.tree.leaves(self.shape)), axis=-1
        )

    # Between values and variates. These take JAX arrays.

    @classmethod
    def standard_log_density(cls, t: Elementwise, shape: Elementwise) -> Elementwise:
        return cls.variate.log_density(t) - cls.log_slope(t, shape)

    def value_at(self, t: Elementwise) -> Elementwise:
        return self.loc + self.scale * self.expand(t, self.shape)

    def _standardise(self, x: Elementwise) -> tuple[Elementwise, Bool[Array, "..."]]:
        finite = jnp.isfinite(x)
        z = (jnp.where(finite, x, 0) - self.loc) / self.scale
        inside = finite & self.holds(z, self.shape)
        dummy = jax.lax.stop_gradient(
            self.expand(jnp.ones_like(jax.tree.leaves(self.shape)[0]), self.shape)
        )
        return jnp.where(inside, z, dummy), inside

    def locate(self, x: Elementwise) -> tuple[Elementwise, Bool[Array, "..."]]:
        """The variate of x, and whether x is in the support. Outside, the variate is a dummy."""
        z, inside = self._standardise(x)
        return self.reduce(z, self.shape), inside

    def log_group_density(
        self, x: Elementwise, below: Elementwise, above: Elementwise
    ) -> Elementwise:
        """The log chance of (x - below, x + above], over its width where that is finite.

        This is the group likelihood of Wada, Waseda and Jonathan (2016). It tends to the log
        density as the width shrinks, and an infinite `below` or `above` marks a censored value.
        """
        eps = jnp.finfo(x.dtype).eps
        width = jnp.maximum(below + above, eps * jax.lax.stop_gradient(self.scale))
        (z_low, has_low), (z_high, has_high) = (
            self._standardise(x - below),
            self._standardise(x + above),
        )
        both, per = has_low & has_high, jnp.where(jnp.isfinite(width), width, 1)
        z = jnp.where(has_low, z_low, z_high)
        t = self.reduce(z, self.shape)
        gap = self.rise(z, jnp.where(both, width, 0) / self.scale, self.shape)
        # An end beyond the support counts as the end of the support.
        chance = self.variate.log_between(
            jnp.where(has_low, t, -jnp.inf),
            jnp.where(has_high, t + gap, 1 / eps),
            jnp.where(both, gap, jnp.where(has_low | self.fits_location, 1 / eps, t + eps**2)),
            per,
        )
        spans_support = (x - below <= self.inner_value()) & (x + above > self.inner_value())
        whole = jnp.where(spans_support, -log(per), -jnp.inf)
        return jnp.where(has_low | has_high, chance, whole)

    def inner_value(self) -> Elementwise:
        """One that lies in the support, or at its lower end."""
        return self.loc

    def _beyond_support(self, x: Elementwise, below: float, above: float) -> Elementwise:
        missing = jnp.isnan(x) | jnp.isnan(sum(jax.tree.leaves(self)))
        return jnp.where(missing, jnp.nan, jnp.where(x > self.inner_value(), above, below))

    # What users call.

    @precise
    def log_density(self, x: Numeric) -> Numeric:
        """The log density: -inf outside the support."""
        t, inside = self.locate(x)
        value = self.standard_log_density(t, self.shape) - jnp.log(self.scale)
        return jnp.where(inside, value, self._beyond_support(x, -jnp.inf, -jnp.inf))

    @precise
    def log_cdf(self, x: Numeric) -> Numeric:
        t, inside = self.locate(x)
        return jnp.where(inside, self.variate.log_cdf(t), self._beyond_support(x, -jnp.inf, 0.0))

    @precise
    def log_survival(self, x: Numeric) -> Numeric:
        t, inside = self.locate(x)
        outside = self._beyond_support(x, 0.0, -jnp.inf)
        return jnp.where(inside, self.variate.log_survival(t), outside)

    @precise
    def cdf(self, x: Numeric) -> Numeric:
        """The chance of a value at or below x."""
        return jnp.exp(self.log_cdf(x))

    @precise
    def survival(self, x: Numeric) -> Numeric:
        """The chance of a value above x, accurate far into the tail."""
        return jnp.exp(self.log_survival(x))

    @precise
    def quantile(self, p: Numeric) -> Numeric:
        """The inverse of the cdf. At 0 and 1 it gives the ends of the support."""
        return jnp.where((p >= 0) & (p <= 1), self.value_at(self.variate.quantile(p)), jnp.nan)

    @precise
    def return_level(self, period: Numeric, rate: Numeric = 1.0) -> Numeric:
        """The level for `period` years, with `rate` peaks a year where the family is of peaks."""
        return self.value_at(self.period_variate(period, rate))

    def sample(self, seed: Numeric, size: int | tuple[int, ...] = ()) -> Numeric:
        """Random values, with shape `size` followed by the shape of the parameters."""
        key = as_key(seed)
        with working_precision(self, key) as precision:
            shape = tuple(int(length) for length in np.atleast_1d(size))
            return precision.deliver(_draw(precision.adopt(self), key, shape))


@partial(jax.jit, static_argnums=2)
def _draw(model: Distribution, key: Array, size: tuple[int, ...]) -> Elementwise:
    theta = model.theta
    e = jax.random.exponential(key, size + theta.shape[:-1], theta.dtype)
    t = model.variate.from_exponential(jnp.maximum(e, jnp.finfo(e.dtype).eps / 4))
    return jax.vmap(model.value_at)(t.reshape(-1, *theta.shape[:-1])).reshape(t.shape)


class Maxima(Distribution):
    """Base of the families for yearly maxima. The T-year level is the 1 - 1/T quantile."""

    variate: ClassVar[Any] = StandardGumbel
    uses_threshold = False
    fits_location = True

    @classmethod
    def period_variate(cls, period: Elementwise, rate: Elementwise) -> Elementwise:
        valid = period > 1
        return jnp.where(valid, cls.variate.exceeded_with(1 / jnp.where(valid, period, 2)), jnp.nan)


class Peaks(Distribution):
    """Base of the families for peaks over `loc`. The T-year level is exceeded once in T years."""

    variate = UnitExponential
    uses_threshold = True
    fits_location = False

    @classmethod
    def period_variate(cls, period: Elementwise, rate: Elementwise) -> Elementwise:
        valid = period * rate > 1
        return jnp.where(valid, jnp.log(jnp.where(valid, period * rate, 2)), jnp.nan)


Family = type[Distribution]
