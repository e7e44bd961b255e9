"""A threshold that follows a smooth quantile of the values."""

from typing import Any

import numpy as np

from jaxev.extremes.prepare import trim
from jaxev.extremes.sample import Sample
from jaxev.methods.base import Method
from jaxev.methods.ml import ML
from jaxev.models.regression import Regression
from jaxev.numerics.precision import Precision, namespace


def over_local_threshold(
    model: Regression, sample: Sample, method: Method, key: Any, precision: Precision
) -> Sample:
    """Return the values over the curve, whose coefficients become each sample's context."""
    assert model.quantile is not None
    xp = namespace(sample)
    points = precision.adopt(model.at_extremes(sample))._replace(predictors={})
    smoother = method.threshold_method() or ML()
    beta = smoother.run(model.quantile_curve(), sample._replace(covariates=points), key).vector
    excess = sample.values - xp.einsum("...k,...kn->...n", beta, points.threshold)
    # Rounding the loss shifts the curve a little; this puts the right share of values under it.
    ordered = xp.sort(excess, -1)
    rank = (model.quantile * sample.n).astype(int)[..., None]
    above = xp.take_along_axis(ordered, xp.clip(rank, 0, ordered.shape[-1] - 1), -1)
    below = xp.take_along_axis(ordered, xp.clip(rank - 1, 0, ordered.shape[-1] - 1), -1)
    shift = (above + below) / 2
    intercept = beta[..., :1] + shift - sample.threshold[..., None]
    kept = excess > shift
    over = sample._replace(
        values=xp.where(kept, sample.values, np.nan),
        n=precision.cast(kept.sum(-1)),
        context=xp.concatenate([intercept, beta[..., 1:]], -1),
    )
    return trim(over.in_order())
