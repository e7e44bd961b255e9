"""How often the 100-year level is really exceeded: on held-out years, and in simulation.

The real networks are read from the folder that JAXEV_TEST_DATA names, and are skipped without it.
Each finished part is kept on disk, so the same command carries on after a stop.
"""

import itertools
import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import show, study
from networks import long_networks
from numpyro.distributions import Normal
from scipy import stats
from tails import FURTHER_TAILS, TAILS, storms

import jaxev

PERIOD = 100
LONG = np.array([100.0, 10_000])
FITTED_YEARS = 30
# It takes more splits to average out their luck where a network is small, or shares its storms.
SPLITS = {
    "US rivers": 12,
    "Canadian rain": 48,
    "Swiss rain": 120,
    "SEAS5 rain": 48,
    "tide gauges": 48,
    "US heat": 120,
    "CMIP6 heat": 48,
}
# The records on which each candidate for the weak prior is tried, in each network.
CANDIDATE_RECORDS = 6000
# The weak prior is one of these normals for xi.
CANDIDATES = list(itertools.product((-0.05, 0.0, 0.05), (0.2, 0.25, 0.3, 0.35, 0.4)))
# The target for the score, as a share of that of ML.
SCORE_RATIO = 0.95
# Each simulated network's sites, the correlation of its years, and the mean and spread of its xi.
SIMULATED = [
    (50, 0.0, 0.1, 0.1),
    (50, 0.5, 0.1, 0.0),
    (50, 0.5, 0.1, 0.1),
    (50, 0.8, 0.1, 0.05),
    (50, 0.5, -0.2, 0.05),
    (10, 0.5, 0.2, 0.2),
]


def held_out(table: pd.DataFrame, fit_years: int, splits: int) -> pd.Series:
    """The share of years over each level in %, and its quantile score over that of ML."""
    result = jaxev.validate(
        table,
        "gev",
        fit_years=fit_years,
        periods=PERIOD,
        splits=splits,
        compare={"learnt": {"prior": "learn"}},
    )
    scores = result.scores.set_index(["split", "method", "level"])
    row = {"sites": result.sites["used"].sum()}
    levels = {
        "ML": ("base", "estimate"),
        "lone": ("base", "predictive"),
        "learnt": ("learnt", "predictive"),
    }
    for name, key in levels.items():
        at_random = scores.loc[("random", *key)]
        row[f"{name} %"] = 100 * at_random["exceeded"]
        row[f"{name} +-"] = 100 * at_random["exceeded_error"]
        if name != "ML":
            row[f"{name} score"] = at_random["quantile_ratio"]
    for name, key in levels.items():
        row[f"{name} %, later years"] = 100 * scores.loc[("time", *key), "exceeded"]
    row["width"] = width_ratio(table, fit_years)
    return pd.Series(row)


