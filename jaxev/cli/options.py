"""Options that several commands share."""

from dataclasses import dataclass
from typing import Annotated

from cyclopts import Parameter

from jaxev.sites.settings import Settings

Json = Annotated[bool, Parameter(help="Print one JSON object, and nothing else.")]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class AnalysisOptions(Settings):
    __doc__ = Settings.__doc__
    periods: str | None = None
    delta: str | None = None
    months: str | None = None
    lam_range: str = "0,4"
    covariate: Annotated[tuple[str, ...], Parameter(consume_multiple=False)] = ()


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """How to read the files.

    Parameters
    ----------
    value
        The column to analyse, where there is more than one choice.
    time
        The column of times, several with commas between, or none.
    date_order
        day-first, month-first or by-sequence, where the file leaves it open.
    decimal
        The decimal mark, where the file leaves it open.
    """

    value: str | None = None
    time: str | None = None
    date_order: str | None = None
    decimal: str | None = None
