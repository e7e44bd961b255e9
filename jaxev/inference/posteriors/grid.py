"""The likelihood-weighted method of Wada, Waseda and Jonathan (2016): a posterior on a grid."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from jaxev.extremes.sample import status_where
from jaxev.inference.posteriors import lattice
from jaxev.inference.posteriors.cloud import Cloud
from jaxev.inference.posteriors.density import Density
from jaxev.inference.posteriors.posterior import Posterior
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric

# Past these, the result depends on where the grid ends or on how fine it is.
MOST_EDGE_MASS = 0.005
MOST_GRID_ERROR = 0.25


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class GridPosterior(Posterior):
    """A posterior summed over a grid.

    Attributes:
        edge_mass: the mass in the outermost cells. Above 0.5% the status is `boundary`.
        grid_error: the error in the total mass if every second point is skipped. The full grid's
            own error is about its fourth power; above 0.25 the status is `not_converged`.
    """

    box: Numeric
    log_weight: Numeric
    log_evidence: Numeric
    edge_mass: Numeric
    grid_error: Numeric

    @property
    def method(self) -> str:
        return "grid"

    def figures(self) -> dict[str, Numeric]:
        return {"edge_mass": self.edge_mass}

    def _grid_axes(self) -> int:
        return self.box.shape[-1]

    def _cloud(self) -> Cloud:
        axes = self.log_weight.shape
        thetas, jacobians = jax.vmap(self.density.chart)(lattice.cell_centres(self.box, axes[0]))
        weight = jnp.exp(self.log_weight - logsumexp(self.log_weight))
        heights = jnp.where(weight > 0, self.log_weight - jacobians.reshape(axes), -jnp.inf)
        thetas = jax.vmap(self.density.frame.leave_theta)(thetas).reshape(*axes, 3)
        return Cloud(thetas, weight, heights, jnp.broadcast_to(self.sample.rate, axes), thetas)

    def _draw(self, key: Array, count: int) -> Float[Array, "count 3"]:
        for_cells, for_places = jax.random.split(key)
        points, weights = len(self.log_weight), jax.nn.softmax(self.log_weight.ravel())
        cells = jax.random.choice(for_cells, len(weights), (count,), p=weights)
        centres = lattice.cell_centres(self.box, points)[cells]
        offsets = jax.random.uniform(for_places, centres.shape, centres.dtype, -0.5, 0.5)
        thetas, _ = jax.vmap(self.density.chart)(
            centres + offsets * jnp.diff(self.box, axis=0) / points
        )
        return jax.vmap(self.density.frame.leave_theta)(thetas)

    def describe(self) -> str:
        return f"{self.log_weight.size:,} points, {self.edge_mass:.1g} of the mass at the edge"


def grid_posterior(points: int, density: Density) -> GridPosterior:
    """The posterior of one sample, with `points` on each axis."""
    box, family = lattice.find_box(density), density.family
    values = lattice.log_weights(density, lattice.cell_centres(box, points))
    values = values.reshape((points,) * box.shape[1])
    total = logsumexp(values)
    weights = jnp.exp(values - total)
    # An end that the user's prior sets is meant; the family's own cap on the shape is not.
    open_ends = box != density.limits()
    if len(family.field_names()) == 3:
        caps = jnp.array(family.prior_range or family.shape_range, box.dtype)
        open_ends = open_ends.at[:, -1].set(open_ends[:, -1] | (box[:, -1] == caps))
    edge, error = lattice.edge_mass(weights, open_ends), lattice.halving_error(weights)
    status = status_where(edge > MOST_EDGE_MASS, Status.BOUNDARY, Status.OK)
    status = status_where(error > MOST_GRID_ERROR, Status.NOT_CONVERGED, status)
    status = status_where(jnp.isfinite(total), status, Status.DEGENERATE)
    evidence = total + lattice.log_cell_volume(box, points)
    # The caller has the density already, so it is not copied back.
    return GridPosterior(None, status, box, values, evidence, edge, error)  # type: ignore[arg-type]
