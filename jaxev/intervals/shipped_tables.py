"""The tables of `ratio_tables` for the package's own families, made once by scripts/tabulate.py."""

from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxev.distributions import (
    GEV,
    GLO,
    GPD,
    Exponential,
    Family,
    Gumbel,
    Lognormal3,
    Normal,
    Pearson3,
    Weibull,
    Weibull3,
)

TABULATED = (GEV, GPD, Gumbel, Exponential, Weibull, Normal, Lognormal3, Weibull3, GLO, Pearson3)
# Far under the simulation's own error, which is about 0.02.
_RESOLUTION = 1e-4

Tables = Float[np.ndarray, "variates shapes scores"]


def _path(family: Family) -> Path:
    return Path(__file__).with_name("tables") / f"{family.name}.npz"


def shipped_tables(family: Family, n: int) -> Tables:
    """Read a family's quantiles of the signed root, for one sample size."""
    with np.load(_path(family)) as archive:
        return np.cumsum(archive[str(n)], axis=-1) * _RESOLUTION


def write_tables(family: Family, by_size: dict[int, Tables]) -> None:
    """Write a family's tables into the package.

    Quantiles are kept as whole steps from one to the next, which compress well.
    """
    steps = {}
    for n, tables in by_size.items():
        if not np.isfinite(tables).all():
            raise ValueError(f"the table of {family.name} for a size of {n} has a gap")
        quantiles = np.round(tables / _RESOLUTION)
        steps[str(n)] = np.diff(quantiles, axis=-1, prepend=0).astype(np.int32)
    path = _path(family)
    path.parent.mkdir(exist_ok=True)
    np.savez_compressed(path, allow_pickle=False, **steps)
