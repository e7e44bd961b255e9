"""One sample's regression as the parts that the tuned kernels fit: sizes, rate and threshold.

Where nothing moves the whole process of peaks, the likelihood of their sizes and that of their rate
share no parameter. Each part is standardised, so that its predictors are near 1 in size.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxev.distributions import GEV, GPD
from jaxev.extremes.sample import Sample
from jaxev.methods.penalised.problem import Design, PenalisedRegression
from jaxev.models.base import Model
from jaxev.models.process import Linked, Process, QuantileCurve
from jaxev.models.regression import Regression
from jaxev.models.responses import BlockMaxima, Counts, GPDExcesses, Quantile, Response
from jaxev.models.sectors import Cells
from jaxev.numerics.types import Numeric, Scalar

_GROUPS_PER_FUNCTION = 3

# For each covariate of a predictor, its name and the number of basis functions along it.
Resolution = tuple[tuple[str, int], ...]


def why_not_separable(model: Model, what: str) -> str | None:
    """Return why the tuned kernels do not suit a model, or None. `what` names the user's request."""
    if not isinstance(model, Regression) or model.family not in (GPD, GEV):
        return f"{what} is for a regression of the gpd or the gev"
    if model.prior:
        return f"{what} takes no prior; use method 'mle'"
    if not model.uses_threshold:
        return None
    terms = dict(model.terms)
    rate_has_lines = "rate" in terms and None in terms["rate"].periods().values()
    if "loc" in terms or rate_has_lines:
        return (
            f"{what} needs a rate of peaks that varies only with direction and season, and no "
            "terms in loc; use method 'mle' or a sampler"
        )
    return None


class Part(NamedTuple):
    """A standardised part, whose coefficients times `units` plus `origins` are the model's."""

    regression: PenalisedRegression
    units: Float[Array, " p"]
    origins: Float[Array, " p"]

    def coefficients(self, beta: Float[Array, "... p"]) -> Float[Array, "... p"]:
        """Convert standardised coefficients to the model's."""
        shape = (1,) * (beta.ndim - 1) + beta.shape[-1:]
        return beta * self.units.reshape(shape) + self.origins.reshape(shape)


def _design(
    columns: Float[Array, "k n"],
    resolution: Resolution,
    values: dict[str, Array],
    weight: Float[Array, " n"],
) -> Design:
    """Return a design whose rows are grouped by bins of the covariates, a few a basis function."""
    matrix = columns.T
    groups = math.prod(_GROUPS_PER_FUNCTION * size for _, size in resolution)
    if groups >= len(matrix):
        return Design(matrix, jnp.arange(len(matrix), dtype=jnp.int32), matrix)
    group = jnp.zeros(len(matrix), jnp.int32)
    for name, size in resolution:
        bins = _GROUPS_PER_FUNCTION * size
        above_least = values[name] - values[name].min()
        span = jnp.where(above_least.max() > 0, above_least.max(), 1)
        bin_index = jnp.minimum(bins * above_least / span, bins - 1).astype(jnp.int32)
        group = group * bins + bin_index
    present = (weight > 0).astype(matrix.dtype)
    totals = jax.ops.segment_sum(present[:, None] * matrix, group, groups)
    counts = jax.ops.segment_sum(present, group, groups)
    return Design(matrix, group, totals / jnp.maximum(counts, 1)[:, None])


def build_part(
    model: Linked,
    response: Response,
    first: int,
    rows: tuple[Array, Array],
    columns: list[Array],
    values: dict[str, Array],
    scalings: list[tuple[Numeric, Numeric]],
) -> Part:
    """Build the regression of some of a model's predictors.

    Args:
        first: The index of the part's first coefficient in the model. Only the rate's is not zero.
        rows: The standardised values, and their weights.
        columns: Each predictor's basis functions, with shape (k, n).
        values: Each covariate at each row.
        scalings: Each predictor's unit and origin.
    """
    y, weight = rows
    widths = [len(basis) for basis in columns]
    resolutions = model.resolutions[-1:] if first else model.resolutions
    designs = tuple(
        _design(basis, resolution, values, weight)
        for basis, resolution in zip(columns, resolutions, strict=False)
    )

    # The part numbers its own smooth blocks from zero.
    model_blocks = model.blocks[first : first + sum(widths)]
    smooth_blocks = sorted({block for block in model_blocks if block >= 0})
    renumbered = {block: index for index, block in enumerate(smooth_blocks)}
    blocks = tuple(renumbered.get(block, -1) for block in model_blocks)
    shrinkage: tuple[float, ...] = ()
    if model.shrinkage:
        shrinkage = tuple(model.shrinkage[block] for block in smooth_blocks)

    def on_intercepts(intercepts: Iterable[Numeric]) -> Float[Array, " p"]:
        pairs = zip(intercepts, widths, strict=True)
        return jnp.concatenate([jnp.zeros(width, y.dtype).at[0].set(x) for x, width in pairs])

    start = on_intercepts(response.intercepts(y, weight))
    regression = PenalisedRegression(y, weight, designs, start, response, blocks, shrinkage)
    units, origins = zip(*scalings, strict=True)
    repeated_units = [
        jnp.full(width, unit, y.dtype) for unit, width in zip(units, widths, strict=True)
    ]
    return Part(regression, jnp.concatenate(repeated_units), on_intercepts(origins))


