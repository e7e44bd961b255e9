"""Extremes drawn from a record, with their times and their other columns."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.estimates.estimate import Estimate
from jaxev.methods.fitting import AnyModel, fit
from jaxev.records.selection import name_months
from jaxev.records.times import is_dated

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Extremes:
    """A sample of independent extremes: storm peaks over a threshold, or yearly maxima.

    `jaxev.storm_peaks` and `jaxev.block_maxima` return one, and `jaxev.analyse` takes one.

    Attributes:
        table: One row an extreme, indexed as in the record, with all of its columns.
        column: The name of the column that holds the values.
        threshold: The threshold of the peaks, in the values' units; or None for yearly maxima.
        years: The observed length of the record, without its gaps.
        span_years: The time from its first observation to its last.
        minima: Whether the extremes are the smallest values, and not the largest.
        peak_direction: The centre of the sector that was selected, in degrees, if one was.
        season: The months that the levels are for, where that is not the whole year.
        month_years: The years for which each month, from January, was observed.
        members: The number of ensemble members whose extremes are pooled.
        cautions: The sum of the `jaxev.Caution` flags that apply.
        candidates: Where the threshold was chosen from the data, all the peaks that it was chosen
            from, negated for minima.

    Example:
        >>> import jaxev
        >>> table = pd.DataFrame({"hs": [5.1, 4.4, 6.3]})
        >>> jaxev.Extremes(table, "hs", threshold=4.0, years=2.0).describe("m")
        '3 peaks over 4 m in 2.00 years'
    """

    table: pd.DataFrame
    column: Hashable
    threshold: float | None
    years: float | None
    span_years: float | None = None
    minima: bool = False
    peak_direction: float | None = None
    season: tuple[int, ...] | None = None
    month_years: tuple[float, ...] | None = None
    members: int = 1
    cautions: int = 0
    candidates: np.ndarray | None = None

    @property
    def values(self) -> Float[np.ndarray, " n"]:
        """The extremes as floats, in the record's units and with their own sign."""
        return self.table[self.column].to_numpy(dtype=np.float64)

    @property
    def times(self) -> pd.Index:
        """The time of each extreme, or its label in a record with no times."""
        return self.table.index

    def __len__(self) -> int:
        return len(self.table)

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments that go with these values in a call of `jaxev.fit`.

        Returns:
            `minima`, and for peaks also `threshold` and `years`.

        Example:
            >>> import jaxev
            >>> jaxev.goda_sample().arguments()
            {'threshold': 4.0, 'years': 10.74, 'minima': False}
        """
        if self.threshold is None:
            return {"minima": self.minima}
        return {"threshold": self.threshold, "years": self.years, "minima": self.minima}

    def fit(self, model: AnyModel | None = None, **options: Any) -> Estimate:
        """Fit a model to these extremes with `jaxev.fit`.

        Args:
            model: The model. By default it is a GPD for peaks and a GEV for maxima.
            **options: Any other arguments of `jaxev.fit`, such as `method`.

        Returns:
            The estimate. If the extremes are too few to fit, its status says so.

        Example:
            >>> import jaxev
            >>> estimate = jaxev.goda_sample().fit("exponential")
            >>> round(float(estimate.return_level(100)), 1)
            12.3
        """
        default_model = "gev" if self.threshold is None else "gpd"
        # An empty sample is passed as one missing value, so that it gets a status.
        values = self.values if len(self) else [np.nan]
        return fit(values, model or default_model, **self.arguments(), **options)

    def to_xarray(self) -> "xr.Dataset":
        """Convert the extremes to an xarray Dataset.

        Returns:
            The variable `value` along the dimension `extreme`, with any times as the coordinate
            `time`. For peaks, `threshold` and `years` are attributes.

        Example:
            >>> import jaxev
            >>> jaxev.goda_sample().to_xarray().attrs
            {'threshold': 4.0, 'years': 10.74}
        """
        import xarray as xr

        attrs = {}
        if self.threshold is not None:
            attrs["threshold"] = self.threshold
            if self.years is not None:
                attrs["years"] = self.years
        coords = {}
        if is_dated(self.times):
            coords["time"] = ("extreme", self.times.values)
        return xr.Dataset({"value": ("extreme", self.values)}, coords, attrs)

    def describe(self, units: str | None = None) -> str:
        """Describe the sample in one line.

        Args:
            units: The units to write after the threshold.

        Returns:
            The number and the kind of the extremes, and any threshold, years, members, direction
            and season.

        Example:
            >>> import jaxev
            >>> jaxev.goda_sample().describe()
            '21 peaks over 4 in 10.74 years'
        """
        if self.threshold is None:
            kind = "minima" if self.minima else "maxima"
            text = f"{len(self)} yearly {kind}"
        else:
            side = "under" if self.minima else "over"
            text = f"{len(self)} peaks {side} {self.threshold:g}"
            if units:
                text += f" {units}"
            if self.years:
                text += f" in {self.years:.2f} years"
        if self.members > 1:
            text += f" from {self.members} members"
        if self.peak_direction is not None:
            text += f", from around {self.peak_direction:g} degrees"
        if self.span_years:
            text += f" (span {self.span_years:.2f})"
        if self.season:
            text += f", for {name_months(self.season)}"
        return text

    def _repr_html_(self) -> str:
        return f"<p>{self.describe()}</p>{self.table.to_html(max_rows=20)}"

    def __repr__(self) -> str:
        return f"{self.describe()}\n{self.table}"
