"""Which extremes are known only by a bound, and so must never be shown as values."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxev.numerics.precision import as_numbers
from jaxev.records.columns import find_column
from jaxev.records.quality import bounds_of

if TYPE_CHECKING:
    from jaxev.workflows.levels.analysis import Analysis


class Censoring(NamedTuple):
    """Which values are known only to be `under` their `bound`, and which only to be `over` it."""

    under: Bool[np.ndarray, " n"]
    over: Bool[np.ndarray, " n"]
    lower: Float[np.ndarray, " n"]
    upper: Float[np.ndarray, " n"]

    @classmethod
    def of(cls, lower: Float[np.ndarray, " n"], upper: Float[np.ndarray, " n"]) -> "Censoring":
        under = np.isneginf(lower)
        # Where nothing is negative, as with floods, a range from zero has no lower bound either.
        if (lower[~under] >= 0).all():
            under |= (lower == 0) & (upper > 0) & np.isfinite(upper)
        return cls(under, np.isposinf(upper), lower, upper)

    @classmethod
    def of_fit(cls, fit: Any) -> "Censoring":
        """For the values of one fitted sample, in their order and in the data's own sign."""
        sample, n = fit.sample, int(fit.n)
        lower = upper = np.asarray(sample.values)[:n]
        if sample.grouped:
            lower = lower - np.asarray(sample.below)[:n]
            upper = upper + np.asarray(sample.above)[:n]
        return cls.of(*fit.orientation.limits(lower, upper))

    @classmethod
    def of_record(cls, analysis: "Analysis") -> "Censoring":
        """For the rows of its extremes, by any columns of bounds."""
        extremes, settings = analysis.extremes, analysis.settings
        if settings.lower is None:
            if settings.running_mean or settings.running_total:
                return cls.of(extremes.values, extremes.values)
            return cls.of(*bounds_of(extremes.table, extremes.column))
        lower, upper = (
            as_numbers(extremes.table[find_column(extremes.table, name)])
            for name in (settings.lower, settings.upper)
        )
        return cls.of(lower, upper)

    @property
    def censored(self) -> Bool[np.ndarray, " n"]:
        return self.under | self.over

    @property
    def bound(self) -> Float[np.ndarray, " n"]:
        return np.where(self.under, self.upper, self.lower)

    def groups(self) -> list[tuple[int, str, float]]:
        """The count, the side ("under" or "over") and the bound of each group of censored values."""
        groups = []
        for side, chosen in (("under", self.under), ("over", self.over)):
            # Sums of a value and its distance to the bound can differ in their last digits.
            tidy = [float(f"{bound:.12g}") for bound in self.bound[chosen]]
            for bound, count in zip(*np.unique(tidy, return_counts=True), strict=True):
                groups.append((int(count), side, float(bound)))
        return groups
