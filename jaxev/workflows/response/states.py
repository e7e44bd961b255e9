"""One site's whole record, divided into storms for a response."""

import numpy as np

from jaxev.metocean.responses import SeaStates
from jaxev.metocean.storms import between_lulls, durations
from jaxev.numerics.notes import Note, warn
from jaxev.records.series import as_seconds
from jaxev.workflows.metocean.site import SeaSite

_SHARE_LOST_WORTH_A_NOTE = 0.01


def states_of(site: SeaSite, duration: str | None) -> SeaStates:
    """Return the sea states that have every variable. `duration` replaces the record's step."""
    extreme_count = np.int32(len(site.require_analysis().extremes))
    seas = site.seas
    is_complete = ~np.isnan(sum(site.columns.values()))
    places = np.flatnonzero(is_complete)
    share_lost = 1 - len(places) / (~np.isnan(seas.values)).sum()
    if share_lost > _SHARE_LOST_WORTH_A_NOTE:
        text = (
            f"{share_lost:.0%} of the sea states lack a variable, and are taken as missing at "
            "random"
        )
        warn(Note.warning("states_lack_a_variable", text))

    if duration is not None:
        lengths = np.full(len(places), as_seconds(duration, "duration"))
    elif seas.seconds is not None:
        lengths = durations(seas.seconds, seas.values, places[None])[0]
    else:
        lengths = np.full(len(places), np.nan)
    seconds = None if seas.seconds is None else seas.seconds[places]
    storm = between_lulls(seconds, seas.values[0, places], seas.separation)
    return SeaStates(
        columns={name: values[places] for name, values in site.columns.items()},
        seconds=lengths,
        storm=storm,
        years=seas.years[0] * (1 - share_lost),
        extremes=extreme_count,
        storms=int(storm[-1]) + 1,
    )
