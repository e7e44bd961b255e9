"""Growth curves: distributions with a mean of 1, from a region's L-CV, L-skewness and L-kurtosis."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import GEV, GLO, Family, Gumbel, Kappa, Lognormal3, Pearson3
from jaxev.distributions.variates import StandardLogistic
from jaxev.kernels.l_moments import standard_l_moments
from jaxev.numerics.types import Elementwise, Scalar

Ratios = Float[Array, "3"]
Curve = Float[Array, "4"]  # loc, scale, shape and the kappa's h

# Here the GPD has a location of its own, which makes it a kappa.
CANDIDATES: dict[str, Family] = {
    "glo": GLO,
    "gev": GEV,
    "lognormal3": Lognormal3,
    "pearson3": Pearson3,
    "gpd": Kappa,
}
CURVES: dict[str, Any] = CANDIDATES | {"gumbel": Gumbel, "kappa": Kappa}
_MOST_H = 6.0


def _bisect(rising: Callable[[Scalar], Scalar], low: float, high: float) -> Scalar:
    def halve(_: int, ends: Array) -> Array:
        middle = ends.mean()
        return jnp.where(rising(middle) < 0, ends.at[0].set(middle), ends.at[1].set(middle))

    return jax.lax.fori_loop(0, 30, halve, jnp.array([low, high])).mean()


def _kappa_moments(xi: Scalar, h: Scalar) -> Float[Array, "4"]:
    return standard_l_moments(Kappa, (xi, h), StandardLogistic)


def _kappa_shapes(t3: Scalar, t4: Scalar) -> tuple[Scalar, Scalar]:
    """Above the GLO's line no kappa has these ratios, and the answer is the GLO."""

    def xi_at(h: Scalar) -> Scalar:
        def miss(xi: Scalar) -> Scalar:
            moments = _kappa_moments(xi, h)
            return jnp.where((h < 0) & (xi * h > 0.98), -1, moments[2] / moments[1] - t3)

        return _bisect(miss, -8.0, 0.98)

    def lack(h: Scalar) -> Scalar:
        moments = _kappa_moments(xi_at(h), h)
        return t4 - moments[3] / moments[1]

    h = jnp.where(t4 >= (1 + 5 * t3**2) / 6, -1, _bisect(lack, -1.0, _MOST_H))
    return xi_at(h), h


def fit_curve(name: str, ratios: Ratios) -> Curve:
    t, t3, t4 = ratios
    if CURVES[name] is not Kappa:
        theta = CURVES[name].from_l_moments(jnp.stack([1 + 0 * t, t, t * t3]))
        assert theta is not None
        return jnp.append(theta, 0)
    xi, h = ((3 * t3 - 1) / (1 + t3), 1 + 0 * t) if name == "gpd" else _kappa_shapes(t3, t4)
    moments = _kappa_moments(xi, h)
    return jnp.stack([1 - t * moments[0] / moments[1], t / moments[1], xi, h])


def growth(name: str, curve: Curve, gumbel: Elementwise) -> Elementwise:
    """The quantiles with these standard Gumbel variates."""
    family = CURVES[name]
    shape = (curve[2], curve[3]) if family is Kappa else curve[2]
    return curve[0] + curve[1] * family.expand(family.variate.from_gumbel(gumbel), shape)


def kurtosis(name: str, t3: Scalar) -> Scalar:
    """The L-kurtosis of the family's member that has this L-skewness."""
    shape = fit_curve(name, jnp.stack([1 + 0 * t3, t3, t3]))[2]
    moments = (
        _kappa_moments(shape, 1 + 0 * t3)
        if name == "gpd"
        else standard_l_moments(CURVES[name], shape)
    )
    return moments[3] / moments[1]
