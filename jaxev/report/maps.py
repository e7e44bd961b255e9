"""Maps of a grid's results."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxev.records.library_warnings import ignore_warnings
from jaxev.records.positions import find_axis
from jaxev.report.canvas import Axes, axes_or_new, literal

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

# The colours span these quantiles, so that a few wild sites do not flatten the rest.
_COLOUR_QUANTILES = (0.01, 0.99)
_NO_VALUE_COLOUR = "0.85"
# Above this many stations, each gets a smaller dot.
_MANY_STATIONS = 3000
# A step between neighbours of more than this share of the map's width is a jump back across it.
_JUMP = 0.6
# In degrees. It keeps the westmost site from being rounded to a whole turn further east.
_ROUNDING_MARGIN = 1e-6
# A longer title would run into that of the next map.
_TITLE_CHARACTERS = 46
_MOST_MAPS_IN_A_ROW = 3


class _Positions(NamedTuple):
    """The coordinates that place a field's sites on a map."""

    east: "xr.DataArray"
    north: "xr.DataArray"
    is_geographic: bool

    @classmethod
    def of(cls, field: "xr.DataArray") -> Self | None:
        east, is_geographic = find_axis(field, "east")
        north, _ = find_axis(field, "north")
        if east is None or north is None:
            return None
        return cls(east, north, is_geographic)

    @property
    def dims(self) -> list[str]:
        """The dimensions of the sites, with that of a map's rows first."""
        return list(dict.fromkeys((*self.north.dims, *self.east.dims)))

    def of_each_site(self, sizes: Mapping[str, int]) -> tuple[np.ndarray, np.ndarray]:
        """The x and the y of each site of a field that has these dimensions."""
        x = self.east.variable.set_dims(dict(sizes)).values
        y = self.north.variable.set_dims(dict(sizes)).values
        if self.is_geographic:
            x = _unbroken(x)
        return x, y


def plot_map(field: "xr.DataArray", *, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw a variable over its sites: as cells, as stations on a map, or along a line.

    Args:
        field: A variable of a grid's result. Of any further dimension, such as the period, the
            first label is shown. Sites with no finite value are grey.
        ax: The axes to draw on. By default they are those of a new figure.
        **style: Options for Matplotlib, such as `cmap`, `norm`, `vmin` and `vmax`. With no `norm`,
            the colours span the 1% to the 99% quantile.

    Returns:
        The axes.
    """
    field = field.squeeze()
    positions = _Positions.of(field)
    field, other_dims = _first_map(field)
    site_dims = list(field.dims)
    values = np.ma.masked_invalid(np.atleast_1d(field.values).astype(float))
    units = literal(field.attrs.get("units", ""))

    ax = axes_or_new(ax)
    title = short_title(field) + "".join(f", first {dim}" for dim in other_dims)
    ax.set_title(literal(textwrap.fill(title, _TITLE_CHARACTERS)), fontsize=10)
    if positions is None and field.ndim < 2:
        ax.plot(values, ".")
        ax.set_yscale("log" if style.get("norm") == "log" else "linear")
        dim = site_dims[0] if site_dims else "site"
        ax.set(xlabel=literal(f"{dim} number"), ylabel=units)
        return ax

    if values.count() and "norm" not in style:
        least, most = np.quantile(values.compressed(), _COLOUR_QUANTILES)
        style = {"vmin": least, "vmax": most, **style}
    if positions is None:
        colours = ax.pcolormesh(values, **style)
        ax.set(xlabel=literal(site_dims[1]), ylabel=literal(site_dims[0]))
    else:
        colours = _draw_at_positions(ax, positions, field.sizes, values, style)
        ax.set(xlabel=literal(positions.east.name), ylabel=literal(positions.north.name))
    ax.set_facecolor(_NO_VALUE_COLOUR)
    ax.figure.colorbar(colours, ax=ax, label=units, extend=_arrows(values, colours.norm))
    return ax


def _arrows(values: np.ma.MaskedArray, scale: Any) -> str:
    """Which ends of a colour bar have values beyond them, in Matplotlib's words."""
    has_lower = (values.compressed() < scale.vmin).any()
    has_higher = (values.compressed() > scale.vmax).any()
    if has_higher:
        return "both" if has_lower else "max"
    return "min" if has_lower else "neither"


def _first_map(field: "xr.DataArray") -> tuple["xr.DataArray", list[str]]:
    """The map at the first label of each dimension that is not of the sites; and those dimensions."""
    positions = _Positions.of(field)
    site_dims = list(field.dims[-2:]) if positions is None else positions.dims
    other_dims = [dim for dim in field.dims if dim not in site_dims]
    return field.isel(dict.fromkeys(other_dims, 0)).transpose(*site_dims), other_dims


def short_title(field: "xr.DataArray") -> str:
    """Return a variable's `long_name`, without the description of the input after its colon."""
    return str(field.attrs.get("long_name", field.name)).partition(":")[0]


def _titled_with_period(field: "xr.DataArray") -> "xr.DataArray":
    """Return the map of one period, with that period in front of its title."""
    return field.assign_attrs(long_name=f"{float(field['period']):g}-year {short_title(field)}")


def _shared_colours(fields: Sequence["xr.DataArray"]) -> dict[str, float]:
    """Return the options of `plot_map` that give several maps one scale of colours."""
    shown = [_first_map(field.squeeze())[0] for field in fields]
    values = np.concatenate([field.values.ravel() for field in shown])
    values = values[np.isfinite(values)]
    if not len(values):
        return {}
    least, most = np.quantile(values, _COLOUR_QUANTILES)
    return {"vmin": least, "vmax": most}


def _draw_at_positions(
    ax: Axes,
    positions: _Positions,
    sizes: Mapping[str, int],
    values: np.ma.MaskedArray,
    style: Mapping[str, Any],
) -> Any:
    """Draw cells where the sites form a mesh, and else dots. Returns what a colour bar needs."""
    x, y = positions.of_each_site(sizes)
    if positions.east.ndim == 1 and values.ndim == 2:
        # Longitudes that were made unbroken may no longer rise.
        columns = np.argsort(x[0])
        x = x[:, columns]
        values = values[:, columns]
    if not _is_a_mesh(x, y):
        dot_size = 14 if values.size < _MANY_STATIONS else 3
        return ax.scatter(x, y, c=values, s=dot_size, **style)
    # Matplotlib warns of any curved mesh, though it draws it well.
    with ignore_warnings(UserWarning):
        return ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **style)


