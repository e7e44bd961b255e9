"""The grid posterior of a GEV or a GPD, whose sums and levels need a grid of only two dimensions."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.estimates.core import EstimateCore
from jaxev.kernels import tail_grid
from jaxev.kernels.tail_grid import TailCells
from jaxev.methods import lattice
from jaxev.methods.family_posterior import density_of
from jaxev.methods.grid_draws import Lattice
from jaxev.models.density import Density
from jaxev.numerics import logarithm
from jaxev.numerics.roots import differentiable_root
from jaxev.numerics.row_cdf import Grid, RowCdf, quantile_of
from jaxev.numerics.types import Elementwise, Numeric, Scalar

# Under this period, a GEV's level depends too little on the rise to be integrated along that.
_SHORT_PERIOD = 8.0
# For the quantiles of a GEV's level, there is one offset to so many points of the other axes.
_POINTS_PER_OFFSET = 4
_FEWEST_OFFSETS = 8
_GOLDEN_SECTION = (5**0.5 - 1) / 2
# Levels are interpolated in logs, down to one part in so many of the range of the sample.
_COMPRESSION = 100.0
# In logs: the interpolation of levels this near their cap is bent by those that are at it.
_MARGIN_UNDER_CAP = 2.0


@dataclass(frozen=True, eq=False)
class TailLattice(Lattice):
    """A `Lattice` in the coordinates of `TailDensity`, which finds its own levels.

    For any other question a GEV's cells are spread along their third axis, as `tail_grid` says.

    Attributes:
        low: For a GEV, each cell's best variate of the lower end. None for a GPD.
    """

    low: Numeric = None

    has_own_levels = True

    def best_points(self) -> Float[Array, "points points p"]:
        centres = super().best_points()
        if self.low is None:
            return centres
        return jnp.concatenate([self.low[..., None], centres], axis=-1)

    def grid(self, density: Density) -> tuple[Array, Array, Array]:
        if self.low is None:
            return super().grid(density)
        n = density.sample.n
        offsets, offset_step = self._offsets(n, len(self.low))
        offsets = offsets[:, None, :]
        points = jnp.broadcast_to(self.best_points(), (len(offsets), *self.low.shape, 3))
        log_weight = self.log_weight[None] + tail_grid.offset_log_density(n, offsets)
        steps = jnp.concatenate([offset_step[None], (self.box[1] - self.box[0]) / len(self.low)])
        return points.at[..., 0].add(offsets), log_weight, steps

    def _offsets(self, n: Scalar, count: int) -> tuple[Float[Array, "count points"], Scalar]:
        """Return evenly spaced offsets for each xi, and their step.

        Each xi's are shifted by another share of a step, so that together they are much finer.
        """
        least, most = tail_grid.offset_range(n)
        step = (most - least) / count
        shifts = (0.5 + _GOLDEN_SECTION * np.arange(len(self.log_weight))) % 1
        positions = np.arange(count)[:, None] + shifts[None]
        return least + step * jnp.asarray(positions, n.dtype), step

    def _tail_cells(self) -> tuple[TailCells, Float[Array, "points points"]]:
        """Return the cells and their weights."""
        centres = lattice.cell_centres(self.box, len(self.log_weight))
        log_rise, xi = centres.T.reshape(2, *self.log_weight.shape)
        return TailCells.at(log_rise, xi, self.low), jax.nn.softmax(self.log_weight, axis=None)

    def predictive_level(self, estimate: EstimateCore, period: Scalar, near: Scalar) -> Scalar:
        frame = density_of(estimate).frame
        sample = estimate.sample

        def log_events(arguments: tuple, x: Scalar) -> Scalar:
            cells, weights, n, extremes_in_period = arguments
            survival = jnp.exp(-cells.variate(x))
            if self.low is not None:
                survival = tail_grid.survival_over_offsets(n, survival)
            return jnp.log(extremes_in_period * (weights * survival).sum())

        extremes_in_period = period * estimate.kernel._extremes_a_year(sample)
        start = jnp.where(jnp.isfinite(near), (near - frame.origin) / frame.spread, 1)
        given = (*self._tail_cells(), sample.n, extremes_in_period)
        # A heavy tail's level may be a tiny part of the sample's range.
        level = differentiable_root(log_events, given, start, jnp.abs(start) / 4 + 1e-3)
        return frame.origin + frame.spread * level

    def level_quantiles(
        self, estimate: EstimateCore, period: Scalar, probabilities: Float[Array, " k"]
    ) -> Float[Array, " k"]:
        frame = density_of(estimate).frame
        sample = estimate.sample
        cells, weights = self._tail_cells()
        if self.low is None:
            levels = cells.level(jnp.log(period * sample.rate))
            in_frame = _quantiles_along_rise(levels, weights, probabilities)
            in_frame = jnp.where(period * sample.rate > 1, in_frame, jnp.nan)
            return frame.origin + frame.spread * in_frame

        variate = -jnp.log(-jnp.log1p(-1 / period))

        def along_offset() -> Float[Array, " k"]:
            return _quantiles_along_offset(cells, weights, sample.n, variate, probabilities)

        def along_rise() -> Float[Array, " k"]:
            count = max(len(weights) // _POINTS_PER_OFFSET, _FEWEST_OFFSETS)
            offsets, _ = self._offsets(sample.n, count)
            offset_weights = jnp.exp(tail_grid.offset_log_density(sample.n, offsets))
            spread_cells = jax.tree.map(lambda x: x[:, None, :], cells)
            levels = spread_cells.level(variate - offsets[None]).reshape(len(weights), -1)
            spread_weights = (weights[:, None, :] * offset_weights[None]).reshape(levels.shape)
            return _quantiles_along_rise(levels, spread_weights, probabilities)

        in_frame = jax.lax.cond(period < _SHORT_PERIOD, along_offset, along_rise)
        return frame.origin + frame.spread * in_frame


def _quantiles_along_rise(
    levels: Grid, weights: Grid, probabilities: Float[Array, " k"]
) -> Float[Array, " k"]:
    """Return quantiles of levels on a grid whose first axis is the rise."""
    cdf = RowCdf.of(_compress(levels), weights)
    quantile = partial(quantile_of, RowCdf.at, cdf, near=cdf.low, weights=cdf.mass)
    return _as_levels(jax.lax.map(quantile, probabilities))


def _quantiles_along_offset(
    cells: TailCells, weights: Grid, n: Scalar, variate: Scalar, probabilities: Float[Array, " k"]
) -> Float[Array, " k"]:
    """Return quantiles of a GEV's level with this variate, by the cdf of each cell's offset."""

    def cdf(arguments: tuple[TailCells, Grid, Scalar, Scalar], compressed: Scalar) -> Scalar:
        cells, weights, n, variate = arguments
        least_offset = variate - cells.variate(_expand(compressed))
        return (weights * tail_grid.offset_survival(n, least_offset)).sum()

    # The xi's take turns at an offset of one standard deviation up and down.
    offsets = jnp.asarray((-1.0) ** np.arange(len(weights)), n.dtype) / jnp.sqrt(n)
    near = _compress(cells.level(variate - offsets[None]))
    quantile = partial(quantile_of, cdf, (cells, weights, n, variate), near=near, weights=weights)
    return _as_levels(jax.lax.map(quantile, probabilities))


def _largest_scaled(levels: Elementwise) -> float:
    """Return a size whose square, and that square's derivatives, are still finite."""
    return float(jnp.finfo(levels.dtype).max) ** 0.4


def _as_levels(quantiles: Float[Array, " k"]) -> Float[Array, " k"]:
    """Undo `_compress` for quantiles. One that its cap may have held back is infinite."""
    is_capped = jnp.abs(quantiles) > np.log(_largest_scaled(quantiles)) - _MARGIN_UNDER_CAP
    return jnp.where(is_capped, jnp.where(quantiles > 0, jnp.inf, -jnp.inf), _expand(quantiles))


def _compress(levels: Elementwise) -> Elementwise:
    """Return asinh of a multiple of the levels, in which a heavy tail's are nearly linear."""
    most = _largest_scaled(levels)
    scaled = jnp.clip(_COMPRESSION * levels, -most, most)
    side = jnp.where(scaled < 0, -1, 1)
    # XLA keeps the result of a division, where it would repeat the log for each use.
    return logarithm.log(side * scaled + jnp.sqrt(1 + scaled**2)) / side


def _expand(compressed: Elementwise) -> Elementwise:
    """Undo `_compress`."""
    return jnp.sinh(compressed) / _COMPRESSION
