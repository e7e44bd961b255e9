"""How often a record exceeds an answer, and whether that is far from how often it should.

Everything here is for the upper tail, in NumPy and SciPy, so that nothing is compiled.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

# The chance of a false alarm for all of a site's answers together, if the answers were the truth.
SIGNIFICANCE = 0.002
# A long record makes small misfits significant, so the counts must also differ by this factor.
LEAST_RATIO = 1.5

ByPeriod = Float[np.ndarray, "*batch periods"]


class Counts(NamedTuple):
    """The exceedances of one answer at each period. They are NaN where there is no check.

    Attributes:
        observed: The values that surely exceed it.
        unknown: Those that may: they equal it, or are known only by bounds on both sides of it.
        expected: The mean count, if the answer is right.
        trials: For a binomial count, such as of years, the number of values. None makes it Poisson.
        design_effect: For dependent values, the count's variance over that of independent ones.
        is_a_ceiling: Whether the answer promises only that the mean is no more than `expected`.
        largest_of: For a ceiling, the number of counts of which `observed` is the largest.
    """

    observed: ByPeriod
    unknown: ByPeriod
    expected: ByPeriod
    trials: Float[np.ndarray, "*batch #periods"] | None = None
    design_effect: ByPeriod | float = 1.0
    is_a_ceiling: bool = False
    largest_of: int = 1

    def only_where(self, is_checked: Bool[np.ndarray, "*batch periods"]) -> "Counts":
        """These counts, with NaN wherever there is no check or no expected count."""
        is_checked = is_checked & np.isfinite(self.expected)
        return self._replace(
            observed=np.where(is_checked, self.observed, np.nan),
            unknown=np.where(is_checked, self.unknown, np.nan),
            expected=np.where(is_checked, self.expected, np.nan),
        )

    def p_values(self) -> ByPeriod:
        """The chance of a count so far from the expected, allowing for `LEAST_RATIO`.

        Each unknown value is counted in whichever way brings the count nearer.
        """
        if self.is_a_ceiling:
            # A contour is not fitted to the storms that cross it, so its own error adds to their
            # count. Only a mean that is over the ratio speaks against it.
            tolerated = self._replace(expected=LEAST_RATIO * self.expected)
            at_least, _ = tolerated._tail_chances()
            return np.minimum(self.largest_of * at_least, 1)
        is_high = self.observed > LEAST_RATIO * self.expected
        is_low = LEAST_RATIO * (self.observed + self.unknown) < self.expected
        one_sided = np.select([is_high, is_low], self._tail_chances(), 1)
        return np.minimum(2 * one_sided, 1)

    def _tail_chances(self) -> tuple[ByPeriod, ByPeriod]:
        """The chances of at least the observed count, and of at most the possible one.

        Dependent values stand for fewer independent ones, so the counts need not be whole.
        """
        from scipy.special import betainc, gammainc, gammaincc

        least = self.observed / self.design_effect
        most = (self.observed + self.unknown) / self.design_effect
        if self.trials is None:
            mean = self.expected / self.design_effect
            return gammainc(least, mean), gammaincc(most + 1, mean)
        trials = self.trials / self.design_effect
        chance = self.expected / np.maximum(self.trials, 1)
        at_least = betainc(least, trials - least + 1, chance)
        at_most = betainc(trials - most, most + 1, 1 - chance)
        return at_least, at_most


def count_exceedances(
    lower: Float[np.ndarray, "*batch n"], upper: Float[np.ndarray, "*batch n"], levels: ByPeriod
) -> tuple[ByPeriod, ByPeriod]:
    """Count the values that surely exceed each level, and the others that may.

    Args:
        lower: The least that each value can be, padded with NaN.
        upper: The most that it can be. For exact values the two are the same.
        levels: The levels.
    """
    observed = np.zeros(levels.shape)
    possible = np.zeros(levels.shape)
    # One period at a time, so that many periods take no more memory than one.
    for period in range(levels.shape[-1]):
        level = levels[..., period, None]
        observed[..., period] = np.count_nonzero(lower > level, axis=-1)
        possible[..., period] = np.count_nonzero(upper >= level, axis=-1)
    return observed, possible - observed


def counts_of_yearly_maxima(
    maxima: Float[np.ndarray, "*batch n"], levels: ByPeriod, periods: Float[np.ndarray, " periods"]
) -> Counts:
    """Count exact yearly maxima over their levels. In n years, n / T are expected."""
    year_count = np.count_nonzero(~np.isnan(maxima), axis=-1, keepdims=True).astype(float)
    observed, unknown = count_exceedances(maxima, maxima, levels)
    return Counts(observed, unknown, year_count / periods, year_count).only_where(~np.isnan(levels))


def counts_of_peaks(
    peaks: Float[np.ndarray, " n"],
    levels: Float[np.ndarray, " periods"],
    periods: Float[np.ndarray, " periods"],
    years: float,
) -> Counts:
    """Count one record's exact storm peaks over their levels, where years / T are expected."""
    observed, unknown = count_exceedances(peaks, peaks, levels)
    return Counts(observed, unknown, years / periods).only_where(~np.isnan(levels))


def adjusted_p_values(answers: Sequence[Counts]) -> Float[np.ndarray, "*batch answers periods"]:
    """Each count's p-value times the number of counts at its site, which is Bonferroni's rule."""
    p_values = np.stack([counts.p_values() for counts in answers], axis=-2)
    is_checked = np.stack([~np.isnan(counts.expected) for counts in answers], axis=-2)
    check_count = is_checked.sum((-2, -1), keepdims=True)
    return np.where(is_checked, check_count * p_values, np.inf)


def are_far_apart(answers: Sequence[Counts]) -> Bool[np.ndarray, "*batch answers"]:
    """Whether the record disagrees with each of a site's answers, at any period."""
    return adjusted_p_values(answers).min(-1) < SIGNIFICANCE
