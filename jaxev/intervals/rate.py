"""Allowing for the doubt in the rate of peaks, which is only a count over the years."""

import dataclasses
from statistics import NormalDist
from typing import Any

import jax
import numpy as np

from jaxev.intervals.result import Interval
from jaxev.numerics.counts import mean_over_count
from jaxev.numerics.precision import namespace


def widened_for_the_rate(found: Interval, fit: Any, at: Any) -> Interval:
    """The level's range over the rate's own interval adds in quadrature to each limit's reach."""
    point, sample, xp = fit.point, fit.sample, namespace(found)
    options, score = {"at": at} if at else {}, NormalDist().inv_cdf((1 + found.level) / 2)
    centre, moves = point.return_level(found.periods, **options), []
    threshold = xp.reshape(point.threshold, np.shape(sample.n) + (1,) * np.ndim(found.periods))
    for side in (-score, score):
        other = sample._replace(years=sample.years / mean_over_count(sample.n, side))
        # In a batch of one, a period that has become too short is no error.
        moved = point.with_sample(other)
        moved = (
            moved
            if np.ndim(sample.n) or point.intervals == "general"
            else jax.tree.map(lambda x: x[None], moved)
        )
        levels = moved.return_level(found.periods, **options).reshape(np.shape(centre))
        moves.append(xp.where(xp.isnan(levels), threshold, levels) - centre)
    down, up = moves[:: fit.sign]
    lower = found.estimate - xp.hypot(found.lower - found.estimate, down)
    upper = found.estimate + xp.hypot(found.upper - found.estimate, up)
    if fit.sign > 0:
        return dataclasses.replace(found, lower=xp.maximum(lower, threshold), upper=upper)
    return dataclasses.replace(found, lower=lower, upper=xp.minimum(upper, threshold))
