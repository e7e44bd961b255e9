"""Running every method on every split, and scoring them all on the same extremes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import Note, warn
from jaxev.pipeline.run import block_notes
from jaxev.spatial.regions.members import are_in_order
from jaxev.workflows.validate.forecasts import Forecast, Forecaster
from jaxev.workflows.validate.rivals import errors_of
from jaxev.workflows.validate.tally import Tally
from jaxev.workflows.validate.years import YearlyExtremes

# With fewer expected exceedances than this, a share and a score say little.
_FEW_EXCEEDANCES = 5
# Fewer years than this may be in order of size by chance.
_LEAST_STEADY_SPLITS = 10
_LEAST_YEARS_TO_TELL_ORDER = 8


@dataclass(eq=False)
class Trial:
    """The methods and the sites of a validation, with what has come to light in its splits.

    Attributes:
        forecasters: The methods by name, with the base first.
        extremes: The yearly extremes of the sites, each of which has more than `fit_years`.
        periods: The return periods.
        fit_years: The number of each site's years that are fitted.
        splits_left_out: For each site, the splits in which some method had no estimate.
        failures: For each method, the number of its fits that gave no estimate.
        bases: What each method's predictive levels rest on, in its latest split.
    """

    forecasters: Mapping[str, Forecaster]
    extremes: YearlyExtremes
    periods: Float[np.ndarray, " periods"]
    fit_years: int
    splits_left_out: Int[np.ndarray, " sites"] = field(init=False)
    failures: dict[str, int] = field(init=False)
    bases: dict[str, str] = field(default_factory=dict)
    # One of each code for each method, since every split would say much the same.
    _notes: dict[tuple[str, str], Note] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.splits_left_out = np.zeros(len(self.extremes.values), int)
        self.failures = dict.fromkeys(self.forecasters, 0)

    def run(self, splits: int, seed: int) -> pd.DataFrame:
        """Return the scores of so many random splits, and of the split in order of time.

        Raises:
            NoEstimate: If no site has an estimate by every method, in any split.
        """
        # The orders have a stream of their own, so that more splits leave the first ones as they were.
        ordering, resampling = np.random.default_rng(seed).spawn(2)
        orders = self._orders(splits, ordering)
        tables = {}
        for kind, of_this_kind in orders.items():
            tally = Tally(self.periods, self.extremes, len(of_this_kind), len(self.forecasters))
            for split, order in enumerate(of_this_kind):
                self._score_split(split, order, tally)
            if tally.was_held_out.any():
                tables[kind] = tally.table(list(self.forecasters), resampling)

        fit_count = len(self.splits_left_out) * sum(map(len, orders.values()))
        if not tables:
            raise NoEstimate(
                f"no fit to {self.fit_years} years gives an estimate by every method "
                f"({self._failures_in_words()}, of {fit_count:,}); try more `fit_years=`"
            )
        scores = pd.concat(tables, names=["split"]).reset_index("split").reset_index(drop=True)
        warn(*self._notes.values())
        self._warn_of_failures(fit_count)
        _warn_of_few_exceedances(scores)
        if 0 < splits < _LEAST_STEADY_SPLITS:
            text = (
                f"with only {splits} random splits, the luck of which years are fitted can rule the "
                "figures, and their errors too"
            )
            warn(Note.info("few_splits", text, f"use `splits={_LEAST_STEADY_SPLITS}` or more"))
        return scores

    def _orders(
        self, splits: int, generator: np.random.Generator
    ) -> dict[str, list[Int[np.ndarray, " years"]]]:
        """Return the order of the years in each split. Sites share it, as they share storms."""
        year_count = self.extremes.year_count
        orders = {"random": [generator.permutation(year_count) for _ in range(splits)]}
        if year_count < _LEAST_YEARS_TO_TELL_ORDER or not are_in_order(self.extremes.values):
            return orders | {"time": [np.arange(year_count)]}
        text = "the extremes are in order of size, so there is no split in order of time"
        if not splits:
            raise ValueError(f"{text}; give `splits=`")
        warn(Note.warning("sorted_extremes", text))
        return orders

    def _score_split(self, split: int, order: Int[np.ndarray, " years"], tally: Tally) -> None:
        extremes = self.extremes
        is_fitted = extremes.fitted_years(order, self.fit_years)
        forecasts = {name: self._forecast(name, is_fitted) for name in self.forecasters}

        has_every_estimate = np.ones(len(is_fitted), bool)
        for name, forecast in forecasts.items():
            has_estimate = np.isfinite(forecast.levels).all((0, 2, 3))
            self.failures[name] += int(np.count_nonzero(~has_estimate))
            has_every_estimate &= has_estimate
        self.splits_left_out += ~has_every_estimate
        is_scored = extremes.held_out(is_fitted) & has_every_estimate[:, None]
        tally.add(split, is_scored, self._levels_at_extremes(forecasts))

    def _levels_at_extremes(
        self, forecasts: Mapping[str, Forecast]
    ) -> Iterator[Float[np.ndarray, "sites #n chances"]]:
        """Yield each method's two kinds of level, in the climate of each extreme's year."""
        for name, forecast in forecasts.items():
            climates = self.forecasters[name].climate_of_year[self.extremes.years]
            for levels in forecast.levels:
                if levels.shape[1] == 1:
                    yield levels
                else:
                    yield np.take_along_axis(levels, climates[..., None], axis=1)

    def _forecast(self, name: str, is_fitted: Bool[np.ndarray, "sites years"]) -> Forecast:
        forecaster = self.forecasters[name]
        with errors_of(name), block_notes(forecaster.plan) as notes:
            forecast = forecaster.forecast(self.extremes, is_fitted)
        if forecast.was_raised[..., : len(self.periods)].any():
            text = "some levels would lie under the threshold, and are scored as if near it"
            remedy = "use longer `periods=`, or a lower threshold"
            notes.append(Note.warning("levels_under_threshold", text, remedy))
        for note in notes:
            self._notes.setdefault((name, note.code), replace(note, sites=None).about(name))
        self.bases[name] = forecast.basis
        return forecast

    def _failures_in_words(self) -> str:
        counts = [f"{name} has none in {count:,}" for name, count in self.failures.items() if count]
        return ", ".join(counts)

    def _warn_of_failures(self, fit_count: int) -> None:
        left_out = self.splits_left_out.sum()
        if left_out:
            text = (
                f"{left_out:,} of the {fit_count:,} fits are left out for every method, since one "
                f"has no estimate there: {self._failures_in_words()}"
            )
            warn(Note.warning("fits_left_out", text))


def _warn_of_few_exceedances(scores: pd.DataFrame) -> None:
    expected = scores["held_out"] * scores["nominal"]
    for kind, rows in scores[expected < _FEW_EXCEEDANCES].groupby("split", sort=False):
        period = rows["period"].min()
        year_count = rows["held_out"].iloc[0]
        text = (
            f"the {kind} split holds out {year_count:,} site-years, of which {year_count / period:.2g} "
            f"should exceed the {period:g}-year level; from that period on, the scores favour "
            "low levels in most records, and their errors are too small"
        )
        warn(Note.warning("few_exceedances", text, "use more sites, or shorter `periods=`"))
