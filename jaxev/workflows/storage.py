"""`jaxev.save` and `jaxev.load`: any result as NetCDF or Zarr."""

import json
from pathlib import Path
from typing import Any

from jaxev import __version__
from jaxev._compat.stored import migrations_for
from jaxev.records.containers import Source
from jaxev.records.datasets import open_dataset
from jaxev.pipeline.encoding import Decoder, Encoder
from jaxev.pipeline.files import write_dataset
from jaxev.pipeline.safety import check_destination, locked

RESULT_VERSION = 1.2
_OF_MAPS = {"jaxev_format_version", "jaxev_attribution_version", "jaxev_maps_version"}


def save(result: Any, path: Source, *, overwrite: bool = False) -> None:
    """Keep a result in a file that ends in .nc or .zarr.

    xarray opens it as `result.to_xarray()` would be, beside variables that only `load` needs.
    """
    if _OF_MAPS & set(getattr(result, "attrs", {})) and hasattr(result, "data_vars"):
        dataset = result
    else:
        import xarray as xr

        state = (encoder := Encoder()).encode(result)
        if not isinstance(state, dict) or "class" not in state:
            raise ValueError(f"expected a result of jaxev, not {type(result).__name__}")
        dataset = result.to_xarray() if hasattr(result, "to_xarray") else xr.Dataset()
        dataset = dataset.rename({name: _legal(str(name)) for name in dataset.data_vars})
        dataset = dataset.assign(encoder.variables).assign_attrs(
            jaxev_version=__version__,
            jaxev_result_version=RESULT_VERSION,
            jaxev_state=json.dumps(state),
        )
    check_destination(Path(path), overwrite)
    with locked(Path(path)):
        write_dataset(dataset, Path(path), overwrite)


def _legal(name: str) -> str:
    plain = "".join(c if c.isalnum() else "_" for c in name)
    return plain.replace("__", "_") if plain[:1].isalpha() else f"x{plain}"


def load(path: Source) -> Any:
    """A result as it was saved. A model of your own must be imported first; no code is ever read."""
    with open_dataset(path) as dataset:
        for kind, newest in (("attribution", 1), ("maps", 1)):
            if (version := dataset.attrs.get(f"jaxev_{kind}_version")) is not None:
                if version > newest:
                    raise ValueError(
                        f"{path} has {kind} version {version}, which needs a newer jaxev"
                    )
                return dataset.load()
        if (version := dataset.attrs.get("jaxev_result_version")) is None:
            if "jaxev_format_version" not in dataset.attrs:
                raise ValueError(f"{path} is not a saved result of jaxev")
            with open_result(path) as grid:
                return grid.load()
        if version > RESULT_VERSION:
            raise ValueError(f"{path} has result version {version}, which needs a newer jaxev")
        try:
            state = json.loads(dataset.attrs["jaxev_state"])
            return Decoder(dataset, migrations_for(version, state["class"])).decode(state)
        except (KeyError, TypeError, IndexError, RuntimeError, json.JSONDecodeError) as error:
            raise ValueError(
                f"{path} is damaged, or was changed after it was saved ({error!r})"
            ) from None


def open_result(path: Source) -> Any:
    """Open a stored result of `jaxev grid` as an xarray Dataset."""
    dataset = open_dataset(path)
    version = dataset.attrs.get("jaxev_format_version")
    if version is None:
        raise ValueError(f"{path} is not a result of jaxev grid")
    if version > 1:
        raise ValueError(f"{path} has format version {version}, which needs a newer jaxev")
    return dataset