def _standardised(sample: Sample, origin: Numeric) -> tuple[tuple[Array, Array], Scalar]:
    """Return the standardised values with their weights, and their unit.

    The unit is the values' mean absolute deviation from the origin.
    """
    deviations = sample.filled - origin
    unit = sample.total(jnp.abs(deviations)) / sample.n
    weight = sample.present.astype(deviations.dtype)
    return (deviations / unit, weight), unit


def sizes_part(model: Process, sample: Sample) -> Part:
    """Return the GPD of the excesses, or the GEV of the maxima."""
    points = sample.covariates
    response: Response
    if model.uses_threshold:
        response = GPDExcesses(model.link)
        origin = sample.threshold + sample.context.threshold @ points.threshold
    else:
        response = BlockMaxima(model.link)
        origin = sample.mean()
    rows, unit = _standardised(sample, origin)
    of_scale = (1, jnp.log(unit)) if model.link == "log" else (unit, 0)
    scaling_of = {"loc": (unit, origin), "nu": of_scale, "scale": of_scale, "xi": (1, 0)}
    scalings = [scaling_of[name] for name in response.names]
    columns = [points.predictors[name] for name in response.names]
    return build_part(model, response, 0, rows, columns, points.values, scalings)


def has_smooth_rate(model: Process) -> bool:
    """Whether the rate of peaks is estimated, and has terms beside its intercept."""
    return model.estimates_rate and len(model.held["rate"]) > 1


def rate_part(model: Process, sample: Sample) -> Part:
    """Return the Poisson regression of the counts in the cells of direction and season."""
    cells = Cells(dict(model.periods))
    nodes = len(sample.context.marginal)
    exposure = cells.count * sample.context.watched.reshape(cells.count, nodes).sum(1)
    present = sample.present.astype(exposure.dtype)
    counts = jax.ops.segment_sum(present, cells.index_of(sample.covariates.values), cells.count)
    # A count over its exposure, weighted by that exposure, has the Poisson likelihood.
    rates = counts / jnp.where(exposure > 0, exposure, 1)
    columns = model.nodes.predictors["rate"][:, ::nodes]
    centres = {name: jnp.asarray(x, exposure.dtype) for name, x in cells.centres.items()}
    first = len(model.blocks) - len(columns)
    scaling = (1, jnp.log(cells.count / sample.years))
    return build_part(model, Counts(), first, (rates, exposure), [columns], centres, [scaling])


def plain_rate(
    model: Process, sample: Sample, key: Array, shape: tuple[int, ...]
) -> tuple[Float[Array, " k"], Float[Array, "*shape k"]]:
    """Return the coefficients of a rate that is constant, known or absent, and draws of them."""
    dtype = sample.n.dtype
    if not model.estimates_rate:
        width = len(model.held["rate"]) if model.uses_threshold else 0
        return jnp.zeros(width, dtype), jnp.zeros((*shape, width), dtype)
    exposure = sample.years * sample.context.watched.sum()
    counts = jax.random.gamma(key, sample.n, (*shape, 1), dtype)
    return jnp.log(sample.n / exposure)[None], jnp.log(counts / exposure)


def threshold_part(model: QuantileCurve, sample: Sample) -> Part:
    """Return the quantile regression of the values."""
    origin = jnp.nanmedian(sample.values)
    rows, unit = _standardised(sample, origin)
    points = sample.covariates
    response = Quantile(model.probability)
    return build_part(model, response, 0, rows, [points.threshold], points.values, [(unit, origin)])


def smooth_xi_blocks(regression: PenalisedRegression) -> Bool[np.ndarray, " blocks"]:
    """Return which roughness coefficients belong to curves of xi."""
    names = regression.response.names
    if "xi" not in names:
        return np.zeros(len(regression.membership), bool)
    xi_coefficients = regression.slices[names.index("xi")]
    return np.asarray(regression.membership[:, xi_coefficients].any(1))
