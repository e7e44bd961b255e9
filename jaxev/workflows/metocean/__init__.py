"""What `jaxev joint`, `jaxev waves` and `jaxev response` share. Nothing heavy is imported here."""

from collections.abc import Sequence
from dataclasses import dataclass

from jaxev.pipeline.options import option

TOPIC = "A metocean design basis"
COMPANION_FLAGS = ("--with", "--companion")
# The start of the CSV file of a grid's levels.
GRID_CSV_START = r"site_number,(.*,)?span_years[,\n]"


@dataclass(frozen=True, kw_only=True)
class StormOptions:
    """How storms are found, and which levels are given.

    Parameters
    ----------
    threshold
        Of the value, for its GPD; or auto. By default it is the quantile.
    quantile
        The threshold as a quantile: by default 0.99 of a series, and 0.7 of a list of storms.
    years
        The observed length of the record. The default comes from its times.
    unlisted
        What the times with no row are: quiet, or missing.
    members
        The column or dimension that labels the runs of an ensemble.
    periods
        Return periods in years, with commas between. The default is 1,10,100.
    resamples
        The number of resamples of the storms, or of draws. On a grid, 200 will do.
    """

    threshold: float | str | None = None
    quantile: float | None = None
    separation: str = option("48h", needs="times")
    years: float | None = None
    unlisted: str | None = option(None, needs="times")
    members: str | None = option(None, needs="times")
    months: str | tuple[int, ...] | None = option(None, needs="times")
    periods: str | tuple[float, ...] | None = option(None, needs="times or `years=`")
    level: float = 0.95
    resamples: int = 1000
    seed: int = 0


def as_names(names: str | Sequence[str]) -> tuple[str, ...]:
    """Return one name or several as a tuple."""
    if isinstance(names, str):
        return (names,)
    return tuple(names)
