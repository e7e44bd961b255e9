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
# Forristall's fits do not reach shallower water than this Ursell number.
MOST_URSELL = 1.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ShortTerm:
    """Within a sea state, each cycle passes x with the chance exp(-(x / scale) ** shape).

    A cycle lasts `period` seconds on average.
    """

    scale: Numeric
    shape: Numeric
    period: Numeric

    @precise
    def characteristic(self, seconds: Numeric) -> Numeric:
        """The level that one cycle passes in this time, on average; 63% of sea states do."""
        return self.scale * jnp.log(seconds / self.period) ** (1 / self.shape)

    @precise
    def largest(self, seconds: Numeric, p: Numeric) -> Numeric:
        """A quantile of the largest in this time."""
        return self.scale * (-log1mexp(-jnp.log(p) * self.period / seconds)) ** (1 / self.shape)


def period_ratios(gamma: float) -> tuple[float, float]:
    """Tz and the mean period T1 over Tp, for a JONSWAP spectrum (DNV-RP-C205)."""
    if not 1 <= gamma <= 7:
        raise ValueError(f"the JONSWAP peak factor must be from 1 to 7, not {gamma}")
    return (
        0.6673 + gamma * (0.05037 + gamma * (-0.006230 + gamma * 0.0003341)),
        0.7303 + gamma * (0.04936 + gamma * (-0.006556 + gamma * 0.0003610)),
    )


def steepness(hs: Numeric, period: Numeric) -> Numeric:
    return 2 * math.pi * hs / (GRAVITY * period**2)


def ursell(hs: Elementwise, t1: Elementwise, depth: Elementwise) -> Elementwise:
    depth = jnp.minimum(depth, 1e6)
    deep = (2 * math.pi / t1) ** 2 / GRAVITY * depth
    kd = deep / jnp.sqrt(jnp.tanh(deep))
    for _ in range(3):
        tanh = jnp.tanh(kd)
        kd -= (kd * tanh - deep) / (tanh + kd * (1 - tanh**2))
    return hs / (kd**2 * depth)


def height_law(hs: Numeric, tz: Numeric, law: str = "forristall") -> ShortTerm:
    """Of wave heights, by Forristall (1978) or Rayleigh."""
    require_choice("law of heights", law, HEIGHT_LAWS)
    a, b = (8.42 ** (1 / 2.126) / 4, 2.126) if law == "forristall" else (0.5**0.5, 2.0)
    return ShortTerm(a * hs, b + 0 * hs, tz)


@precise
def _ursell_within_range(hs: Numeric, t1: Numeric, depth: Numeric) -> Numeric:
    return jnp.minimum(ursell(hs, t1, depth), MOST_URSELL)


def crest_law(
    hs: Numeric, tz: Numeric, depth: Numeric, law: str = "forristall-3d", gamma: float = 3.3
) -> ShortTerm:
    """Of crests over still water: Forristall's (2000) for short or long crests, or Rayleigh's.

    Heights and depth are in metres. The mean period comes from Tz, for a JONSWAP peak factor `gamma`.
    """
    require_choice("law of crests", law, CREST_LAWS)
    if law == "rayleigh":
        return ShortTerm(8**-0.5 * hs, 2.0 + 0 * hs, tz)
    of_tz, of_t1 = period_ratios(gamma)
    t1 = tz * of_t1 / of_tz
    s, u = steepness(hs, t1), _ursell_within_range(hs, t1, depth)
    s = s + (s > 1 / 7) * (1 / 7 - s)
    if law == "forristall-2d":
        a, b = 0.3536 + 0.2892 * s + 0.1060 * u, 2 - 2.1597 * s + 0.0968 * u**2
    else:
        a, b = 0.3536 + 0.2568 * s + 0.0800 * u, 2 - 1.7912 * s - 0.5302 * u + 0.284 * u**2
    return ShortTerm(a * hs, b, tz)
