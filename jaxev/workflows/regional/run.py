"""`jaxev.regional`."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxev.distributions import GEV
from jaxev.numerics.checks import require, require_choice, require_count, require_level
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.records.columns import find_column, list_columns, matching_column, numeric_column
from jaxev.records.positions import as_places, find_axis, read_sites, rows_for
from jaxev.spatial.patches import grouped
from jaxev.spatial.places import on_plane, on_sphere
from jaxev.spatial.regions import members as groups
from jaxev.spatial.regions.growth import CANDIDATES, CURVES
from jaxev.spatial.regions.simulation import Curves, Measures, growth_curves, measures
from jaxev.pipeline.findings import noted, with_limits
from jaxev.pipeline.periods import read_periods
from jaxev.workflows.regional.result import Regional
from jaxev.workflows.regional.sites import Sites, check_rows_are_sites, read_region, require_size
from jaxev.pipeline.settings import Settings

LEAST_YEARS, _PASSING_Z = 5, 1.64


def _statuses(table: pd.DataFrame) -> pd.Series:
    short = table["n"] < LEAST_YEARS
    if (negative := ~short & ((table["mean"] < 0) | (table["t"] < 0))).any():
        raise ValueError(
            f"site {table.index[negative][0]} has a negative mean, but a growth curve scales values "
            "from a true zero; for temperatures or levels over a datum, use jaxev grid --smooth"
        )
    flat = ~np.isfinite(table).all(axis=1) | (table["t"] == 0)
    return pd.Series(np.select([short, flat], ["too_few", "degenerate"], "ok"), table.index, object)


def _attributes(about: pd.DataFrame, covariates: Sequence[str]) -> np.ndarray:
    if covariates:
        found = np.column_stack([numeric_column(about, find_column(about, x)) for x in covariates])
        return found / np.maximum(np.nanstd(found, axis=0), 1e-300)
    places = as_places(about, (), "site")
    (x, geographic), (y, _) = find_axis(places, "east"), find_axis(places, "north")
    if x is None or y is None:
        raise ValueError(
            "regions of influence need the sites' positions, or --site-covariate; give a table of "
            "them with --sites"
        )
    return (on_sphere if geographic else on_plane)(x.values, y.values)


def _members(
    regions: Any,
    about: pd.DataFrame,
    n: np.ndarray,
    covariates: Sequence[str],
    station_years: float,
) -> tuple[np.ndarray, list[str]]:
    """Rows of the sites that have `n` years, padded with -1; and the name of each row."""
    if isinstance(regions, str) and regions == "influence":
        attributes = _attributes(about, covariates)
        kept = np.flatnonzero((n > 0) & np.isfinite(attributes).all(1))
        if len(kept) < 2:
            raise NoEstimate("fewer than two sites have both a record and a position")
        rows = groups.regions_of_influence(attributes[kept], n[kept], station_years)
        return np.where(rows >= 0, kept[rows], -1), list(about.index[kept])
    if covariates:
        raise ValueError("site covariates serve regions of influence; use --regions influence")
    if isinstance(regions, str):
        regions = about[find_column(about, regions)]
    elif isinstance(regions, Mapping | pd.Series):
        regions = pd.Series(regions).rename(index=str).reindex(about.index)
    elif regions is not None and np.shape(regions) != (len(about),):
        raise ValueError(f"regions must name one region for each of the {len(about)} sites")
    labels = np.full(len(about), "all") if regions is None else np.asarray(regions, object)
    kept = np.flatnonzero((n > 0) & ~pd.isna(labels))
    if len(kept) < 2:
        raise NoEstimate(f"fewer than two sites have a region and {LEAST_YEARS} varying years")
    codes, names = pd.factorize(labels[kept])
    rows = grouped(codes, np.bincount(codes).max())[0]
    return np.where(rows >= 0, kept[rows], -1), list(map(str, names))


def _correlations(
    given: float | None, values: np.ndarray | None, members: np.ndarray
) -> np.ndarray:
    if given is not None:
        require(given, lambda r: (r >= 0) & (r < 1), "correlation must be from 0 to under 1")
    elif values is not None:
        used = np.unique(members[members >= 0])
        rows = np.where(members >= 0, np.searchsorted(used, members), -1)
        return groups.correlation(values[used], rows)
    else:
        warn(
            "the years of the values are not known, so the sites are taken as independent; if they "
            "share storms the limits are too narrow, and --correlation says by how much they agree"
        )
    return np.full(len(members), given or 0.0)


def _curves(models: np.ndarray, regions: groups.Regions, rho: np.ndarray, *options: Any) -> Curves:
    rows = [np.flatnonzero(models == name) for name in np.unique(models)]
    parts = [
        growth_curves(str(models[x[0]]), groups.Regions(*(y[x] for y in regions)), rho[x], *options)
        for x in rows
    ]
    return jax.tree.map(lambda *x: np.concatenate(x)[np.argsort(np.concatenate(rows))], *parts)


def _region_table(names: list[str], regions: groups.Regions, found: Measures) -> pd.DataFrame:
    columns = {"region": names, "sites": (regions.n > 0).sum(1), "years": regions.n.sum(1)}
    for labels, values in (
        (["t", "t3", "t4"], regions.mean),
        (["v1", "v2", "v3"], found.v),
        (["h1", "h2", "h3"], found.h),
        ([f"z_{name}" for name in CANDIDATES], found.z),
    ):
        columns |= dict(zip(labels, values.T, strict=True))
    h = found.h[:, 0]
    verdicts = ["homogeneous", "doubtful", "heterogeneous"]
    return pd.DataFrame(
        columns | {"verdict": np.select([h < 1, h < 2, h >= 2], verdicts, "one site")}
    )


def _warn_of(regions: pd.DataFrame, sites: pd.DataFrame) -> None:
    z = regions.filter(like="z_").abs()
    chosen = np.array([z.get(f"z_{x}", z.min(axis=1))[i] for i, x in enumerate(regions["model"])])
    doubts = {
        "heterogeneous, with H1 over 2, so one growth curve does not suit every site": regions["h1"]
        >= 2,
        "not fitted well by the family, with |Z| over 1.64": (chosen > _PASSING_Z)
        & (regions["model"] != "kappa"),
        "not fitted well by any family of three parameters": (chosen > _PASSING_Z)
        & (regions["model"] == "kappa"),
        "of values so far from zero that it may not be a true one, as in temperatures": regions["t"]
        < 0.02,
    }
    for text, where in doubts.items():
        if where.any():
            warn(f"regions that are {text}: {list_columns(regions['region'][where].values, 8)}")
    for text, where in (
        ("are discordant, so check their records", sites["status"] == "discordant"),
        (
            "are left out, for lack of a record or a region",
            (sites["region"] == "") & (sites["n"] > 0),
        ),
    ):
        if where.any():
            warn(f"sites that {text}: {list_columns(sites['site'][where].values, 8)}")


def _described(found: Sites, sites: Any) -> pd.DataFrame:
    if sites is None:
        return found.about
    if not isinstance(table := read_sites(sites), pd.DataFrame):
        table = table.to_dataframe().reset_index()
    rows = rows_for(table, found.about.index.to_numpy())
    rows = (
        rows[~rows.index.duplicated()].reindex(range(len(found.about))).set_axis(found.about.index)
    )
    return rows.join(
        found.about[[x for x in found.about if matching_column(rows.columns, x) is None]]
    )


def regional(
    data: Any,
    *,
    regions: Any = None,
    model: str = "auto",
    periods: Any = None,
    level: float = 0.95,
    replicates: int = 1000,
    correlation: float | None = None,
    sites: Any = None,
    site_covariates: str | Sequence[str] = (),
    station_years: float = 500,
    year_start: int = 1,
    min_coverage: float = 0.8,
    seed: int = 0,
    **reading: Any,
) -> Regional:
    """Regional frequency analysis by L-moments (Hosking and Wallis 1997).

    Args:
        data: yearly maxima or whole series, as a DataFrame with a column for each site, a DataArray
            or files as for `jaxev grid`; an array with a row for each site; records by name; or a
            table of each site's `n`, `mean`, `t`, `t_3` and `t_4`.
        regions: one region by default. Else each site's region, or the column that holds it; or
            "influence", which gives each site its own region of the sites most like it.
        model: glo, gev, lognormal3, pearson3, gpd, gumbel or kappa. "auto" takes the Z nearest zero, and
            the kappa where none passes.
        correlation: between the sites' years. By default it is measured, where the years are known.
        sites: a table of the sites, with their regions, positions or covariates.
        site_covariates: the columns by which sites are alike. By default it is by distance.
        station_years: how many a region of influence gathers.
        reading: the options of `read_record`, for files.
    """
    require_choice("model", model, ["auto", *CURVES])
    require_level(level)
    require_count("replicates", replicates, 100, 100_000)
    require(station_years, lambda x: x > 0, "station_years must be positive")
    periods = read_periods(periods, GEV)
    require(periods, lambda T: T > 1, "for yearly maxima a period must be longer than 1 year")
    covariates = [site_covariates] if isinstance(site_covariates, str) else list(site_covariates)
    settings = Settings(model="gev", year_start=year_start, min_coverage=min_coverage)
    with noted() as notes, jax.enable_x64(True):
        found = read_region(data, settings, reading)
        # A region for each row settles the layout.
        if isinstance(data, np.ndarray | jax.Array) and np.ndim(regions) != 1:
            check_rows_are_sites(np.ma.filled(np.ma.asarray(data, np.float64), np.nan))
        table = found.table.rename_axis("site")
        require_size(len(table), int(table["n"].max()))
        if not table.index.is_unique:
            raise ValueError(
                f"two sites have the name {table.index[table.index.duplicated()][0]!r}"
            )
        status = _statuses(table)
        n = np.where(status == "ok", table["n"], 0)
        members, names = _members(regions, _described(found, sites), n, covariates, station_years)
        seen = np.arange(n.max()) < n[:, None] if found.values is None else ~np.isnan(found.values)
        batch = groups.Regions.of(members, seen, table[["t", "t3", "t4"]].to_numpy())
        rho, tests = (
            _correlations(correlation, found.values, members),
            measures(batch, replicates, seed),
        )
        models = np.full(len(names), model, object)
        if model == "auto":
            best = np.array(list(CANDIDATES), object)[np.abs(tests.z).argmin(1)]
            models = np.where(np.abs(tests.z).min(1) > _PASSING_Z, "kappa", best)
        own = isinstance(regions, str) and regions == "influence"
        curves = _curves(models, batch, rho, periods, level, replicates, seed, own)
        parameters = dict(zip(("loc", "scale", "shape", "h"), curves.parameters.T, strict=True))
        by_region = _region_table(names, batch, tests).assign(
            correlation=rho, model=models, **parameters
        )
        by_region["h"] = by_region["h"].where(models == "kappa")
        row, place = np.nonzero(members[:, : 1 if own else None] >= 0)
        site, (d, critical) = members[row, place], groups.discordancy(batch)
        by_site = table.assign(region="", discordancy=np.nan, status=status).reset_index()
        by_site.loc[site, "region"], by_site.loc[site, "discordancy"] = (
            np.array(names)[row],
            d[row, place],
        )
        by_site.loc[site[d[row, place] > critical[row]], "status"] = "discordant"
        levels = np.full((len(table), len(periods), 3), np.nan)
        levels[site] = table["mean"].to_numpy()[site, None, None] * curves.levels[row, place]
        _warn_of(by_region, by_site)
    return Regional(
        regions=by_region,
        sites=by_site,
        growth=with_limits(curves.growth, region=names, period=periods),
        return_levels=with_limits(levels, site=table.index, period=periods),
        members={k: list(table.index[x[x >= 0]]) for k, x in zip(names, members, strict=True)},
        level=level,
        replicates=replicates,
        name=found.name,
        variable=found.name,
        variable_units=found.units,
        seed=seed,
        warnings=notes,
    )
