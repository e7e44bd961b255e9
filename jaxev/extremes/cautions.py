"""What deserves a second look in a site's result, as flags that a batch can carry."""

from enum import IntFlag

import numpy as np

from jaxev.numerics.arrays import Numeric, namespace
from jaxev.numerics.notes import Note, Severity


class Caution(IntFlag):
    """A grid's `cautions` holds the sum of those that apply at each site."""

    SEASON = 1
    PART_OF_A_YEAR = 2
    STEP_CHANGES = 4
    UNEVEN_OUTAGES = 8
    UNLISTED_QUIET = 16
    UNLISTED_MISSING = 32
    EVENTS = 64
    LONG_LULL = 128
    YEARS_DROPPED = 256
    YEARS_UNLISTED = 512
    THRESHOLD_LOWERED = 1024
    CODES = 2048
    DOUBTFUL_CODE = 4096
    SPIKE = 8192
    FAR_BEYOND = 16384
    TWO_KINDS = 32768
    IMPOSSIBLE = 65536
    DRY_YEARS = 131072
    DECLARED_BAD = 262144
    PRIOR_CONFLICT = 524288
    DISAGREES = 1048576
    NOT_SMOOTHED = 2097152
    BAD_PERIODS = 4194304
    SHALLOW = 8388608
    FEW_JOINT = 16777216
    WINDOWS_LOST = 33554432
    EMPTY_SECTORS = 67108864
    UNDER_THRESHOLD = 134217728
    MISSING_COVARIATES = 268435456
    RECORD_DISAGREES = 536870912
    # The last bit that an int32 has.
    DOUBTFUL_MEANING = 1073741824

    @property
    def label(self) -> str:
        """The name used in JSON and in files, such as `years_dropped`. It is its note's code."""
        return str(self.name).lower()

    @property
    def note(self) -> Note:
        """This caution as a note, in words that hold at any site."""
        return Note(self.label, *_NOTES[self])

    @property
    def message(self) -> str:
        """The caution and its remedy in plain words."""
        return self.note.message

    def saying(self, text: str, remedy: str | None = None) -> Note:
        """This caution's note in one site's own words, such as with the years that it lost.

        Args:
            text: What was found.
            remedy: What to do about it, if that differs from the usual remedy.
        """
        note = self.note
        if remedy is None:
            remedy = note.remedy
        return Note(note.code, note.severity, text, remedy)

    def where(self, condition: Numeric) -> Numeric:
        """This flag at each site where the condition holds, and 0 elsewhere."""
        return namespace(condition).where(condition, int(self), 0).astype(np.int32)


