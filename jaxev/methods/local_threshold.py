"""A threshold that follows a smooth quantile of the values."""

import numpy as np
from jaxtyping import Array

from jaxev.extremes.prepare import trim
from jaxev.extremes.sample import Sample
from jaxev.methods.base import Method
from jaxev.methods.ml import ML
from jaxev.models.regression import Regression
from jaxev.numerics.precision import Precision, namespace
from jaxev.numerics.types import Numeric


def over_local_threshold(
    model: Regression, sample: Sample, method: Method, key: Array | None, precision: Precision
) -> Sample:
    """Fit the threshold's curve, and return the values over it.

    The curve's coefficients become each sample's context.
    """
    assert model.quantile is not None
    xp = namespace(sample)
    points = precision.adopt(model.at_extremes(sample))._replace(predictors={})
    smoother = method.threshold_method() or ML()
    curve = smoother.run(model.quantile_curve(), sample._replace(covariates=points), key)
    beta = curve.vector
    residuals = sample.values - xp.einsum("...k,...kn->...n", beta, points.threshold)

    # Rounding the loss shifts the curve a little; this puts the right share of values under it.
    shift = _dividing_value(residuals, count_below=(model.quantile * sample.n).astype(int))
    intercept = beta[..., :1] + shift - sample.threshold[..., None]
    exceeds = residuals > shift
    exceedances = sample._replace(
        values=xp.where(exceeds, sample.values, np.nan),
        n=precision.cast(exceeds.sum(-1)),
        context=xp.concatenate([intercept, beta[..., 1:]], -1),
    )
    return trim(exceedances.in_order())


def _dividing_value(residuals: Numeric, count_below: Numeric) -> Numeric:
    """Return the midpoint between two order statistics of each row, with shape (..., 1)."""
    xp = namespace(residuals, count_below)
    ordered = xp.sort(residuals, -1)
    rank = count_below[..., None]
    last = ordered.shape[-1] - 1
    above = xp.take_along_axis(ordered, xp.clip(rank, 0, last), -1)
    below = xp.take_along_axis(ordered, xp.clip(rank - 1, 0, last), -1)
    return (above + below) / 2