def _unbroken(longitudes: Float[np.ndarray, "*sites"]) -> Float[np.ndarray, "*sites"]:
    """Longitudes with no jump where the sites cross the date line or the prime meridian."""
    around = np.sort(longitudes[np.isfinite(longitudes)] % 360)
    if not len(around):
        return longitudes
    steps = np.diff(around, append=around[0] + 360)
    narrowest_span = 360 - steps.max()
    given_span = np.nanmax(longitudes) - np.nanmin(longitudes)
    if narrowest_span >= given_span - 1:
        return longitudes
    # The map starts after the widest stretch that has no site.
    west = around[(steps.argmax() + 1) % len(around)]
    degrees_east_of_west = (longitudes - west + _ROUNDING_MARGIN) % 360 - _ROUNDING_MARGIN
    if west > 270:
        west -= 360
    return west + degrees_east_of_west


def _is_a_mesh(x: np.ndarray, y: np.ndarray) -> bool:
    """Cells can be drawn where every corner is known, and no row jumps back across the map."""
    if x.ndim != 2 or min(x.shape) < 2 or not np.isfinite(x + y).all():
        return False
    for axis in (0, 1):
        longest_step = np.abs(np.diff(x, axis=axis)).max()
        if x.shape[axis] > 2 and longest_step > _JUMP * np.ptp(x):
            return False
    return True


def mark_sites(marked: "xr.DataArray", ax: Axes) -> None:
    """Ring the sites at which a variable is true, on a map that `plot_map` has drawn."""
    positions = _Positions.of(marked)
    if positions is None:
        return
    marked = marked.any([dim for dim in marked.dims if dim not in positions.dims])
    x, y = positions.of_each_site(marked.sizes)
    ax.scatter(x[marked.values], y[marked.values], s=50, facecolors="none", edgecolors="red")


def summary_maps(result: "xr.Dataset") -> "Figure":
    """Return a figure of the longest period's return level, its interval's width, and xi.

    Any predictive level is drawn beside the return level, in the same colours.

    Args:
        result: The result of `jaxev.analyse_grid`.
    """
    from matplotlib.figure import Figure

    longest = result.isel(period=int(result["period"].values.argmax()))
    levels = longest["return_level"]
    fields = [levels.assign_attrs(long_name=f"{float(longest['period']):g}-year level")]
    if "predictive_level" in result:
        fields.append(_titled_with_period(longest["predictive_level"]))
    styles = [_shared_colours(fields)] * len(fields)
    interval = result.attrs["interval"]
    if interval != "none":
        widths = longest["upper"] - longest["lower"]
        title = f"width of the {100 * result.attrs['level']:g}% {interval} interval"
        fields.append(widths.assign_attrs(levels.attrs, long_name=title))
    if "xi" in result:
        fields.append(longest["xi"].assign_attrs(long_name="xi"))

    styles += [{}] * (len(fields) - len(styles))

    rows = 1 if len(fields) <= _MOST_MAPS_IN_A_ROW else 2
    columns = len(fields) // rows
    figure = Figure(figsize=(4.4 * columns, 0.4 + 3.6 * rows), layout="constrained")
    for number, (field, style) in enumerate(zip(fields, styles, strict=True), start=1):
        plot_map(field, ax=figure.add_subplot(rows, columns, number), **style)
    figure.suptitle(literal(result.attrs["title"]))
    return figure
