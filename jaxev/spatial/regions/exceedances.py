"""How many station-years exceed their own site's level, among sites that may share storms."""

import numpy as np
from jaxtyping import Float

from jaxev.spatial.regions.members import YearlyMaxima
from jaxev.validation.exceedances import Counts, counts_of_yearly_maxima

# A Gaussian copula loses its dependence far in the tail, and storms need not. So longer periods
# keep the dependence of this one.
_LONGEST_GAUSSIAN_PERIOD = 10

Periods = Float[np.ndarray, " periods"]


def pooled_counts(
    maxima: YearlyMaxima,
    levels: Float[np.ndarray, "sites periods"],
    periods: Periods,
    correlation: float,
    years_are_known: bool,
) -> Counts:
    """Count the station-years of some sites over their levels, with the design effect of that count.

    Args:
        maxima: Each site's maxima.
        levels: Each site's levels.
        periods: Their return periods.
        correlation: That of a Gaussian copula between the sites.
        years_are_known: Whether each column of the maxima is one year.
    """
    by_site = counts_of_yearly_maxima(maxima, levels, periods)
    sites_by_year = np.count_nonzero(~np.isnan(maxima), axis=0)
    design_effect = _effect_of_correlation(sites_by_year, correlation, periods)
    if years_are_known:
        design_effect = np.maximum(design_effect, _effect_in_the_record(maxima, levels))
    return Counts(
        observed=by_site.observed.sum(0),
        unknown=by_site.unknown.sum(0),
        expected=by_site.expected.sum(0),
        trials=np.array([sites_by_year.sum()], float),
        design_effect=design_effect,
    )


def _effect_of_correlation(
    sites_by_year: np.ndarray, correlation: float, periods: Periods
) -> Periods:
    """1 + (m - 1) r, for m sites in a year whose exceedances have the correlation r."""
    from scipy.special import ndtri, owens_t

    chance = 1 / np.minimum(periods, _LONGEST_GAUSSIAN_PERIOD)
    slope = np.sqrt((1 - correlation) / (1 + correlation))
    chance_of_both = chance - 2 * owens_t(ndtri(chance), slope)
    between_exceedances = (chance_of_both - chance**2) / (chance * (1 - chance))
    other_sites = (sites_by_year * (sites_by_year - 1)).sum() / sites_by_year.sum()
    return 1 + other_sites * np.maximum(between_exceedances, 0)


def _effect_in_the_record(
    maxima: YearlyMaxima, levels: Float[np.ndarray, "sites periods"]
) -> Periods:
    """The variance of the years' own counts over the binomial's, which one wide storm can raise."""
    sites_by_year = np.count_nonzero(~np.isnan(maxima), axis=0)
    effects = np.ones(levels.shape[1])
    for period, level in enumerate(levels.T):
        count_by_year = np.count_nonzero(maxima > level[:, None], axis=0)
        share = count_by_year.sum() / sites_by_year.sum()
        if 0 < share < 1:
            scatter = ((count_by_year - share * sites_by_year) ** 2).sum()
            effects[period] = scatter / (sites_by_year.sum() * share * (1 - share))
    return effects
