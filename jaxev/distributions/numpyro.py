"""The GEV and the GPD as NumPyro distributions, for use in a model of your own."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.transforms import Transform, biject_to
from numpyro.distributions.util import promote_shapes, validate_sample

from jaxev import distributions
from jaxev.numerics.series import expm1_ratio, log_gamma_ratio
from jaxev.numerics.types import Numeric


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

    def tree_flatten(self) -> Any:
        return (self.model,), (("model",), {})


class _OntoSupport(Transform):
    """From the real line, through the family's own variate, so that it holds for any xi."""

    def __init__(self, model: distributions.Distribution) -> None:
        self.model = model

    @property
    def codomain(self) -> _Support:
        return _Support(self.model)

    def _variate(self, x: Numeric) -> Numeric:
        return x if self.model.fits_location else jnp.exp(x)

    def __call__(self, x: Numeric) -> Numeric:
        return self.model.value_at(self._variate(x))

    def _inverse(self, y: Numeric) -> Numeric:
        t, _ = self.model.locate(y)
        return t if self.model.fits_location else jnp.log(t)

    def log_abs_det_jacobian(self, x: Numeric, y: Numeric, intermediates: Any = None) -> Numeric:
        slope = self.model.log_slope(self._variate(x), self.model.shape) + jnp.log(self.model.scale)
        return slope if self.model.fits_location else slope + x

    def tree_flatten(self) -> Any:
        return (self.model,), (("model",), {})


biject_to.register(_Support, lambda support: _OntoSupport(support.model))


class _Adapter(Distribution):
    family: ClassVar[Any]
    arg_constraints = {  # noqa: RUF012
        "loc": constraints.real,
        "scale": constraints.positive,
        "xi": constraints.real,
    }
    reparametrized_params = ["loc", "scale", "xi"]  # noqa: RUF012

    def __init__(
        self, loc: Numeric, scale: Numeric, xi: Numeric, *, validate_args: bool | None = None
    ) -> None:
        given = [jnp.asarray(x, jnp.result_type(float, x)) for x in (loc, scale, xi)]
        self.loc, self.scale, self.xi = promote_shapes(*given)
        shape = jnp.broadcast_shapes(*(x.shape for x in given))
        super().__init__(batch_shape=shape, validate_args=validate_args)

    @property
    def _model(self) -> distributions.Distribution:
        return self.family(self.loc, self.scale, self.xi)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> _Support:
        return _Support(self._model)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        return self._model.sample(key, sample_shape)

    @validate_sample
    def log_prob(self, value: Numeric) -> jax.Array:
        return self._model.log_density(value)

    def cdf(self, value: Numeric) -> jax.Array:
        return self._model.cdf(value)

    def icdf(self, q: Numeric) -> jax.Array:
        return self._model.quantile(q)


class GEV(_Adapter):
    """`jaxev.GEV(loc, scale, xi)` as a NumPyro distribution."""

    family = distributions.GEV

    @property
    def mean(self) -> jax.Array:
        xi = jnp.where(self.xi < 1, self.xi, 0)
        log_gamma = log_gamma_ratio(xi)
        mean = self.loc + self.scale * log_gamma * expm1_ratio(xi * log_gamma)
        return jnp.where(self.xi < 1, mean, jnp.inf)


class GPD(_Adapter):
    """`jaxev.GPD(loc, scale, xi)` as a NumPyro distribution; `loc` is the threshold."""

    family = distributions.GPD

    @property
    def mean(self) -> jax.Array:
        return jnp.where(self.xi < 1, self.loc + self.scale / (1 - self.xi), jnp.inf)
