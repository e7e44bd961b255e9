"""`jaxev demo`."""

from jaxev.cli.options import Json
from jaxev.cli.output import present
from jaxev.cli.startup import keep_compiled_code


def demo(*, json: Json = False) -> int:
    """Find return levels for Goda's 21 storm-peak wave heights, which ship with the package."""
    keep_compiled_code()
    from jaxev.records.goda import goda_sample
    from jaxev.sites.site import analyse

    if not json:
        print("Significant wave heights in metres, from Goda (1988).\n")
    return present(analyse(goda_sample(), periods=(10, 50, 100)), json)
