"""`jaxev grid`."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from jaxev.cli.destinations import check_outputs
from jaxev.cli.options import (
    AnalysisOptions,
    JointOptions,
    Json,
    ReadingOptions,
    SavingOptions,
    SiteOptions,
    WaveOptions,
)
from jaxev.cli.output import complain, print_frame, print_json, print_table
from jaxev.cli.progress import progress_bar
from jaxev.cli.saving import save_results
from jaxev.cli.startup import favour_quick_compilation, join_other_processes, keep_compiled_code

# These take so little time for each site that compiling matters more, even on a global grid.
_QUICK_INTERVALS = (None, "none", "delta", "profile", "calibrated")


def grid(
    *files: str,
    out: Path,
    reading: ReadingOptions = ReadingOptions(),
    options: AnalysisOptions = AnalysisOptions(),
    threshold_map: Path | None = None,
    smooth: bool = False,
    places: SiteOptions = SiteOptions(),
    cross_validate: bool = False,
    together: JointOptions = JointOptions(),
    sea: WaveOptions = WaveOptions(),
    maps: Path | None = None,
    chunk_size: int | None = None,
    scheduler: str | None = None,
    overwrite: Annotated[bool, Parameter(parse=False)] = False,
    restart: bool = False,
    float32: bool = False,
    distributed: bool = False,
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
    threshold_map
        A NetCDF file or Zarr store with a threshold for each site.
    smooth
        Borrow strength from each site's neighbours. The sites' own results are kept as raw_*.
    cross_validate
        Score the smoothing on held-out years and sites. It takes about ten times as long.
    maps
        Draw the return level, its interval's width and xi in this .png, .pdf or .svg file.
    chunk_size
        The sites that are read, fitted and saved together.
    scheduler
        The address of a Dask scheduler, whose workers can read the same files.
    restart
        Discard the saved chunks of an unfinished run.
    float32
        Fit in single precision, which most accelerators are far faster at.
    distributed
        Share the sites with the other processes that SLURM or MPI has started with this command.
    """
    # The flag arrives in `saving`. Programs that call this function pass it by itself.
    saving = replace(saving, overwrite=overwrite or saving.overwrite)
    if sea.keywords():
        _require_metres(saving.units, reading.value or "")
    by_likelihood = options.method in (None, "mle") and not options.is_boxcox
    if by_likelihood and options.interval in _QUICK_INTERVALS:
        favour_quick_compilation()
    keep_compiled_code()
    if distributed:
        join_other_processes()
    from jaxev.numerics.notes import collected_warnings
    from jaxev.workflows.fit.calls import write_grid
    from jaxev.pipeline.grid.workers import leads

    with collected_warnings() as notes, progress_bar("Fitting") as show:
        counts = write_grid(
            files,
            out,
            threshold_map=threshold_map,
            chunk_size=chunk_size,
            scheduler=scheduler,
            overwrite=saving.overwrite,
            restart=restart,
            progress=show,
            reading_progress=partial(show, doing="Reading times"),
            float32=float32,
            smooth=smooth,
            cross_validate=cross_validate,
            companions=together.companions,
            waves=sea.keywords(),
            **together.model(),
            **places.keywords(),
            **asdict(reading),
            **asdict(options),
        )
    if leads():
        present_grid(out, counts, notes, [*files, *places.files], maps, saving, json)
    return 0


def _require_metres(given: str | None, value: str) -> None:
    from jaxev.records.units import merged_units, plain_units

    if plain_units(merged_units({}, given, value).get(value, "m")) != "m":
        raise ValueError(
            "single waves need heights in metres; convert the file, and give --units m"
        )


def present_grid(
    out: Path,
    counts: dict[str, int],
    notes: list[str],
    files: list[str],
    maps: Path | None,
    saving: SavingOptions,
    as_json: bool,
) -> None:
    from jaxev.numerics.status import Status
    from jaxev.workflows.grid.output import open_result
    from jaxev.workflows.smoothing.results import cross_validation_table

    # What is said of some samples in a chunk is in the statuses already.
    notes = [note for note in notes if " samples" not in note]
    for note in notes:
        complain("warning", note)
    with open_result(out) as result:
        device = result.attrs["device"]
        scores = cross_validation_table(result) if "cross_validation" in result.attrs else None
        if as_json:
            found: dict[str, Any] = {"out": str(out), "statuses": counts, "device": device}
            if scores is not None:
                found["cross_validation"] = scores.to_dict("records")
            print_json(found | {"warnings": notes})
        else:
            print(f"Wrote {out}\nDevice: {device}")
            print_table(
                ["status", "sites", "meaning"],
                ([x, f"{count:,}", Status[x.upper()].message] for x, count in counts.items()),
            )
            if scores is not None:
                print_frame(scores, "Scores on held-out data; less is better")
        if maps is not None:
            from jaxev.report.maps import summary_maps

            # A file may have appeared during the work.
            check_outputs({"maps": maps}, files, saving.overwrite, None)
            summary_maps(result).savefig(maps, dpi=130)
        save_results(result, saving, files, notes)
