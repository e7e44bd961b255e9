"""From the sites' L-moments to each region's tests and growth curve, and each site's levels."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.distributions import GEV
from jaxev.numerics.notes import Note, warn
from jaxev.pipeline.periods import read_periods
from jaxev.pipeline.results import PREDICTIVE, with_limits
from jaxev.records.columns import list_columns
from jaxev.spatial.regions.growth import CANDIDATES
from jaxev.spatial.regions.members import Members, Regions, YearlyMaxima, correlation, discordancy
from jaxev.spatial.regions.simulation import GrowthCurves, Measures, growth_curves, measures
from jaxev.workflows.regional import RegionalOptions
from jaxev.workflows.regional.checking import check_regions
from jaxev.workflows.regional.grouping import LEAST_YEARS, Grouping, group_sites
from jaxev.workflows.regional.result import CURVE_PARAMETERS, Regional
from jaxev.workflows.regional.sites import RATIOS, RegionalSites

# The bounds of Hosking and Wallis (1997).
_PASSING_Z = 1.64
_DOUBTFUL_H = 1
_HETEROGENEOUS_H = 2
# Temperatures in kelvin have an L-CV under this, and floods and rain never do.
_LEAST_LIKELY_L_CV = 0.02
_MOST_NAMED = 8

PerRegion = Float[np.ndarray, " regions"]


def fit_regions(sites: RegionalSites, options: RegionalOptions) -> Regional:
    """Group the sites, test each region, and fit its growth curve.

    Raises:
        NoEstimate: If fewer than two sites can be used.
        ValueError: If a site has a negative mean.
    """
    moments = sites.moments.rename_axis("site")
    status = _statuses(moments)
    year_counts = np.where(status == "ok", moments["n"], 0)
    grouping = group_sites(sites.descriptions, year_counts, options)
    if sites.maxima is None:
        is_observed = np.arange(year_counts.max()) < year_counts[:, None]
    else:
        is_observed = ~np.isnan(sites.maxima)
    regions = Regions.of(grouping.members, is_observed, moments[RATIOS].to_numpy())

    correlations = _correlations(options.correlation, sites.maxima, grouping.members)
    tests = measures(regions, options.replicates, options.seed)
    models = _choose_models(options.model, tests)
    periods = read_periods(options.periods, GEV)
    curves = _fit_curves(models, regions, correlations, periods, options)

    region_table = _region_table(grouping, regions, tests)
    region_table = region_table.assign(correlation=correlations, model=models)
    region_table[CURVE_PARAMETERS] = curves.parameters
    region_table["h"] = region_table["h"].where(models == "kappa")

    # A region of influence serves only its own site, which is its first member.
    served = grouping.members[:, :1] if options.is_by_influence else grouping.members
    site_table = _site_table(moments, status, grouping.names, served, regions)
    _warn_of_regions(region_table)
    _warn_of_sites(site_table)

    growth_table = with_limits(curves.growth, region=grouping.names, period=periods)
    growth_table[PREDICTIVE] = curves.predictive_growth.ravel()
    means = moments["mean"].to_numpy()
    levels = _site_levels(means, served, curves.levels)
    level_table = with_limits(levels, site=moments.index, period=periods)
    level_table[PREDICTIVE] = _site_levels(means, served, curves.predictive_levels).ravel()
    members = {}
    for name, positions in zip(grouping.names, grouping.members, strict=True):
        members[name] = list(moments.index[positions[positions >= 0]])
    return Regional(
        regions=region_table,
        sites=site_table,
        growth=growth_table,
        return_levels=level_table,
        members=members,
        level=options.level,
        replicates=options.replicates,
        name=sites.variable,
        variable=sites.variable,
        variable_units=sites.units,
        exceedances=check_regions(sites, grouping, levels[..., 0], periods, options),
        seed=options.seed,
    )


def _statuses(moments: pd.DataFrame) -> np.ndarray:
    is_short = moments["n"] < LEAST_YEARS
    is_negative = ~is_short & ((moments["mean"] < 0) | (moments["t"] < 0))
    if is_negative.any():
        raise ValueError(
            f"site {moments.index[is_negative][0]} has a negative mean, but a growth curve scales "
            "values from a true zero; for temperatures or levels over a datum, smooth the maps of "
            "jaxev grid"
        )
    is_flat = ~np.isfinite(moments).all(axis=1) | (moments["t"] == 0)
    return np.select([is_short, is_flat], ["too_few", "degenerate"], "ok").astype(object)


def _correlations(given: float | None, maxima: YearlyMaxima | None, members: Members) -> PerRegion:
    """Return the correlation between the sites of each region."""
    if given is not None:
        return np.full(len(members), float(given))
    if maxima is None:
        note = Note.warning(
            "taken_as_independent",
            "the years of the values are not known, so the sites are taken as independent",
            "if they share storms the limits are too narrow, "
            "and `correlation=` says by how much they agree",
        )
        warn(note)
        return np.zeros(len(members))
    # A site that is in no region may have no values to rank.
    used = np.unique(members[members >= 0])
    among_used = np.where(members >= 0, np.searchsorted(used, members), -1)
    return correlation(maxima[used], among_used)


def _choose_models(model: str, tests: Measures) -> np.ndarray:
    """Return the name of each region's family. "auto" takes the kappa where no other passes."""
    if model != "auto":
        return np.full(len(tests.z), model, object)
    misfit = np.abs(tests.z)
    best = np.array(list(CANDIDATES), object)[misfit.argmin(1)]
    return np.where(misfit.min(1) > _PASSING_Z, "kappa", best)


