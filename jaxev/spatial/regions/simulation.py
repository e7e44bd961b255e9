"""What simulated regions show: heterogeneity, each family's fit, and limits for growth curves."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.numerics.types import AnyArray
from jaxev.spatial.regions.growth import (
    CANDIDATES,
    Curve,
    Ratios,
    fit_curve,
    growth_factors,
    kurtosis,
)
from jaxev.spatial.regions.members import Regions
from jaxev.spatial.regions.predictive import predictive_growth, variate_nodes
from jaxev.spatial.regions.replicates import (
    SimulatedMoments,
    map_simulated_regions,
    normals_by_site,
)

# Each use of random numbers has a stream of its own.
_MEASURES_STREAM = 0
_RECORDS_STREAM = 1
_HETEROGENEITY_STREAM = 2
# How far a simulated site's L-skewness may lie from its region's, and from zero.
_SKEWNESS_OFFSETS = np.linspace(-0.5, 0.5, 51)
_MAX_SKEWNESS = 0.9

SiteWeights = Float[Array, " sites"]
SiteRatios = Float[Array, "sites 3"]


class Measures(NamedTuple):
    """The test statistics of Hosking and Wallis (1997), for each region.

    Attributes:
        v: The dispersions V1 to V3 of the sites' L-moment ratios.
        h: The heterogeneity measures H1 to H3, which are NaN for a region of one site.
        z: The goodness-of-fit measure Z of each of the `CANDIDATES`.
        kappa: The parameters of the kappa distribution that was simulated.
    """

    v: Float[AnyArray, "... 3"]
    h: Float[AnyArray, "... 3"]
    z: Float[AnyArray, "... candidates"]
    kappa: Float[AnyArray, "... 4"]


def measures(regions: Regions, replicates: int, seed: int) -> Measures:
    """Return H and Z as they are defined: from independent sites with one kappa distribution."""
    # For independent sites only the length of a record matters, and not its years.
    without_gaps = regions._replace(seen=np.arange(regions.n.max()) < regions.n[..., None])
    no_correlation = np.zeros(len(regions.n))
    return map_simulated_regions(
        _region_measures,
        "kappa",
        without_gaps,
        no_correlation,
        replicates,
        [seed, _MEASURES_STREAM],
    )


def _region_measures(
    kappa: Curve, moments: SimulatedMoments, weights: SiteWeights, ratios: SiteRatios
) -> Measures:
    _, regional_t3, regional_t4 = weights @ ratios
    l1, l2, l3, l4 = moments

    v = _dispersions(ratios.T, weights)
    simulated_v = _dispersions(jnp.stack([l2 / l1, l3 / l2, l4 / l2]), weights)
    h = (v - simulated_v.mean(1)) / simulated_v.std(1, ddof=1)
    has_several_sites = weights.max() < 1
    h = jnp.where(has_several_sites, h, jnp.nan)

    simulated_t4 = (l4 / l2) @ weights
    bias = simulated_t4.mean() - regional_t4
    candidate_t4 = jnp.stack([kurtosis(name, regional_t3) for name in CANDIDATES])
    z = (candidate_t4 - regional_t4 + bias) / simulated_t4.std(ddof=1)
    return Measures(v, h, z, kappa)


def _dispersions(
    ratios: Float[Array, "3 ... sites"], weights: SiteWeights
) -> Float[Array, "3 ..."]:
    """Return V1, V2 and V3: the spread of t, of (t, t3) and of (t3, t4) about their regional means."""
    t, t3, t4 = ratios - (ratios @ weights)[..., None]
    v1 = jnp.sqrt(t**2 @ weights)
    v2 = jnp.hypot(t, t3) @ weights
    v3 = jnp.hypot(t3, t4) @ weights
    return jnp.stack([v1, v2, v3])


class GrowthCurves(NamedTuple):
    """Each region's growth curve. An axis of length 3 holds an estimate, and its lower and upper limits.

    Attributes:
        parameters: The loc, scale, shape and h of the curve.
        growth: The regional growth factors.
        levels: Each site's return levels in units of its sample mean. The limits allow for the
            error of that mean.
        predictive_growth: The growth factors that any one site exceeds once in the period, on
            average over the errors of the simulated regions.
        predictive_levels: The same for each site's `levels`.
    """

    parameters: Float[np.ndarray, "regions 4"]
    growth: Float[np.ndarray, "regions periods 3"]
    levels: Float[np.ndarray, "regions sites periods 3"]
    predictive_growth: Float[np.ndarray, "regions periods"]
    predictive_levels: Float[np.ndarray, "regions sites periods"]


class _GrowthErrors(NamedTuple):
    """A region's estimate, and the relative errors of the same estimate in simulated regions.

    Attributes:
        curve: The fitted parameters.
        growth: The fitted growth factors.
        growth_ratios: Each replicate's regional growth factors, over each site's true ones.
        mean_ratios: Each simulated site's sample mean, over its true mean.
    """

    curve: Float[AnyArray, "... 4"]
    growth: Float[AnyArray, "... periods"]
    growth_ratios: Float[AnyArray, "... replicates sites periods"]
    mean_ratios: Float[AnyArray, "... replicates sites"]


class _PredictiveFactors(NamedTuple):
    """A region's predictive growth factors, and its sites' levels in units of their sample means."""

    growth: Float[AnyArray, "... periods"]
    levels: Float[AnyArray, "... sites periods"]


def growth_curves(
    name: str,
    regions: Regions,
    rho: Float[np.ndarray, " regions"],
    periods: Float[np.ndarray, " periods"],
    level: float,
    replicates: int,
    seed: int,
    first_only: bool,
) -> GrowthCurves:
    """Fit a growth curve to each region, with limits and predictive levels from simulation.

    The simulated regions share years, and differ between sites, as much as the real ones do.

    Args:
        name: One of the `CURVES`.
        regions: The regions.
        rho: The correlation between each region's sites.
        periods: Return periods in years.
        level: The confidence level of the limits.
        replicates: The number of simulated copies of each region.
        seed: The seed of the simulation.
        first_only: Whether results are for each region's first site alone, as in a region of
            influence.
    """
    site_count = regions.n.shape[1]
    target_count = 1 if first_only else site_count
    gumbel_variates = -np.log(-np.log1p(-1 / periods))
    noise = normals_by_site(replicates, site_count, 2, [seed, _HETEROGENEITY_STREAM])
    errors, predictive = map_simulated_regions(
        _errors_and_predictive_factors,
        name,
        regions,
        rho,
        replicates,
        [seed, _RECORDS_STREAM],
        static=(name, target_count),
        shared=(gumbel_variates, variate_nodes(gumbel_variates), noise.T.astype(np.float64)),
    )

    # An estimate is divided by these ratios, so their upper quantile gives its lower limit.
    probabilities = [(1 + level) / 2, (1 - level) / 2]
    present = regions.n[:, None, :target_count, None] > 0
    growth_ratios = np.where(present, errors.growth_ratios, np.nan)
    growth_quantiles = np.nanquantile(growth_ratios, probabilities, axis=(1, 2))
    level_ratios = errors.growth_ratios * errors.mean_ratios[..., None]
    level_quantiles = np.quantile(level_ratios, probabilities, axis=1)
    return GrowthCurves(
        parameters=errors.curve,
        growth=_with_limits(errors.growth, growth_quantiles, periods),
        levels=_with_limits(errors.growth[:, None], level_quantiles, periods),
        predictive_growth=predictive.growth,
        predictive_levels=predictive.levels,
    )


def _errors_and_predictive_factors(
    name: str,
    target_count: int,
    curve: Curve,
    moments: SimulatedMoments,
    weights: SiteWeights,
    ratios: SiteRatios,
    gumbel_variates: Float[Array, " periods"],
    nodes: Float[Array, " nodes"],
    noise: Float[Array, "2 replicates sites"],
) -> tuple[_GrowthErrors, _PredictiveFactors]:
    """Find a region's errors at the periods, and its predictive factors from those at the nodes."""
    # One pass serves both, so that each replicate's curve is fitted once.
    variates = jnp.concatenate([gumbel_variates, nodes])
    errors = _growth_errors(name, target_count, curve, moments, weights, ratios, variates, noise)
    growth, growth_at_nodes = jnp.split(errors.growth, [len(gumbel_variates)])
    growth_ratios, ratios_at_nodes = jnp.split(errors.growth_ratios, [len(gumbel_variates)], -1)

    def factors_from(error_ratios: Float[Array, "replicates nodes"]) -> Float[Array, " periods"]:
        return predictive_growth(growth_at_nodes / error_ratios, gumbel_variates, growth)

    # The growth curve is that of any one site, so the replicates take the sites in turn.
    replicates = jnp.arange(len(ratios_at_nodes))
    sites_in_turn = replicates % (weights[:target_count] > 0).sum()
    level_ratios = ratios_at_nodes * errors.mean_ratios[..., None]
    predictive = _PredictiveFactors(
        growth=factors_from(ratios_at_nodes[replicates, sites_in_turn]),
        levels=jax.lax.map(factors_from, level_ratios.swapaxes(0, 1)),
    )
    return errors._replace(growth=growth, growth_ratios=growth_ratios), predictive


