"""The check of answers against their record: its false alarms, its power, and its real alarms.

The real records are read from the folder that JAXEV_TEST_DATA names, and are skipped without it.
"""

import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import seas
import xarray as xr
from common import show, study
from networks import long_table, wide_table
from scipy import signal, stats

import jaxev

CODE = jaxev.Caution.RECORD_DISAGREES.label
PERIODS = (2, 10, 100, 1000)
SEA_PERIODS = (1, 10, 100)
HOURS = np.array([1 / 12, 1 / 6, 1 / 4, 1 / 2, 1, 2, 6, 12, 24])
CONTOURS = ("direct-iform", "iform", "isorm", "direct-sampling", "highest-density")
SEA_STATES = jaxev.SeaStateModel(
    2.776, 1.471, (0.1, 1.489, 0.1901), (0.04, 0.1748, -0.2243), 0.8888
)

Generator = np.random.Generator
# From a generator and a number of records, whether each raises the alarm.
Case = Callable[[Generator, int], Any]


def flags(maps: xr.Dataset) -> np.ndarray:
    """Whether each site of a grid has the caution."""
    has_caution = maps["cautions"] & jaxev.Caution.RECORD_DISAGREES > 0
    return has_caution.any([dim for dim in has_caution.dims if dim != "site"]).values


def alarms(findings: Any) -> list[str]:
    return [note.message for note in findings.notes if note.code == CODE]


def one_by_one(analyse: Callable[..., Any], **options: Any) -> Case:
    return lambda rng, count: [bool(alarms(analyse(rng, **options))) for _ in range(count)]


def gev(chances: np.ndarray, xi: float) -> np.ndarray:
    return stats.genextreme.ppf(chances, -xi, 100, 25)


def correlated_chances(rng: Generator, shape: tuple[int, int], correlation: float) -> np.ndarray:
    """Uniform values whose columns are tied by a Gaussian copula."""
    shared = np.sqrt(correlation) * rng.normal(size=(shape[0], 1))
    return stats.norm.cdf(shared + np.sqrt(1 - correlation) * rng.normal(size=shape))


def yearly(
    rng: Generator,
    count: int,
    years: int,
    xi: float = 0.1,
    alter: Callable[[np.ndarray], np.ndarray] = np.asarray,
    **settings: Any,
) -> np.ndarray:
    maxima = alter(gev(rng.random((count, years)), xi))
    grid = xr.DataArray(maxima, {"year": 1900 + np.arange(years)}, ("site", "year"), "flow")
    settings = {"model": "gev", "periods": PERIODS, "interval": "none"} | settings
    return flags(jaxev.analyse_grid(grid, time="year", **settings))


def with_trend(maxima: np.ndarray) -> np.ndarray:
    """The location falls by six scales."""
    return maxima + np.linspace(150, 0, maxima.shape[1])


def with_dry_years(maxima: np.ndarray) -> np.ndarray:
    return np.where(np.random.default_rng(1).random(maxima.shape) < 0.3, 0, maxima)


