"""Simulated storm peaks whose tails are known, and most of which are no GPD."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats


class Mixture(NamedTuple):
    share: float
    first: Any
    second: Any

    def isf(self, chances: np.ndarray) -> np.ndarray:
        def excess(x: float, chance: float) -> float:
            return self.sf(x) - chance

        return np.vectorize(lambda p: optimize.brentq(excess, 0, 1e3, p))(chances)

    def sf(self, x: np.ndarray) -> np.ndarray:
        return self.share * self.first.sf(x) + (1 - self.share) * self.second.sf(x)

    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> np.ndarray:
        each = (x.rvs(size=size, random_state=random_state) for x in self[1:])
        return np.where(random_state.random(size) < self.share, *each)


TAILS = {
    "GPD": stats.genpareto(-0.1, 2, 1.2),
    "kink": Mixture(0.75, stats.uniform(2, 2), stats.genpareto(-0.1, 4, 1)),
    "Weibull": stats.weibull_min(1.5, 2, 1.8),
    "lognormal": stats.lognorm(0.3, 0, 3.3),
    "two kinds": Mixture(0.9, stats.weibull_min(2, 2, 1.5), stats.expon(3, 1.3)),
}
# These had no part in the design of the averaged interval.
FURTHER_TAILS = {
    "log-logistic": stats.fisk(8, 0, 4),
    "chi": stats.chi(4, 1, 1.3),
    "inverse Gaussian": stats.invgauss(0.3, 2, 5),
}


def storms(tail: Any, mean_count: float, records: int, rng: np.random.Generator) -> np.ndarray:
    """A Poisson number of peaks in each row, and then NaN."""
    counts = rng.poisson(mean_count, (records, 1))
    values = tail.rvs(size=(records, counts.max()), random_state=rng)
    return np.where(np.arange(counts.max()) < counts, values, np.nan)
