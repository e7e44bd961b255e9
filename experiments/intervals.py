"""Each default interval on simulated records: how often each tail misses, and how wide it is.

Each finished cell is kept on disk, so the same command carries on after a stop. With --part 1 and
--part 2, two processes share the cells; a last run with no part prints the table.
"""

import time
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import jonathan_ewans
import numpy as np
import pandas as pd
from common import show, study
from jones_cases import CASES
from scipy import optimize, stats
from tails import FURTHER_TAILS, TAILS, storms

import jaxev

YEARS, SHORT, LONG = 30, np.array([1.0, 100]), np.array([100.0, 10_000])
GPD, GEV = TAILS["GPD"], stats.genextreme(0.1, 5, 1)
# For each quantity: the lower limits, the upper limits and the truth.
Found = dict[str, tuple[np.ndarray, np.ndarray, Any]]
Cell = Callable[[int, np.random.Generator], Found]


def by_period(found: Any, periods: np.ndarray, truth: np.ndarray) -> Found:
    return {
        f"{T:,.0f}": (found.lower[..., i], found.upper[..., i], truth[..., i])
        for i, T in enumerate(periods)
    }


def peaks(function: Callable[..., Any], model: str, tail: Any = GPD, **options: Any) -> Cell:
    def cell(records: int, rng: np.random.Generator) -> Found:
        values = storms(tail, 2 * YEARS, records, rng)
        values = np.floor(10 * values) / 10 + 0.05 if "delta" in options else values
        result = function(values, model, threshold=2, years=YEARS, **options)
        return by_period(jaxev.interval(result, SHORT), SHORT, tail.isf(1 / (2 * SHORT)))

    return cell


def maxima(function: Callable[..., Any], model: str, truth: Any = GEV, **options: Any) -> Cell:
    def cell(records: int, rng: np.random.Generator) -> Found:
        result = function(truth.rvs((records, YEARS), random_state=rng), model, **options)
        return by_period(jaxev.interval(result, LONG), LONG, truth.isf(1 / LONG))

    return cell


def under_the_flood_prior(records: int, rng: np.random.Generator) -> Found:
    truth = stats.genextreme(0.5 - rng.beta(9, 6, (records, 1)), 5, 1)
    fit = jaxev.fit(truth.rvs((records, YEARS), random_state=rng), "gev", prior="floods")
    return by_period(jaxev.interval(fit, LONG), LONG, truth.isf(1 / LONG))


def twenty_a_year(tail: Any, auto: bool, records: int, rng: np.random.Generator) -> Found:
    values, threshold = storms(tail, 20 * YEARS, records, rng), "auto" if auto else tail.isf(0.1)
    found = jaxev.interval(jaxev.fit(values, "gpd", threshold=threshold, years=YEARS), LONG)
    return by_period(found, LONG, tail.isf(1 / (20 * LONG)))


def trend(records: int, rng: np.random.Generator) -> Found:
    year = np.arange(60.0)
    values = GEV.rvs((records, 60), random_state=rng) + year / 40
    found = jaxev.interval(
        jaxev.fit(values, "gev", covariates={"year": year}), LONG, at={"year": 59}
    )
    return by_period(found, LONG, GEV.isf(1 / LONG) + 59 / 40)


def pooled(design: str, records: int, rng: np.random.Generator) -> Found:
    own, tables = jonathan_ewans, []
    for _ in range(records):
        values = own.TRUTH.quantile(own.probabilities(design, rng))
        result = jaxev.pool(values, threshold=own.THRESHOLD, years=own.YEARS, resamples=40)
        both = pd.concat([result.return_levels, result.parameters])
        tables.append(both[["lower", "upper"]].to_numpy()[:2])
    truth = {"100": own.TRUTH.return_level(100, own.STORMS / own.YEARS), "xi": own.TRUTH.xi}
    return {name: (*np.array(tables)[:, i].T, x) for i, (name, x) in enumerate(truth.items())}


def directions(method: str, records: int, rng: np.random.Generator) -> Found:
    """Case 2 of Jones et al. (2016), as 1,000 peaks in 50 years, with the default terms."""
    case, sectors = CASES[2], [jaxev.Sector("all"), *jaxev.direction_sectors(4)]
    at, rows = np.arange(2.5, 360, 5), []
    truth = np.array(
        [
            optimize.brentq(
                lambda x, s=s: case.maximum_cdf(np.array([x]), 2, s)[0] - np.exp(-1), 0, 99
            )
            for s in sectors
        ]
    )
    for _ in range(records):
        values, direction = case._replace(n=rng.poisson(case.n)).simulate(rng.integers(2**32))
        given = {"threshold": 0, "years": 50}
        if method == "laplace":
            result = jaxev.analyse(
                pd.DataFrame({"x": values, "dir": direction}),
                "x",
                direction="dir",
                method="mle",
                sectors=4,
                periods=100,
                **given,
            )
            fit, table = result.fit, pd.concat([result.return_levels, result.groups["sectors"]])
            limits = table[["lower", "upper"]].to_numpy().T
        else:
            effort = (
                {"resamples": 100} if method == "mle" else {"draws": 250, "warmup": 150, "thin": 1}
            )
            fit = jaxev.fit_covariates(
                values, {"direction": direction}, method=method, **given, **effort
            )
            limits = np.array(fit.return_levels(100, sectors)[4:6])[..., 0]
        draws = fit.parameters({"direction": at}, draws=True)
        rows.append([limits, *(np.quantile(draws[x], [0.025, 0.975], 0) for x in ("xi", "scale"))])
    levels, xi, scale = (np.stack(x, axis=1) for x in zip(*rows, strict=True))
    return {
        "100": (*levels[..., 0], truth[0]),
        "100, by sector": (*levels[..., 1:], truth[1:]),
        "xi": (*xi, case.xi(at)),
        "scale": (*scale, case.scale(at)),
    }