def _growth_errors(
    name: str,
    target_count: int,
    curve: Curve,
    moments: SimulatedMoments,
    weights: SiteWeights,
    ratios: SiteRatios,
    gumbel_variates: Float[Array, " periods"],
    noise: Float[Array, "2 replicates sites"],
) -> _GrowthErrors:
    """Make a region's homogeneous replicates heterogeneous, and find the errors at its first sites."""

    def growth_at(regional_ratios: Ratios) -> Float[Array, " periods"]:
        return growth_factors(name, fit_curve(name, regional_ratios), gumbel_variates)

    regional_ratios = weights @ ratios
    regional_t, regional_t3, _ = regional_ratios
    growth = growth_at(regional_ratios)

    # Each site's values are stretched about the true mean of 1, and its L-skewness is shifted.
    l1, l2, l3, l4 = moments
    homogeneous_ratios = jnp.stack([l2 / l1, l3 / l2])
    t_offsets, t3_offsets = _site_offsets(ratios.T[:2], homogeneous_ratios, weights, noise)
    stretch = jnp.exp(t_offsets / regional_t)
    sample_means = 1 + stretch * (l1 - 1)
    simulated_ratios = jnp.stack([stretch * l2 / sample_means, l3 / l2 + t3_offsets, l4 / l2])
    estimated_growth = jax.vmap(growth_at)((simulated_ratios @ weights).T)

    # Growth is far from linear in the L-skewness at long periods, so it is read from a table.
    def growth_at_skewness(t3: Array) -> Float[Array, " periods"]:
        return growth_at(regional_ratios.at[1].set(t3))

    t3_nodes = regional_t3 + _SKEWNESS_OFFSETS
    table = jax.vmap(growth_at_skewness)(jnp.clip(t3_nodes, -_MAX_SKEWNESS, _MAX_SKEWNESS))
    interpolate_each_period = jax.vmap(jnp.interp, in_axes=(None, None, 1), out_axes=-1)
    true_t3 = regional_t3 + t3_offsets[:, :target_count]
    unstretched_growth = interpolate_each_period(true_t3, t3_nodes, table)
    true_growth = 1 + stretch[:, :target_count, None] * (unstretched_growth - 1)

    return _GrowthErrors(
        curve=curve,
        growth=growth,
        growth_ratios=estimated_growth[:, None] / true_growth,
        mean_ratios=sample_means[:, :target_count],
    )


