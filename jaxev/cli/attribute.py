"""`jaxev attribute`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from jaxev.cli.options import (
    Json,
    ReadingOptions,
    SavingOptions,
    Seed,
    WindowOptions,
    YearlyOptions,
)
from jaxev.cli.workflow import GridOutput, open_grid, run_workflow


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
    resamples: int = 1000,
    seed: Seed = 0,
    window: WindowOptions = WindowOptions(),
    yearly: YearlyOptions = YearlyOptions(),
    target: GridOutput = GridOutput(),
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
    resamples
        The number of resamples in a bootstrap.
    """
    options: dict[str, Any] = {"covariate": covariate, "covariates": covariates, "cooler": cooler}
    options |= {"event": event, "size": size, "at": at, "exclude_event": exclude_event}
    options |= {"kind": kind, "model": model, "minima": minima, "interval": interval}
    options |= {"resamples": resamples, "seed": seed} | asdict(window) | asdict(yearly)
    own = covariate if covariates is None else ()

    def analyse(show: Any) -> Any:
        from jaxev.records.gridded import open_fields
        from jaxev.records.reading import read_record
        from jaxev.workflows.attribution import run

        if target.out is None:
            record = read_record(files, companions=own, minima=minima, **asdict(reading))
            return run.attribute(record, record.columns[0], **options)
        along = {
            x: open_fields(files, covariate=x, **asdict(reading))["covariate"].load() for x in own
        }
        grid = open_grid(files, reading)
        return run.attribute((grid.pop("data"), along), progress=show, **grid, **options)

    inputs = [*files, *([] if covariates is None else [str(covariates)])]
    return run_workflow(inputs, target, saving, json, analyse)
