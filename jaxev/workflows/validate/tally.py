"""Scores summed by year, and their means with errors from resampling whole years."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxev.validation.scores import quantile_score
from jaxev.workflows.validate.forecasts import LEVELS
from jaxev.workflows.validate.years import YearlyExtremes

RESAMPLES = 1000
# The CRPS is twice the integral of the quantile score over the probability. These nodes are evenly
# spaced in arcsin(sqrt(p)), so that they reach the 650-year level.
_CRPS_NODES = 20
_ANGLES = (np.arange(_CRPS_NODES) + 0.5) * np.pi / _CRPS_NODES
_CRPS_CHANCES = np.sin(_ANGLES / 2) ** 2
_CRPS_WEIGHTS = 2 * np.sin(_ANGLES) / np.sin(_ANGLES).sum()

Statistics = dict[str, Float[np.ndarray, "samples rows periods"]]


def chances_to_score(periods: Float[np.ndarray, " periods"]) -> Float[np.ndarray, " chances"]:
    """Return the yearly chances for which levels are needed: the periods', and then the CRPS's."""
    return np.concatenate([1 / periods, _CRPS_CHANCES])


class Sums(NamedTuple):
    """Sums over held-out extremes, in some groups.

    A row is one of the `LEVELS` of one method, and the first is the base's estimate.

    Attributes:
        counts: The number of extremes.
        exceeded: How many of them exceeded the level.
        quantile_scores: Their quantile scores, each over its site's spread.
        crps: Their CRPS, likewise.
    """

    counts: Float[np.ndarray, " groups"]
    exceeded: Float[np.ndarray, "groups rows periods"]
    quantile_scores: Float[np.ndarray, "groups rows periods"]
    crps: Float[np.ndarray, "groups rows 1"]

    @classmethod
    def zeros(cls, group_count: int, row_count: int, period_count: int) -> "Sums":
        """Return the sums over nothing."""
        return cls(
            counts=np.zeros(group_count),
            exceeded=np.zeros((group_count, row_count, period_count)),
            quantile_scores=np.zeros((group_count, row_count, period_count)),
            crps=np.zeros((group_count, row_count, 1)),
        )

    def statistics(self, weights: Float[np.ndarray, "samples groups"]) -> Statistics:
        """Return the means and their ratios, where each group counts so many times."""
        totals = (weights @ self.counts)[:, None, None]
        quantile_scores = np.tensordot(weights, self.quantile_scores, 1) / totals
        crps = np.tensordot(weights, self.crps, 1) / totals
        crps = np.broadcast_to(crps, quantile_scores.shape)
        with np.errstate(divide="ignore", invalid="ignore"):
            return {
                "exceeded": np.tensordot(weights, self.exceeded, 1) / totals,
                "quantile_score": quantile_scores,
                "quantile_ratio": quantile_scores / quantile_scores[:, :1],
                "crps": crps,
                "crps_ratio": crps / crps[:, :1],
            }

    def variances(self, generator: np.random.Generator) -> Statistics:
        """Return the variance of each statistic when whole groups are resampled.

        Every row has the same resamples, so the variance of a ratio is that of a paired test.
        """
        groups = np.flatnonzero(self.counts)
        chances = np.full(len(groups), 1 / len(groups))
        weights = np.zeros((RESAMPLES, len(self.counts)))
        weights[:, groups] = generator.multinomial(len(groups), chances, RESAMPLES)
        resampled = self.statistics(weights)
        return {name: x.var(0, ddof=1, keepdims=True) for name, x in resampled.items()}


class Tally:
    """The scores in the splits of one kind, summed over the sites.

    Attributes:
        periods: The return periods.
        extremes: The sites' yearly extremes.
        was_held_out: Whether each of those has been scored in any split.
        by_year: The sums for each year.
        by_split: The sums for each split.
    """

    def __init__(
        self,
        periods: Float[np.ndarray, " periods"],
        extremes: YearlyExtremes,
        split_count: int,
        method_count: int,
    ) -> None:
        row_count = method_count * len(LEVELS)
        self.periods = periods
        self.extremes = extremes
        self.was_held_out = np.zeros(extremes.values.shape, bool)
        self.by_year = Sums.zeros(extremes.year_count, row_count, len(periods))
        self.by_split = Sums.zeros(split_count, row_count, len(periods))
        # Scores are divided by these, so that large rivers do not rule.
        self._spreads = np.nanstd(extremes.values, axis=1, ddof=1)

    def add(
        self,
        split: int,
        is_scored: Bool[np.ndarray, "sites n"],
        rows: Iterable[Float[np.ndarray, "sites #n chances"]],
    ) -> None:
        """Add the scores of one split.

        Args:
            split: Its number.
            is_scored: The extremes on which it is scored.
            rows: Each row's levels for each extreme, at the `chances_to_score`.
        """
        period_count = len(self.periods)
        probabilities = 1 - chances_to_score(self.periods)
        observed = self.extremes.values[..., None]
        years = self.extremes.years[is_scored]
        groupings = [(self.by_year, years), (self.by_split, np.full(len(years), split))]
        self.was_held_out |= is_scored
        for sums, groups in groupings:
            np.add.at(sums.counts, groups, 1)

        for row, levels in enumerate(rows):
            # The held-out extremes are picked afterwards, so that the score compiles only once.
            scores = quantile_score(observed, levels, probabilities)
            scores = (scores / self._spreads[:, None, None])[is_scored]
            is_over = (observed > levels[..., :period_count])[is_scored]
            crps = scores[:, period_count:] @ _CRPS_WEIGHTS
            for sums, groups in groupings:
                np.add.at(sums.exceeded[:, row], groups, is_over)
                np.add.at(sums.quantile_scores[:, row], groups, scores[:, :period_count])
                np.add.at(sums.crps[:, row, 0], groups, crps)

    def table(self, methods: Sequence[str], generator: np.random.Generator) -> pd.DataFrame:
        """Return the mean scores and their standard errors, by period, method and level."""
        statistics = self.by_year.statistics(np.ones((1, self.extremes.year_count)))
        of_years = self.by_year.variances(generator)
        # A few random splits are only a sample of all that there are, which is a further error.
        of_splits = self.by_split.variances(generator)
        has_errors = np.count_nonzero(self.by_year.counts) > 1

        labels = [self.periods.tolist(), list(methods), list(LEVELS)]
        index = pd.MultiIndex.from_product(labels, names=["period", "method", "level"])
        table = index.to_frame(index=False)
        table["held_out"] = self.was_held_out.sum()
        table["nominal"] = 1 / table["period"]
        for name, values in statistics.items():
            table[name] = values[0].T.ravel()
            errors = np.sqrt(of_years[name] + of_splits[name])[0].T.ravel()
            table[f"{name}_error"] = errors if has_errors else np.nan
        ranks = table.groupby("period")["quantile_score"].rank(method="min")
        return table.assign(rank=ranks.astype(int))
