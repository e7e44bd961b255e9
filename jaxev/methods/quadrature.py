"""The likelihood-weighted method of Wada, Waseda and Jonathan (2016): a posterior on a grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample, status_where
from jaxev.methods import lattice
from jaxev.methods.base import Method, OptionalKey
from jaxev.methods.family_posterior import (
    logs_have_no_posterior,
    run_for_family,
)
from jaxev.methods.grid_draws import Lattice
from jaxev.methods.ml import ONLY_SAMPLED
from jaxev.methods.tail_lattice import TailLattice
from jaxev.models.base import Model
from jaxev.models.boxcox import BoxCox
from jaxev.models.density import Bounds, Density
from jaxev.models.stationary import Stationary
from jaxev.models.tail_density import TailDensity, has_tail_form
from jaxev.numerics.checks import require_count
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.precision import is_traced
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Numeric

# Past these, the result depends on where the grid ends or on how fine it is.
MOST_EDGE_MASS = 0.005
MOST_GRID_ERROR = 0.25


@dataclass(frozen=True, repr=False)
class Quadrature(Method):
    """A posterior summed over a grid, for a stationary family with one shape: "grid" or "lwm".

    It is the likelihood-weighted method of Wada, Waseda and Jonathan (2016). Coarse passes find the
    grid's range. The status is `boundary` if over 0.5% of the mass lies in the outermost cells, and
    `not_converged` if the grid is too coarse.

    For exact values, and with no prior but on xi, a GEV's location is integrated in closed form.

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


def sum_over_grid(sample: Sample, model: Stationary, method: Quadrature) -> tuple[Lattice, Code]:
    """Return one sample's posterior, and its status."""
    density = model.density(sample)
    parameter_count = len(density.free)
    points = method.points or lattice.FINE_POINTS[parameter_count]
    make_lattice: Callable[..., Lattice] = Lattice
    if has_tail_form(density):
        tail_density = TailDensity(density)
        box = lattice.find_box(tail_density, lattice.COARSE_POINTS[parameter_count])
        # One row at a time keeps the terms of the sums in the cache.
        rows = lattice.cell_centres(box, points).reshape(points, points, 2)
        log_weight, low = jax.lax.map(tail_density.log_weights_and_lows, rows)
        make_lattice = partial(TailLattice, low=low if density.family.fits_location else None)
    else:
        box = lattice.find_box(density)
        log_weight = lattice.log_weights(density, lattice.cell_centres(box, points))
        log_weight = log_weight.reshape((points,) * parameter_count)
    log_total = logsumexp(log_weight)
    weights = jnp.exp(log_weight - log_total)

    edge_mass = lattice.edge_mass(weights, _open_ends(density, box))
    grid_error = lattice.halving_error(weights)
    status = status_where(edge_mass > MOST_EDGE_MASS, Status.BOUNDARY, Status.OK)
    status = status_where(grid_error > MOST_GRID_ERROR, Status.NOT_CONVERGED, status)
    status = status_where(jnp.isfinite(log_total), status, Status.DEGENERATE)
    log_evidence = log_total + lattice.log_cell_volume(box, points)
    return make_lattice(box, log_weight, log_evidence, edge_mass, grid_error), status


def _open_ends(density: Density, box: Bounds) -> Bool[Array, "2 p"]:
    """Return the ends of a box beyond which mass could be lost.

    An end that the user's prior sets is closed, but the family's own cap on the shape is not.
    """
    family = density.family
    open_ends = box != density.limits()[:, -box.shape[1] :]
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
            "grid_too_coarse",
            "the grid is too coarse for the posterior",
            "ask for more points; if the values are rounded and some tie, give `delta=`",
        )
        warn(note.at(too_coarse))
