"""`jaxev.analyse`, `jaxev.analyse_grid` and `jaxev.write_grid`."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxev.numerics.notes import warn
from jaxev.numerics.texts import as_tuple
from jaxev.pipeline.datasets import notes_in
from jaxev.pipeline.grid.source import aligned
from jaxev.pipeline.settings import Execution, Progress, Reading, Settings
from jaxev.pipeline.terms import covariate_names
from jaxev.records.containers import Source
from jaxev.records.declarations import masked_in_memory
from jaxev.records.time_axes import find_time
from jaxev.workflows.fit import WORKFLOW, FitOptions
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.runner import raise_notes, run_at_site, run_on_grid, write_workflow

if TYPE_CHECKING:
    import xarray as xr


def analyse(
    data: Any,
    value: Any | None = None,
    *,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    values_are: str | None = None,
    rescale: Sequence[str] = (),
    units: str | Mapping[str, str] | None = None,
    **settings: Any,
) -> Analysis:
    """Draw the extremes from one site's data, fit them, and find return levels with their limits.

    Args:
        data: A pandas Series or DataFrame or a DataArray with times; or extremes that are
            independent already, as an array or an `Extremes`.
        value: The column to use, where a DataFrame has several numeric ones.
        missing: Numbers that mean a missing value.
        keep: Numbers that are real, though they look like codes or spikes.
        values_are: "instants", "means", "rates", "amounts" or "accumulations", where the data
            leave it open.
        rescale: Factors for stretches that are in other units, such as "2004..2012=1000".
        units: Where the data declare none: such as "m", or "hs=m,dir=rad". Nothing is converted.
        settings: The fields of `jaxev.Settings`, which are the options of `jaxev fit`.

    Returns:
        The analysis. Its `notes` hold whatever deserves a second look, and no warning is raised.

    Raises:
        ValueError: If the settings do not suit each other or the data.

    Example:
        >>> import jaxev
        >>> analysis = analyse(jaxev.goda_sample(), periods=50)
        >>> round(float(analysis.return_levels.loc[50, "estimate"]), 2)
        8.34
    """
    reading = Reading(
        value=value,
        missing=tuple(missing),
        keep=tuple(keep),
        values_are=values_are,
        rescale=as_tuple(rescale),
        units=units,
    )
    analysis = run_at_site(WORKFLOW, data, FitOptions(**settings), reading)
    assert isinstance(analysis, Analysis)
    return analysis


def analyse_grid(
    data: "xr.DataArray",
    *,
    time: str | None = None,
    threshold: Any = None,
    covariate: Any = None,
    direction: Any = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    keep_flagged: bool = False,
    float32: bool = False,
    smooth: bool = False,
    sites: Any = None,
    site_covariates: Any = (),
    cross_validate: bool = False,
    companions: Any = (),
    waves: Mapping[str, Any] | None = None,
    dependence_quantile: float = 0.7,
    constrained: bool = True,
    values_are: str | None = None,
    rescale: Sequence[str] = (),
    units: str | Mapping[str, str] | None = None,
    **settings: Any,
) -> "xr.Dataset":
    """Find the return levels of every site of an xarray DataArray.

    Args:
        data: Series or ready-made maxima, with any other dimensions in any order.
        time: The dimension along which the samples lie, where it is not clear.
        threshold: A number, "auto", or a map as a DataArray; or give `quantile`.
        covariate: For a trend: "year" or the name of a coordinate, several such names, or one
            value for each time.
        direction: A DataArray like `data`, or the name of such a coordinate. The model varies
            with it, and sectors get their levels; or with `peak_sector` it selects the data.
        missing: Numbers that mean a missing value.
        keep: Numbers that are real, though they look like codes or spikes.
        keep_flagged: Keep values outside the valid range, or marked bad by a coordinate of flags.
        float32: Fit in single precision, which most accelerators are far faster at.
        smooth: Borrow strength from neighbours. The result is then computed at once.
        sites: The sites' positions and covariates, as for `smooth_grid`.
        site_covariates: The covariates that smoothing uses, as for `smooth_grid`.
        cross_validate: Score the smoothing on held-out years and sites; see
            `cross_validation_table`.
        companions: Other variables on the same grid, by name, whose medians at each return level
            are wanted.
        waves: For single heights and crests, the options of `jaxev.waves`, such as
            {"tz": a DataArray, "depth": a number or a DataArray}.
        dependence_quantile: As for `jaxev.joint`.
        constrained: As for `jaxev.joint`.
        values_are: "instants", "means", "rates", "amounts" or "accumulations", where the data
            leave it open.
        rescale: Factors for stretches that are in other units, such as "2004..2012=1000".
        units: Where the data declare none: such as "m", or "hs=m,dir=rad". Nothing is converted.
        settings: The other fields of `jaxev.Settings`, which are the options of `jaxev grid`.

    Returns:
        A Dataset, which docs/format.md describes. Its `cautions` say where a second look is
        needed, and for data in memory they are warnings too. Data that are backed by Dask give a
        lazy result, which the current scheduler or Client computes.

    Raises:
        ValueError: If the settings do not suit each other or the data.
    """
    import xarray as xr

    if not isinstance(data, xr.DataArray):
        raise ValueError(
            f"expected an xarray DataArray, such as dataset['hs'], not {type(data).__name__}"
        )
    if np.ndim(threshold):
        settings["threshold_map"] = threshold
    elif threshold is not None:
        settings["threshold"] = threshold if isinstance(threshold, str) else float(threshold)
    if direction is not None:
        data, settings["direction"] = _with_directions(data, direction, keep_flagged)
    if covariate is not None:
        data, settings["covariate"] = _with_covariate(data, covariate, time, settings)
    options = FitOptions(
        float32=float32,
        smooth=smooth,
        sites=sites,
        site_covariates=site_covariates,
        cross_validate=cross_validate,
        companions=companions,
        waves=waves,
        dependence_quantile=dependence_quantile,
        constrained=constrained,
        **settings,
    )
    reading = Reading(
        time=time,
        missing=tuple(missing),
        keep=tuple(keep),
        keep_flagged=keep_flagged,
        values_are=values_are,
        rescale=as_tuple(rescale),
        units=units,
    )
    maps = run_on_grid(WORKFLOW, data, options, reading)
    raise_notes(notes_in(maps))
    return maps


def _with_directions(data: "xr.DataArray", direction: Any, keep_flagged: bool) -> tuple[Any, str]:
    """The data with their directions as a coordinate, and its name."""
    if isinstance(direction, str):
        return data, direction
    if hasattr(direction, "dims"):
        direction = masked_in_memory(direction, keep_flagged)
    direction = aligned("direction", direction, data, list(map(str, data.dims)))
    name = "direction" if direction.name in (None, data.name) else str(direction.name)
    return data.assign_coords({name: direction.variable}), name


def _with_covariate(
    data: "xr.DataArray", covariate: Any, time: str | None, settings: Mapping[str, Any]
) -> tuple[Any, Any]:
    """The data with any values of a covariate as a coordinate, and the covariates' names."""
    is_names = isinstance(covariate, tuple | list) and all(isinstance(x, str) for x in covariate)
    if is_names or isinstance(covariate, str):
        return data, covariate
    naming = {key: settings[key] for key in ("model", "terms", "direction") if key in settings}
    name = next(iter(covariate_names(Settings(**naming)).lines), "covariate")
    dim, _ = find_time(data, time)
    values = aligned("covariate", covariate, data, [dim])
    return data.assign_coords({name: values.variable}), name


