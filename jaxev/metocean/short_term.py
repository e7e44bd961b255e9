"""Single waves and crests within one sea state."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from jaxev.distributions.variates import log1mexp
from jaxev.metocean.sea_state_model import GRAVITY
from jaxev.numerics.checks import require_choice
from jaxev.numerics.precision import precise
from jaxev.numerics.types import Elementwise, Numeric

HEIGHT_LAWS = ("forristall", "rayleigh")
CREST_LAWS = ("forristall-3d", "forristall-2d", "rayleigh")
# Forristall's fits are not for shallower water than this Ursell number.
MOST_URSELL = 1.0
_BREAKING_STEEPNESS = 1 / 7


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ShortTerm:
    """The Weibull distribution of single waves, crests or cycles of a response, within a sea state.

    Each cycle exceeds x with the probability exp(-(x / scale) ** shape). The attributes may be
    arrays, with an element for each sea state.

    Attributes:
        scale: In the units of x.
        shape: 2 gives Rayleigh's distribution.
        period: The mean duration of a cycle, in seconds.

    Example:
        >>> law = ShortTerm(scale=5.0, shape=2.0, period=10.0)
        >>> round(float(law.characteristic(3 * 3600)), 2)
        13.21
    """

    scale: Numeric
    shape: Numeric
    period: Numeric

    @precise
    def characteristic(self, seconds: Numeric) -> Numeric:
        """Give the level that one cycle exceeds in a time, on average.

        Args:
            seconds: The duration of the sea state.

        Returns:
            scale * log(seconds / period) ** (1 / shape), which is exceeded in 63% of sea states.
        """
        return self.scale * jnp.log(seconds / self.period) ** (1 / self.shape)

    @precise
    def largest(self, seconds: Numeric, p: Numeric) -> Numeric:
        """Give a quantile of the largest cycle in a time, with the cycles taken as independent.

        Args:
            seconds: The duration of the sea state.
            p: The probability that the level is not exceeded.

        Returns:
            The level, in the units of `scale`.
        """
        log_exceedance = log1mexp(-jnp.log(p) * self.period / seconds)
        return self.scale * (-log_exceedance) ** (1 / self.shape)


def period_ratios(gamma: float) -> tuple[float, float]:
    """Return Tz / Tp and T1 / Tp, for a JONSWAP spectrum with this peak factor (DNV-RP-C205)."""
    if not 1 <= gamma <= 7:
        raise ValueError(f"the JONSWAP peak factor must be from 1 to 7, not {gamma}")
    tz_over_tp = 0.6673 + gamma * (0.05037 + gamma * (-0.006230 + gamma * 0.0003341))
    t1_over_tp = 0.7303 + gamma * (0.04936 + gamma * (-0.006556 + gamma * 0.0003610))
    return tz_over_tp, t1_over_tp


def steepness(hs: Numeric, period: Numeric) -> Numeric:
    """Return a height in metres over the deep-water wavelength of a period in seconds."""
    return 2 * math.pi * hs / (GRAVITY * period**2)


def ursell(hs: Elementwise, t1: Elementwise, depth: Elementwise) -> Elementwise:
    """Return the Ursell number hs / (k^2 depth^3), with k the wavenumber at the mean period."""
    depth = jnp.minimum(depth, 1e6)
    # Newton's steps on the dispersion relation, kd tanh(kd) = omega^2 depth / g.
    deep_water_kd = (2 * math.pi / t1) ** 2 / GRAVITY * depth
    kd = deep_water_kd / jnp.sqrt(jnp.tanh(deep_water_kd))
    for _ in range(3):
        tanh = jnp.tanh(kd)
        kd -= (kd * tanh - deep_water_kd) / (tanh + kd * (1 - tanh**2))
    return hs / (kd**2 * depth)


def height_law(hs: Numeric, tz: Numeric, law: str = "forristall") -> ShortTerm:
    """Give the distribution of single wave heights in a sea state.

    Args:
        hs: The significant wave height in metres, of any shape.
        tz: The mean zero-crossing period, in seconds.
        law: "forristall" (1978), with P(H > h) = exp(-(4 h / hs) ** 2.126 / 8.42); or "rayleigh",
            with exp(-2 (h / hs) ** 2).

    Returns:
        The distribution, in metres.

    Raises:
        ValueError: For an unknown law.

    Example:
        >>> round(float(height_law(10.0, 10.6).characteristic(3 * 3600)), 1)
        16.9
    """
    require_choice("law of heights", law, HEIGHT_LAWS)
    if law == "forristall":
        shape = 2.126
        relative_scale = 8.42 ** (1 / shape) / 4
    else:
        shape = 2.0
        relative_scale = 0.5**0.5
    return ShortTerm(relative_scale * hs, shape + 0 * hs, tz)


@precise
def _ursell_within_range(hs: Numeric, t1: Numeric, depth: Numeric) -> Numeric:
    return jnp.minimum(ursell(hs, t1, depth), MOST_URSELL)


def crest_law(
    hs: Numeric, tz: Numeric, depth: Numeric, law: str = "forristall-3d", gamma: float = 3.3
) -> ShortTerm:
    """Give the distribution of single crest heights over still water, in a sea state.

    Forristall's (2000) scale and shape depend on the steepness, which is capped at 1/7, and on the
    Ursell number, which is capped at 1.

    Args:
        hs: The significant wave height in metres, of any shape.
        tz: The mean zero-crossing period, in seconds.
        depth: The depth of the water, in metres.
        law: "forristall-3d" for short-crested seas, "forristall-2d" for long-crested ones, or
            "rayleigh" for linear waves.
        gamma: The JONSWAP peak factor, from 1 to 7, by which the mean period is found from `tz`.

    Returns:
        The distribution, in metres.

    Raises:
        ValueError: For an unknown law, or a peak factor out of range.

    Example:
        >>> round(float(crest_law(10.0, 10.6, depth=50.0).characteristic(3 * 3600)), 1)
        10.4
    """
    require_choice("law of crests", law, CREST_LAWS)
    if law == "rayleigh":
        return ShortTerm(8**-0.5 * hs, 2.0 + 0 * hs, tz)
    tz_over_tp, t1_over_tp = period_ratios(gamma)
    t1 = tz * t1_over_tp / tz_over_tp
    s1 = steepness(hs, t1)
    # A minimum, written so that it suits a number, a NumPy array and a JAX array alike.
    s1 = s1 + (s1 > _BREAKING_STEEPNESS) * (_BREAKING_STEEPNESS - s1)
    ur = _ursell_within_range(hs, t1, depth)
    if law == "forristall-2d":
        relative_scale = 0.3536 + 0.2892 * s1 + 0.1060 * ur
        shape = 2 - 2.1597 * s1 + 0.0968 * ur**2
    else:
        relative_scale = 0.3536 + 0.2568 * s1 + 0.0800 * ur
        shape = 2 - 1.7912 * s1 - 0.5302 * ur + 0.284 * ur**2
    return ShortTerm(relative_scale * hs, shape, tz)
