"""The tables of `ratio_tables` for the package's own families, made once by scripts/tabulate.py."""

from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxev.distributions import GEV, GPD, Exponential, Family, Gumbel, Weibull

TABULATED = (GEV, GPD, Gumbel, Exponential, Weibull)
# Far under the simulation's own error, which is about 0.02.
_RESOLUTION = 1e-4

Tables = Float[np.ndarray, "variates shapes scores"]


def _path(family: Family) -> Path:
    return Path(__file__).with_name("tables") / f"{family.name}.npz"


def shipped_tables(family: Family, n: int) -> Tables:
    with np.load(_path(family)) as archive:
        return np.cumsum(archive[str(n)], axis=-1) * _RESOLUTION


def write_tables(family: Family, by_size: dict[int, Tables]) -> None:
    """Quantiles are kept as whole steps from one to the next, which compress well."""
    if not all(np.isfinite(x).all() for x in by_size.values()):
        raise ValueError(f"a table of {family.name} has a gap")
    steps = {
        str(n): np.diff(np.round(x / _RESOLUTION), axis=-1, prepend=0).astype(np.int32)
        for n, x in by_size.items()
    }
    _path(family).parent.mkdir(exist_ok=True)
    np.savez_compressed(_path(family), allow_pickle=False, **steps)
