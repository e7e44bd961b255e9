"""The command lines whose results are on record, and what is read from each."""

import json
import shlex
from typing import NamedTuple

import pandas as pd
import xarray as xr

from tests.release.figures import SMOOTHED, TIGHT, plain
from tests.release.inputs import unpack_results, write_inputs


class Case(NamedTuple):
    """A command line, without `jaxev` and `--json`.

    Attributes:
        is_random: its figures depend on the seed, so the recorder measures by how much.
        safety: a random figure may move this many times as far as the recorder saw any in its
            column move.
        tolerance: relative, for each figure.
        writes: the file that is part of its result.
        former_default: the flags that name what the release did unasked, where that was a fault.
    """

    line: str
    is_random: bool = False
    safety: float = 3
    tolerance: float = TIGHT
    writes: str | None = None
    former_default: str = ""

    @property
    def command(self):
        return self.line.split()[0]

    @property
    def arguments(self):
        words = shlex.split(f"{self.line} {self.former_default}")
        # Only simulate has no JSON.
        return words + ([] if self.command == "simulate" else ["--json"])


WAVES = "buoy.csv --value hs --periods 10,100"
EVENT = "--value tx --covariate gmst --event 2019 --size 33 --cooler 1.2"

AT_ONE_SITE = {
    "demo": Case("demo"),
    "inspect": Case("inspect buoy.csv --value hs"),
    "validate": Case("validate floods.csv --splits 2 --compare method=pwm", is_random=True),
    "fit": Case(f"fit {WAVES} --return-period-of 8 --life 50"),
    # The release fitted one site by HMC and the same cell of a grid by ML, so their levels differed.
    "fit-trend": Case(
        "fit heat.csv --value tx --model gev --covariate gmst",
        is_random=True,
        former_default="--method hmc",
    ),
    "fit-trend-mle": Case(f"fit {WAVES} --covariate year --method mle", is_random=True),
    "fit-direction": Case(f"fit {WAVES} --direction dir --sectors 4 --method mle", is_random=True),
    "fit-season": Case(f"fit {WAVES} --season --draws 500", is_random=True),
    "fit-sampler": Case(f"fit {WAVES} --method mh --draws 4000", is_random=True),
    "families": Case("families heat.csv --value tx --model gev --model gumbel", is_random=True),
    "largest": Case("largest rain.csv --value pr --r 2"),
    "idf": Case("idf rain.csv --value pr --durations 24h,72h"),
    "attribute": Case(f"attribute heat.csv {EVENT}", is_random=True),
    "coverage": Case("coverage --interval delta --replicates 2000", is_random=True),
}
AT_SEA_AND_ON_GRIDS = {
    "run": Case("run study.toml --report none", is_random=True),
    "joint": Case(
        "joint buoy.csv --value hs --with tz --periods 10 --contour iform",
        is_random=True,
    ),
    "waves": Case(f"waves {WAVES} --tz tz --depth 80", is_random=True),
    "response": Case(f"response {WAVES} --with tz --formula 'hs**2 / tz'", is_random=True),
    "grid": Case("grid hindcast.nc --value hs --out out.nc", writes="out.nc"),
    "attribute-maps": Case(
        f"attribute heat.nc {EVENT} --out out.nc", is_random=True, writes="out.nc"
    ),
    "smooth": Case("smooth saved/grid.nc --out out.nc", tolerance=SMOOTHED, writes="out.nc"),
    "predict": Case(
        "predict saved/grid-smoothed.nc places.csv --draws 1000", is_random=True, tolerance=SMOOTHED
    ),
    # The way that these limits are simulated may yet be improved.
    "regional": Case("regional floods.csv --model gev", is_random=True, safety=8),
    "pool": Case("pool storms.csv --threshold 4 --years 20", is_random=True),
    "simulate-grid": Case("simulate out.nc --shape 1x3 --years 0.05", writes="out.nc"),
    "simulate-buoy": Case("simulate out.csv --years 0.02", writes="out.csv"),
}
CASES = AT_ONE_SITE | AT_SEA_AND_ON_GRIDS
# Name here any case that the release cannot run. It has no record, but its two runs must agree.
SINCE_THE_RELEASE = ("inspect", "validate")


def prepare(folder):
    write_inputs(folder)
    unpack_results(folder / "saved")


def read_written(path):
    if path.suffix == ".csv":
        notice, names, units = path.read_text().splitlines()[:3]
        rows = pd.read_csv(path, skiprows=3, names=names.split(","))
        return {"notice": notice, "units": units, "rows": plain(rows)}
    maps = xr.load_dataset(path)
    # These pack the signs of small errors as bits, any of which rounding may turn.
    packed = [name for name in maps.data_vars if name.startswith("half_samples")]
    return plain(maps.drop_vars(packed))


def outcome(case, printed, folder):
    """All that one run gave."""
    found = {}
    if "--json" in case.arguments:
        found["json"] = json.loads(printed)
    if case.writes:
        found["file"] = read_written(folder / case.writes)
    return found
