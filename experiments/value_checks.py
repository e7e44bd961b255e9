"""How often the checks of a record's values raise an alarm: on clean records, and on real ones.

Each simulated record is clean, and has a random length, rounding and share of gaps. The real
records are found through JAXEV_TEST_DATA, and each alarm on them is listed to be read.
"""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from common import show, study
from scipy import signal, stats

import jaxev
from jaxev.numerics.notes import collect_notes
from jaxev.pipeline.settings import Reading, Settings
from jaxev.pipeline.site_table import site_table

# The notes of the checks that compare a column's meaning with its values.
ALARMS = {
    "accumulations",
    "may_be_accumulations",
    "restarts_missed",
    "overlapping_reports",
    "codes",
    "doubtful_meaning",
    "impossible_values",
    "radians",
    "tens_of_degrees",
    "stuck_sensor",
    "unknown_flag",
    "variables_joined",
    "valid_range_cuts_values",
}
Random = np.random.Generator


def weather(rng: Random, count: int, persistence: float) -> np.ndarray:
    """A standard normal series with this correlation from one step to the next."""
    noise = rng.standard_normal(count)
    return signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], noise)


def by_year(rng: Random, times: pd.DatetimeIndex, persistence: float) -> np.ndarray:
    """A standard normal number for each year, as of wet and dry spells."""
    years = times.year - times.year[0]
    return weather(rng, years.max() + 1, persistence)[years]


def times_of(rng: Random, step: str, most_years: int) -> pd.DatetimeIndex:
    start = pd.Timestamp("1960") + pd.Timedelta(days=int(rng.integers(365)))
    length = pd.Timedelta(days=365 * rng.uniform(3, most_years))
    return pd.date_range(start, start + length, freq=step)


def winter(times: pd.DatetimeIndex) -> np.ndarray:
    return np.cos(2 * np.pi * times.day_of_year.to_numpy() / 365)


def rain(rng: Random, step: str, most_years: int) -> pd.DataFrame:
    times = times_of(rng, step, most_years)
    afternoon = np.cos(2 * np.pi * (times.hour.to_numpy() - 16) / 24)
    wetness = weather(rng, len(times), 0.8 if step != "D" else 0.3) + 0.3 * by_year(rng, times, 0.3)
    wetness += rng.uniform(0, 0.7) * winter(times) + rng.uniform(0, 0.7) * afternoon
    # The wettest of these climates has about 10 m a year.
    scale = 2 * np.sqrt((times[1] - times[0]) / pd.Timedelta("1h"))
    depths = scale * np.maximum(wetness - rng.uniform(0.3, 2), 0) ** 1.6
    return pd.DataFrame({"rain (mm)": depths.round(rng.integers(0, 3))}, times)


def river(rng: Random) -> pd.DataFrame:
    times = times_of(rng, "D", 60)
    logs = rng.uniform(0.5, 1.5) * weather(rng, len(times), 0.95) + winter(times)
    logs += rng.uniform(0.1, 0.8) * by_year(rng, times, 0.5)
    flows = np.maximum(20 * np.exp(logs) - rng.choice([0, 10]), 0)
    return pd.DataFrame({"value": flows.round(1)}, times)


def dry_river(rng: Random) -> pd.DataFrame:
    """Its spells last for years, and some years have far less flow than any others."""
    times = times_of(rng, "D", 60)
    droughts = rng.exponential(0.6, 62)[times.year - times.year[0]] ** 1.5
    logs = rng.uniform(0.3, 2) * weather(rng, len(times), 0.995) - droughts
    return pd.DataFrame({"value": np.exp(logs + weather(rng, len(times), 0) / 2).round(2)}, times)


def sea(rng: Random) -> pd.DataFrame:
    buoy = jaxev.simulate_buoy(rng.uniform(3, 20), int(rng.integers(2**31)))
    return buoy.round({"hs": rng.integers(1, 3)})


def wind(rng: Random) -> pd.DataFrame:
    times = times_of(rng, "6h", 30)
    speeds = np.hypot(weather(rng, len(times), 0.7), weather(rng, len(times), 0.7))
    speeds *= 10 + 2 * winter(times)
    return pd.DataFrame({"wind (kt)": speeds.round()}, times)


def heat(rng: Random) -> pd.DataFrame:
    times = times_of(rng, "D", 80)
    warming = rng.uniform(0, 4) * np.linspace(0, 1, len(times)) ** 2
    degrees = rng.uniform(-5, 25) - 9 * winter(times) + 3 * weather(rng, len(times), 0.7) + warming
    return pd.DataFrame({"tmax (degC)": degrees.round(1)}, times)


def tide(rng: Random) -> pd.DataFrame:
    times = times_of(rng, "3h", 30)
    hours = 3 * np.arange(len(times))
    levels = rng.uniform(0, 2) * np.cos(2 * np.pi * hours / 12.42) + rng.uniform(0, 3)
    levels += 0.15 * weather(rng, len(times), 0.9) + rng.uniform(0, 0.01) * hours / 8766
    return pd.DataFrame({"level": levels.round(2)}, times)


