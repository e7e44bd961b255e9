"""A sample as plots show it: its known values at their plotting positions, and its bounds."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.estimates.estimate import Estimate
from jaxev.workflows.levels.censoring import Censoring


class Observations(NamedTuple):
    """The known values of a sample, as an upper tail in rising order.

    Attributes:
        values: The values, negated for minima.
        positions: Each one's chance of not being exceeded, after Hirsch and Stedinger (1987).
            With nothing censored, that is rank / (n + 1).
        shares: The part of the distribution that each stands for; with nothing censored, 1 / n.
        ranks: How many values of the whole sample are known to be no higher than each.
        is_exact: False for a value that is only known to be beyond its bound, and is ranked there.
        thresholds: For each value that is known only to fall short of a level, that level.
    """

    values: Float[np.ndarray, " known"]
    positions: Float[np.ndarray, " known"]
    shares: Float[np.ndarray, " known"]
    ranks: Int[np.ndarray, " known"]
    is_exact: Bool[np.ndarray, " known"]
    thresholds: Float[np.ndarray, " censored"]

    @classmethod
    def of(cls, fit: Estimate) -> Self:
        """Return the observations of one sample's fit."""
        censoring = Censoring.of_fit(fit)
        falls_short = censoring.over if fit.minima else censoring.under
        recorded = np.asarray(fit.sample.values)[: int(fit.n)]
        levels = np.where(censoring.censored, fit.sign * censoring.bound, recorded)
        order = np.argsort(levels[~falls_short], kind="stable")
        values = levels[~falls_short][order]
        thresholds = np.sort(levels[falls_short])
        positions, shares = _threshold_exceedance_positions(values, thresholds)
        ranks = np.arange(1, len(values) + 1) + np.searchsorted(thresholds, values, "right")
        is_exact = ~censoring.censored[~falls_short][order]
        return cls(values, positions, shares, ranks, is_exact, thresholds)


def _threshold_exceedance_positions(
    values: Float[np.ndarray, " known"], thresholds: Float[np.ndarray, " censored"]
) -> tuple[Float[np.ndarray, " known"], Float[np.ndarray, " known"]]:
    """The `positions` and the `shares` of sorted values.

    From the top down, the values between two thresholds share the chance between them evenly.
    """
    positions = np.empty(len(values))
    shares = np.empty(len(values))
    end = len(values)
    chance_under_last = 1.0
    for threshold in [*np.unique(thresholds)[::-1], -np.inf]:
        start = int(np.searchsorted(values, threshold))
        between = end - start
        if between == 0:
            continue
        known_under = start + np.searchsorted(thresholds, threshold, "right")
        chance_between = chance_under_last * between / (between + known_under)
        chance_under_last -= chance_between
        steps = np.arange(1, between + 1) / (between + 1)
        positions[start:end] = chance_under_last + chance_between * steps
        shares[start:end] = chance_between / between
        end = start
    return positions, shares
