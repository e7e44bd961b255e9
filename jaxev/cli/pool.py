"""`jaxev pool`."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING

from jaxev.cli.options import Json, ReadingOptions, SavingOptions
from jaxev.cli.output import complain, print_json, print_table
from jaxev.cli.progress import progress_bar
from jaxev.cli.saving import save_results
from jaxev.cli.startup import favour_quick_compilation, keep_compiled_code

if TYPE_CHECKING:
    from jaxev.workflows.pooling import Pooled


def pool(
    file: str,
    /,
    *,
    threshold: float,
    years: float | None = None,
    reading: ReadingOptions = ReadingOptions(),
    separation: str = "48h",
    unlisted: str | None = None,
    periods: str = "10,100",
    interval: str = "deflated-profile",
    level: float = 0.95,
    resamples: int = 1000,
    seed: int = 0,
    saving: SavingOptions = SavingOptions(),
    json: Json = False,
) -> int:
    """Fit one GPD to neighbouring sites, with intervals that allow for their dependence.

    Parameters
    ----------
    file
        A table with one row a storm and one column a site; or series, as a table or as NetCDF.
    threshold
        Values above this are exceedances.
    years
        The length of the record. The default comes from its times.
    separation
        Where there are times, a lull at all sites longer than this ends a storm.
    unlisted
        What the times with no row are: quiet, where only high values are listed, or missing.
    periods
        Return periods in years, with commas between.
    interval
        deflated-profile, or studentised-bootstrap, which runs short.
    level
        The share of the time that an interval should hold the truth.
    resamples
        The number of resamples of the storms.
    seed
        The seed of the resampling.
    """
    favour_quick_compilation()
    keep_compiled_code()
    from jaxev.distributions import GPD
    from jaxev.records.storm_table import StormTable, match_storms, read_sites
    from jaxev.workflows import pooling
    from jaxev.numerics.notes import collected_warnings
    from jaxev.pipeline.periods import read_periods

    with collected_warnings() as notes, progress_bar("Fitting"):
        table = read_sites(file, **asdict(reading))
        storms = (
            match_storms(table, threshold, separation, unlisted)
            if table.index.name == "time"
            else StormTable(table, None)
        )
        if (length := storms.years if years is None else years) is None:
            raise ValueError(
                "the table has no times, so give the length of the record with --years"
            )
        result = pooling.pool(
            storms.peaks,
            threshold=threshold,
            years=length,
            periods=read_periods(periods, GPD),
            level=level,
            resamples=resamples,
            seed=seed,
            interval=interval,
        )
    result = replace(result, units=table.attrs.get("variable_units"))
    span = storms.peaks.attrs.get("span_years")
    for note in notes:
        complain("warning", note)
    if json:
        print_json(result.to_dict() | {"span_years": span, "warnings": notes})
    else:
        _print_pooled(result, span)
    save_results(result, saving, [file], notes, seed)
    return 0


def _print_pooled(result: "Pooled", span: float | None) -> None:
    print(f"Data      {result.describe()}" + (f" (span {span:.2f})" if span else ""))
    print(f"Model     one gpd for {result.fit.n} values over {result.fit.threshold:g}")
    print(f"Interval  {100 * result.level:g}% {result.interval}")
    table = result.table()
    print_table([name.replace("_", " ") for name in table.columns], table.to_numpy())
