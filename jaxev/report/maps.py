"""Maps of a grid's results."""

import warnings
from typing import Any

import numpy as np

from jaxev.records.positions import find_axis
from jaxev.report.canvas import Axes, axes_or_new, literal


def _unbroken(longitudes: np.ndarray) -> np.ndarray:
    """Without a jump where the sites cross the date line or the prime meridian."""
    known = np.sort(longitudes[np.isfinite(longitudes)] % 360)
    if not len(known):
        return longitudes
    steps = np.diff(known, append=known[0] + 360)
    if 360 - steps.max() >= np.nanmax(longitudes) - np.nanmin(longitudes) - 1:
        return longitudes
    west = known[(steps.argmax() + 1) % len(known)]
    return (longitudes - west + 1e-6) % 360 + (west - 360 * (west > 270)) - 1e-6


def _is_a_mesh(x: np.ndarray, y: np.ndarray) -> bool:
    """Cells can be drawn where every corner is known, and no row jumps back across the map."""
    if x.ndim != 2 or min(x.shape) < 2 or not np.isfinite(x + y).all():
        return False
    return all(
        np.abs(np.diff(x, axis=axis)).max() <= 0.6 * np.ptp(x) or x.shape[axis] == 2
        for axis in (0, 1)
    )


def plot_map(field: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw a DataArray over its sites: as cells, as stations on a map, or along a line.

    Of any further dimension, such as ensemble members, the first is shown. Sites with no finite
    value are grey. `style` goes to Matplotlib.
    """
    ax, field = axes_or_new(ax), field.squeeze()
    (x, geographic), (y, _) = find_axis(field, "east"), find_axis(field, "north")
    placed = x is not None and y is not None
    dims = list(dict.fromkeys((*y.dims, *x.dims))) if placed else list(field.dims[-2:])
    others = [dim for dim in field.dims if dim not in dims]
    field = field.isel(dict.fromkeys(others, 0)).transpose(*dims)
    values = np.ma.masked_invalid(np.atleast_1d(field.values).astype(float))
    title = str(field.attrs.get("long_name", field.name)).split(":")[0]
    ax.set_title(literal(title + "".join(f", first {dim}" for dim in others)), fontsize=10)
    units = literal(field.attrs.get("units", ""))
    if not placed and field.ndim < 2:
        ax.plot(values, ".")
        ax.set_yscale("log" if style.get("norm") == "log" else "linear")
        ax.set(xlabel=literal(f"{''.join(map(str, dims))} number"), ylabel=units)
        return ax
    if values.count() and "norm" not in style:
        style = (
            dict(zip(("vmin", "vmax"), np.quantile(values.compressed(), [0.01, 0.99]), strict=True))
            | style
        )
    if not placed:
        drawn = ax.pcolormesh(values, **style)
    else:
        across, up = (axis.variable.set_dims(dict(field.sizes)).values for axis in (x, y))
        across = _unbroken(across) if geographic else across
        if x.ndim == 1 and field.ndim == 2:
            order = np.argsort(across[0])
            across, values = across[:, order], values[:, order]
        if _is_a_mesh(across, up):
            # Matplotlib warns of any curved mesh, though it draws it well.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                drawn = ax.pcolormesh(
                    across, up, values, shading="nearest", rasterized=True, **style
                )
        else:
            drawn = ax.scatter(across, up, c=values, s=14 if values.size < 3000 else 3, **style)
    labels = [x.name, y.name] if placed else dims[::-1]
    ax.set(xlabel=literal(labels[0]), ylabel=literal(labels[1]), facecolor="0.85")
    ax.figure.colorbar(drawn, ax=ax, label=units)
    return ax


def mark_sites(marked: Any, ax: Axes) -> None:
    """Ring the sites where a DataArray is true, on a map that `plot_map` has drawn."""
    (x, geographic), (y, _) = find_axis(marked, "east"), find_axis(marked, "north")
    if x is None or y is None:
        return
    marked = marked.any([dim for dim in marked.dims if dim not in (*x.dims, *y.dims)])
    across, up = (axis.variable.set_dims(dict(marked.sizes)).values for axis in (x, y))
    across = _unbroken(across) if geographic else across
    ax.scatter(across[marked.values], up[marked.values], s=50, facecolors="none", edgecolors="red")


def summary_maps(result: Any) -> Any:
    """A figure of the longest period's return level, its interval's width, and xi."""
    from matplotlib.figure import Figure

    longest = result.isel(period=int(result["period"].values.argmax()))
    level, period = longest["return_level"], float(longest["period"])
    fields = [
        level.assign_attrs(long_name=f"{period:g}-year level"),
        *([longest["xi"].assign_attrs(long_name="xi")] if "xi" in result else []),
    ]
    if result.attrs["interval"] != "none":
        name = f"width of the {100 * result.attrs['level']:g}% {result.attrs['interval']} interval"
        fields.insert(
            1, (longest["upper"] - longest["lower"]).assign_attrs(level.attrs, long_name=name)
        )
    figure = Figure(figsize=(4.4 * len(fields), 4), layout="constrained")
    for ax, field in zip(figure.subplots(1, len(fields), squeeze=False)[0], fields, strict=True):
        plot_map(field, ax=ax)
    figure.suptitle(literal(result.attrs["title"]))
    return figure
