"""The simulated distribution of the signed root of the likelihood ratio, and its cache.

It depends only on the family, the sample size, the shape and the variate t of the return level.
"""

import contextlib
import os
import tempfile
import threading
from pathlib import Path
from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxev.distributions import Family
from jaxev.extremes.prepare import fit_width
from jaxev.extremes.sample import Sample, standardise
from jaxev.intervals.shipped_tables import TABULATED
from jaxev.kernels import mle
from jaxev.kernels.constrained import fit_through
from jaxev.numerics.batching import batch_map
from jaxev.numerics.cache import CRITICAL_VALUES, cache_folder, trim_cache
from jaxev.numerics.precision import working_precision
from jaxev.numerics.types import Code, Scalar

# Change this with anything that alters a table, so that none from before is read.
_VERSION = 1
# Quantiles are kept at the probabilities of these standard normal scores.
SCORES = np.linspace(-3, 3, 121)
_MOST_VARIATES = 16

# A row for each of the family's shape nodes, which is NaN until it is needed.
Table = Float[np.ndarray, "shapes scores"]
Rows = Bool[np.ndarray, " shapes"]
_in_memory: dict[tuple[Family, int, float], Table] = {}
_lock = threading.Lock()


def _signed_roots(
    family: Family,
    shape: Scalar,
    variates: Float[Array, " width"],
    n: Scalar,
    targets: Float[Array, " most"],
    count: Code,
) -> Float[Array, " most"]:
    """For one simulated sample, the statistic at the true level of the first `count` targets."""
    zero = jnp.zeros_like(shape)
    if not family.uses_threshold:
        variates, targets = map(family.variate.from_gumbel, (variates, targets))
    truth = jnp.stack([zero, zero + 1, shape])
    frame, sample = standardise(family, Sample(family.expand(variates, shape), n, zero, n))
    truth = frame.enter_theta(truth)
    best = mle.fit_from_moments(family, sample)

    def add(i: Code, roots: Float[Array, " most"]) -> Float[Array, " most"]:
        level, estimate = (family.from_theta(x).value_at(targets[i]) for x in (truth, best.theta))
        held = fit_through(family, sample, truth, (level, targets[i]))
        root = jnp.sqrt(2 * jnp.maximum(best.loglik - held.value, 0))
        return roots.at[i].set(jnp.sign(estimate - level) * root)

    return jax.lax.fori_loop(0, count, add, jnp.zeros_like(targets))


def _simulate(family: Family, n: int, targets: list[float], rows: Rows) -> list[Table]:
    replicates = 20_000 if n <= 32 else 10_000 if n <= 128 else 5_000
    if family.__module__.startswith("jaxev.") and family not in TABULATED:
        # A user waits for these. The share of misses is then good to about a quarter of a point.
        replicates = 4_000
    # One set of uniforms serves every shape and target, which keeps the tables smooth.
    uniforms = np.sort(np.random.default_rng([_VERSION, n]).random((replicates, n)), axis=1)
    variates = -np.log(-np.log(uniforms)) if family.fits_location else -np.log1p(-uniforms)
    variates = fit_width(variates, max(16, 2 ** (n - 1).bit_length()))
    shapes = np.array(family.shape_nodes, np.float64)[rows, None]
    batch = (len(shapes), replicates)
    with working_precision():
        roots = batch_map(
            _signed_roots,
            (np.broadcast_to(shapes, batch), np.broadcast_to(variates, batch + variates.shape[1:])),
            batch,
            static=(family,),
            shared=(np.float64(n), np.resize(targets, _MOST_VARIATES), np.int32(len(targets))),
        )
    probabilities = [NormalDist().cdf(score) for score in SCORES]
    roots[~np.isfinite(roots)] = np.nan
    return [np.nanquantile(roots[..., i], probabilities, axis=1).T for i in range(len(targets))]


def _path(family: Family, n: int, target: float) -> Path | None:
    """A user's own family may change between runs, so its tables stay in memory."""
    folder = cache_folder()
    if folder is None or not family.__module__.startswith("jaxev."):
        return None
    return folder / f"{CRITICAL_VALUES}-{_VERSION}" / f"{family.name}-n{n}-t{target:g}.npz"


def _load(family: Family, path: Path | None) -> Table:
    """The stored table, or an empty one if it is absent or damaged, as its checksum shows."""
    empty = np.full((len(family.shape_nodes), len(SCORES)), np.nan)
    if path is not None:
        with contextlib.suppress(Exception), path.open("rb") as file, np.load(file) as archive:
            if (table := archive["quantiles"]).shape == empty.shape:
                return table
    return empty


def _store(path: Path | None, table: Table) -> None:
    """Write whole or not at all. A cache that cannot be written only costs time."""
    if path is None:
        return
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            np.savez(Path(scratch) / path.name, quantiles=table)
            os.replace(Path(scratch) / path.name, path)


def ratio_tables(family: Family, n: int, targets: list[float], rows: Rows) -> list[Table]:
    """A table with these rows for each target variate: from memory, from disk, or simulated now."""
    with _lock:
        for target in targets:
            if (key := (family, n, target)) not in _in_memory:
                _in_memory[key] = _load(family, _path(*key))
        tables = {target: _in_memory[family, n, target] for target in targets}
        gaps = {target: rows & np.isnan(table).any(1) for target, table in tables.items()}
        if missing := [target for target in targets if gaps[target].any()]:
            lacking = np.any(list(gaps.values()), axis=0)
            for target, part in zip(missing, _simulate(family, n, missing, lacking), strict=True):
                tables[target][lacking] = part
                _store(_path(family, n, target), tables[target])
            if (folder := cache_folder()) is not None:
                trim_cache(folder)
        return list(tables.values())