# Each caution's severity, text and remedy.
_NOTES = {
    Caution.SEASON: (
        Severity.INFO,
        "the levels are for one season, not for the whole year",
        "",
    ),
    Caution.PART_OF_A_YEAR: (
        Severity.SERIOUS,
        "the record has not seen every season, so its rate may be far off",
        "",
    ),
    Caution.STEP_CHANGES: (
        Severity.WARNING,
        "the time step changes, and coarse steps lower the peaks, so the levels may be too low",
        "",
    ),
    Caution.UNEVEN_OUTAGES: (
        Severity.INFO,
        "the outages fall unevenly over the seasons, so the years are counted month by month",
        "",
    ),
    Caution.UNLISTED_QUIET: (
        Severity.WARNING,
        "only wet or high values seem to be listed, so the times between are taken as quiet",
        'if they were not observed use `unlisted="missing"`, or give `years=`',
    ),
    Caution.UNLISTED_MISSING: (
        Severity.WARNING,
        "the record has many gaps, which are taken as not observed",
        'if only wet or high values are listed use `unlisted="quiet"`, or give `years=`',
    ),
    Caution.EVENTS: (
        Severity.INFO,
        "the times are days apart and irregular, so the rows are taken as independent events",
        "",
    ),
    Caution.LONG_LULL: (
        Severity.WARNING,
        "a lull of over a year is taken as an outage, and left out of the years",
        "if it was observed, give `years=`",
    ),
    Caution.YEARS_DROPPED: (
        Severity.WARNING,
        "years with too little data are dropped",
        "see `min_coverage=`",
    ),
    Caution.YEARS_UNLISTED: (
        Severity.WARNING,
        "some years list no value and are left out",
        'if they were calm the levels are too high, and peaks (`model="gpd"`) avoid that',
    ),
    Caution.THRESHOLD_LOWERED: (
        Severity.WARNING,
        "the default threshold would leave under one storm a year, so it is lowered",
        "set another with `threshold=` or `quantile=`",
    ),
    Caution.CODES: (
        Severity.WARNING,
        "values such as 999 or -99.9 are taken as codes for missing",
        "if they are real, use `keep=`",
    ),
    Caution.DOUBTFUL_CODE: (
        Severity.SERIOUS,
        "a value such as 99 comes far more often than those around it, so there is no estimate",
        "settle it with `missing=` or `keep=`",
    ),
    Caution.SPIKE: (
        Severity.SERIOUS,
        "the most extreme value may be a spike or a code",
        "it is kept: settle it with `missing=` or `keep=`",
    ),
    Caution.DOUBTFUL_MEANING: (
        Severity.SERIOUS,
        "the values may not be what they are taken for: they are impossible in their units, a run "
        "of years is on another scale, or the directions never go beyond 36",
        "check the units, and look at such a site with jaxev inspect",
    ),
    Caution.DECLARED_BAD: (
        Severity.INFO,
        "values that the file marks as bad, out of range or unwritten are set aside",
        "`keep_flagged=True` keeps the first two kinds",
    ),
    Caution.FAR_BEYOND: (
        Severity.WARNING,
        "a level lies far beyond the record, and rests on the fitted shape alone",
        "",
    ),
    Caution.TWO_KINDS: (
        Severity.SERIOUS,
        "the sample looks like a mix of two kinds of storm, such as hurricanes and winter storms,"
        " which one tail fits badly",
        "analyse each kind apart, or raise the threshold",
    ),
    Caution.IMPOSSIBLE: (
        Severity.SERIOUS,
        "some levels or limits lie outside what is physically possible for such a variable",
        "",
    ),
    Caution.PRIOR_CONFLICT: (
        Severity.SERIOUS,
        "the data conflict with the prior",
        "compare the levels without it",
    ),
    Caution.RECORD_DISAGREES: (
        Severity.SERIOUS,
        "the record exceeds some levels (before any spatial smoothing) far more or far less often "
        "than expected",
        "check the record, and try another model",
    ),
    Caution.DISAGREES: (
        Severity.WARNING,
        "the site disagrees with its neighbours",
        "check its record, or look for a local cause",
    ),
    Caution.NOT_SMOOTHED: (
        Severity.WARNING,
        "the site keeps its own result: it is cut off by land, lacks a position or a covariate, "
        "has dry years, or has far fewer storms than its neighbours",
        "",
    ),
    Caution.BAD_PERIODS: (
        Severity.WARNING,
        "some periods are not positive or are impossibly long, and are left out; "
        "or some sea states are impossibly steep",
        "",
    ),
    Caution.SHALLOW: (
        Severity.SERIOUS,
        "the water is too shallow for the laws of single waves, or they are held at breaking",
        "",
    ),
    Caution.FEW_JOINT: (
        Severity.WARNING,
        "associated values or single waves lack enough storms, or a positive depth",
        "",
    ),
    Caution.WINDOWS_LOST: (
        Severity.WARNING,
        "over a tenth of the running windows are left out, for gaps or for steps that do not fit "
        "them, so the levels may be too low",
        "",
    ),
    Caution.EMPTY_SECTORS: (
        Severity.WARNING,
        "some sectors or months have no storm over the threshold, and so have no level",
        "",
    ),
    Caution.UNDER_THRESHOLD: (
        Severity.WARNING,
        "some levels lie under a part of the threshold, and are too low",
        "",
    ),
    Caution.MISSING_COVARIATES: (
        Severity.WARNING,
        "some extremes lack a covariate, so they count in any rate, but their sizes are not fitted",
        "",
    ),
    Caution.DRY_YEARS: (
        Severity.INFO,
        "years of zero are treated as a mass at zero, and the others are fitted",
        "",
    ),
}


def count_cautions(flags: Numeric) -> dict[Caution, int]:
    """How many sites have each caution that occurs."""
    counts = {caution: np.count_nonzero(np.asarray(flags) & int(caution)) for caution in Caution}
    return {caution: int(count) for caution, count in counts.items() if count}


def caution_notes(flags: Numeric) -> list[Note]:
    """A note for each caution that any site has, which says at which sites."""
    flags = np.asarray(flags)
    return [caution.note.at(flags & int(caution)) for caution in count_cautions(flags)]
