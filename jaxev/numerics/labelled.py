"""Named arrays as an xarray Dataset. xarray is imported only when one is made."""

import importlib
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric

if TYPE_CHECKING:
    import xarray as xr


def labelled(
    arrays: dict[str, tuple[tuple[str, ...], Numeric]], axes: int, attrs: Mapping[str, object]
) -> "xr.Dataset":
    """Gather a batch's arrays into a Dataset, with CF flags on any integer `status`.

    Args:
        arrays: For each name, the dimensions that follow the batch's, and the values. An array
            whose one dimension has its own name is a coordinate, and has no batch axes.
        axes: The number of batch axes.
        attrs: The Dataset's attributes.
    """
    batch_dims = ("sample",) if axes == 1 else tuple(f"sample_{i}" for i in range(axes))
    variables = {}
    for name, (dims, values) in arrays.items():
        is_coordinate = dims == (name,)
        if not is_coordinate:
            dims = batch_dims + dims
        variables[name] = (dims, np.asarray(values))

    dataset = importlib.import_module("xarray").Dataset(variables, attrs=attrs)
    if "status" in dataset and dataset["status"].dtype.kind in "iu":
        dataset["status"].attrs = {
            "flag_values": np.array(list(Status), dataset["status"].dtype),
            "flag_meanings": " ".join(status.label for status in Status),
        }
    return dataset