def maxima(rng: Random) -> pd.DataFrame:
    times = pd.date_range("1900", periods=rng.integers(10, 120), freq="YS")
    chances = stats.norm.cdf(weather(rng, len(times), rng.uniform(0, 0.3)))
    values = stats.genextreme.ppf(chances, -rng.uniform(-0.3, 0.4), 100, rng.uniform(5, 60))
    return pd.DataFrame({"value": np.maximum(values, 0).round()}, times)


SIMULATED: dict[str, Callable[[Random], pd.DataFrame]] = {
    "hourly rain": lambda rng: rain(rng, "h", 12),
    "six-hourly rain": lambda rng: rain(rng, "6h", 30),
    "daily rain": lambda rng: rain(rng, "D", 60),
    "daily flow": river,
    "daily flow, dry river": dry_river,
    "sea states": sea,
    "wind": wind,
    "temperature": heat,
    "sea level": tide,
    "yearly maxima": maxima,
}


def with_gaps(rng: Random, table: pd.DataFrame) -> pd.DataFrame:
    is_kept = np.ones(len(table), bool)
    for start in rng.integers(len(table), size=rng.integers(6)):
        is_kept[start : start + int(rng.uniform(0, 0.06) * len(table))] = False
    return table[is_kept]


def alarms_in(table: pd.DataFrame) -> list[str]:
    """The alarms on a table's first column, and on any directions and periods beside it."""
    settings = Settings(direction="dir", covariate="tz") if "dir" in table else Settings()
    with collect_notes() as notes:
        site_table(table, table.columns[0], settings, Reading())
    return [note.text for note in notes if note.code in ALARMS]


def false_alarms(count: int) -> pd.DataFrame:
    rows = {}
    for number, (kind, simulate) in enumerate(SIMULATED.items()):
        rng = np.random.default_rng(number)
        alarmed = [bool(alarms_in(with_gaps(rng, simulate(rng)))) for _ in range(count)]
        rows[kind] = {"records": count, "alarms": sum(alarmed), "%": 100 * np.mean(alarmed)}
    return pd.DataFrame.from_dict(rows, orient="index")


def network_records(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each site of the networks of yearly maxima."""
    wide = [
        "long_records/us_rivers.csv.gz",
        "long_records/swiss_rain.csv",
        "grids/ushcn_summer_max.csv",
    ]
    tables = {name: pd.read_csv(folder / name, index_col=0) for name in wide}
    for name, table in tables.items():
        years = pd.to_datetime(table.index.astype(str))
        for site in table:
            yield f"{name} {site}", table[[site]].set_axis(years).dropna()
    long = {
        "long_records/canada_rain.csv.gz": 1,
        "long_records/tide_gauges.csv": 1,
        "reference/colorado_maxima.csv": 1,
        "long_records/cmip6_paris.csv.gz": 2,
    }
    for name, label_count in long.items():
        table = pd.read_csv(folder / name)
        labels = [column for column in table if column != "year"][:label_count]
        for site, rows in table.groupby(labels):
            rows = rows.set_index(pd.to_datetime(rows["year"].astype(str)))
            for column in rows.select_dtypes("float").columns.difference(["gmst"]):
                if rows[column].notna().any():
                    yield f"{name} {site} {column}", rows[[column]].dropna()


def series_records(folder: Path) -> Iterator[tuple[str, list[Path], str]]:
    """Each column of measurements in the files of one site."""
    groups = [sorted(folder.glob("ndbc_44014/*")), sorted(folder.glob("sydney/*.zip"))]
    for pattern in ("as_delivered/*", "coles/*", "sea/*", "storm_peaks/*", "sydney/*.gz"):
        groups += [[path] for path in sorted(folder.glob(pattern))]
    groups += [[path] for path in sorted(folder.glob("reference/*.csv*"))]
    agencies = "boulder.csv usgs_wabash.txt knmi_de_bilt.txt dwd_potsdam.txt ghcn.dly fino1.nc"
    groups += [[folder / "awkward" / name] for name in agencies.split()]
    for files in groups:
        try:
            columns = jaxev.inspect_record(files, date_order="by-sequence").columns
        except ValueError as error:
            print(f"not read: {error}")
            continue
        for name in columns.loc[columns["most"].notna(), "name"]:
            yield str(files[0].relative_to(folder)), files, name


def real_alarms(folder: Path) -> tuple[pd.DataFrame, int]:
    """The alarms, other than for the usual codes; and the number of records."""
    rows = []
    count = 0
    for name, table in network_records(folder):
        count += 1
        rows += [(name, text) for text in alarms_in(table)]
    for name, files, column in series_records(folder):
        try:
            notes = jaxev.inspect_record(files, column, date_order="by-sequence").notes
        except ValueError as error:
            print(f"not read: {error}")
            continue
        count += 1
        rows += [(name, note.text) for note in notes if note.code in ALARMS]
    table = pd.DataFrame(rows, columns=["record", "alarm"]).drop_duplicates()
    return table[~table["alarm"].str.match(r"-?9[9.]* in")], count


if __name__ == "__main__":
    with study("value_checks", __doc__, records=1000) as options:
        table = false_alarms(12 if options.quick else options.records)
        show(table, "Clean simulated records", options.out / "false_alarms.csv")
        folder = os.environ.get("JAXEV_TEST_DATA")
        if folder and not options.quick:
            alarms, count = real_alarms(Path(folder))
            show(alarms, f"Alarms on {count:,} real records", options.out / "real_alarms.csv")
