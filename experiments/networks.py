"""Real networks of yearly maxima, from the folder that JAXEV_TEST_DATA names."""

from pathlib import Path

import numpy as np
import pandas as pd

# Exchangeable values are dealt into records of this many years.
_DEALT_YEARS = 100
# Until then the models' climate is nearly steady.
_LAST_STEADY_YEAR = 1949


def wide_table(path: Path) -> pd.DataFrame:
    """A file with a row for each year and a column for each site."""
    return pd.read_csv(path, index_col="year")


def long_table(path: Path, site: str, year: str, value: str) -> pd.DataFrame:
    """A file with a row for each site and year, as a table with a column for each site."""
    return pd.read_csv(path).pivot_table(value, year, site)


def _seasonal_forecasts(path: Path) -> pd.DataFrame:
    values = np.random.default_rng(0).permutation(pd.read_csv(path)["rain_mm"].to_numpy())
    return pd.DataFrame(values.reshape(_DEALT_YEARS, -1))


def _climate_models(path: Path) -> pd.DataFrame:
    runs = pd.read_csv(path).query(f"year <= {_LAST_STEADY_YEAR}")
    runs["site"] = runs["model"] + " " + runs["run"]
    return runs.pivot_table("tx3x", "year", "site")


def long_networks(folder: Path) -> dict[str, pd.DataFrame]:
    """The networks with long records, each with a column for each site."""
    records = folder / "long_records"
    return {
        "US rivers": wide_table(records / "us_rivers.csv.gz"),
        "Canadian rain": long_table(records / "canada_rain.csv.gz", "site", "year", "24 h"),
        "Swiss rain": wide_table(records / "swiss_rain.csv"),
        "SEAS5 rain": _seasonal_forecasts(records / "seas5_norway.csv"),
        "tide gauges": long_table(records / "tide_gauges.csv", "site", "year", "level_mm"),
        "US heat": wide_table(folder / "grids/ushcn_summer_max.csv"),
        "CMIP6 heat": _climate_models(records / "cmip6_paris.csv.gz"),
    }
