"""A posterior that is kept as the weights of an even grid."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.estimates.core import EstimateCore
from jaxev.estimates.draws import WeightedDraws
from jaxev.methods import lattice
from jaxev.methods.family_posterior import FamilyDraws, density_of
from jaxev.models.density import Density
from jaxev.numerics.types import Numeric

_CANDIDATES_PER_AXIS = 25


@dataclass(frozen=True, eq=False)
class Lattice(FamilyDraws):
    """The weight of each cell of an even grid, in the coordinates of `Density`.

    Attributes:
        box: The lower and upper end of each axis, with shape (..., 2, p).
        log_weight: Each cell's, up to a constant, with an axis for each parameter.
        log_evidence: The log of the integral of the weights over the box.
        edge_mass: The mass in the outermost cells. Above 0.5% the status is `boundary`.
        grid_error: The error in the total mass if every second point is skipped. The full grid's
            own error is about its fourth power; above 0.25 the status is `not_converged`.
    """

    box: Numeric
    log_weight: Numeric
    log_evidence: Numeric
    edge_mass: Numeric
    grid_error: Numeric

    def best_points(self) -> Float[Array, "*points p"]:
        """Return the point of `Density` that each of the log weights is for."""
        centres = lattice.cell_centres(self.box, len(self.log_weight))
        return centres.reshape(*self.log_weight.shape, -1)

    def grid(
        self, density: Density
    ) -> tuple[Float[Array, "*points p"], Float[Array, "*points"], Float[Array, " p"]]:
        """Return the cells' centres and log weights, with an axis for each parameter; and their size."""
        steps = (self.box[1] - self.box[0]) / len(self.log_weight)
        return self.best_points(), self.log_weight, steps

    def cells(self, density: Density) -> tuple[WeightedDraws, Float[Array, "*points"]]:
        """Return the cells as draws, and the log density at each in the grid's own shape."""
        centres, log_weight, _ = self.grid(density)
        thetas, log_jacobians = jax.vmap(density.chart)(centres.reshape(-1, log_weight.ndim))
        log_jacobians = log_jacobians.reshape(log_weight.shape)
        # A cell whose end point rounds onto a value has no parameters.
        log_weight = jnp.where(jnp.isfinite(log_jacobians), log_weight, -jnp.inf)
        weight = jax.nn.softmax(log_weight, axis=None)
        log_densities = jnp.where(weight > 0, log_weight - log_jacobians, -jnp.inf)
        return WeightedDraws(_in_data_units(density, thetas), weight.ravel()), log_densities

    def weighted(self, estimate: EstimateCore) -> WeightedDraws:
        draws, _ = self.cells(density_of(estimate))
        return draws

    def candidates_for_mode(
        self, estimate: EstimateCore, least_shape: float
    ) -> tuple[Array, Array]:
        """Return a coarser grid of the cells, since Newton steps need only a start near the mode."""
        density = density_of(estimate)
        shape = self.log_weight.shape
        stride = max(shape[0] // _CANDIDATES_PER_AXIS, 1)
        subgrid = (slice(None, None, stride),) * len(shape)
        centres = self.best_points()[subgrid]
        thetas, log_jacobians = jax.vmap(density.chart)(centres.reshape(-1, centres.shape[-1]))
        log_densities = self.log_weight[subgrid].ravel() - log_jacobians
        log_densities = jnp.where(jnp.isfinite(log_densities), log_densities, -jnp.inf)
        return _in_data_units(density, thetas), log_densities

    def log_densities(self, estimate: EstimateCore) -> Float[Array, " draws"]:
        _, log_densities = self.cells(density_of(estimate))
        return log_densities.ravel()

    def region_heights(self, estimate: EstimateCore) -> tuple[Float[Array, "*points"], int]:
        _, log_densities = self.cells(density_of(estimate))
        return log_densities, log_densities.ndim

    def random(self, estimate: EstimateCore, key: Array, count: int) -> Float[Array, "count p"]:
        """Draw cells by their weights, and then a uniform point in each."""
        density = density_of(estimate)
        cell_key, offset_key = jax.random.split(key)
        centres, log_weight, steps = self.grid(density)
        weights = jax.nn.softmax(log_weight.ravel())
        cells = jax.random.choice(cell_key, len(weights), (count,), p=weights)
        centres = centres.reshape(len(weights), -1)[cells]
        offsets = jax.random.uniform(offset_key, centres.shape, centres.dtype, -0.5, 0.5)
        thetas, _ = jax.vmap(density.chart)(centres + offsets * steps[None])
        return _in_data_units(density, thetas)

    def figures(self) -> dict[str, Numeric]:
        return {"edge_mass": self.edge_mass}

    def describe(self) -> str:
        return f"{self.log_weight.size:,} points, {self.edge_mass:.1g} of the mass at the edge"


def _in_data_units(density: Density, thetas: Float[Array, "m 3"]) -> Float[Array, "m p"]:
    return jax.vmap(density.frame.leave_theta)(thetas)[:, density.free]
