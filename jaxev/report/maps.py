"""Maps of a grid's results."""

from typing import Any

import numpy as np

from jaxev.report.canvas import Axes, axes_or_new, literal


def _coordinate(field: Any, starts: tuple[str, ...]) -> Any:
    return next(
        (x for name, x in field.coords.items() if x.ndim and str(name).lower().startswith(starts)),
        None,
    )


def plot_map(field: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw a DataArray over its sites: as cells, as stations on a map, or along a line.

    Of any further dimension, such as ensemble members, the first is shown. Sites with no finite
    value are grey. `style` goes to Matplotlib.
    """
    ax, field = axes_or_new(ax), field.squeeze()
    x, y = _coordinate(field, ("lon", "x")), _coordinate(field, ("lat", "y"))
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
        ax.set(xlabel=literal(f"{''.join(map(str, dims))} number"), ylabel=units)
        return ax
    if values.count() and "norm" not in style:
        style = (
            dict(zip(("vmin", "vmax"), np.quantile(values.compressed(), [0.01, 0.99]), strict=True))
            | style
        )
    if not placed:
        drawn = ax.pcolormesh(values, **style)
    elif field.ndim == 1:
        drawn = ax.scatter(x, y, c=values, s=14, **style)
    else:
        mesh = [axis.variable.set_dims(dict(field.sizes)).values for axis in (x, y)]
        drawn = ax.pcolormesh(*mesh, values, shading="nearest", rasterized=True, **style)
    labels = [x.name, y.name] if placed else dims[::-1]
    ax.set(xlabel=literal(labels[0]), ylabel=literal(labels[1]), facecolor="0.85")
    ax.figure.colorbar(drawn, ax=ax, label=units)
    return ax


def summary_maps(result: Any) -> Any:
    """A figure of the longest period's return level, its interval's width, and xi."""
    from matplotlib.figure import Figure

    longest = result.isel(period=int(result["period"].values.argmax()))
    level, period = longest["return_level"], float(longest["period"])
    fields = [
        level.assign_attrs(long_name=f"{period:g}-year level"),
        longest["xi"].assign_attrs(long_name="xi"),
    ]
    if result.attrs["interval"] != "none":
        name = f"width of the {100 * result.attrs['level']:g}% {result.attrs['interval']} interval"
        fields.insert(
            1, (longest["upper"] - longest["lower"]).assign_attrs(level.attrs, long_name=name)
        )
    figure = Figure(figsize=(4.4 * len(fields), 4), layout="constrained")
    for ax, field in zip(figure.subplots(1, len(fields)), fields, strict=True):
        plot_map(field, ax=ax)
    figure.suptitle(literal(result.attrs["title"]))
    return figure
