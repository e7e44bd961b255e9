"""`jaxev fit`."""

from dataclasses import asdict
from typing import Annotated

from cyclopts import Parameter

from jaxev.cli.options import AnalysisOptions, Json, ReadingOptions
from jaxev.cli.output import present
from jaxev.cli.startup import keep_compiled_code


def fit(
    *files: Annotated[str, Parameter(help="One record, in one file or several.")],
    reading: ReadingOptions = ReadingOptions(),
    options: AnalysisOptions = AnalysisOptions(),
    json: Json = False,
) -> int:
    """Find the return levels of one site, from a series or from independent extremes."""
    keep_compiled_code()
    from jaxev.records.reading import read_record
    from jaxev.sites.site import analyse

    choices = asdict(reading)
    only_bounds = reading.value is None and options.lower and options.upper
    if only_bounds:
        choices["value"] = [options.lower, options.upper]
    record = read_record(files, **choices)
    return present(
        analyse(record, None if only_bounds else record.columns[0], **asdict(options)), json
    )
