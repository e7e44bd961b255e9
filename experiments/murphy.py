"""The simulated cases of Murphy, Tawn and Varty (2025): errors of the expected quantile discrepancy,
and coverage of the averaged interval beside their double bootstrap, which is run on fewer samples."""

import warnings

import numpy as np
import pandas as pd
from common import show, study
from scipy import stats

import jaxev

# A sample counts as one year, so these are periods for the chances 1/n, 1/(10 n) and 1/(100 n).
PERIODS = np.array([1.0, 10, 100])
PLAIN = {"1": (200, 1000, 0.1), "2": (80, 400, 0.1), "3": (400, 2000, -0.05)}
UNDER_ONE = 0.7206618


def simulate(case: str, samples: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The samples, and their true levels."""
    if case == "Gaussian":
        return rng.normal(size=(samples, 2000)), stats.norm.isf(1 / (2000 * PERIODS))
    if case == "4":
        tail, draws = (
            stats.genpareto(0.1, 1, 0.6),
            stats.genpareto(0.1, 0, 0.5).rvs((samples, 3000), random_state=rng),
        )
        kept = (draws < 1) & (draws > rng.beta(1, 2, draws.shape))
        body = np.array([row[own][:721] for row, own in zip(draws, kept, strict=True)])
        over, truth = 279, tail.isf(1 / (1000 * (1 - UNDER_ONE) * PERIODS))
    else:
        under, over, xi = PLAIN[case]
        tail, body = stats.genpareto(xi, 1, 0.5), rng.uniform(0.5, 1, (samples, under))
        truth = tail.isf(1 / (over * PERIODS))
    return np.hstack([body, tail.rvs((samples, over), random_state=rng)]), truth


def double_bootstrap(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The paper's Algorithm 2, with 100 resamples for its 200, 50 for 200, and 10 for 100."""
    again = rng.choice(values, (100, len(values)))
    chosen = jaxev.select_threshold(again, resamples=10).threshold
    fit = jaxev.fit(again, "gpd", threshold=chosen, years=1)
    fresh = np.moveaxis(fit.distribution.quantile(rng.random((50, len(values), 100))), 1, 2)
    fresh = np.where(np.arange(len(values)) < fit.n[:, None], fresh, np.nan)
    levels = jaxev.fit(fresh, "gpd", threshold=chosen, years=1).return_level(PERIODS)
    return np.nanquantile(levels, [0.025, 0.975], axis=(0, 1))


def assess(case: str, samples: int, doubled: int) -> pd.DataFrame:
    rng = np.random.default_rng(len(case) + ord(case[0]))
    values, truth = simulate(case, samples, rng)
    fit = jaxev.fit(values, "gpd", threshold="auto", years=1)
    found = {name: jaxev.interval(fit, PERIODS, name) for name in ("averaged", "calibrated")}
    limits = {name: (x.lower, x.upper) for name, x in found.items()}
    if case not in PLAIN and doubled:
        limits["double"] = np.stack([double_bootstrap(x, rng) for x in values[:doubled]], axis=1)
    rows = {"RMSE": np.sqrt(np.mean((fit.return_level(PERIODS) - truth) ** 2, axis=0))}
    for name, (lower, upper) in limits.items():
        rows[f"{name} covers"] = 100 * np.mean((lower <= truth) & (truth <= upper), axis=0)
        rows[f"{name} width"] = np.median(upper - lower, axis=0)
    return pd.DataFrame(rows, pd.Index(PERIODS, name="period"))


if __name__ == "__main__":
    with study("murphy", __doc__, samples=500, doubled=100) as options:
        warnings.simplefilter("ignore", jaxev.JaxevWarning)
        sizes = (100, 0) if options.quick else (options.samples, options.doubled)
        cases = ["2"] if options.quick else [*PLAIN, "4", "Gaussian"]
        table = pd.concat({case: assess(case, *sizes) for case in cases})
        show(table, "The three levels of each case", options.out / "table.csv", 3)
