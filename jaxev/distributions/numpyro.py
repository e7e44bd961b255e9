"""The GEV and the GPD as NumPyro distributions, for use in a model of your own."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.transforms import Transform, biject_to
from numpyro.distributions.util import promote_shapes, validate_sample

from jaxev import distributions
from jaxev.numerics.series import expm1_ratio, log_gamma_ratio
from jaxev.numerics.types import Numeric

# NumPyro's form for a pytree: its children, and then their names and any static attributes.
_Flattened = tuple[tuple[distributions.Distribution], tuple[tuple[str], dict[str, object]]]


class _Support(constraints.Constraint):
    """The support of a distribution, whose ends move with its parameters and may be infinite."""

    def __init__(self, model: distributions.Distribution) -> None:
        self.model = model

    @property
    def lower_bound(self) -> Numeric:
        return self.model.quantile(0.0)

    @property
    def upper_bound(self) -> Numeric:
        return self.model.quantile(1.0)

    def __call__(self, x: Numeric) -> Numeric:
        return (x >= self.lower_bound) & (x <= self.upper_bound) & jnp.isfinite(x)

    def feasible_like(self, prototype: Numeric) -> Numeric:
        return jnp.broadcast_to(self.model.quantile(0.5), jnp.shape(prototype))

    def tree_flatten(self) -> _Flattened:
        return (self.model,), (("model",), {})


class _OntoSupport(Transform):
    """A bijection from the real line to the support, through the family's variate, for any xi."""

    def __init__(self, model: distributions.Distribution) -> None:
        self.model = model

    @property
    def codomain(self) -> _Support:
        return _Support(self.model)

    def _variate(self, x: Numeric) -> Numeric:
        """Map the real line to the variate's support, which for peaks is the positive half."""
        return x if self.model.fits_location else jnp.exp(x)

    def __call__(self, x: Numeric) -> Numeric:
        return self.model.value_at(self._variate(x))

    def _inverse(self, y: Numeric) -> Numeric:
        t, _ = self.model.locate(y)
        return t if self.model.fits_location else jnp.log(t)

    def log_abs_det_jacobian(self, x: Numeric, y: Numeric, intermediates: object = None) -> Numeric:
        t = self._variate(x)
        log_slope = self.model.log_slope(t, self.model.shape) + jnp.log(self.model.scale)
        return log_slope if self.model.fits_location else log_slope + x

    def tree_flatten(self) -> _Flattened:
        return (self.model,), (("model",), {})


biject_to.register(_Support, lambda support: _OntoSupport(support.model))


class _Adapter(Distribution):
    """NumPyro's interface to a family whose parameters are loc, scale and xi."""

    family: ClassVar[type[distributions.GEV] | type[distributions.GPD]]
    arg_constraints = {  # noqa: RUF012
        "loc": constraints.real,
        "scale": constraints.positive,
        "xi": constraints.real,
    }
    reparametrized_params = ["loc", "scale", "xi"]  # noqa: RUF012

    def __init__(
        self, loc: Numeric, scale: Numeric, xi: Numeric, *, validate_args: bool | None = None
    ) -> None:
        parameters = [jnp.asarray(x, jnp.result_type(float, x)) for x in (loc, scale, xi)]
        self.loc, self.scale, self.xi = promote_shapes(*parameters)
        batch_shape = jnp.broadcast_shapes(*(parameter.shape for parameter in parameters))
        super().__init__(batch_shape=batch_shape, validate_args=validate_args)

    @property
    def _model(self) -> distributions.Distribution:
        return self.family(self.loc, self.scale, self.xi)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> _Support:
        return _Support(self._model)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        return self._model.sample(key, sample_shape)

    @validate_sample
    def log_prob(self, value: Numeric) -> jax.Array:
        return self._model.log_density(value)

    def cdf(self, value: Numeric) -> jax.Array:
        return self._model.cdf(value)

    def icdf(self, q: Numeric) -> jax.Array:
        return self._model.quantile(q)


class GEV(_Adapter):
    """`jaxev.GEV` as a NumPyro distribution.

    Args:
        loc: The location, in the units of the data.
        scale: The scale, which is positive, in the units of the data.
        xi: The shape, or tail index: positive for a heavy tail, and negative for an upper bound.
        validate_args: Whether NumPyro checks the parameters and the values.

    Example:
        >>> round(float(GEV(loc=5.0, scale=1.0, xi=0.0).mean), 3)
        5.577
    """

    family = distributions.GEV

    @property
    def mean(self) -> jax.Array:
        """The mean, loc + scale (Gamma(1 - xi) - 1) / xi, which is infinite for xi >= 1."""
        xi = jnp.where(self.xi < 1, self.xi, 0)
        log_gamma = log_gamma_ratio(xi)
        mean = self.loc + self.scale * log_gamma * expm1_ratio(xi * log_gamma)
        return jnp.where(self.xi < 1, mean, jnp.inf)


class GPD(_Adapter):
    """`jaxev.GPD` as a NumPyro distribution.

    Args:
        loc: The threshold, in the units of the data.
        scale: The scale, which is positive, in the units of the data.
        xi: The shape, or tail index: positive for a heavy tail, and negative for an upper bound.
        validate_args: Whether NumPyro checks the parameters and the values.

    Example:
        >>> float(GPD(loc=4.0, scale=1.0, xi=0.5).mean)
        6.0
    """

    family = distributions.GPD

    @property
    def mean(self) -> jax.Array:
        """The mean, loc + scale / (1 - xi), which is infinite for xi >= 1."""
        return jnp.where(self.xi < 1, self.loc + self.scale / (1 - self.xi), jnp.inf)
