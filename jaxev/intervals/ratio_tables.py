"""The simulated distribution of the signed root of the likelihood ratio, and its cache.

It depends only on the family, the sample size, the shape and the variate t of the return level.
"""

import contextlib
import threading
from pathlib import Path
from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxev.distributions import GLO, Family, Lognormal3, Pearson3, Weibull3
from jaxev.extremes.prepare import fit_width
from jaxev.extremes.sample import Sample, standardise
from jaxev.kernels import mle
from jaxev.kernels.constrained import fit_through
from jaxev.numerics.batching import batch_map
from jaxev.numerics.cache import CRITICAL_VALUES, cache_folder, trim_cache
from jaxev.numerics.drafts import draft_of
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


def ratio_tables(family: Family, n: int, targets: list[float], rows: Rows) -> list[Table]:
    """Return a table for each target variate: from memory, from disk, or simulated now.

    Args:
        family: A plain family.
        n: The sample size.
        targets: The reduced variates of the return levels.
        rows: Which of the family's shape nodes are needed.
    """
    with _lock:
        tables = {target: _cached_table(family, n, target) for target in targets}
        gaps = {target: rows & np.isnan(table).any(1) for target, table in tables.items()}
        incomplete = [target for target in targets if gaps[target].any()]
        if incomplete:
            missing_rows = np.any(list(gaps.values()), axis=0)
            simulated = _simulate(family, n, incomplete, missing_rows)
            for target, quantiles in zip(incomplete, simulated, strict=True):
                tables[target][missing_rows] = quantiles
                _store(_path(family, n, target), tables[target])
            folder = cache_folder()
            if folder is not None:
                trim_cache(folder)
        return list(tables.values())


def _signed_roots(
    family: Family,
    shape: Scalar,
    variates: Float[Array, " width"],
    n: Scalar,
    targets: Float[Array, " most"],
    count: Code,
) -> Float[Array, " most"]:
    """Return one simulated sample's signed root at the true level of the first `count` targets."""
    zero = jnp.zeros_like(shape)
    if not family.uses_threshold:
        variates = family.variate.from_gumbel(variates)
        targets = family.variate.from_gumbel(targets)
    simulated = Sample(family.expand(variates, shape), n, threshold=zero, years=n)
    frame, sample = standardise(family, simulated)
    truth = frame.enter_theta(jnp.stack([zero, zero + 1, shape]))
    best = mle.fit_from_moments(family, sample)

    def add_root(i: Code, roots: Float[Array, " most"]) -> Float[Array, " most"]:
        true_level = family.from_theta(truth).value_at(targets[i])
        estimated_level = family.from_theta(best.theta).value_at(targets[i])
        constrained = fit_through(family, sample, truth, (true_level, targets[i]))
        root = jnp.sqrt(2 * jnp.maximum(best.loglik - constrained.value, 0))
        return roots.at[i].set(jnp.sign(estimated_level - true_level) * root)

    return jax.lax.fori_loop(0, count, add_root, jnp.zeros_like(targets))


def _is_built_in(family: Family) -> bool:
    return family.__module__.startswith("jaxev.")


def _replicate_count(family: Family, n: int) -> int:
    if family in (GLO, Lognormal3, Pearson3, Weibull3):
        # These are slow to fit. Each tail's probability is then good to about 0.0025.
        return 4_000
    if n <= 32:
        return 20_000
    if n <= 128:
        return 10_000
    return 5_000


def _simulate(family: Family, n: int, targets: list[float], rows: Rows) -> list[Table]:
    """Return, for each target, the quantiles of the signed root at the shape nodes in `rows`."""
    replicates = _replicate_count(family, n)
    # One set of uniforms serves every shape and target, which keeps the tables smooth.
    uniforms = np.sort(np.random.default_rng([_VERSION, n]).random((replicates, n)), axis=1)
    # Gumbel variates for maxima, and exponential ones for peaks.
    variates = -np.log(-np.log(uniforms)) if family.fits_location else -np.log1p(-uniforms)
    width = max(16, 2 ** (n - 1).bit_length())
    variates = fit_width(variates, width)

    shapes = np.array(family.shape_nodes, np.float64)[rows, None]
    batch_shape = (len(shapes), replicates)
    shapes = np.broadcast_to(shapes, batch_shape)
    variates = np.broadcast_to(variates, batch_shape + variates.shape[1:])
    # The targets are padded, so that any number of them share a compilation.
    shared = (np.float64(n), np.resize(targets, _MOST_VARIATES), np.int32(len(targets)))
    with working_precision():
        roots = batch_map(
            _signed_roots, (shapes, variates), batch_shape, static=(family,), shared=shared
        )
    roots[~np.isfinite(roots)] = np.nan
    probabilities = [NormalDist().cdf(score) for score in SCORES]
    return [np.nanquantile(roots[..., i], probabilities, axis=1).T for i in range(len(targets))]


def _cached_table(family: Family, n: int, target: float) -> Table:
    """Return the table that is kept in memory, reading it from disk the first time."""
    key = (family, n, target)
    if key not in _in_memory:
        _in_memory[key] = _load(family, _path(family, n, target))
    return _in_memory[key]


def _path(family: Family, n: int, target: float) -> Path | None:
    """Return a table's file, or None. A user's family may change between runs, so it has none."""
    folder = cache_folder()
    if folder is None or not _is_built_in(family):
        return None
    return folder / f"{CRITICAL_VALUES}-{_VERSION}" / f"{family.name}-n{n}-t{target:g}.npz"


def _load(family: Family, path: Path | None) -> Table:
    """Return the stored table; or an empty one if it is absent or, by its checksum, damaged."""
    empty = np.full((len(family.shape_nodes), len(SCORES)), np.nan)
    if path is None:
        return empty
    with contextlib.suppress(Exception), path.open("rb") as file, np.load(file) as archive:
        table = archive["quantiles"]
        if table.shape == empty.shape:
            return table
    return empty


def _store(path: Path | None, table: Table) -> None:
    """Write a table whole or not at all. A cache that cannot be written only costs time."""
    if path is None:
        return
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft_of(path) as draft:
            np.savez(draft, quantiles=table)
