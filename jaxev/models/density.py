"""The unnormalised posterior of one sample, and coordinates in which it is smooth and compact."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.extremes.sample import Frame, Sample
from jaxev.kernels.anchors import through_anchors, usual_guess
from jaxev.kernels.likelihood import log_likelihood
from jaxev.models.priors import PriorDistribution, log_prior, log_prior_of_levels, support_of
from jaxev.numerics.derivatives import only_if
from jaxev.numerics.newton import Point
from jaxev.numerics.types import Scalar, Theta, static_field

# The lower and the upper corner of a box.
Bounds = Float[Array, "2 d"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Density:
    """A sample with its prior. Methods are for one sample, and `theta` is in the sample's frame.

    A point has one coordinate for each free parameter. Where `anchored`, they are the variate of
    the sample's lower end, the log of the rise in the variate to its upper end, and the shape. That
    opens out the thin ridge along the end point, which a grid in (scale, xi) steps over. Otherwise
    they are (loc, log scale, shape), which suits a prior that is tight in one of those.

    Attributes:
        sample: One sample, in the data's units.
        prior: The distributions that were chosen, by parameter.
        family: A family with at most one shape.
        shapes: The lower and the upper bound of the shape.
        anchored: Which of the two sets of coordinates a point is in.
        sign: -1 for minima, since a prior on `loc` is then for the negative of the model's.
    """

    sample: Sample
    prior: dict[str, PriorDistribution]
    family: Family = static_field()
    shapes: tuple[float, float] = static_field()
    anchored: bool = static_field()
    sign: int = static_field()

    @property
    def frame(self) -> Frame:
        """The units in which the sample runs from 0 to 1."""
        return Frame.of(self.family, self.sample)

    @property
    def free(self) -> np.ndarray:
        """The indices in `theta` of the parameters that are estimated."""
        return np.array(self.family.free_indices())

    def log_likelihood(self, theta: Theta, one_by_one: bool = False) -> Scalar:
        """Return the log-likelihood of the sample in its frame."""
        return log_likelihood(self.family, theta, self.frame.enter(self.sample), one_by_one)

    def log_value(self, theta: Theta, one_by_one: bool = False) -> Scalar:
        """Return the log posterior density of (loc, log scale, shape), up to a constant."""
        prior = log_prior(self.family, self.prior, self.frame, self.sign, theta)
        distribution = self.family.from_theta(self.frame.leave_theta(theta))
        prior += log_prior_of_levels(self.prior, distribution, self.sample.rate, self.sign)
        value = self.log_likelihood(theta, one_by_one) + prior
        in_range = (theta[2] >= self.shapes[0]) & (theta[2] <= self.shapes[1])
        return jnp.where(in_range & (value < jnp.inf), value, -jnp.inf)

    def chart(self, point: Point) -> tuple[Theta, Scalar]:
        """Return `theta` at a point, and the log Jacobian from there to (loc, log scale, shape)."""
        family = self.family
        zero = jnp.zeros_like(point[0])
        coordinates = [zero, zero, zero]
        for index, coordinate in zip(family.free_indices(), point, strict=True):
            coordinates[index] = coordinate
        if not self.anchored:
            loc, log_scale, shape = coordinates
            return jnp.stack([loc, jnp.exp(log_scale), shape]), zero

        low_variate, log_rise, shape = coordinates
        high_variate = low_variate + jnp.exp(log_rise)
        if family.fits_location:
            low_anchor = (zero, low_variate)
            variates = [high_variate, low_variate]
        else:
            low_anchor = None
            variates = [high_variate]
        theta = through_anchors(family, low_anchor, (zero + 1, high_variate), shape)
        log_slope = family.stand_in().log_slope
        log_factors = [jnp.log(theta[1]) + log_slope(variate, shape) for variate in variates]
        return theta, log_rise + sum(log_factors)

    def log_weight(self, point: Point, one_by_one: bool = False) -> Scalar:
        """Return the log posterior density of a point's coordinates, up to a constant."""
        theta, log_jacobian = self.chart(point)
        log_density = self.log_value(theta, one_by_one) + log_jacobian
        return jnp.where(jnp.isfinite(log_jacobian), log_density, -jnp.inf)

    def log_weights(self, points: Float[Array, "m d"]) -> Float[Array, " m"]:
        """Return `log_weight` at very many points."""
        return jax.vmap(lambda point: self.log_weight(point, one_by_one=True))(points)

    def limits(self) -> Bounds:
        """Return the box outside which the prior is zero."""
        dtype = self.sample.values.dtype
        frame = self.frame
        lower = [-jnp.inf, -jnp.inf, self.shapes[0]]
        upper = [jnp.inf, jnp.inf, self.shapes[1]]
        limits = jnp.array([lower, upper], dtype)
        if "loc" in self.prior:
            ends = jnp.sort(self.sign * jnp.array(support_of(self.prior["loc"]), dtype))
            operands = (ends, jnp.full(2, frame.origin), jnp.full(2, frame.spread))
            # An infinite end must not reach a derivative.
            ends, origin, spread = only_if(jnp.isfinite(ends), operands)
            limits = limits.at[:, 0].set((ends - origin) / spread)
        if "scale" in self.prior:
            ends = jnp.maximum(jnp.array(support_of(self.prior["scale"]), dtype), 0)
            ends = only_if(ends > 0, ends)
            limits = limits.at[:, 1].set(jnp.log(ends) - jnp.log(frame.spread))
        return limits[:, self.free]

    def first_box(self) -> Bounds:
        """Return a generous box from which to close in on the posterior."""
        low_variate = usual_guess(self.family, self.sample, 0).low
        if self.anchored:
            corners = [[low_variate - 2, -1, -jnp.inf], [low_variate + 2.5, 3.2, jnp.inf]]
        else:
            corners = [[-0.5, -9, -jnp.inf], [1.5, 3, jnp.inf]]
        box = jnp.array(corners, low_variate.dtype)[:, self.free]
        limits = self.limits()
        # A prior that lies to one side still gets a box of some width.
        lower = jnp.minimum(box[0], limits[1] - 1)
        upper = jnp.maximum(box[1], limits[0] + 1)
        return jnp.clip(jnp.stack([lower, upper]), limits[:1], limits[1:])
