"""`jaxev simulate`."""

import re
from pathlib import Path


def simulate(
    out: Path,
    *,
    shape: str = "12x16",
    years: float = 20,
    land: float = 0.2,
    seed: int = 0,
    overwrite: bool = False,
) -> int:
    """Write a simulated wave hindcast, with its true return levels beside it.

    Parameters
    ----------
    out
        A name that ends in .nc or .zarr.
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
    from jaxev.records.hindcast import simulate_hindcast
    from jaxev.workflows.grid.output import save

    if not (sizes := re.fullmatch(r"(\d+)[x,](\d+)", shape)):
        raise ValueError(f"shape must be such as 12x16, not {shape!r}")
    hindcast = simulate_hindcast((int(sizes[1]), int(sizes[2])), years, land=land, seed=seed)
    save(hindcast, out, overwrite)
    print(
        f"Wrote {out}: simulated waves at {int((~hindcast.land).sum())} "
        f"sea cells for {years:g} years"
    )
    return 0