def _site_offsets(
    observed: Float[Array, "2 sites"],
    simulated: Float[Array, "2 replicates sites"],
    weights: SiteWeights,
    noise: Float[Array, "2 replicates sites"],
) -> Float[Array, "2 replicates sites"]:
    """Draw the offsets of each site's true L-CV and L-skewness from the region's.

    Their covariance is what is left of the observed one between sites, once that of a homogeneous
    replicate is taken away.
    """

    def between_site_covariance(ratios: Array) -> Array:
        t, t3 = ratios - (ratios @ weights)[..., None]
        return jnp.stack([t * t, t3 * t3, t * t3]) @ weights

    unexplained = between_site_covariance(observed)[:, None] - between_site_covariance(simulated)
    t_variance, t3_variance, covariance = unexplained[..., None]
    t_deviation = jnp.sqrt(jnp.maximum(t_variance, 1e-12))
    t3_deviation = jnp.sqrt(jnp.maximum(t3_variance, 1e-12))
    r = jnp.clip(covariance / t_deviation / t3_deviation, -1, 1)
    t3_noise = r * noise[0] + jnp.sqrt(1 - r * r) * noise[1]
    return jnp.stack([t_deviation * noise[0], t3_deviation * t3_noise])


def _with_limits(
    estimate: Float[np.ndarray, "... periods"],
    ratio_quantiles: Float[np.ndarray, "2 ... periods"],
    periods: Float[np.ndarray, " periods"],
) -> Float[np.ndarray, "... periods 3"]:
    """Stack an estimate with its limits, from quantiles of its ratio to the truth.

    A limit is infinite where that quantile is not positive, and NaN where the estimate is not.
    """
    divisors = np.where(estimate > 0, np.maximum(ratio_quantiles, 1e-300), np.nan)
    limits = estimate / divisors
    limits = np.where(limits > 1e200, np.inf, limits)
    lower, upper = _make_increasing(limits, periods)
    return np.stack(np.broadcast_arrays(estimate, lower, upper), axis=-1)


def _make_increasing(
    limits: Float[np.ndarray, "... periods"], periods: Float[np.ndarray, " periods"]
) -> Float[np.ndarray, "... periods"]:
    """Raise each limit to those of the shorter periods.

    The true level rises with the period, so what bounds it from below does so at all longer ones.
    """
    order = np.argsort(periods)
    raised = np.fmax.accumulate(limits[..., order], axis=-1)[..., np.argsort(order)]
    return np.where(np.isnan(limits), np.nan, raised)