def dealt_years(table: pd.DataFrame, fit_years: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The fitted years and the rest, in one random order for all sites, with no dry years."""
    values = np.random.default_rng(seed).permutation(table.to_numpy()).T
    values = np.where(values == 0, np.nan, values)
    values = values[np.isfinite(values).sum(1) > fit_years]
    is_fitted = np.isfinite(values).cumsum(1) <= fit_years
    return np.where(is_fitted, values, np.nan), np.where(is_fitted, np.nan, values)


def width_ratio(table: pd.DataFrame, fit_years: int) -> float:
    """The median width of the default interval with the learnt prior, over that with none."""
    ratios = []
    for seed in range(3):
        fitted, _ = dealt_years(table, fit_years, seed)
        plain = jaxev.interval(jaxev.fit(fitted), PERIOD)
        learnt = jaxev.interval(jaxev.fit(fitted, prior=jaxev.learn_prior(fitted)), PERIOD)
        ratios.append((learnt.upper - learnt.lower) / (plain.upper - plain.lower))
    return np.nanmedian(ratios)


def by_candidate(table: pd.DataFrame) -> pd.DataFrame:
    """Each candidate for the weak prior: its rate in %, and its score over that of ML."""
    # A lone site takes nothing from its neighbours, so each record can have its own split.
    copies = np.tile(table, -(-CANDIDATE_RECORDS // table.shape[1]))
    shuffled = pd.DataFrame(np.random.default_rng(0).permuted(copies, axis=0))
    fitted, rest = dealt_years(shuffled, FITTED_YEARS, 0)
    fitted = np.sort(fitted, axis=1)[:, :FITTED_YEARS]
    spread = np.nanstd(np.hstack([fitted, rest]), axis=1, keepdims=True)

    def rate_and_score(levels: np.ndarray) -> tuple[float, float]:
        excesses = (rest - levels[:, None]) / spread
        excesses = excesses[np.isfinite(excesses)]
        return 100 * np.mean(excesses > 0), np.mean(excesses * ((excesses > 0) - 1 / PERIOD))

    _, score_of_ml = rate_and_score(jaxev.fit(fitted).return_level(PERIOD))
    rows = {}
    for mean, deviation in CANDIDATES:
        fit = jaxev.fit(fitted, prior={"xi": Normal(np.float64(mean), np.float64(deviation))})
        rate, score = rate_and_score(jaxev.predictive_level(fit, PERIOD))
        rows[f"normal({mean:g},{deviation:g})"] = {"%": rate, "score": score / score_of_ml}
    return pd.DataFrame.from_dict(rows, "index")


def left_out_choices(candidates: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Choose the weak prior without each network, and give that network's result under it.

    Of the candidates that meet the target for the score on all the others, the choice has the worst
    rate that is nearest to the nominal.
    """
    rows = {}
    for left_out in [*candidates, "none"]:
        others = pd.concat({name: x for name, x in candidates.items() if name != left_out})
        worst_rate = np.abs(np.log(others["%"])).groupby(level=1).max()
        worst_score = others["score"].groupby(level=1).max()
        chosen = (worst_rate + (worst_score > SCORE_RATIO)).idxmin()
        rows[left_out] = {"chosen": chosen}
        if left_out in candidates:
            rows[left_out] |= candidates[left_out].loc[chosen].to_dict()
    return pd.DataFrame.from_dict(rows, "index")


def learnt_from_all(table: pd.DataFrame) -> pd.Series:
    """Without the years that lie far under the rest, as those with gaps at a tide gauge do."""
    lower, upper = table.quantile(0.25), table.quantile(0.75)
    prior = jaxev.learn_prior(table.where(table > lower - 3 * (upper - lower)), "gev")
    return pd.Series(vars(prior)).drop("minima")


def simulated_network(
    design: tuple[int, float, float, float], of_peaks: bool, networks: int
) -> pd.Series:
    """The default interval under the learnt prior, where a Gaussian copula ties the sites."""
    sites, correlation, mean, spread = design
    rng = np.random.default_rng(0)
    count = 2 * FITTED_YEARS if of_peaks else FITTED_YEARS
    options = {"model": "gpd", "threshold": 0.0, "years": FITTED_YEARS} if of_peaks else {}
    chance = FITTED_YEARS / count / PERIOD
    rows = []
    for _ in range(networks):
        xi = rng.normal(mean, spread, (sites, 1))
        truth = stats.genpareto(xi) if of_peaks else stats.genextreme(-xi)
        shared = np.sqrt(correlation) * rng.normal(size=count)
        scores = shared + np.sqrt(1 - correlation) * rng.normal(size=(sites, count))
        values = truth.ppf(stats.norm.cdf(scores))
        fit = jaxev.fit(values, prior=jaxev.learn_prior(values, **options), **options)
        limits = jaxev.interval(fit, [PERIOD])
        level = truth.isf(chance)
        rows.append(
            {
                "covers %": 100 * np.mean((limits.lower <= level) & (level <= limits.upper)),
                "below %": 100 * np.mean(limits.upper < level),
                "rate": np.mean(truth.sf(jaxev.predictive_level(fit, [PERIOD]))) / chance,
            }
        )
    table = pd.DataFrame(rows)
    return pd.concat([table.mean(), pd.Series({"covers +-": table["covers %"].sem()})])


def true_rates(name: str, is_automatic: bool, records: int) -> pd.Series:
    """The mean true rate of exceedance over the nominal, for 30 years of 20 storms."""
    tail = (TAILS | FURTHER_TAILS)[name]
    values = storms(tail, 20 * FITTED_YEARS, records, np.random.default_rng(0))
    threshold = "auto" if is_automatic else tail.isf(0.1)
    fit = jaxev.fit(values, "gpd", threshold=threshold, years=FITTED_YEARS)
    levels = {"estimate": fit.return_level(LONG), "predictive": jaxev.predictive_level(fit, LONG)}
    row = {}
    for kind, level in levels.items():
        rates = 20 * LONG * tail.sf(level)
        row |= {f"{kind}, {T:,.0f}": x for T, x in zip(LONG, rates.mean(0), strict=True)}
    return pd.Series(row | {"+- at 100": stats.sem(rates[:, 0])})


def kept(path: Path, compute: Callable[[], pd.Series | pd.DataFrame]) -> pd.DataFrame:
    """A part of the study, from its file if it was finished before."""
    if not path.exists():
        pd.DataFrame(compute()).to_csv(path.with_suffix(".new"))
        path.with_suffix(".new").replace(path)
    return pd.read_csv(path, index_col=0)


def as_rows(out: Path, parts: dict[str, Callable[[], pd.Series]], kind: str) -> pd.DataFrame:
    rows = {
        name: kept(out / f"{kind} {name}.part", part).iloc[:, 0] for name, part in parts.items()
    }
    return pd.DataFrame(rows).T


def real_networks(folder: Path, out: Path) -> None:
    tables = long_networks(folder)
    parts = {}
    for years, (name, table) in itertools.product((FITTED_YEARS, 15), tables.items()):
        parts[f"{name}, {years} years"] = partial(held_out, table, years, SPLITS[name])
    title = "The 100-year level on held-out years: % that exceed it, and scores over that of ML"
    show(as_rows(out, parts, "held out"), title, out / "held_out.csv")

    candidates = {}
    for name, table in tables.items():
        candidates[name] = kept(out / f"candidates {name}.part", partial(by_candidate, table))
    title = "The weak prior as chosen without each network, and that network's result"
    show(left_out_choices(candidates), title, out / "left_out.csv")

    parts = {name: partial(learnt_from_all, table) for name, table in tables.items()}
    show(as_rows(out, parts, "prior"), "Priors from whole networks", out / "priors.csv", 3)


def simulations(out: Path, records: int, networks: int, is_quick: bool) -> None:
    parts = {}
    for name in ["GPD"] if is_quick else TAILS | FURTHER_TAILS:
        parts[f"{name}, two a year"] = partial(true_rates, name, False, 4 * records)
        if not is_quick:
            parts[f"{name}, auto"] = partial(true_rates, name, True, records)
    title = "Storm peaks: the true rate of exceedance over the nominal"
    show(as_rows(out, parts, f"tail {records}"), title, out / "tails.csv")
    if is_quick:
        return

    parts = {}
    for design, of_peaks in [*((x, False) for x in SIMULATED), (SIMULATED[2], True)]:
        name = "{} sites, correlation {}, xi {} +- {}".format(*design) + ", peaks" * of_peaks
        parts[name] = partial(simulated_network, design, of_peaks, networks)
    title = "Simulated networks: the 95% interval and the predictive level, with the learnt prior"
    show(as_rows(out, parts, f"network {networks}"), title, out / "networks.csv")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxev.JaxevWarning)
    with study("predictive", __doc__, records=500, networks=200) as options:
        if "JAXEV_TEST_DATA" in os.environ and not options.quick:
            real_networks(Path(os.environ["JAXEV_TEST_DATA"]), options.out)
        simulations(options.out, options.records, options.networks, options.quick)
