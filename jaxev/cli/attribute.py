"""`jaxev attribute`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from jaxev.cli.metocean import Out, Overwrite
from jaxev.cli.options import Json, ReadingOptions, SavingOptions
from jaxev.cli.output import complain, present_findings, print_json, print_table, progress_bar
from jaxev.cli.saving import save_results
from jaxev.cli.startup import favour_quick_compilation, keep_compiled_code
from jaxev.workflows.safety import check_destination, require_apart


def attribute(
    *files: str,
    covariate: Annotated[tuple[str, ...], Parameter(consume_multiple=False)],
    cooler: float,
    event: int | None = None,
    reading: ReadingOptions = ReadingOptions(),
    size: float | None = None,
    at: float | None = None,
    kind: str = "shift",
    model: str = "gev",
    minima: bool = False,
    exclude_event: bool = False,
    covariates: Path | None = None,
    interval: str = "equal-tailed",
    level: float = 0.95,
    resamples: int = 1000,
    seed: int = 0,
    year_start: int = 1,
    min_coverage: float = 0.8,
    out: Out = None,
    overwrite: Overwrite = False,
    saving: SavingOptions = SavingOptions(),
    json: Json = False,
) -> int:
    """Find how much more likely, and more intense, an event has become.

    Parameters
    ----------
    files
        One value a year, or a series to take each year's extreme from; with --out, a grid.
    covariate
        Such as smoothed global temperature. Repeat it for others, which keep their values of the
        event's year in both climates.
    cooler
        How much lower the first covariate was in the cooler climate, such as 1.2.
    event
        Its year.
    size
        That of the event, in place of the record's value in its year.
    at
        The first covariate in the event's climate, in place of its value in the event's year.
    kind
        shift moves the distribution, as for temperature; scale stretches it, as for rain.
    model
        gev or gumbel for extremes; normal or lognormal for a season's mean.
    minima
        The event is a low.
    exclude_event
        Leave the event's year out of the fit.
    covariates
        A table of them by year, where they are not in the data.
    interval
        equal-tailed, of the posterior; bootstrap; or none.
    level
        The share of the time that an interval should hold the truth.
    resamples
        The number of resamples in a bootstrap.
    seed
        The seed of anything random.
    year_start
        The month in which a year starts.
    min_coverage
        The share of a year that must be observed for its extreme to count.
    """
    options: dict[str, Any] = {
        "covariate": covariate,
        "cooler": cooler,
        "event": event,
        "size": size,
        "at": at,
    }
    options |= {"kind": kind, "model": model, "minima": minima, "exclude_event": exclude_event}
    options |= {
        "covariates": covariates,
        "interval": interval,
        "level": level,
        "resamples": resamples,
    }
    options |= {"seed": seed, "year_start": year_start, "min_coverage": min_coverage}
    saving.check(inputs := [*files, *([] if covariates is None else [str(covariates)])])
    if out is not None:
        require_apart([out], inputs)
        check_destination(out, overwrite)
    favour_quick_compilation()
    keep_compiled_code()
    from jaxev.numerics.notes import collected_warnings
    from jaxev.numerics.status import count_statuses
    from jaxev.records.gridded import open_fields
    from jaxev.records.reading import read_record
    from jaxev.workflows.attribution import run
    from jaxev.workflows.storage import save

    own = covariate if covariates is None else ()
    if out is None:
        with collected_warnings() as notes:
            record = read_record(files, companions=own, minima=minima, **asdict(reading))
            result = run.attribute(record, record.columns[0], **options)
        present_findings(result := replace(result, warnings=notes), json)
        save_results(result, saving, inputs)
        return 0
    with collected_warnings() as notes, progress_bar("Fitting") as show:
        along = {
            x: open_fields(files, covariate=x, **asdict(reading))["covariate"].load() for x in own
        }
        data = open_fields(files, **asdict(reading))["values"], along
        maps = run.attribute(
            data,
            time=reading.time,
            missing=reading.missing,
            keep=reading.keep,
            progress=show,
            **options,
        )
    save(maps, out, overwrite=overwrite)
    for note in notes:
        complain("warning", note)
    counts = count_statuses(maps["status"].values)
    if json:
        print_json({"out": str(out), "statuses": counts, "warnings": notes})
    else:
        print(f"Wrote {out}")
        print_table(["status", "sites"], counts.items())
    save_results(maps, saving, inputs, notes)
    return 0
