"""Scores summed by year, and their means with errors from resampling whole years."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxev.validation.scores import quantile_score
from jaxev.workflows.validate.forecasts import LEVELS

RESAMPLES = 1000
# The CRPS is twice the integral of the quantile score over the probability. These nodes are evenly
# spaced in arcsin(sqrt(p)), so that they reach the 650-year level.
_CRPS_NODES = 20
_ANGLES = (np.arange(_CRPS_NODES) + 0.5) * np.pi / _CRPS_NODES
_CRPS_CHANCES = np.sin(_ANGLES / 2) ** 2
_CRPS_WEIGHTS = 2 * np.sin(_ANGLES) / np.sin(_ANGLES).sum()


def chances_to_score(periods: Float[np.ndarray, " periods"]) -> Float[np.ndarray, " chances"]:
    """Return the yearly chances for which levels are needed: the periods', and then the CRPS's."""
    return np.concatenate([1 / periods, _CRPS_CHANCES])


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over the sites and over the splits of one kind, for each year.

    A row is one of the `LEVELS` of one method, and the first is the base's estimate.

    Attributes:
        periods: The return periods.
        was_held_out: Whether each of the sites' extremes has been scored in any split.
        counts: The number of held-out extremes.
        exceeded: How many of them exceeded the level.
        quantile_scores: Their quantile scores, each over its site's spread.
        crps: Their CRPS, likewise.
    """

    periods: Float[np.ndarray, " periods"]
    was_held_out: Bool[np.ndarray, "sites n"]
    counts: Float[np.ndarray, " years"]
    exceeded: Float[np.ndarray, "years rows periods"]
    quantile_scores: Float[np.ndarray, "years rows periods"]
    crps: Float[np.ndarray, "years rows 1"]

    @classmethod
    def empty(
        cls,
        periods: Float[np.ndarray, " periods"],
        extremes_shape: tuple[int, ...],
        year_count: int,
        method_count: int,
    ) -> "Tally":
        """Return the tally before any split."""
        shape = (year_count, method_count * len(LEVELS))
        return cls(
            periods=periods,
            was_held_out=np.zeros(extremes_shape, bool),
            counts=np.zeros(year_count),
            exceeded=np.zeros((*shape, len(periods))),
            quantile_scores=np.zeros((*shape, len(periods))),
            crps=np.zeros((*shape, 1)),
        )

    def count(
        self, is_scored: Bool[np.ndarray, "sites n"], years: Int[np.ndarray, "sites n"]
    ) -> None:
        """Add the extremes on which one split is scored."""
        self.was_held_out[is_scored] = True
        np.add.at(self.counts, years[is_scored], 1)

    def score(
        self,
        row: int,
        observed: Float[np.ndarray, "sites n"],
        years: Int[np.ndarray, "sites n"],
        levels: Float[np.ndarray, "sites #n chances"],
        spreads: Float[np.ndarray, " sites"],
    ) -> None:
        """Add one row's scores in one split.

        Args:
            row: The row.
            observed: The extremes as an upper tail, with NaN for any that is not scored.
            years: The year of each.
            levels: The levels for each, at the `chances_to_score`.
            spreads: What each site's scores are divided by.
        """
        period_count = len(self.periods)
        probabilities = 1 - chances_to_score(self.periods)
        # The arrays keep their shape from split to split, so that the score compiles once.
        scores = quantile_score(observed[..., None], levels, probabilities)
        is_scored = ~np.isnan(observed)
        scores = (scores / spreads[:, None, None])[is_scored]
        is_over = (observed[..., None] > levels[..., :period_count])[is_scored]
        scored_years = years[is_scored]
        np.add.at(self.exceeded[:, row], scored_years, is_over)
        np.add.at(self.quantile_scores[:, row], scored_years, scores[:, :period_count])
        np.add.at(self.crps[:, row, 0], scored_years, scores[:, period_count:] @ _CRPS_WEIGHTS)

    def table(self, methods: Sequence[str], generator: np.random.Generator) -> pd.DataFrame:
        """Return the mean scores and their standard errors, by period, method and level."""
        weights = self._weights_of_years(generator)
        totals = weights @ self.counts

        def means(sums: Float[np.ndarray, "years rows k"]) -> Float[np.ndarray, "samples rows k"]:
            return np.tensordot(weights, sums, 1) / totals[:, None, None]

        quantile_scores = means(self.quantile_scores)
        crps = means(self.crps)
        # Every row is resampled with the same years, so a ratio's error is that of a paired test.
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = {
                "exceeded": means(self.exceeded),
                "quantile_score": quantile_scores,
                "quantile_ratio": quantile_scores / quantile_scores[:, :1],
                "crps": crps,
                "crps_ratio": crps / crps[:, :1],
            }

        labels = [self.periods, list(methods), list(LEVELS)]
        index = pd.MultiIndex.from_product(labels, names=["period", "method", "level"])
        table = index.to_frame(index=False)
        table["held_out"] = self.was_held_out.sum()
        table["nominal"] = 1 / table["period"]
        has_errors = np.count_nonzero(self.counts) > 1
        for name, samples in statistics.items():
            samples = np.broadcast_to(samples, quantile_scores.shape)
            table[name] = samples[0].T.ravel()
            errors = samples[1:].std(0, ddof=1).T.ravel()
            table[f"{name}_error"] = errors if has_errors else np.nan
        ranks = table.groupby("period")["quantile_score"].rank(method="min")
        return table.assign(rank=ranks.astype(int))

    def _weights_of_years(
        self, generator: np.random.Generator
    ) -> Float[np.ndarray, "samples years"]:
        """Return how often each year counts: first in the data, and then in each resample."""
        scored_years = np.flatnonzero(self.counts)
        size = len(scored_years)
        weights = np.ones((1 + RESAMPLES, len(self.counts)))
        weights[1:, scored_years] = generator.multinomial(size, np.full(size, 1 / size), RESAMPLES)
        return weights