def _fit_curves(
    models: np.ndarray,
    regions: Regions,
    correlations: PerRegion,
    periods: Float[np.ndarray, " periods"],
    options: RegionalOptions,
) -> GrowthCurves:
    """Fit the regions of each family together, and return the curves in the regions' order."""
    parts = []
    positions = []
    for model in np.unique(models):
        rows = np.flatnonzero(models == model)
        curves = growth_curves(
            str(model),
            regions.take(rows),
            correlations[rows],
            periods,
            options.level,
            options.replicates,
            options.seed,
            first_only=options.is_by_influence,
        )
        parts.append(curves)
        positions.append(rows)
    order = np.argsort(np.concatenate(positions))
    return jax.tree.map(lambda *arrays: np.concatenate(arrays)[order], *parts)


def _region_table(grouping: Grouping, regions: Regions, tests: Measures) -> pd.DataFrame:
    table = pd.DataFrame(
        {"region": grouping.names, "sites": (regions.n > 0).sum(1), "years": regions.n.sum(1)}
    )
    table[RATIOS] = regions.mean
    table[["v1", "v2", "v3"]] = tests.v
    table[["h1", "h2", "h3"]] = tests.h
    table[[f"z_{name}" for name in CANDIDATES]] = tests.z
    h1 = table["h1"]
    table["verdict"] = np.select(
        [h1 < _DOUBTFUL_H, h1 < _HETEROGENEOUS_H, h1 >= _HETEROGENEOUS_H],
        ["homogeneous", "doubtful", "heterogeneous"],
        "one site",
    )
    return table


def _site_table(
    moments: pd.DataFrame, status: np.ndarray, names: list[str], served: Members, regions: Regions
) -> pd.DataFrame:
    """Return each site's moments, with the region that serves it and its discordancy there."""
    rows, columns = np.nonzero(served >= 0)
    positions = served[rows, columns]
    discordancies, critical_values = discordancy(regions)
    table = moments.assign(region="", discordancy=np.nan, status=status).reset_index()
    table.loc[positions, "region"] = np.array(names)[rows]
    table.loc[positions, "discordancy"] = discordancies[rows, columns]
    is_discordant = discordancies[rows, columns] > critical_values[rows]
    table.loc[positions[is_discordant], "status"] = "discordant"
    return table


def _site_levels(
    means: Float[np.ndarray, " sites"],
    served: Members,
    factors: Float[np.ndarray, "regions members *levels"],
) -> Float[np.ndarray, "sites *levels"]:
    """Return each site's mean times its factors, which is NaN where no region serves it."""
    rows, columns = np.nonzero(served >= 0)
    positions = served[rows, columns]
    levels = np.full((len(means), *factors.shape[2:]), np.nan)
    levels[positions] = np.einsum("s,s...->s...", means[positions], factors[rows, columns])
    return levels


def _warn_of(names: pd.Series, note: Note) -> None:
    """Give a note that ends with the names of some regions or sites, if there are any."""
    if len(names):
        listed = list_columns(names.to_numpy(), _MOST_NAMED)
        warn(replace(note, text=f"{note.text}: {listed}"))


def _warn_of_regions(regions: pd.DataFrame) -> None:
    names = regions["region"]
    text = "regions that are heterogeneous, with H1 over 2, "
    text += "so one growth curve does not suit every site"
    _warn_of(names[regions["h1"] >= _HETEROGENEOUS_H], Note.warning("heterogeneous_region", text))

    # A family that has no Z of its own is judged by the best of the others.
    misfit = regions.filter(like="z_").abs().min(axis=1)
    for family in CANDIDATES:
        misfit = misfit.mask(regions["model"] == family, regions[f"z_{family}"].abs())
    fits_badly = misfit > _PASSING_Z
    is_kappa = regions["model"] == "kappa"
    text = "regions that are not fitted well by the family, with |Z| over 1.64"
    _warn_of(names[fits_badly & ~is_kappa], Note.warning("family_rejected", text))
    text = "regions that are not fitted well by any family of three parameters"
    _warn_of(names[fits_badly & is_kappa], Note.warning("all_families_rejected", text))

    text = "regions that are of values so far from zero that it may not be a true one, "
    text += "as in temperatures"
    _warn_of(names[regions["t"] < _LEAST_LIKELY_L_CV], Note.warning("no_true_zero", text))


def _warn_of_sites(sites: pd.DataFrame) -> None:
    names = sites["site"]
    text = "sites that are discordant, so check their records"
    _warn_of(names[sites["status"] == "discordant"], Note.warning("discordant_sites", text))
    is_left_out = (sites["region"] == "") & (sites["n"] > 0)
    text = "sites that are left out, for lack of a record or a region"
    _warn_of(names[is_left_out], Note.warning("sites_left_out", text))