def storms(rng: Generator, count: int, by_sector: bool = False, **settings: Any) -> np.ndarray:
    heights = seas.records(seas.PEAKS["GPD"], count, 20, rng.integers(2**32))["hs"]
    if by_sector:
        of_storms = np.degrees(rng.vonmises(4, 1, (count, heights.shape[1] // seas.SLOT))) % 360
        directions = heights.copy(data=of_storms.repeat(seas.SLOT, axis=1)).rename("direction")
        settings |= {"direction": directions, "season": True, "method": "mle"}
    return flags(jaxev.analyse_grid(heights, periods=SEA_PERIODS, interval="none", **settings))


def largest(rng: Generator) -> Any:
    arrivals = rng.exponential(size=(40, 5)).cumsum(1)
    return jaxev.r_largest(pd.DataFrame(gev(np.exp(-arrivals), 0.1)), periods=PERIODS)


def pooled(rng: Generator) -> Any:
    peaks = stats.genpareto.ppf(correlated_chances(rng, (200, 12), 0.8), -0.1, 2, 1.2)
    return jaxev.pool(peaks, threshold=3, years=30, resamples=100)


def durations(rng: Generator, factor: float = 1) -> Any:
    """Totals of simple scaling, with those of an hour and more multiplied by a factor.

    They still rise with duration. A table whose totals fall is refused before any count is made.
    """
    totals = gev(correlated_chances(rng, (35, len(HOURS)), 0.6), 0.1) * HOURS**0.3
    totals = np.maximum.accumulate(totals, axis=1) * np.where(HOURS >= 1, factor, 1)
    table = pd.DataFrame(totals, columns=[f"{60 * hours:.0f}min" for hours in HOURS])
    return jaxev.idf(table, periods=PERIODS[:3], interval="none")


def region(
    rng: Generator,
    sites: int,
    years: int,
    correlation: float = 0,
    wide_storms: float = 0,
    xi: float = 0.1,
    model: str = "gev",
) -> Any:
    """`wide_storms` is the share of any site's extremes that come from a storm over all sites."""
    chances = correlated_chances(rng, (years, sites), correlation)
    if wide_storms:
        of_all = rng.random((years, 1)) ** (1 / wide_storms)
        chances = np.maximum(chances ** (1 / (1 - wide_storms)), of_all)
    return jaxev.regional(
        pd.DataFrame(gev(chances, xi)), model=model, periods=PERIODS, replicates=100
    )


def contours(rng: Generator, memory: float, heavier: float = 0) -> Any:
    """Ten years of sea states from the contours' own model, whose scores are autoregressive."""
    noise = rng.normal(size=(2, 10 * 2922))
    scores = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)
    hs, tz = SEA_STATES.from_normal(*scores)
    hs = hs + heavier * np.maximum(hs - np.quantile(hs, 0.995), 0)
    times = pd.date_range("2000", periods=len(hs), freq="3h")
    table = pd.DataFrame({"hs": hs, "tz": tz}, times)
    return jaxev.joint(
        table, "hs", ["tz"], contour=CONTOURS, form="dnv", periods=SEA_PERIODS, resamples=0
    )


def joint_sectors(rng: Generator) -> Any:
    table = jaxev.simulate_buoy(15, int(rng.integers(2**31)))
    return jaxev.joint(table, "hs", ["tz"], direction="dir", contour=CONTOURS[:1], resamples=0)


# Each case, with its number of records.
CLEAN: dict[str, tuple[Case, int]] = {
    "15 maxima": (partial(yearly, years=15), 5000),
    "50 maxima": (partial(yearly, years=50), 5000),
    "500 maxima": (partial(yearly, years=500), 2000),
    "50 maxima, short tail, by PWM": (partial(yearly, years=50, xi=-0.3, method="pwm"), 5000),
    "100 maxima, rounded to 0.4 scales": (
        partial(yearly, years=100, alter=lambda x: x.round(-1)),
        5000,
    ),
    "50 minima, with dry years": (
        partial(yearly, years=50, alter=with_dry_years, minima=True),
        1000,
    ),
    "80 maxima, at the end of a trend": (
        partial(yearly, years=80, alter=with_trend, covariate="year"),
        2000,
    ),
    "20 years of peaks": (storms, 300),
    "peaks, at the end of a trend": (partial(storms, covariate="year"), 200),
    "peaks by sector and month": (partial(storms, by_sector=True), 200),
    "5 largest of 40 years": (one_by_one(largest), 200),
    "12 pooled sites": (one_by_one(pooled), 200),
    "9 durations": (one_by_one(durations), 300),
    "region of 100 short records": (one_by_one(region, sites=100, years=12), 200),
    "region, correlation 0.6": (one_by_one(region, sites=30, years=40, correlation=0.6), 300),
    "region with wide storms": (one_by_one(region, sites=30, years=40, wide_storms=0.3), 300),
    "5 contours, independent states": (one_by_one(contours, memory=0), 300),
    "5 contours, persistent states": (one_by_one(contours, memory=0.95), 100),
    "joint sectors and direct contour": (one_by_one(joint_sectors), 100),
}
FAULTY: dict[str, tuple[Case, int]] = {
    "normal fitted to 100 heavy maxima": (partial(yearly, years=100, xi=0.3, model="normal"), 1000),
    "Gumbel fitted to 500 heavy maxima": (partial(yearly, years=500, xi=0.3, model="gumbel"), 1000),
    "totals doubled from an hour on": (one_by_one(durations, factor=2), 50),
    "totals tripled from an hour on": (one_by_one(durations, factor=3), 50),
    "Gumbel for a heavy region": (
        one_by_one(region, sites=30, years=40, xi=0.25, model="gumbel"),
        50,
    ),
    "contours that miss a second tail": (one_by_one(contours, memory=0.8, heavier=2), 20),
}


def alarm_rates(cases: dict[str, tuple[Case, int]], is_quick: bool) -> pd.DataFrame:
    rows = {}
    for seed, (name, (case, count)) in enumerate(cases.items()):
        is_cheap = name.endswith("maxima")
        if is_quick and not is_cheap:
            continue
        raised = np.asarray(case(np.random.default_rng(seed), count // 10 if is_quick else count))
        rows[name] = {"records": len(raised), "alarms": raised.sum(), "%": 100 * raised.mean()}
    return pd.DataFrame.from_dict(rows, "index")


def networks(folder: Path) -> dict[str, pd.DataFrame]:
    """Yearly maxima, with a column for each site."""
    records = folder / "long_records"
    reference = folder / "reference"
    return {
        "US rivers": wide_table(records / "us_rivers.csv.gz"),
        "Swiss rain": wide_table(records / "swiss_rain.csv"),
        "US heat": wide_table(folder / "grids/ushcn_summer_max.csv"),
        "tide gauges": long_table(records / "tide_gauges.csv", "site", "year", "level_mm"),
        "Colorado rain": long_table(reference / "colorado_maxima.csv", "id", "year", "max_mm"),
        "US wind": long_table(reference / "maxwind.csv", "site", "order", "mph"),
    }


def real_grids(folder: Path) -> Iterator[tuple[str, xr.Dataset]]:
    """Each network's name and its maps."""
    tables = networks(folder)
    heat = xr.load_dataset(folder / "grids/era5_tx3x_annual.nc", decode_times=False)["TX3x"]
    tables["ERA5 heat"] = pd.DataFrame(heat.values.reshape(len(heat), -1))
    settings = {"time": "year", "model": "gev", "periods": PERIODS[:3], "interval": "none"}
    for network, table in tables.items():
        grid = xr.DataArray(table.rename_axis(index="year", columns="site"), name="value")
        if network in ("US wind", "ERA5 heat"):
            grid["year"] = grid["year"] + 1900
        yield network, jaxev.analyse_grid(grid, **settings)
        yield f"{network}, trend", jaxev.analyse_grid(grid, covariate="year", **settings)


def real_analyses(folder: Path) -> Iterator[tuple[str, str, Any]]:
    """The kind of each analysis of a real record, its site, and its result."""
    of_maxima = partial(jaxev.analyse, model="gev", periods=PERIODS[:3], interval="none")
    tables = networks(folder)
    runs = pd.read_csv(folder / "long_records/cmip6_paris.csv.gz")
    for model, table in runs.groupby("model"):
        first_run = table.loc[table["run"] == table["run"].iloc[0], ["tx3x", "gmst"]]
        for at in (None, "last"):
            analysis = of_maxima(first_run, "tx3x", covariate="gmst", at=at)
            yield "CMIP6 heat, trend", f"{model} at {at}", analysis
    forecasts = pd.read_csv(folder / "long_records/seas5_norway.csv")
    for lead, table in forecasts.groupby("leadtime"):
        yield "SEAS5 rain", f"lead {lead}", of_maxima(table["rain_mm"].to_numpy())

    for site, table in pd.read_csv(folder / "long_records/canada_rain.csv.gz").groupby("site"):
        maxima = table.drop(columns="site").set_index("year").dropna(axis=1, how="all")
        maxima = maxima.where(maxima >= 0)
        if maxima.shape[1] < 2:
            continue
        yield (
            "Canadian durations",
            str(site),
            jaxev.idf(maxima, periods=PERIODS[:3], interval="none"),
        )

    of_region = partial(jaxev.regional, periods=PERIODS[:3], replicates=100)
    for network in ("Swiss rain", "Colorado rain", "US wind"):
        yield "regions", network, of_region(tables[network])
    gauges = pd.read_csv(folder / "long_records/us_river_sites.csv", dtype=str, index_col="site")
    regions = gauges["region"][tables["US rivers"].columns].to_numpy()
    yield "regions", "US rivers", of_region(tables["US rivers"], regions=regions)
    yield from real_seas(folder)


def real_seas(folder: Path) -> Iterator[tuple[str, str, Any]]:
    # Each file's main variable, and any period and direction.
    files = {
        "reference/ec_benchmark_a.csv.gz": ("hs", "tz", None),
        "sea/nora10.csv.gz": ("hs (m)", "tp (s)", "dir (degrees)"),
        "sydney/sydney.csv.gz": ("hs", "tz", "dir"),
        "sea/ndbc_42040.csv.gz": ("WVHT (m)", None, None),
        "sea/lowestoft.csv.gz": ("surge", None, None),
    }
    for name, (value, period, direction) in files.items():
        companions = [column for column in (period, direction) if column]
        record = jaxev.read_record(folder / name, value, companions=companions)
        yield "peaks", name, jaxev.analyse(record, value, interval="none")
        yield "peaks by month", name, jaxev.analyse(record, value, season=True)
        if direction:
            yield "peaks by sector", name, jaxev.analyse(record, value, direction=direction)
        if not period:
            continue
        of_pair = partial(jaxev.joint, record, value, [period], resamples=0)
        if direction:
            yield "joint sectors", name, of_pair(direction=direction)
        for kind in CONTOURS:
            yield f"{kind} contours", name, of_pair(contour=[kind])


def real_alarms(folder: Path) -> pd.DataFrame:
    rows = []
    for network, maps in real_grids(folder):
        for site, has_alarm in zip(maps["site"].values, flags(maps), strict=True):
            counts = maps[["exceedances", "expected_exceedances"]].sel(site=site)
            alarm = str(counts.to_dataarray().values.round(1).tolist()) if has_alarm else ""
            rows.append({"kind": network, "site": site, "alarm": alarm})
    for kind, site, findings in real_analyses(folder):
        rows.append({"kind": kind, "site": site, "alarm": "; ".join(alarms(findings))})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxev.JaxevWarning)
    with study("exceedances", __doc__) as options:
        clean = alarm_rates(CLEAN, options.quick)
        show(clean, "False alarms on clean records", options.out / "clean.csv")
        faulty = alarm_rates(FAULTY, options.quick)
        show(faulty, "Alarms on planted faults", options.out / "faulty.csv")
        if "JAXEV_TEST_DATA" in os.environ and not options.quick:
            real = real_alarms(Path(os.environ["JAXEV_TEST_DATA"]))
            has_alarm = real["alarm"] != ""
            by_kind = has_alarm.groupby(real["kind"], sort=False).agg(records="size", alarms="sum")
            show(by_kind, "Real records", options.out / "real.csv")
            show(real[has_alarm], "Their alarms", options.out / "real_alarms.csv")
