"""`jaxev smooth` and `jaxev predict`."""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxev.cli.flags import flags_class, keywords_of
from jaxev.cli.options import Json, Maps, Overwrite, SavingOptions
from jaxev.cli.output import print_frame, print_json, print_notes
from jaxev.cli.progress import progress_bar
from jaxev.cli.running import finish_maps
from jaxev.cli.startup import favour_quick_compilation, keep_compiled_code
from jaxev.workflows.fit import MapOptions

if TYPE_CHECKING:
    SiteFlags = MapOptions
else:
    SiteFlags = flags_class(MapOptions, only=("sites", "site_covariates"))

_MOST_PRINTED = 200


def smooth(
    result: str,
    /,
    *,
    out: Path,
    places: SiteFlags = SiteFlags(),
    maps: Maps = None,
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
    """
    favour_quick_compilation()
    keep_compiled_code()
    from jaxev.numerics.notes import collect_notes
    from jaxev.workflows.smoothing.results import smooth_grid
    from jaxev.workflows.storage import load, results_of_maps, save

    unsmoothed = load(result)
    if saving.units is not None:
        # This refuses units that contradict those of the maps.
        results_of_maps(unsmoothed).with_units(saving.units)
    # The maps keep their own notes, which are printed from the file.
    with collect_notes(), progress_bar("Smoothing"):
        smoothed = smooth_grid(unsmoothed, **keywords_of(places))
    save(smoothed, out, overwrite=saving.overwrite)
    inputs = [result] if places.sites is None else [result, str(places.sites)]
    finish_maps(out, maps, saving, inputs, json)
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
    from jaxev.numerics.notes import collect_notes, notes_in_json
    from jaxev.pipeline.meanings import PREDICTIVE_LEVEL
    from jaxev.pipeline.plain_values import json_ready
    from jaxev.report.tables import grid_table, write_csv
    from jaxev.workflows.smoothing.prediction import draw_maps, over_places, predict_levels
    from jaxev.workflows.smoothing.predictive import SMOOTHED_BASIS
    from jaxev.workflows.storage import load, save

    smoothed = load(result)
    with collect_notes() as notes, progress_bar("Smoothing"):
        levels = predict_levels(smoothed, places, periods, level)
        tables = {"return_levels": grid_table(levels).drop(columns="site_number")}
        whole = levels
        if draws:
            drawn = draw_maps(smoothed, draws, places=places, periods=periods, seed=seed)
            tables["over_places"] = over_places(drawn, levels.attrs["level"])
            whole = levels.assign(draws=drawn)
    if out is not None:
        save(whole, out, overwrite=overwrite)
    if csv is not None:
        write_csv(levels, csv, overwrite=overwrite)
    print_notes(notes)
    if json:
        rows = {key: table.to_dict("records") for key, table in tables.items()}
        print_json(json_ready(rows | notes_in_json(notes)))
        return 0
    if PREDICTIVE_LEVEL in levels:
        print(SMOOTHED_BASIS.sentences)
        table = tables["return_levels"]
        predictive = table.pop(PREDICTIVE_LEVEL)
        table.insert(list(table).index("return_level") + 1, PREDICTIVE_LEVEL, predictive)
    for table in tables.values():
        print_frame(table.head(_MOST_PRINTED))
    if len(tables["return_levels"]) > _MOST_PRINTED:
        print(f"\nThe first {_MOST_PRINTED} rows are shown; --csv and --out keep them all.")
    return 0
