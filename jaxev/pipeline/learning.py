"""`prior="learn"`: from the extremes of a network's sites to a plan with its prior."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxev.methods.predictive.network import Network, learn_from_extremes
from jaxev.models.learnt_prior import LearntPrior
from jaxev.numerics.notes import collect_notes
from jaxev.pipeline.extraction import BlockExtremes, PerExtreme, joined_rows
from jaxev.pipeline.fitting import find_dry_years, fit_extremes
from jaxev.pipeline.plan import Plan


def learn_from_blocks(plan: Plan, blocks: Sequence[BlockExtremes]) -> LearntPrior:
    """Learn the prior on xi from the extremes of some blocks, which the plan has drawn."""
    values = joined_rows([_stationary_values(plan, extremes) for extremes in blocks], np.nan)
    places = joined_rows([np.maximum(extremes.places, 0) for extremes in blocks], 0)
    thresholds = None
    if plan.model.uses_threshold:
        thresholds = np.concatenate([extremes.threshold for extremes in blocks])
        thresholds = plan.orientation.values(thresholds)
    network = Network(plan.orientation.values(values), plan.year_numbers[places], thresholds)
    return learn_from_extremes(network, plan.orientation.minima)


def with_prior(plan: Plan, prior: Any) -> Plan:
    """The plan with a prior in place of the one that it was to learn."""
    specification = replace(plan.specification, prior=prior, learns_prior=False)
    return replace(plan, specification=specification)


def with_learnt_prior(plan: Plan, blocks: Sequence[BlockExtremes]) -> Plan:
    """The plan with the prior that some blocks teach."""
    return with_prior(plan, str(learn_from_blocks(plan, blocks)))


def _stationary_values(plan: Plan, extremes: BlockExtremes) -> PerExtreme:
    """The extremes that are fitted, without any dry years or the effects of any covariates."""
    if plan.specification.varies:
        return _standardised(plan, extremes)
    return np.where(find_dry_years(plan, extremes), np.nan, extremes.values)


def _standardised(plan: Plan, extremes: BlockExtremes) -> PerExtreme:
    """Yearly extremes less their fitted location, over their fitted scale."""
    with collect_notes():
        estimate = fit_extremes(with_prior(plan, plan.specification.prior), extremes).estimate
    is_known = np.isfinite(sum(plan.lines.values()))
    climates = np.stack(list(plan.lines.values()), axis=1)[is_known]
    distinct, climate_of_place = np.unique(climates, axis=0, return_inverse=True)
    curves = estimate.parameters(dict(zip(plan.lines, distinct.T, strict=True)))
    positions = np.zeros(len(is_known), int)
    positions[is_known] = climate_of_place.ravel()

    def at_extremes(curve: Float[np.ndarray, "sites climates"]) -> PerExtreme:
        return np.take_along_axis(curve, positions[extremes.places], axis=1)

    standardised = (extremes.values - at_extremes(curves["loc"])) / at_extremes(curves["scale"])
    return np.where(is_known[extremes.places], standardised, np.nan)