def box_cox(records: int, rng: np.random.Generator) -> Found:
    truth = jaxev.BoxCoxProcess(3.0, 1.2, -0.1, rng.uniform(0, 4, (records, 1)), 0.0)
    values = truth.return_level(1 / storms(stats.uniform(), 10 * YEARS, records, rng))
    post = jaxev.posterior(values, "boxcox-pp", threshold=3.0, years=YEARS, draws=500)
    found = by_period(jaxev.interval(post, SHORT), SHORT, truth.return_level(SHORT, 10))
    print(f"boxcox-pp: {np.mean(post.poor_fit):.1%} of right models are flagged as poor fits")
    return found


EXPONENTIAL, WEIBULL = stats.expon(2, 1), stats.weibull_min(1.4, 2, 1)
# Each cell, with its records as a multiple of --records.
CELLS: dict[str, tuple[Cell, float]] = {
    "gpd": (peaks(jaxev.fit, "gpd"), 20),
    "exponential": (peaks(jaxev.fit, "exponential", EXPONENTIAL), 4),
    "weibull": (peaks(jaxev.fit, "weibull", WEIBULL), 4),
    "pp": (peaks(jaxev.fit, "pp"), 2),
    "egpd": (peaks(jaxev.fit, "egpd"), 1),
    "gpd, rounded": (peaks(jaxev.fit, "gpd", delta=0.05), 1),
    "gpd by PWM": (peaks(jaxev.fit, "gpd", method="pwm"), 2),
    "weibull by least squares": (peaks(jaxev.fit, "weibull", WEIBULL, method="least-squares"), 1),
    "gpd posterior": (peaks(jaxev.posterior, "gpd"), 4),
    "boxcox-pp": (box_cox, 1),
    "gev": (maxima(jaxev.fit, "gev"), 4),
    "gumbel": (maxima(jaxev.fit, "gumbel", stats.gumbel_r(5, 1)), 4),
    "gev by PWM": (maxima(jaxev.fit, "gev", method="pwm"), 2),
    "gev posterior": (maxima(jaxev.posterior, "gev"), 1),
    "gev, flood prior": (under_the_flood_prior, 1),
    "gev with a trend": (trend, 1),
    **{
        f"auto: {k}": (partial(twenty_a_year, x, True), 1)
        for k, x in (TAILS | FURTHER_TAILS).items()
    },
    **{
        f"two a year: {k}": (partial(twenty_a_year, x, False), 4)
        for k, x in (TAILS | FURTHER_TAILS).items()
    },
    **{f"pooled: {x}": (partial(pooled, x), 1) for x in ("perfect", "Gaussian", "common storm")},
    **{f"directions: {x}": (partial(directions, x), 0.2) for x in ("hmc", "mle", "laplace")},
}


def tally(name: str, cell: Cell, records: int) -> pd.DataFrame:
    start, rows = time.perf_counter(), {}
    for quantity, (lower, upper, truth) in cell(
        records, np.random.default_rng(zlib.crc32(name.encode()))
    ).items():
        rows[name, quantity] = {
            "records": records,
            "below": 100 * np.mean(upper < truth),
            "above": 100 * np.mean(lower > truth),
            "none": 100 * np.mean(np.isnan(lower) | np.isnan(upper)),
            "width": np.nanmedian((upper - lower) / (1 if quantity == "xi" else truth)),
        }
    table = pd.DataFrame(rows).T.rename_axis(["case", "quantity"])
    return table.assign(ms=1000 * (time.perf_counter() - start) / records)


if __name__ == "__main__":
    with study("intervals", __doc__, records=1000, part=0) as options:
        warnings.simplefilter("ignore", jaxev.JaxevWarning)
        names = ["exponential"] if options.quick else list(CELLS)
        tables = []
        for name in names[options.part - 1 :: 2] if options.part else names:
            records = round(CELLS[name][1] * (20 if options.quick else options.records))
            if not (path := options.out / f"{name.replace(':', '')}, {records}.part").exists():
                tally(name, CELLS[name][0], records).to_csv(path.with_suffix(".new"))
                path.with_suffix(".new").replace(path)
            tables.append(pd.read_csv(path, index_col=[0, 1], dtype={"quantity": str}))
        title = (
            "95% intervals wholly below and above the truth, in %; and median width over the truth"
        )
        show(pd.concat(tables), title, options.out / "table.csv")
