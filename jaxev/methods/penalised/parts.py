"""One sample's regression as the parts that the tuned kernels fit: sizes, rate and threshold.

Where nothing moves the whole process of peaks, the likelihood of their sizes and that of their rate
share no parameter. Each part is standardised, so that its predictors are near 1 in size.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import GEV, GPD
from jaxev.extremes.sample import Sample
from jaxev.methods.penalised.problem import Design, PenalisedRegression
from jaxev.models.base import Model
from jaxev.models.process import Linked, Process, QuantileCurve
from jaxev.models.regression import Regression
from jaxev.models.responses import BlockMaxima, Counts, Excesses, Quantile, Response
from jaxev.models.sectors import Cells
from jaxev.numerics.types import Scalar

_GROUPS_PER_FUNCTION = 3


def why_not_separable(model: Model, what: str) -> str | None:
    """Return why the tuned kernels do not suit a model, or None."""
    if not isinstance(model, Regression) or model.family not in (GPD, GEV):
        return f"{what} is for a regression of the gpd or the gev"
    if model.prior:
        return f"{what} takes no prior; use method 'mle'"
    terms = dict(model.terms)
    if model.uses_threshold:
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
        shape = (1,) * (beta.ndim - 1) + beta.shape[-1:]
        return beta * self.units.reshape(shape) + self.origins.reshape(shape)


def _design(
    columns: Float[Array, "k n"],
    resolution: tuple,
    values: dict[str, Array],
    weight: Float[Array, " n"],
) -> Design:
    """Rows are grouped by bins of the covariates, a few for each basis function."""
    matrix = columns.T
    groups = math.prod(_GROUPS_PER_FUNCTION * size for _, size in resolution)
    if groups >= len(matrix):
        return Design(matrix, jnp.arange(len(matrix), dtype=jnp.int32), matrix)
    group = jnp.zeros(len(matrix), jnp.int32)
    for name, size in resolution:
        bins = _GROUPS_PER_FUNCTION * size
        above_least = values[name] - values[name].min()
        span = jnp.where(above_least.max() > 0, above_least.max(), 1)
        group = group * bins + jnp.minimum(bins * above_least / span, bins - 1).astype(jnp.int32)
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
    scalings: list[tuple[Any, Any]],
) -> Part:
    """From the model's predictors that start at coefficient `first`, and (unit, origin) for each."""
    y, weight = rows
    widths = [len(x) for x in columns]
    resolutions = model.resolutions[-1:] if first else model.resolutions
    designs = tuple(
        _design(x, own, values, weight) for x, own in zip(columns, resolutions, strict=False)
    )
    blocks = model.blocks[first : first + sum(widths)]
    smooth = sorted({number for number in blocks if number >= 0})
    shrinkage = tuple(model.shrinkage[number] for number in smooth) if model.shrinkage else ()
    blocks = tuple(smooth.index(number) if number >= 0 else -1 for number in blocks)

    def on_intercepts(numbers: Any) -> Array:
        parts = [jnp.zeros(k, y.dtype).at[0].set(x) for x, k in zip(numbers, widths, strict=True)]
        return jnp.concatenate(parts)

    start = on_intercepts(response.intercepts(y, weight))
    units = [jnp.full(k, unit, y.dtype) for (unit, _), k in zip(scalings, widths, strict=True)]
    regression = PenalisedRegression(y, weight, designs, start, response, blocks, shrinkage)
    return Part(regression, jnp.concatenate(units), on_intercepts([x for _, x in scalings]))


def _standardised(sample: Sample, apart: Float[Array, " n"]) -> tuple[tuple[Array, Array], Scalar]:
    unit = sample.total(jnp.abs(apart)) / sample.n
    return (apart / unit, sample.present.astype(apart.dtype)), unit


def sizes_part(model: Process, sample: Sample) -> Part:
    """Return the GPD of the excesses, or the GEV of the maxima."""
    points = sample.covariates
    response: Response
    if model.uses_threshold:
        response = Excesses(model.link)
        origin = sample.threshold + sample.context.threshold @ points.threshold
    else:
        response = BlockMaxima(model.link)
        origin = sample.mean()
    rows, unit = _standardised(sample, sample.filled - origin)
    of_scale = (1, jnp.log(unit)) if model.link == "log" else (unit, 0)
    scalings = {"loc": (unit, origin), "nu": of_scale, "scale": of_scale, "xi": (1, 0)}
    columns = [points.predictors[name] for name in response.names]
    return build_part(
        model, response, 0, rows, columns, points.values, [scalings[x] for x in response.names]
    )


def has_smooth_rate(model: Process) -> bool:
    return model.estimates_rate and len(model.held["rate"]) > 1


def rate_part(model: Process, sample: Sample) -> Part:
    """Return the Poisson regression of the counts in the cells of direction and season."""
    cells = Cells(dict(model.periods))
    nodes = len(sample.context.marginal)
    exposure = cells.count * sample.context.watched.reshape(cells.count, nodes).sum(1)
    present = sample.present.astype(exposure.dtype)
    tally = jax.ops.segment_sum(present, cells.index_of(sample.covariates.values), cells.count)
    # A count over its exposure, weighted by that exposure, has the Poisson likelihood.
    rows = tally / jnp.where(exposure > 0, exposure, 1), exposure
    columns = model.nodes.predictors["rate"][:, ::nodes]
    centres = {name: jnp.asarray(x, exposure.dtype) for name, x in cells.centres.items()}
    first = len(model.blocks) - len(columns)
    scaling = 1, jnp.log(cells.count / sample.years)
    return build_part(model, Counts(), first, rows, [columns], centres, [scaling])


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
    rows, unit = _standardised(sample, sample.filled - origin)
    points = sample.covariates
    response = Quantile(model.probability)
    return build_part(model, response, 0, rows, [points.threshold], points.values, [(unit, origin)])


def smooth_xi_blocks(regression: PenalisedRegression) -> np.ndarray:
    """Return which roughness coefficients belong to curves of xi."""
    names = regression.response.names
    if "xi" not in names:
        return np.zeros(len(regression.membership), bool)
    return np.asarray(regression.membership[:, regression.slices[names.index("xi")]].any(1))
