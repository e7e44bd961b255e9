"""Extremes drawn from a record, with their times and their other columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.methods.fitting import fit
from jaxev.records.selection import name_months
from jaxev.records.times import is_dated


@dataclass(frozen=True, eq=False, repr=False)
class Extremes:
    """Storm peaks over `threshold`, or, where that is None, yearly maxima.

    Attributes:
        table: one row an extreme, indexed as in the record, with all of its columns.
        column: the name of the column that holds the values.
        years: the observed length of the record, without its gaps.
        span_years: the time from its first observation to its last.
        peak_direction: the centre of the sector that was selected, if one was.
        season: the months that the levels are for, where that is not the whole year.
        month_years: the years for which each month was observed.
        members: the number of runs whose extremes are pooled.
        cautions: the sum of the `jaxev.Caution` flags that apply.
        candidates: where the threshold was chosen from the data, all the peaks, as an upper tail.
    """

    table: pd.DataFrame
    column: Any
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
        return self.table[self.column].to_numpy(dtype=np.float64)

    @property
    def times(self) -> pd.Index:
        return self.table.index

    def __len__(self) -> int:
        return len(self.table)

    def arguments(self) -> dict[str, Any]:
        """The `threshold`, `years` and `minima` that go with the values."""
        peaks = {} if self.threshold is None else {"threshold": self.threshold, "years": self.years}
        return peaks | {"minima": self.minima}

    def fit(self, model: Any = None, **options: Any) -> Any:
        """`jaxev.fit` on these extremes: by default a GPD for peaks and a GEV for maxima."""
        family = model or ("gev" if self.threshold is None else "gpd")
        values = self.values if len(self) else [np.nan]
        return fit(values, family, **self.arguments(), **options)

    def to_xarray(self) -> Any:
        import xarray as xr

        attrs = {k: x for k, x in self.arguments().items() if x is not None and k != "minima"}
        coords = {"time": ("extreme", self.times.values)} if is_dated(self.times) else {}
        return xr.Dataset({"value": ("extreme", self.values)}, coords, attrs)

    def describe(self, units: str | None = None) -> str:
        if self.threshold is None:
            text = f"{len(self)} yearly {'minima' if self.minima else 'maxima'}"
        else:
            text = f"{len(self)} peaks {'under' if self.minima else 'over'} {self.threshold:g}"
            text += f" {units}" if units else ""
            text += f" in {self.years:.2f} years" if self.years else ""
        text += f" from {self.members} members" if self.members > 1 else ""
        text += (
            "" if self.peak_direction is None else f", from around {self.peak_direction:g} degrees"
        )
        text += f" (span {self.span_years:.2f})" if self.span_years else ""
        return text + (f", for {name_months(self.season)}" if self.season else "")

    def _repr_html_(self) -> str:
        return f"<p>{self.describe()}</p>{self.table.to_html(max_rows=20)}"

    def __repr__(self) -> str:
        return f"{self.describe()}\n{self.table}"
