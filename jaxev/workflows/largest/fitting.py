"""Fits to the r largest values of each year, and the test of whether r is too large."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxev.distributions import GEV
from jaxev.estimates.estimate import Estimate
from jaxev.intervals.dispatch import interval
from jaxev.intervals.result import Interval
from jaxev.methods.fitting import fit
from jaxev.methods.predictive.levels import predictive_level
from jaxev.numerics.notes import Note, collect_notes, warn
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.status import Status
from jaxev.validation.exceedances import ByPeriod, Counts, counts_of_yearly_maxima

SIGNIFICANCE = 0.05
# With fewer years than this that have an r-th value, there is no test.
_LEAST_YEARS_TESTED = 5
_IRREGULAR = (Status.BOUNDARY, Status.UNBOUNDED, Status.NOT_CONVERGED)
# Each year's values from the most extreme on, in the sign of an upper tail, padded with NaN.
Tables = Float[np.ndarray, "batch years r"]


class LargestFits(NamedTuple):
    """A batch of fits: one for each site, or at one site one for each r.

    Attributes:
        estimate: The fits.
        limits: Their return levels and limits, of shape (batch, periods).
        predictive: Their predictive levels, of that shape.
        p_values: Those of the test that the last value of each year follows the model.
    """

    estimate: Estimate
    limits: Interval
    predictive: Float[np.ndarray, "batch periods"]
    p_values: Float[np.ndarray, " batch"]


@dataclass(frozen=True, eq=False)
class LargestFitter:
    """How tables of the largest values are fitted.

    Attributes:
        periods: The return periods in years.
        level: The share of the time that an interval should hold the truth.
        orientation: Whether the values are the largest or the smallest.
    """

    periods: Float[np.ndarray, " periods"]
    level: float
    orientation: Orientation

    def fit_sites(self, tables: Tables) -> LargestFits:
        """Fit the whole table of each site."""
        return self._fit(tables, np.full(len(tables), tables.shape[-1]))

    def fit_every_r(self, table: Float[np.ndarray, "years r"]) -> LargestFits:
        """Fit one site's table for each r from 1 up, as far as any year has values."""
        wanted = table.shape[1]
        most = int(np.count_nonzero(~np.isnan(table), axis=1).max(initial=0))
        if 0 < most < wanted:
            text = f"r is {most} and not {wanted}, since no year has more values than that"
            warn(Note.warning("r_lowered", text, "see `r=`"))
            table = table[:, :most]

        orders = np.arange(1, table.shape[1] + 1)
        is_used = orders <= orders[:, None, None]
        with collect_notes() as notes:
            fits = self._fit(np.where(is_used, table, np.nan), orders)
        warn(*[_about_orders(note) for note in notes], *_notes_on_the_last_fit(fits))
        failed = orders[fits.p_values < SIGNIFICANCE]
        if len(failed):
            text = f"the model fails its test from r = {failed[0]}"
            warn(Note.warning("r_too_large", text, "use a smaller r, or look for a trend"))
        return fits

    def count_exceedances(
        self, tables: Float[np.ndarray, "*batch years r"], levels: ByPeriod
    ) -> Counts:
        """Count the years whose first value is beyond each level, which is in the data's sign."""
        upper_levels = self.orientation.values(np.asarray(levels))
        return counts_of_yearly_maxima(tables[..., 0], upper_levels, self.periods)

    def _fit(self, tables: Tables, orders: Int[np.ndarray, " batch"]) -> LargestFits:
        orientation = self.orientation
        estimate = fit(orientation.values(tables), "r-largest", minima=orientation.minima)
        limits = interval(estimate, self.periods, level=self.level)
        params = {name: np.asarray(x)[:, None] for name, x in estimate.params.items()}
        upper_tail = GEV(orientation.values(params["loc"]), params["scale"], params["xi"])
        p_values = entropy_difference_test(tables, orders, upper_tail)
        return LargestFits(estimate, limits, predictive_level(estimate, self.periods), p_values)


def _notes_on_the_last_fit(fits: LargestFits) -> list[Note]:
    """The design values come from the largest r, so anything irregular in it must be said."""
    codes = {int(fits.estimate.status[-1]), *np.asarray(fits.limits.status[-1]).tolist()}
    irregular = [status for status in _IRREGULAR if status in codes]
    return [Note.warning(status.label, status.message) for status in irregular]


def _about_orders(note: Note) -> Note:
    """The engine takes the members of a batch for sites, where these are the values of r."""
    if note.sites is None:
        return note
    orders = ", ".join(str(position + 1) for position in note.sites.positions)
    return replace(note, sites=None).about(f"r = {orders}")


def entropy_difference_test(
    tables: Tables, orders: Int[np.ndarray, " batch"], gev: GEV
) -> Float[np.ndarray, " batch"]:
    """Test that the r-th values add to the log-likelihood what the model expects.

    This is the test of Bader, Yan and Zhang (2017). With L(x) = -log F(x), a year's departure from
    the expected gain is `L(x[r-1]) - L(x[r]) + 1 + (1 + xi) (log L(x[r]) - digamma(r))`. The mean
    of those over its standard error is taken as standard normal.

    Args:
        tables: The values.
        orders: The r of each table.
        gev: The fitted distribution of the yearly maximum, with parameters of shape (batch, 1).

    Returns:
        The two-sided p-values. One is NaN where r is 1, or too few years have an r-th value.
    """
    from scipy.special import digamma, ndtr

    batch = np.arange(len(tables))
    last = tables[batch, :, orders - 1]
    before_last = tables[batch, :, np.maximum(orders - 2, 0)]
    has_value = ~np.isnan(last)
    year_count = has_value.sum(1)
    with np.errstate(all="ignore"):
        last_rate = -np.asarray(gev.log_cdf(last))
        rate_before = -np.asarray(gev.log_cdf(before_last))
        log_rate_excess = np.log(last_rate) - digamma(orders)[:, None]
        departures = rate_before - last_rate + 1 + (1 + np.asarray(gev.xi)) * log_rate_excess
        mean = departures.sum(1, where=has_value) / year_count
        variance = ((departures - mean[:, None]) ** 2).sum(1, where=has_value) / (year_count - 1)
        p_values = 2 * ndtr(-np.abs(mean) / np.sqrt(variance / year_count))
    has_a_test = (orders > 1) & (year_count >= _LEAST_YEARS_TESTED)
    return np.where(has_a_test, p_values, np.nan)
