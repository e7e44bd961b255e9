"""A record as it was read, drawn in the terminal or in a file. Nothing here loads JAX."""

from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.records.descriptions import Column
from jaxev.records.quality import EXACT, censoring_of
from jaxev.records.timeline import Timeline
from jaxev.records.times import is_dated
from jaxev.report.authorship import PLOT_MARK

_TEXT_WIDTH = 72
_TEXT_HEIGHT = 12
_PICTURE_BINS = 1500
# A record with no more values than this is drawn point by point.
_MOST_POINTS = 3000
_HISTOGRAM_BINS = 60


class _Series(NamedTuple):
    """A record's first column, against the decimal year or else the row's number."""

    places: Float[np.ndarray, " rows"]
    values: Float[np.ndarray, " rows"]
    axis: str
    label: str

    @classmethod
    def of(cls, record: pd.DataFrame) -> Self:
        column = Column.in_table(record, record.columns[0])
        label = column.name
        if column.units and column.units not in label:
            label += f" ({column.units})"
        values = record.iloc[:, 0].to_numpy(np.float64)
        if not is_dated(record.index):
            return cls(np.arange(1.0, len(values) + 1), values, "row", label)
        timeline = Timeline.of_dates(record.index)
        return cls(timeline.in_own_order(timeline.decimal_year), values, "year", label)

    def ranges(self, bin_count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The middle of each of some equal stretches, and its least and largest value or NaN."""
        edges = np.linspace(self.places.min(), self.places.max(), bin_count + 1)
        bins = np.searchsorted(edges[1:-1], self.places, side="right")
        least = np.full(bin_count, np.nan)
        most = np.full(bin_count, np.nan)
        np.fmin.at(least, bins, self.values)
        np.fmax.at(most, bins, self.values)
        return (edges[1:] + edges[:-1]) / 2, least, most


def sketch(record: pd.DataFrame) -> list[str]:
    """Lines of text that show the range of a record's values along it. A gap is left blank."""
    series = _Series.of(record)
    _, least, most = series.ranges(_TEXT_WIDTH)
    bottom = np.nanmin(least)
    top = np.nanmax(most)
    row_height = (top - bottom) / (_TEXT_HEIGHT - 1) or 1.0
    lowest_rows = np.round((least - bottom) / row_height)
    highest_rows = np.round((most - bottom) / row_height)

    labels = {_TEXT_HEIGHT - 1: f"{top:.6g}", 0: f"{bottom:.6g}"}
    margin = max(map(len, labels.values()))
    lines = [f"{series.label}, from the least to the largest in each stretch"]
    for row in reversed(range(_TEXT_HEIGHT)):
        is_filled = (lowest_rows <= row) & (row <= highest_rows)
        marks = "".join(np.where(is_filled, "#", " "))
        lines.append(f"{labels.get(row, ''):>{margin}} |{marks}".rstrip())
    lines.append(f"{'':>{margin}} +{'-' * _TEXT_WIDTH}")
    first, last = _ends_in_words(record)
    lines.append(f"{'':>{margin}}  {first}{last:>{_TEXT_WIDTH - len(first)}}")
    return lines


def _ends_in_words(record: pd.DataFrame) -> tuple[str, str]:
    reading = record.attrs["reading"]
    if "start" not in reading:
        return "row 1", f"{len(record):,}"
    return reading["start"].partition("T")[0], reading["end"].partition("T")[0]


def save_picture(record: pd.DataFrame, path: Path) -> None:
    """Draw a record's values along it, beside their histogram, in a .png, .pdf or .svg file."""
    from matplotlib.figure import Figure

    series = _Series.of(record)
    picture = Figure(figsize=(11, 4), layout="constrained")
    along, histogram = picture.subplots(1, 2, sharey=True, width_ratios=[5, 1])
    if len(series.values) <= _MOST_POINTS:
        along.plot(series.places, series.values, ".", markersize=4)
    else:
        middles, least, most = series.ranges(_PICTURE_BINS)
        along.vlines(middles, least, most, linewidth=0.8)
        along.plot(middles, most, ".", markersize=1.5)
    is_censored = censoring_of(record, record.columns[0]) != EXACT
    if is_censored.any():
        bounds = (series.places[is_censored], series.values[is_censored])
        along.plot(
            *bounds, "x", color="C1", markersize=4, label="known only by a bound", rasterized=True
        )
        picture.legend(loc="outside upper left")
    along.set_xlabel(series.axis)
    along.ticklabel_format(axis="x", useOffset=False)
    along.set_ylabel(series.label, parse_math=False)
    # A long record's tail shows only on a log scale, whose labels collide if the counts are small.
    is_long = len(series.values) > _MOST_POINTS
    histogram.hist(series.values, _HISTOGRAM_BINS, orientation="horizontal", log=is_long)
    histogram.tick_params(axis="x", which="minor", labelbottom=False)
    histogram.set_xlabel("count")
    mark = "Software" if path.suffix.lower() == ".png" else "Creator"
    picture.savefig(path, dpi=130, metadata={mark: PLOT_MARK})
