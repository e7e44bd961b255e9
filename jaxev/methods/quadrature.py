"""The likelihood-weighted method of Wada, Waseda and Jonathan (2016): a posterior on a grid."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from jaxev.estimates.draws import WeightedDraws
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample, status_where
from jaxev.methods import lattice
from jaxev.methods.base import Method
from jaxev.methods.family_posterior import FamilyDraws, logs_have_no_posterior, run_for_family
from jaxev.methods.ml import ONLY_SAMPLED
from jaxev.models.base import Model
from jaxev.models.boxcox import BoxCox
from jaxev.models.density import Density
from jaxev.models.stationary import Stationary
from jaxev.numerics.checks import require_count
from jaxev.numerics.notes import warn
from jaxev.numerics.precision import is_traced
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Numeric

# Past these, the result depends on where the grid ends or on how fine it is.
MOST_EDGE_MASS = 0.005
MOST_GRID_ERROR = 0.25
_CANDIDATES_AN_AXIS = 25


@dataclass(frozen=True, repr=False)
class Quadrature(Method):
    """A posterior summed over a grid, for a stationary family with one shape: "grid" or "lwm".

    Args:
        points: on each axis; by default 100 for two parameters and 36 for three.
    """

    points: int | None = None

    name = "grid"
    is_posterior = True
    is_random = False
    makes_draws = True

    def __post_init__(self) -> None:
        if self.points is not None:
            require_count("points", self.points, 8)
            vars(self)["points"] = int(self.points)

    def cannot(self, model: Model, sample: Sample) -> str | None:
        if isinstance(model, BoxCox):
            return ONLY_SAMPLED
        if model._tuned_family is None:
            return "method 'grid' is for stationary families with one shape; use mle or a sampler"
        return logs_have_no_posterior(model)

    def run(self, model: Model, sample: Sample, key: Any = None) -> Estimate:
        estimate = run_for_family(self, sum_over_grid, model, sample)
        warn_of_poor_grids(estimate.posterior, estimate.status)
        return estimate


@dataclass(frozen=True, eq=False)
class Lattice(FamilyDraws):
    """The weight of each cell of an even grid, in the coordinates of `Density`.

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

    def cells(self, density: Density) -> tuple[WeightedDraws, Float[Array, "*points"]]:
        """Return the cells as draws, and the log density at each in the grid's own shape."""
        centres = lattice.cell_centres(self.box, len(self.log_weight))
        thetas, jacobians = jax.vmap(density.chart)(centres)
        weight = jnp.exp(self.log_weight - logsumexp(self.log_weight))
        heights = jnp.where(weight > 0, self.log_weight - jacobians.reshape(weight.shape), -jnp.inf)
        return WeightedDraws(_in_data_units(density, thetas), weight.ravel()), heights

    def weighted(self, estimate: Any) -> WeightedDraws:
        return self.cells(estimate.kernel.density(estimate.sample))[0]

    def candidates_for_mode(self, estimate: Any, least_shape: float) -> tuple[Array, Array]:
        """Newton steps need only a start near the mode, so a coarser grid of the cells is enough."""
        density = estimate.kernel.density(estimate.sample)
        shape = self.log_weight.shape
        some = (slice(None, None, max(shape[0] // _CANDIDATES_AN_AXIS, 1)),) * len(shape)
        centres = lattice.cell_centres(self.box, shape[0]).reshape(*shape, -1)[some]
        thetas, jacobians = jax.vmap(density.chart)(centres.reshape(-1, len(shape)))
        log_weight = self.log_weight[some].ravel()
        heights = jnp.where(jnp.isfinite(log_weight), log_weight - jacobians, -jnp.inf)
        return _in_data_units(density, thetas), heights

    def log_densities(self, estimate: Any) -> Float[Array, " draws"]:
        return self.region_heights(estimate)[0].ravel()

    def region_heights(self, estimate: Any) -> tuple[Float[Array, "*points"], int]:
        heights = self.cells(estimate.kernel.density(estimate.sample))[1]
        return heights, heights.ndim

    def random(self, estimate: Any, key: Array, count: int) -> Float[Array, "count p"]:
        density = estimate.kernel.density(estimate.sample)
        for_cells, for_places = jax.random.split(key)
        points = len(self.log_weight)
        weights = jax.nn.softmax(self.log_weight.ravel())
        cells = jax.random.choice(for_cells, len(weights), (count,), p=weights)
        centres = lattice.cell_centres(self.box, points)[cells]
        offsets = jax.random.uniform(for_places, centres.shape, centres.dtype, -0.5, 0.5)
        thetas, _ = jax.vmap(density.chart)(centres + offsets * jnp.diff(self.box, axis=0) / points)
        return _in_data_units(density, thetas)

    def figures(self) -> dict[str, Numeric]:
        return {"edge_mass": self.edge_mass}

    def describe(self) -> str:
        return f"{self.log_weight.size:,} points, {self.edge_mass:.1g} of the mass at the edge"


def _in_data_units(density: Density, thetas: Float[Array, "m 3"]) -> Float[Array, "m p"]:
    return jax.vmap(density.frame.leave_theta)(thetas)[:, density.free]


def sum_over_grid(sample: Sample, model: Stationary, method: Quadrature) -> tuple[Lattice, Code]:
    """Return one sample's posterior, and its status."""
    density = model.density(sample)
    family = model.family
    box = lattice.find_box(density)
    size = box.shape[1]
    points = method.points or lattice.FINE_POINTS[size]
    log_weight = lattice.log_weights(density, lattice.cell_centres(box, points))
    log_weight = log_weight.reshape((points,) * size)
    total = logsumexp(log_weight)
    weights = jnp.exp(log_weight - total)
    # An end that the user's prior sets is meant; the family's own cap on the shape is not.
    open_ends = box != density.limits()
    if len(family.field_names()) == 3:
        caps = jnp.array(family.prior_range or family.shape_range, box.dtype)
        open_ends = open_ends.at[:, -1].set(open_ends[:, -1] | (box[:, -1] == caps))
    edge_mass = lattice.edge_mass(weights, open_ends)
    error = lattice.halving_error(weights)
    status = status_where(edge_mass > MOST_EDGE_MASS, Status.BOUNDARY, Status.OK)
    status = status_where(error > MOST_GRID_ERROR, Status.NOT_CONVERGED, status)
    status = status_where(jnp.isfinite(total), status, Status.DEGENERATE)
    evidence = total + lattice.log_cell_volume(box, points)
    return Lattice(box, log_weight, evidence, edge_mass, error), status


def warn_of_poor_grids(grid: Any, status: Numeric) -> None:
    if is_traced(grid, status):
        return

    def which(code: Status) -> str:
        count = np.count_nonzero(status == int(code))
        return f" for {count} of {np.size(status)} samples" if np.ndim(status) else ""

    if np.any(status == int(Status.BOUNDARY)):
        warn(
            f"up to {np.nanmax(grid.edge_mass):.1%} of the posterior lies at the edge of the grid"
            f"{which(Status.BOUNDARY)}, so the range of the shape matters; consider a prior on it"
        )
    if np.any(status == int(Status.NOT_CONVERGED)):
        warn(
            f"the grid is too coarse for the posterior{which(Status.NOT_CONVERGED)}; "
            "ask for more points"
        )
