"""The likelihood-weighted method of Wada, Waseda and Jonathan (2016): a posterior on a grid."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float

from jaxev.estimates.core import EstimateCore
from jaxev.estimates.draws import WeightedDraws
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample, status_where
from jaxev.methods import lattice
from jaxev.methods.base import Method, OptionalKey
from jaxev.methods.family_posterior import (
    FamilyDraws,
    density_of,
    logs_have_no_posterior,
    run_for_family,
)
from jaxev.methods.ml import ONLY_SAMPLED
from jaxev.models.base import Model
from jaxev.models.boxcox import BoxCox
from jaxev.models.density import Bounds, Density
from jaxev.models.stationary import Stationary
from jaxev.numerics.checks import require_count
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.precision import is_traced
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Numeric

# Past these, the result depends on where the grid ends or on how fine it is.
MOST_EDGE_MASS = 0.005
MOST_GRID_ERROR = 0.25
_CANDIDATES_PER_AXIS = 25


@dataclass(frozen=True, repr=False)
class Quadrature(Method):
    """A posterior summed over a grid, for a stationary family with one shape: "grid" or "lwm".

    It is the likelihood-weighted method of Wada, Waseda and Jonathan (2016). Coarse passes find the
    grid's range. The status is `boundary` if over 0.5% of the mass lies in the outermost cells, and
    `not_converged` if the grid is too coarse.

    Args:
        points: The number on each axis; by default 100 for two parameters and 36 for three.

    Raises:
        ValueError: If `points` is not a whole number of at least 8.

    Example:
        >>> import jaxev
        >>> post = jaxev.goda_sample().fit(method=jaxev.Quadrature(), delta=0.005)
        >>> round(float(post.predictive_return_level(50)), 1)
        10.2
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
        """Refuse all but stationary families with one shape. See `Method.cannot`."""
        if isinstance(model, BoxCox):
            return ONLY_SAMPLED
        if model._tuned_family is None:
            return "method 'grid' is for stationary families with one shape; use mle or a sampler"
        return logs_have_no_posterior(model)

    def run(self, model: Model, sample: Sample, key: OptionalKey = None) -> Estimate:
        """Sum each sample's posterior over its own grid, and find its mode. See `Method.run`."""
        estimate = run_for_family(self, sum_over_grid, model, sample)
        assert isinstance(estimate.posterior, Lattice)
        warn_of_poor_grids(estimate.posterior, estimate.status)
        return estimate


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

    def cells(self, density: Density) -> tuple[WeightedDraws, Float[Array, "*points"]]:
        """Return the cells as draws, and the log density at each in the grid's own shape."""
        centres = lattice.cell_centres(self.box, len(self.log_weight))
        thetas, log_jacobians = jax.vmap(density.chart)(centres)
        weight = jnp.exp(self.log_weight - logsumexp(self.log_weight))
        log_jacobians = log_jacobians.reshape(weight.shape)
        log_densities = jnp.where(weight > 0, self.log_weight - log_jacobians, -jnp.inf)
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
        centres = lattice.cell_centres(self.box, shape[0]).reshape(*shape, -1)[subgrid]
        thetas, log_jacobians = jax.vmap(density.chart)(centres.reshape(-1, len(shape)))
        log_weight = self.log_weight[subgrid].ravel()
        log_densities = jnp.where(jnp.isfinite(log_weight), log_weight - log_jacobians, -jnp.inf)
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
        points = len(self.log_weight)
        weights = jax.nn.softmax(self.log_weight.ravel())
        cells = jax.random.choice(cell_key, len(weights), (count,), p=weights)
        centres = lattice.cell_centres(self.box, points)[cells]
        offsets = jax.random.uniform(offset_key, centres.shape, centres.dtype, -0.5, 0.5)
        positions = centres + offsets * jnp.diff(self.box, axis=0) / points
        thetas, _ = jax.vmap(density.chart)(positions)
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
    box = lattice.find_box(density)
    dimensions = box.shape[1]
    points = method.points or lattice.FINE_POINTS[dimensions]
    log_weight = lattice.log_weights(density, lattice.cell_centres(box, points))
    log_weight = log_weight.reshape((points,) * dimensions)
    log_total = logsumexp(log_weight)
    weights = jnp.exp(log_weight - log_total)

    edge_mass = lattice.edge_mass(weights, _open_ends(density, box))
    grid_error = lattice.halving_error(weights)
    status = status_where(edge_mass > MOST_EDGE_MASS, Status.BOUNDARY, Status.OK)
    status = status_where(grid_error > MOST_GRID_ERROR, Status.NOT_CONVERGED, status)
    status = status_where(jnp.isfinite(log_total), status, Status.DEGENERATE)
    log_evidence = log_total + lattice.log_cell_volume(box, points)
    return Lattice(box, log_weight, log_evidence, edge_mass, grid_error), status


def _open_ends(density: Density, box: Bounds) -> Bool[Array, "2 p"]:
    """Return the ends of a box beyond which mass could be lost.

    An end that the user's prior sets is closed, but the family's own cap on the shape is not.
    """
    family = density.family
    open_ends = box != density.limits()
    has_shape = len(family.field_names()) == 3
    if not has_shape:
        return open_ends
    caps = jnp.array(family.prior_range or family.shape_range, box.dtype)
    return open_ends.at[:, -1].set(open_ends[:, -1] | (box[:, -1] == caps))


def warn_of_poor_grids(grids: Lattice, status: Numeric, by_threshold: bool = False) -> None:
    """Warn of the sites whose grids are too narrow or too coarse.

    Args:
        by_threshold: The last axis of the batch is over each site's thresholds.
    """
    if is_traced(grids, status):
        return

    def sites_with(code: Status) -> Numeric:
        matches = np.asarray(status) == int(code)
        return matches.any(-1) if by_threshold else matches

    too_narrow = sites_with(Status.BOUNDARY)
    if too_narrow.any():
        note = Note.warning(
            "mass_at_grid_edge",
            f"up to {np.nanmax(grids.edge_mass):.1%} of the posterior lies at the edge of the grid, "
            "so the range of the shape matters",
            "consider a prior on it",
        )
        warn(note.at(too_narrow))
    too_coarse = sites_with(Status.NOT_CONVERGED)
    if too_coarse.any():
        note = Note.serious(
            "grid_too_coarse", "the grid is too coarse for the posterior", "ask for more points"
        )
        warn(note.at(too_coarse))
