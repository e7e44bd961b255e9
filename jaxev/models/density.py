"""The unnormalised posterior of one sample, and coordinates in which it is smooth and compact."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.extremes.sample import Frame, Sample
from jaxev.kernels.anchors import through_anchors, usual_guess
from jaxev.kernels.likelihood import log_likelihood
from jaxev.models.priors import log_prior, support_of
from jaxev.numerics.derivatives import only_if
from jaxev.numerics.newton import Point
from jaxev.numerics.types import Scalar, Theta, static_field

Bounds = Float[Array, "2 d"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Density:
    """A sample with its prior. Methods are for one sample, and `theta` is in the sample's frame.

    A point has one coordinate for each free parameter. Where `anchored`, they are the variate of
    the sample's lower end, the log of the rise in the variate to its upper end, and the shape. That
    opens out the thin ridge along the end point, which a grid in (scale, xi) steps over. Otherwise
    they are (loc, log scale, shape), which suits a prior that is tight in one of those.
    """

    sample: Sample
    prior: dict[str, Any]
    family: Family = static_field()
    shapes: tuple[float, float] = static_field()
    anchored: bool = static_field()
    sign: int = static_field()

    @property
    def frame(self) -> Frame:
        return Frame.of(self.family, self.sample)

    @property
    def free(self) -> np.ndarray:
        return np.array(self.family.free_indices())

    def log_likelihood(self, theta: Theta, one_by_one: bool = False) -> Scalar:
        return log_likelihood(self.family, theta, self.frame.enter(self.sample), one_by_one)

    def log_value(self, theta: Theta, one_by_one: bool = False) -> Scalar:
        """The log density of (loc, log scale, shape), up to a constant."""
        prior = log_prior(self.family, self.prior, self.frame, self.sign, theta)
        value = self.log_likelihood(theta, one_by_one) + prior
        in_range = (theta[2] >= self.shapes[0]) & (theta[2] <= self.shapes[1])
        return jnp.where(in_range & (value < jnp.inf), value, -jnp.inf)

    def chart(self, point: Point) -> tuple[Theta, Scalar]:
        """The parameters at a point, and the log Jacobian from there to (loc, log scale, shape)."""
        family, zero = self.family, jnp.zeros_like(point[0])
        given = dict(zip(family.free_indices(), point, strict=True))
        low, size, shape = (given.get(i, zero) for i in range(3))
        if not self.anchored:
            return jnp.stack([low, jnp.exp(size), shape]), zero
        high = low + jnp.exp(size)
        first = (zero, low) if family.fits_location else None
        theta = through_anchors(family, first, (zero + 1, high), shape)
        ends = [high, low] if family.fits_location else [high]
        slope = family.stand_in().log_slope
        return theta, size + sum(jnp.log(theta[1]) + slope(t, shape) for t in ends)

    def log_weight(self, point: Point, one_by_one: bool = False) -> Scalar:
        """The log density of a point's own coordinates, up to a constant."""
        theta, jacobian = self.chart(point)
        return jnp.where(
            jnp.isfinite(jacobian), self.log_value(theta, one_by_one) + jacobian, -jnp.inf
        )

    def limits(self) -> Bounds:
        """The box outside which the prior is zero."""
        dtype, frame = self.sample.values.dtype, self.frame
        limits = jnp.array(
            [[-jnp.inf, -jnp.inf, self.shapes[0]], [jnp.inf, jnp.inf, self.shapes[1]]], dtype
        )
        if "loc" in self.prior:
            ends = jnp.sort(self.sign * jnp.array(support_of(self.prior["loc"]), dtype))
            own = only_if(jnp.isfinite(ends), (ends, *(jnp.full(2, x) for x in frame)))
            limits = limits.at[:, 0].set((own[0] - own[1]) / own[2])
        if "scale" in self.prior:
            ends = jnp.maximum(jnp.array(support_of(self.prior["scale"]), dtype), 0)
            ends = only_if(ends > 0, ends)
            limits = limits.at[:, 1].set(jnp.log(ends) - jnp.log(frame.spread))
        return limits[:, self.free]

    def first_box(self) -> Bounds:
        """A generous box from which to close in on the posterior."""
        low = usual_guess(self.family, self.sample, 0).low
        box = [[low - 2, -1, -jnp.inf], [low + 2.5, 3.2, jnp.inf]]
        if not self.anchored:
            box = [[-0.5, -9, -jnp.inf], [1.5, 3, jnp.inf]]
        ends, limits = jnp.array(box, low.dtype)[:, self.free], self.limits()
        # A prior that lies to one side still gets a box of some width.
        widened = jnp.stack(
            [jnp.minimum(ends[0], limits[1] - 1), jnp.maximum(ends[1], limits[0] + 1)]
        )
        return jnp.clip(widened, limits[:1], limits[1:])
