"""`jaxev joint`, `jaxev waves` and `jaxev response`."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Annotated, Any

from cyclopts import Parameter

from jaxev.cli.grid import grid
from jaxev.cli.options import (
    AnalysisOptions,
    Companions,
    Groups,
    JointOptions,
    Json,
    ReadingOptions,
    SavingOptions,
    WaveOptions,
)
from jaxev.cli.workflow import GridOutput, run_workflow


@Parameter(name="*", group=Groups.EXTREMES)
@dataclass(frozen=True, kw_only=True)
class StormOptions:
    """How storms are found, and which levels are given.

    Parameters
    ----------
    threshold
        Of the value, for its GPD; or auto. By default it is the quantile.
    quantile
        The threshold as a quantile: by default 0.99 of a series, and 0.7 of a list of storms.
    separation
        An exceedance more than this long after the one before starts a new storm.
    years
        The observed length of the record. The default comes from its times.
    unlisted
        What the times with no row are: quiet, or missing.
    members
        The column or dimension that labels the runs of an ensemble.
    months
        Use only these months, such as 10-3 or 6,7,8.
    periods
        Return periods in years, with commas between. The default is 1,10,100.
    level
        The share of the time that an interval should hold the truth.
    resamples
        The number of resamples of the storms, or of draws. On a grid, 200 will do.
    seed
        The seed of anything random.
    """

    threshold: str | None = None
    quantile: float | None = None
    separation: str = "48h"
    years: float | None = None
    unlisted: str | None = None
    members: str | None = None
    months: str | None = None
    periods: Annotated[str | None, Parameter(group=Groups.LEVELS)] = None
    level: Annotated[float, Parameter(group=Groups.LEVELS)] = 0.95
    resamples: Annotated[int, Parameter(group=Groups.LEVELS)] = 1000
    seed: Annotated[int, Parameter(group=Groups.LEVELS)] = 0


def _at_one_site(
    files: Sequence[str],
    reading: ReadingOptions,
    companions: Sequence[str | None],
    storms: StormOptions,
    saving: SavingOptions,
    as_json: bool,
    analyse: Callable[..., Any],
) -> int:
    def read_and_analyse(_: Any) -> Any:
        from jaxev.records.reading import read_record
        from jaxev.records.units import with_units

        named = [x for x in companions if x]
        record = read_record(files, companions=named, members=storms.members, **asdict(reading))
        return analyse(with_units(record, saving.units), record.columns[0], **asdict(storms))

    return run_workflow(files, GridOutput(), saving, as_json, read_and_analyse)


def joint(
    *files: str,
    reading: ReadingOptions = ReadingOptions(),
    together: JointOptions = JointOptions(),
    direction: str | None = None,
    sectors: int = 8,
    contour: Annotated[tuple[str, ...] | None, Parameter(consume_multiple=False)] = None,
    form: str = "omae2020",
    failure: str | None = None,
    storms: StormOptions = StormOptions(),
    target: GridOutput = GridOutput(),
    saving: SavingOptions = SavingOptions(),
    json: Json = False,
) -> int:
    """Find the values that come with each return level, and environmental contours.

    Parameters
    ----------
    files
        One site's record; or with --out, a grid's, for its associated values.
    direction
        A column of directions. Each sector then gets its own associated values too.
    sectors
        The number of direction sectors, of which the first is centred on north.
    contour
        direct-iform (the default), iform, isorm, direct-sampling, highest-density or none. Repeat it
        for several. All but the first are only for a wave height with its period. --csv saves their points.
    form
        The model of height and period behind all contours but direct-iform: omae2020 or dnv.
    failure
        A region whose chance is wanted, such as "hs > 9 and tz < 10".
    """
    if not together.companions:
        raise ValueError("name at least one other variable, with --with")
    if target.out is not None:
        if direction or failure or contour:
            raise ValueError(
                "--direction, --contour and --failure are for one site; leave out --out"
            )
        options = AnalysisOptions(**asdict(storms))
        return grid(
            *files,
            out=target.out,
            reading=reading,
            options=options,
            together=together,
            saving=saving,
            json=json,
        )

    def analyse(record: Any, value: Any, **settings: Any) -> Any:
        from jaxev.workflows.metocean.joint import joint

        own: dict[str, Any] = {
            "direction": direction,
            "sectors": sectors,
            "form": form,
            "failure": failure,
        }
        return joint(
            record,
            value,
            together.companions,
            contour=contour or "direct-iform",
            **own,
            **together.model(),
            **settings,
        )

    return _at_one_site(
        files, reading, [*together.companions, direction], storms, saving, json, analyse
    )


def waves(
    *files: str,
    reading: ReadingOptions = ReadingOptions(),
    sea: WaveOptions = WaveOptions(),
    storms: StormOptions = StormOptions(),
    target: GridOutput = GridOutput(),
    saving: SavingOptions = SavingOptions(),
    json: Json = False,
) -> int:
    """Find the return values of single wave heights and crests.

    Parameters
    ----------
    files
        One site's sea states; or with --out, a grid's.
    """
    own = sea.keywords() or {"tz": None}
    if target.out is not None and sea.keywords():
        options = AnalysisOptions(**asdict(storms))
        return grid(
            *files,
            out=target.out,
            reading=reading,
            options=options,
            sea=sea,
            saving=saving,
            json=json,
        )
    from jaxev.workflows.metocean.single_waves import period_named

    period = period_named(sea.tz, sea.tp, own.get("depth"))
    if isinstance(own["depth"], str):
        raise ValueError(f"at one site, --depth is a number of metres, not {sea.depth!r}")

    def analyse(record: Any, value: Any, **settings: Any) -> Any:
        from jaxev.workflows.metocean.waves import waves

        return waves(record, value, **own, **settings)

    return _at_one_site(files, reading, [period], storms, saving, json, analyse)


def response(
    *files: str,
    formula: str,
    reading: ReadingOptions = ReadingOptions(),
    companions: Companions = (),
    storms: StormOptions = StormOptions(),
    saving: SavingOptions = SavingOptions(),
    json: Json = False,
) -> int:
    """Find the return values of a response to the sea state, and its most likely design points.

    Parameters
    ----------
    files
        One site's record.
    formula
        The response in each sea state, in the names of the columns, such as "hs**2 / tz".
    """

    def analyse(record: Any, value: Any, **settings: Any) -> Any:
        from jaxev.workflows.metocean.response import analyse_response

        return analyse_response(record, value, companions, formula, **settings)

    return _at_one_site(files, reading, companions, storms, saving, json, analyse)
