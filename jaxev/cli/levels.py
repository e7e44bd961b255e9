"""`jaxev fit` and `jaxev grid`: one workflow, with the flags of a site or with those of a grid."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from jaxev.cli.flags import Groups, flags_class, keywords_of, refuse_misspelt_options
from jaxev.cli.options import (
    AnalysisOptions,
    ExecutionOptions,
    Json,
    Maps,
    ReadingOptions,
    SavingOptions,
)
from jaxev.cli.running import Request, grid_command, site_command
from jaxev.workflows.fit import WORKFLOW, HistoryOptions, MapOptions
from jaxev.workflows.waves import SingleWaveOptions

if TYPE_CHECKING:
    HistoryFlags = HistoryOptions
    MapFlags = MapOptions
    WaveFlags = SingleWaveOptions
else:
    HistoryFlags = flags_class(HistoryOptions, group=Groups.MODEL)
    MapFlags = flags_class(MapOptions, group=Groups.GRID)
    WaveFlags = flags_class(SingleWaveOptions, group=Groups.SEA)


def fit(
    *files: Annotated[str, Parameter(help=WORKFLOW.files, allow_leading_hyphen=True)],
    reading: ReadingOptions = ReadingOptions(),
    options: AnalysisOptions = AnalysisOptions(),
    history: HistoryFlags = HistoryFlags(),
    saving: SavingOptions = SavingOptions(),
    json: Json = False,
) -> int:
    """Find the return levels of one site, from a series or from independent extremes."""
    refuse_misspelt_options(files, "fit")
    keywords = keywords_of(options, history)
    return site_command(Request(WORKFLOW, files, keywords, reading, saving, json))


def grid(
    *files: str,
    out: Path,
    reading: ReadingOptions = ReadingOptions(),
    options: AnalysisOptions = AnalysisOptions(),
    map_options: MapFlags = MapFlags(),
    waves: WaveFlags = WaveFlags(),
    execution: ExecutionOptions = ExecutionOptions(),
    maps: Maps = None,
    saving: SavingOptions = SavingOptions(),
    json: Json = False,
) -> int:
    """Find the return levels of every site of a grid. After a stop, the same command carries on.

    Parameters
    ----------
    files
        NetCDF (one file, or several along time), Zarr, or a table with one column a station.
    out
        The result: a name that ends in .nc or .zarr.
    """
    keywords = keywords_of(options, map_options)
    if waves != WaveFlags():
        keywords["waves"] = keywords_of(waves)
    request = Request(WORKFLOW, files, keywords, reading, saving, json, execution)
    return grid_command(request, out, maps)
