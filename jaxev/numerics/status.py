"""What became of each sample in a batch."""

from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from jaxev.numerics.arrays import Numeric, is_traced

if TYPE_CHECKING:
    from jaxev.numerics.notes import Note


class Status(IntEnum):
    """The outcome for one sample. Results hold these as integer codes, and 0 is `OK`.

    A sample that fails gets a status and raises no exception, so the rest of its batch is unharmed.

    Attributes:
        OK: The result is regular.
        BOUNDARY: The likelihood is highest on the edge of the shape's range.
        TOO_FEW: There are too few values to fit.
        DEGENERATE: The values are all equal, include an infinity, or fit no member of the family.
        NOT_CONVERGED: The search did not converge.
        UNBOUNDED: The data do not bound one end of the interval.
        SHORT_PERIOD: The return period is no longer than the mean time between extremes.
        NO_VARIANCE: The estimator has no finite variance at this fit.
        BORROWED: The site has no regular fit to enough values, so its result is its neighbours'.

    Example:
        >>> Status(2).label
        'too_few'
        >>> Status.TOO_FEW.message
        'there are too few values to fit'
    """

    OK = 0
    BOUNDARY = 1
    TOO_FEW = 2
    DEGENERATE = 3
    NOT_CONVERGED = 4
    UNBOUNDED = 5
    SHORT_PERIOD = 6
    NO_VARIANCE = 7
    BORROWED = 8

    @property
    def label(self) -> str:
        """The name used in JSON and in files, such as `too_few`."""
        return self.name.lower()

    @property
    def message(self) -> str:
        """The outcome in plain words."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "the result is regular",
    Status.BOUNDARY: "the likelihood is highest on the edge of the shape's range",
    Status.TOO_FEW: "there are too few values to fit",
    Status.DEGENERATE: (
        "the values are all equal, include an infinity, or fit no member of the family"
    ),
    Status.NOT_CONVERGED: "the search did not converge",
    Status.UNBOUNDED: "the data do not bound one end of the interval",
    Status.SHORT_PERIOD: "the return period is no longer than the mean time between extremes",
    Status.NO_VARIANCE: "the estimator has no finite variance at this fit",
    Status.BORROWED: "there is no regular fit to enough values here, so the result is the neighbours'",
}


class JaxevWarning(UserWarning):
    """A result exists, or a status stands in for it, but it needs a second look.

    Attributes:
        note: The same message as data, with its code, severity and sites.
    """

    note: "Note | None" = None


def count_statuses(codes: Numeric) -> dict[str, int]:
    """Count how many samples have each status that occurs."""
    distinct, counts = np.unique(np.asarray(codes), return_counts=True)
    return {Status(code).label: int(count) for code, count in zip(distinct, counts, strict=True)}


def describe_batch(codes: Numeric) -> str:
    """Describe a batch's statuses in a line such as "shape (3, 4); 11 ok, 1 too_few"."""
    if is_traced(codes):
        return f"shape {codes.shape}, traced"
    if not getattr(codes, "is_fully_addressable", True):
        return f"shape {codes.shape}, over several processes"
    counts = ", ".join(f"{count:,} {label}" for label, count in count_statuses(codes).items())
    return f"shape {np.shape(codes)}; {counts}"
