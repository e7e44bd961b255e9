"""`jaxev regional`."""

from dataclasses import asdict
from typing import Any

from jaxev.cli.options import Json, ReadingOptions, SavingOptions, SiteOptions
from jaxev.cli.workflow import GridOutput, run_workflow


def regional(
    *files: str,
    reading: ReadingOptions = ReadingOptions(),
    regions: str | None = None,
    places: SiteOptions = SiteOptions(),
    station_years: float = 500,
    model: str = "auto",
    periods: str = "10,100",
    level: float = 0.95,
    replicates: int = 1000,
    correlation: float | None = None,
    year_start: int = 1,
    min_coverage: float = 0.8,
    seed: int = 0,
    saving: SavingOptions = SavingOptions(),
    json: Json = False,
) -> int:
    """Pool sites by regional L-moments: discordancy, heterogeneity, family and growth curves.

    Parameters
    ----------
    files
        Yearly maxima or series, as for jaxev grid; or a table of each site's n, mean, t, t_3 and t_4.
    regions
        The column that names each site's region; or influence, for a region around each site.
    station_years
        How many a region of influence gathers.
    model
        glo, gev, lognormal3, pearson3, gpd, gumbel or kappa; or auto, for the one whose Z is nearest zero.
    periods
        Return periods in years, with commas between.
    level
        The share of the time that an interval should hold the truth.
    replicates
        The number of simulated regions.
    correlation
        That between the sites' years. By default it is measured, where the years are known.
    year_start
        The month in which a year starts.
    min_coverage
        The share of a year that must be observed for its maximum to count.
    seed
        The seed of the simulations.
    """
    if not files:
        raise ValueError("name at least one file")

    def analyse(_: Any) -> Any:
        from jaxev.workflows.regional import run

        return run.regional(
            files,
            regions=regions,
            station_years=station_years,
            model=model,
            periods=periods,
            level=level,
            replicates=replicates,
            correlation=correlation,
            year_start=year_start,
            min_coverage=min_coverage,
            seed=seed,
            **places.keywords(),
            **asdict(reading),
        )

    return run_workflow([*files, *places.files], GridOutput(), saving, json, analyse)
