"""`jaxev simulate`."""

import re
from pathlib import Path

from jaxev.cli.progress import progress_bar
from jaxev.report.authorship import SIMULATED
from jaxev.report.saving import write_text


def _write_buoy(out: Path, years: float, seed: int, overwrite: bool) -> int:
    from jaxev.records.buoy import simulate_buoy

    table = simulate_buoy(years, seed)
    names, rows = table.to_csv(lineterminator="\n").split("\n", 1)
    units = ",".join(["UTC", *table.attrs["units"].values()])
    write_text(out, ".csv", f"{SIMULATED}\n{names}\n{units}\n{rows}", overwrite)
    print(f"Wrote {out}: a simulated buoy for {years:g} years")
    return 0


def simulate(
    out: Path,
    *,
    shape: str = "12x16",
    years: float = 20,
    land: float = 0.2,
    seed: int = 0,
    overwrite: bool = False,
) -> int:
    """Write a simulated wave hindcast, with its true return levels; or one simulated buoy.

    Parameters
    ----------
    out
        A name that ends in .nc or .zarr; or for a buoy, in .csv.
    shape
        The number of latitudes by the number of longitudes.
    years
        The length of the 3-hourly record.
    land
        The share of the cells that are land.
    seed
        The seed of the simulation.
    overwrite
        Replace the output if it exists.
    """
    if out.suffix == ".csv":
        return _write_buoy(out, years, seed, overwrite)
    from jaxev.pipeline.files import write_dataset
    from jaxev.records.hindcast import simulate_hindcast

    sizes = re.fullmatch(r"(\d+)[x,](\d+)", shape)
    if sizes is None:
        raise ValueError(f"shape must be such as 12x16, not {shape!r}")
    hindcast = simulate_hindcast((int(sizes[1]), int(sizes[2])), years, land=land, seed=seed)
    with progress_bar("Simulating"):
        write_dataset(hindcast, out, overwrite)
    sea_cells = int((~hindcast.land).sum())
    print(f"Wrote {out}: simulated waves at {sea_cells} sea cells for {years:g} years")
    return 0
