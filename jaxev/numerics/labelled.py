"""Named arrays as an xarray Dataset, which is imported only when one is asked for."""

import importlib
from typing import Any

import numpy as np

from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric


def labelled(
    arrays: dict[str, tuple[tuple[str, ...], Numeric]], axes: int, attrs: dict[str, Any]
) -> Any:
    """Each array leads with the batch's `axes`, unless it is the coordinate of its own one axis."""
    batch = ("sample",) if axes == 1 else tuple(f"sample_{i}" for i in range(axes))
    variables = {
        name: (own if own == (name,) else batch + own, np.asarray(x))
        for name, (own, x) in arrays.items()
    }
    dataset = importlib.import_module("xarray").Dataset(variables, attrs=attrs)
    if "status" in dataset and dataset["status"].dtype.kind in "iu":
        dataset["status"].attrs = {
            "flag_values": np.array(list(Status), dataset["status"].dtype),
            "flag_meanings": " ".join(status.label for status in Status),
        }
    return dataset
