"""How extremes are to be extracted from a record."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool

from jaxev.extremes.clock import DAY
from jaxev.extremes.thresholds import check_threshold
from jaxev.numerics.checks import require_choice

UNLISTED = ("quiet", "missing")


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Which extremes to take from a record, and how to count its years.

    Attributes:
        peaks: Take storm peaks, as against yearly maxima.
        separation: Exceedances more than this many seconds apart belong to different storms.
        quantile: The quantile that is the threshold, where none is given.
        block: Take the maxima of blocks of this many seconds, in place of declustering.
        years: The length of the record for peaks, in place of that inferred from its times.
        year_start: The month, from 1 to 12, in which a year starts.
        min_coverage: The share of a year that must be observed for its maximum to be used.
        months: The months, from 1 to 12, of the season that the levels are for.
        unlisted: Whether times with no value were "quiet" or are "missing". None infers it.
        candidates: The threshold is to be set later, so a list of events gives them all.
        decluster: Decluster even a list of events.
        piece: The number of times that a kernel takes at once. It never changes the result.
    """

    peaks: bool
    separation: float = 2 * DAY
    quantile: float | None = None
    block: float | None = None
    years: float | None = None
    year_start: int = 1
    min_coverage: float = 0.8
    months: tuple[int, ...] | None = None
    unlisted: str | None = None
    candidates: bool = False
    decluster: bool = False
    piece: int | None = None

    def __post_init__(self) -> None:
        check_threshold(None, self.quantile)
        if self.year_start not in range(1, 13):
            raise ValueError(f"year_start must be a month from 1 to 12, not {self.year_start!r}")
        if not 0 <= self.min_coverage <= 1:
            raise ValueError(f"min_coverage must be a share from 0 to 1, not {self.min_coverage}")
        if self.block is not None and not self.block > 0:
            raise ValueError(f"a block must be longer than zero, not {self.block:g} seconds")
        if self.unlisted is not None:
            require_choice("meaning of unlisted times", self.unlisted, UNLISTED)

    @property
    def selected_months(self) -> Bool[np.ndarray, " 12"]:
        """Whether each of January to December is in the season."""
        return np.isin(np.arange(1, 13), self.months or range(1, 13))
