"""Simulated regions: for heterogeneity, for the choice of family, and for limits."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions.variates import StandardNormal
from jaxev.kernels.l_moments import l_weights
from jaxev.numerics.batching import batch_map
from jaxev.spatial.regions.growth import CANDIDATES, Ratios, fit_curve, growth, kurtosis
from jaxev.spatial.regions.members import Regions

MOST_VALUES = 10**8
_VALUES_TOGETHER = 2 * 10**7
# Quantiles are interpolated between these normal scores, which is far quicker than any formula.
_REACH, _STEPS = 6.0, 2400
# How far a simulated site's L-skewness may lie from its region's, and from zero.
_SKEWNESS_STEPS = np.linspace(-0.5, 0.5, 51)
_MOST_SKEWNESS = 0.9


class Measures(NamedTuple):
    v: Float[Any, "... 3"]
    h: Float[Any, "... 3"]
    z: Float[Any, "... candidates"]
    kappa: Float[Any, "... 4"]


def _normals(replicates: int, sites: int, years: int, seed: list[int]) -> np.ndarray:
    """With shape (sites, replicates, years). More sites or years leave the first as they were."""
    each = [np.random.default_rng([*seed, site]) for site in range(sites)]
    return np.stack([rng.standard_normal((years, replicates), np.float32).T for rng in each])


def _over_regions(
    kernel: Callable[..., Any],
    static: tuple,
    name: str,
    regions: Regions,
    rho: np.ndarray,
    replicates: int,
    seed: list[int],
    *shared: Any,
) -> Any:
    """Run a kernel on each region's curve and simulated L-moments, a slab of regions at a time."""
    count, sites, years = regions.seen.shape
    if (size := replicates * sites * years) > MOST_VALUES:
        raise ValueError(
            f"{replicates:,} replicates of {sites:,} sites over {years:,} years are beyond the "
            f"limit of {MOST_VALUES:,} values; divide the region, or use regions of influence"
        )
    normals, parts = _normals(replicates, sites + 1, years, seed), []
    width, step = int(regions.n.max()), max(_VALUES_TOGETHER // size, 1)
    for first in range(0, count, step):
        # Every slab has one size, so that the kernel is compiled once.
        rows = np.minimum(np.arange(first, first + min(step, count)), count - 1)
        slab, r = Regions(*(x[rows] for x in regions)), rho[rows, None, None, None]
        scores = np.sqrt(1 - r, dtype=np.float32) * normals[1:]
        scores += np.sqrt(r, dtype=np.float32) * normals[:1]
        scores += np.where(slab.seen, 0, 99).astype(np.float32)[:, :, None]
        # NumPy sorts some 30 times as fast as XLA does on a CPU.
        scores.sort(axis=-1)
        # In one program, XLA would work each quantile out again wherever it is looked up.
        curves, tables = batch_map(_tabulate, (slab.mean,), rows.shape, static=(name,), on_cpu=1)
        batched = tables, scores[..., :width], l_weights(slab.n, width)
        given = (
            curves,
            batch_map(_l_moments, batched, rows.shape, on_cpu=1),
            slab.weights,
            slab.ratios,
        )
        parts.append(batch_map(kernel, given, rows.shape, static=static, shared=shared, on_cpu=1))
    return jax.tree.map(lambda *x: np.concatenate(x)[:count], *parts)


def _tabulate(name: str, ratios: Ratios) -> tuple[Array, Array]:
    curve, grid = fit_curve(name, ratios), jnp.linspace(-_REACH, _REACH, _STEPS + 1)
    return curve, growth(name, curve, -jnp.log(-StandardNormal.log_cdf(grid)))


def _l_moments(table: Array, scores: Array, weights: Array) -> Float[Array, "4 sims sites"]:
    place = jnp.clip((scores + _REACH) * (_STEPS / 2 / _REACH), 0, _STEPS - 0.01)
    below = place.astype(jnp.int32)
    values = table[below] + (place - below) * (table[below + 1] - table[below])
    return jnp.where(weights[:, 0, 0] > 0, (values @ weights).T, 1)


def _spreads(ratios: Float[Array, "3 ... sites"], weights: Array) -> Float[Array, "3 ..."]:
    t, t3, t4 = ratios - (ratios @ weights)[..., None]
    return jnp.stack(
        [jnp.sqrt(t**2 @ weights), jnp.hypot(t, t3) @ weights, jnp.hypot(t3, t4) @ weights]
    )


def _measures(kappa: Array, moments: Array, weights: Array, ratios: Array) -> Measures:
    mean, (l1, l2, l3, l4) = weights @ ratios, moments
    simulated = _spreads(jnp.stack([l2 / l1, l3 / l2, l4 / l2]), weights)
    v, t4 = _spreads(ratios.T, weights), (l4 / l2) @ weights
    h = (v - simulated.mean(1)) / simulated.std(1, ddof=1)
    gaps = jnp.stack([kurtosis(name, mean[1]) for name in CANDIDATES]) - mean[2]
    bias = t4.mean() - mean[2]
    return Measures(
        v, jnp.where(weights.max() < 1, h, jnp.nan), (gaps + bias) / t4.std(ddof=1), kappa
    )


def measures(regions: Regions, replicates: int, seed: int) -> Measures:
    """H and Z as they are defined: from independent sites with one kappa distribution."""
    packed = regions._replace(seen=np.arange(regions.n.max()) < regions.n[..., None])
    return _over_regions(
        _measures, (), "kappa", packed, np.zeros(len(regions.n)), replicates, [seed, 0]
    )


def _departures(observed: Array, simulated: Array, weights: Array, noise: Array) -> Array:
    """Of each site's true L-CV and L-skewness: with the scatter that sampling leaves unexplained."""

    def scatter(ratios: Array) -> Array:
        t, t3 = ratios - (ratios @ weights)[..., None]
        return jnp.stack([t * t, t3 * t3, t * t3]) @ weights

    first, second, both = (scatter(observed)[:, None] - scatter(simulated))[..., None]
    first, second = (jnp.sqrt(jnp.maximum(x, 1e-12)) for x in (first, second))
    r = jnp.clip(both / first / second, -1, 1)
    return jnp.stack([first * noise[0], second * (r * noise[0] + jnp.sqrt(1 - r * r) * noise[1])])


def _errors(
    name: str,
    kept: int,
    curve: Array,
    moments: Array,
    weights: Array,
    ratios: Array,
    gumbel: Float[Array, " periods"],
    noise: Float[Array, "2 sims sites"],
) -> tuple[Array, Array, Array, Array]:
    """The curve; its growth; and that over the true growth, and the sample over the true mean."""

    def growth_at(regional: Ratios) -> Array:
        return growth(name, fit_curve(name, regional), gumbel)

    mean = weights @ ratios
    q = growth_at(mean)
    l1, l2, l3, l4 = moments
    dt, dt3 = _departures(ratios.T[:2], jnp.stack([l2 / l1, l3 / l2]), weights, noise)
    stretch = jnp.exp(dt / mean[0])
    means = 1 + stretch * (l1 - 1)
    regional = jnp.stack([stretch * l2 / means, l3 / l2 + dt3, l4 / l2]) @ weights
    # Growth is far from linear in the L-skewness at long periods, so it is read from a table.
    nodes = mean[1] + _SKEWNESS_STEPS
    possible = jnp.clip(nodes, -_MOST_SKEWNESS, _MOST_SKEWNESS)
    table = jax.vmap(lambda t3: growth_at(mean.at[1].set(t3)))(possible)
    skewed = jax.vmap(jnp.interp, (None, None, 1), -1)(mean[1] + dt3[:, :kept], nodes, table)
    true = 1 + stretch[:, :kept, None] * (skewed - 1)
    return curve, q, jax.vmap(growth_at)(regional.T)[:, None] / true, means[:, :kept]


def _rising(limits: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Each limit raised to those of shorter periods, which lie along the last axis.

    The true level rises with the period, so what bounds it from below does so at all longer ones.
    """
    order = np.argsort(periods)
    raised = np.fmax.accumulate(limits[..., order], axis=-1)[..., np.argsort(order)]
    return np.where(np.isnan(limits), np.nan, raised)


class Curves(NamedTuple):
    """The last axes hold an estimate and its limits. `levels` are in units of each site's mean."""

    parameters: Float[np.ndarray, "regions 4"]
    growth: Float[np.ndarray, "regions periods 3"]
    levels: Float[np.ndarray, "regions sites periods 3"]


def growth_curves(
    name: str,
    regions: Regions,
    rho: np.ndarray,
    periods: np.ndarray,
    level: float,
    replicates: int,
    seed: int,
    first_only: bool,
) -> Curves:
    """Limits from regions that share years and differ between sites as the real ones do."""
    sites = regions.n.shape[1]
    noise = _normals(replicates, sites, 2, [seed, 2]).T.astype(np.float64)
    kept, gumbel = 1 if first_only else sites, -np.log(-np.log1p(-1 / periods))
    curve, q, errors, means = _over_regions(
        _errors, (name, kept), name, regions, rho, replicates, [seed, 1], gumbel, noise
    )
    chances, present = [(1 + level) / 2, (1 - level) / 2], regions.n[:, None, :kept, None] > 0

    def with_limits(estimate: np.ndarray, factors: np.ndarray) -> np.ndarray:
        limits = estimate / np.where(estimate > 0, np.maximum(factors, 1e-300), np.nan)
        limits = _rising(np.where(limits > 1e200, np.inf, limits), periods)
        return np.stack(np.broadcast_arrays(estimate, *limits), axis=-1)

    by_site = np.quantile(errors * means[..., None], chances, axis=1)
    pooled = np.nanquantile(np.where(present, errors, np.nan), chances, axis=(1, 2))
    return Curves(curve, with_limits(q, pooled), with_limits(q[:, None], by_site))
