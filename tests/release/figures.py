"""Results as plain values, and how they are held to a record."""

import json
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

RECORDS = Path(__file__).with_name("records")
# What these say is for people, or is about the machine. They must stay, but may read otherwise.
FREE_TEXT = ("warnings", "meaning", "device")
# Relative tolerances. On another machine a search stops at a slightly different point, and the
# more so for the smoothing's own parameters, whose likelihood is flat.
TIGHT = 1e-4
SMOOTHED = 5e-3


def read_record(name):
    return json.loads((RECORDS / f"{name}.json").read_text())


def plain(thing):
    """As JSON can hold it. A number that is not finite becomes text, so its kind is still held."""
    if isinstance(thing, xr.Dataset):
        return {name: plain(thing[name]) for name in thing.variables}
    if isinstance(thing, xr.DataArray):
        units = {"units": thing.attrs["units"]} if "units" in thing.attrs else {}
        return {"dims": list(thing.dims), "values": plain(thing.values)} | units
    if isinstance(thing, pd.Series):
        return plain(thing.to_frame())
    if isinstance(thing, pd.DataFrame):
        is_labelled = any(thing.index.names)
        return plain(thing.reset_index(drop=not is_labelled).to_dict("list"))
    if isinstance(thing, Mapping):
        return {str(key): plain(value) for key, value in thing.items()}
    if isinstance(thing, list | tuple):
        return [plain(item) for item in thing]
    if hasattr(thing, "__array__"):
        array = np.asarray(thing)
        is_time = array.dtype.kind == "M"
        return plain((np.datetime_as_string(array, "s") if is_time else array).tolist())
    if hasattr(thing, "isoformat"):
        return thing.isoformat()
    if isinstance(thing, float) and not math.isfinite(thing):
        return str(thing)
    # This turns a status into its code, and refuses what JSON cannot hold.
    return json.loads(json.dumps(thing))


def differences(recorded, found, tolerance, margins=None, path="", column=""):
    """Where `found` has lost or changed something. It may have more keys than the record.

    `tolerance` is relative. `margins` are absolute and add to it, each for one column: a path
    without its positions in lists, such as "/return_levels/upper".
    """
    if type(found) is not type(recorded):
        yield f"{path} was {recorded!r:.60}, and is {found!r:.60}"
    elif column.endswith(tuple(f"/{key}" for key in FREE_TEXT)):
        return
    elif isinstance(recorded, dict):
        for key, value in recorded.items():
            if key in found:
                below = f"{path}/{key}", f"{column}/{key}"
                yield from differences(value, found[key], tolerance, margins, *below)
            else:
                yield f"{path}/{key} is gone"
    elif isinstance(recorded, list):
        if len(found) != len(recorded):
            yield f"{path} had {len(recorded)} items, and has {len(found)}"
            return
        for i, value in enumerate(recorded):
            yield from differences(value, found[i], tolerance, margins, f"{path}/{i}", column)
    elif not agrees(recorded, found, tolerance, (margins or {}).get(column, 0)):
        yield f"{path} was {recorded!r}, and is {found!r}"


def agrees(recorded, found, tolerance, margin):
    if type(recorded) is float:
        # A shape or a slope may be so near zero that its own size is no measure of its error.
        size = max(abs(recorded), 0.01)
        return abs(found - recorded) <= tolerance * size + margin
    if type(recorded) is int:
        return abs(found - recorded) <= margin
    return found == recorded
