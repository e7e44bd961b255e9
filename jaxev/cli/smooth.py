"""`jaxev smooth` and `jaxev predict`."""

from pathlib import Path

from jaxev.cli.grid import present_grid
from jaxev.cli.options import Json, Overwrite, SavingOptions, SiteOptions
from jaxev.cli.output import complain, print_frame, print_json
from jaxev.cli.progress import progress_bar
from jaxev.cli.startup import favour_quick_compilation, keep_compiled_code

_MOST_PRINTED = 200


def smooth(
    result: str,
    /,
    *,
    out: Path,
    places: SiteOptions = SiteOptions(),
    maps: Path | None = None,
    saving: SavingOptions = SavingOptions(),
    json: Json = False,
) -> int:
    """Borrow strength from neighbours, in a result that jaxev grid has saved.

    Parameters
    ----------
    result
        The output of jaxev grid.
    out
        The smoothed result: a name that ends in .nc or .zarr.
    maps
        Draw the return level, its interval's width and xi in this .png, .pdf or .svg file.
    """
    favour_quick_compilation()
    keep_compiled_code()
    from jaxev.numerics.notes import collected_warnings
    from jaxev.numerics.status import count_statuses
    from jaxev.workflows.smoothing.results import smooth_grid
    from jaxev.workflows.storage import load, save

    with collected_warnings() as notes, progress_bar("Smoothing"):
        found = smooth_grid(load(result), **places.keywords())
    save(found, out, overwrite=saving.overwrite)
    files = [result, *places.files]
    present_grid(out, count_statuses(found["status"].values), notes, files, maps, saving, json)
    return 0


def predict(
    result: str,
    places: str,
    /,
    *,
    periods: str | None = None,
    level: float | None = None,
    draws: int = 0,
    seed: int = 0,
    out: Path | None = None,
    csv: Path | None = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> int:
    """Give return levels where there is no record, from a smoothed result.

    Parameters
    ----------
    result
        The output of jaxev smooth, or of jaxev grid --smooth.
    places
        A table or a NetCDF file of positions, with any covariates that the map uses.
    periods
        Return periods in years, with commas between. By default those of the result.
    level
        The share of the time that an interval should hold the truth.
    draws
        Make this many joint draws, and give the largest and the mean level over the places.
    seed
        The seed of the draws.
    out
        Keep the levels, and any draws, in this .nc or .zarr file.
    csv
        Write the table of levels to this .csv file.
    """
    favour_quick_compilation()
    keep_compiled_code()
    from jaxev.numerics.notes import collected_warnings
    from jaxev.report.tables import grid_table, write_csv
    from jaxev.pipeline.results import json_ready
    from jaxev.workflows.grid.output import save
    from jaxev.workflows.smoothing.prediction import draw_maps, over_places, predict_levels
    from jaxev.workflows.storage import load

    with collected_warnings() as notes, progress_bar("Smoothing"):
        found = predict_levels(smoothed := load(result), places, periods, level)
        drawn = (
            draw_maps(smoothed, draws, places=places, periods=periods, seed=seed) if draws else None
        )
    tables = {"return_levels": grid_table(found).drop(columns="site_number")}
    if drawn is not None:
        tables["over_places"] = over_places(drawn, found.attrs["level"])
    if out is not None:
        save(found if drawn is None else found.assign(draws=drawn), out, overwrite)
    if csv is not None:
        write_csv(found, csv, overwrite=overwrite)
    for note in notes:
        complain("warning", note)
    if json:
        print_json(
            json_ready({k: x.to_dict("records") for k, x in tables.items()} | {"warnings": notes})
        )
    else:
        for table in tables.values():
            print_frame(table.head(_MOST_PRINTED))
        if len(tables["return_levels"]) > _MOST_PRINTED:
            print(f"\nThe first {_MOST_PRINTED} rows are shown; --csv and --out keep them all.")
    return 0