def write_grid(
    sources: Source | Sequence[Source],
    out: Source,
    value: str | None = None,
    *,
    time: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    missing: Sequence[float] = (),
    keep: Sequence[float] = (),
    site: str | None = None,
    keep_flagged: bool = False,
    threshold_map: Source | None = None,
    chunk_size: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    restart: bool = False,
    progress: Progress | None = None,
    reading_progress: Progress | None = None,
    float32: bool = False,
    smooth: bool = False,
    sites: Any = None,
    site_covariates: Any = (),
    cross_validate: bool = False,
    companions: Any = (),
    waves: Mapping[str, Any] | None = None,
    dependence_quantile: float = 0.7,
    constrained: bool = True,
    sheet: str | None = None,
    bad_flag: Sequence[str] = (),
    values_are: str | None = None,
    rescale: Sequence[str] = (),
    units: str | Mapping[str, str] | None = None,
    patience: float | None = None,
    **settings: Any,
) -> dict[str, int]:
    """Write the return levels of every site of a grid's files, as `jaxev grid` does.

    After a stop, the same call carries on. Under `jax.distributed`, call this in every process:
    they share the sites, one writes the output, and each returns once it is written.

    Args:
        sources: NetCDF (one file, or several along time), Zarr, or a table of stations.
        out: The result, a name that ends in .nc or .zarr.
        value: The variable to analyse. This and the other options of reading (`time`,
            `date_order`, `decimal`, `missing`, `keep`, `site`, `keep_flagged`, `sheet`,
            `bad_flag`, `values_are`, `rescale` and `units`) are those of `read_record`.
        threshold_map: A NetCDF file or Zarr store with a threshold for each site.
        chunk_size: The sites that are read, fitted and saved together.
        scheduler: The address of a Dask scheduler, whose workers can read the same files.
        overwrite: Replace the output if it exists.
        restart: Discard the saved chunks of an unfinished run.
        progress: Called with the chunks that are done, and their total.
        reading_progress: Called while a file is read along time, with the times that are read
            and their total.
        patience: The seconds to wait for a slow process before others do its work (60), and for a
            Dask cluster with no workers left to get one (300).
        settings: The fields of `jaxev.Settings`. These and the other options are those of
            `analyse_grid`, with each variable given by its name.

    Returns:
        The number of sites that have each status.

    Raises:
        ValueError: If the settings do not suit the data, or no site has an estimate.
        ConnectionError: If a Dask cluster loses its scheduler, or all its workers.
    """
    options = FitOptions(
        threshold_map=None if threshold_map is None else Path(threshold_map),
        float32=float32,
        smooth=smooth,
        sites=Path(sites) if isinstance(sites, str | os.PathLike) else sites,
        site_covariates=site_covariates,
        cross_validate=cross_validate,
        companions=companions,
        waves=waves,
        dependence_quantile=dependence_quantile,
        constrained=constrained,
        **settings,
    )
    reading = Reading(
        value=value,
        time=time,
        date_order=date_order,
        decimal=decimal,
        missing=tuple(missing),
        keep=tuple(keep),
        site=site,
        keep_flagged=keep_flagged,
        sheet=sheet,
        bad_flag=as_tuple(bad_flag),
        values_are=values_are,
        rescale=as_tuple(rescale),
        units=units,
    )
    execution = Execution(
        chunk_size=chunk_size,
        scheduler=scheduler,
        restart=restart,
        overwrite=overwrite,
        progress=progress,
        reading_progress=reading_progress,
        patience=patience,
    )
    written = write_workflow(WORKFLOW, sources, out, options, reading, execution)
    warn(*written.notes)
    return written.statuses
