"""Simulated copies of regions, reduced to each site's L-moments."""

from collections.abc import Callable, Hashable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions.variates import StandardNormal
from jaxev.kernels.l_moments import l_weights
from jaxev.numerics.batching import batch_map
from jaxev.numerics.types import PyTree
from jaxev.spatial.regions.growth import Curve, Ratios, fit_curve, growth_factors
from jaxev.spatial.regions.members import Regions

_MAX_VALUES_PER_REGION = 10**8
_VALUES_PER_SLAB = 2 * 10**7
# Quantiles are interpolated in a table over normal scores, which is far quicker than any formula.
_MAX_SCORE = 6.0
_TABLE_STEPS = 2400
# Added to the score of a year that was not observed, so that it sorts last and gets no weight.
_MISSING_OFFSET = 99

SimulatedMoments = Float[Array, "4 replicates sites"]


def normals_by_site(
    replicates: int, sites: int, years: int, seed: list[int]
) -> Float[np.ndarray, "sites replicates years"]:
    """Draw standard normals, such that more sites or years leave the earlier ones as they were."""
    by_site = []
    for site in range(sites):
        rng = np.random.default_rng([*seed, site])
        by_site.append(rng.standard_normal((years, replicates), np.float32).T)
    return np.stack(by_site)


def map_simulated_regions(
    kernel: Callable[..., PyTree],
    name: str,
    regions: Regions,
    correlation: Float[np.ndarray, " regions"],
    replicates: int,
    seed: list[int],
    *,
    static: tuple[Hashable, ...] = (),
    shared: tuple[PyTree, ...] = (),
) -> PyTree:
    """Simulate homogeneous copies of each region, and summarise them, a slab of regions at a time.

    Args:
        kernel: Called for one region as `kernel(*static, curve, moments, weights, ratios, *shared)`,
            with its fitted curve, its `SimulatedMoments`, and its sites' weights and ratios.
        name: The growth curve from which values are drawn.
        regions: The regions, whose pattern of observed years is copied.
        correlation: That between any two sites in one year, in a Gaussian copula.
        replicates: The number of copies.
        seed: The seed of the random numbers, which all regions share.
        static: Arguments for which the kernel is compiled.
        shared: Arrays that are the same for every region.

    Raises:
        ValueError: If the copies of one region would take too much memory.
    """
    region_count, sites, years = regions.seen.shape
    values_per_region = replicates * sites * years
    if values_per_region > _MAX_VALUES_PER_REGION:
        raise ValueError(
            f"{replicates:,} replicates of {sites:,} sites over {years:,} years are beyond the "
            f"limit of {_MAX_VALUES_PER_REGION:,} values; divide the region, or use regions of "
            "influence"
        )
    normals = normals_by_site(replicates, sites + 1, years, seed)
    longest_record = int(regions.n.max())
    slab_size = min(max(_VALUES_PER_SLAB // values_per_region, 1), region_count)

    results = []
    for first in range(0, region_count, slab_size):
        # The last slab is filled with repeats, so that the kernel is compiled for one size.
        rows = np.minimum(np.arange(first, first + slab_size), region_count - 1)
        slab = regions.take(rows)
        scores = _sorted_scores(normals, slab, correlation[rows])[..., :longest_record]
        # In one program, XLA would work each quantile out again wherever it is looked up.
        curves, tables = batch_map(_tabulate, (slab.mean,), rows.shape, static=(name,), on_cpu=1)
        moment_weights = l_weights(slab.n, longest_record)
        moments = batch_map(_l_moments, (tables, scores, moment_weights), rows.shape, on_cpu=1)
        arguments = (curves, moments, slab.weights, slab.ratios)
        results.append(
            batch_map(kernel, arguments, rows.shape, static=static, shared=shared, on_cpu=1)
        )
    return jax.tree.map(lambda *slabs: np.concatenate(slabs)[:region_count], *results)


def _sorted_scores(
    normals: Float[np.ndarray, "1+sites replicates years"],
    regions: Regions,
    correlation: Float[np.ndarray, " regions"],
) -> Float[np.ndarray, "regions sites replicates years"]:
    """Return each simulated record as sorted normal scores. All sites share the first `normals`."""
    correlation = correlation[:, None, None, None]
    scores = np.sqrt(1 - correlation, dtype=np.float32) * normals[1:]
    scores += np.sqrt(correlation, dtype=np.float32) * normals[:1]
    scores += np.where(regions.seen, 0, _MISSING_OFFSET).astype(np.float32)[:, :, None]
    # NumPy sorts some 30 times as fast as XLA does on a CPU.
    scores.sort(axis=-1)
    return scores


def _tabulate(name: str, ratios: Ratios) -> tuple[Curve, Float[Array, " nodes"]]:
    """Return a region's growth curve, and its quantiles at evenly spaced normal scores."""
    curve = fit_curve(name, ratios)
    scores = jnp.linspace(-_MAX_SCORE, _MAX_SCORE, _TABLE_STEPS + 1)
    gumbel_variates = -jnp.log(-StandardNormal.log_cdf(scores))
    return curve, growth_factors(name, curve, gumbel_variates)


def _l_moments(
    table: Float[Array, " nodes"],
    scores: Float[Array, "sites replicates n"],
    moment_weights: Float[Array, "sites n 4"],
) -> SimulatedMoments:
    """Return each record's L-moments. Those of padding are 1, so that their ratios are finite."""
    position = (scores + _MAX_SCORE) * (_TABLE_STEPS / 2 / _MAX_SCORE)
    position = jnp.clip(position, 0, _TABLE_STEPS - 0.01)
    below = position.astype(jnp.int32)
    values = table[below] + (position - below) * (table[below + 1] - table[below])
    has_record = moment_weights[:, 0, 0] > 0
    return jnp.where(has_record, (values @ moment_weights).T, 1)
