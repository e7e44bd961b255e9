"""`jaxev.waves`."""

from collections.abc import Collection
from typing import Any

from jaxev.workflows.metocean.calls import run_on_record
from jaxev.workflows.metocean.storm_settings import require_storm_keywords
from jaxev.workflows.waves import WORKFLOW, WavesOptions
from jaxev.workflows.waves.result import Waves


def waves(
    data: Any,
    value: Any,
    *,
    tz: str | None = None,
    tp: str | None = None,
    depth: float | None = None,
    gamma: float = 3.3,
    heights: str = "forristall",
    crests: str = "forristall-3d",
    duration: str | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    **settings: Any,
) -> Waves:
    """Find the wave height and the crest that one storm exceeds in each return period.

    Every sea state of each storm counts (Tromans and Vanderschuren 1995). For a grid, see
    `analyse_grid`.

    Args:
        data: A DataFrame or Dataset of one site's sea states.
        value: The significant wave height, in metres.
        tz: The column of zero-crossing periods.
        tp: The column of peak periods, in place of `tz`.
        depth: That of the water, in metres.
        gamma: The JONSWAP peak factor, by which one period gives the others.
        heights: Their law: "forristall" or "rayleigh".
        crests: Their law: "forristall-3d" for short-crested seas, "forristall-2d" or "rayleigh".
        duration: That of each sea state, such as "3h". By default it is the record's step.
        missing: Numbers that mean a missing value.
        keep: Numbers that are real, though they look like codes or spikes.
        settings: As for `joint`.

    Returns:
        The single waves. Their `notes` are raised as warnings too.

    Raises:
        ValueError: If the options do not suit each other or the data, or there are too few storms.
    """
    require_storm_keywords(settings)
    options = WavesOptions(
        tz=tz,
        tp=tp,
        depth=depth,
        gamma=gamma,
        heights=heights,
        crests=crests,
        duration=duration,
        **settings,
    )
    return run_on_record(WORKFLOW, Waves, data, value, options, missing, keep)
