"""`jaxev.save` and `jaxev.load`: any result as NetCDF or Zarr. docs/format.md has the layout."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxev import __version__
from jaxev._compat.stored_maps import in_present_schema, is_old_prediction
from jaxev.extremes.cautions import caution_notes
from jaxev.models.learnt_prior import LEARNT_PRIOR, LearntPrior
from jaxev.numerics.notes import Note, merge_notes
from jaxev.pipeline.datasets import SCHEMA_VERSION, legal_names
from jaxev.pipeline.decoding import Decoder
from jaxev.pipeline.encoding import Encoder
from jaxev.pipeline.files import write_dataset
from jaxev.pipeline.findings import Findings
from jaxev.pipeline.plain_values import json_ready
from jaxev.pipeline.results import Results, results_in
from jaxev.pipeline.safety import check_destination, locked
from jaxev.records.containers import Source
from jaxev.records.datasets import open_dataset

if TYPE_CHECKING:
    import xarray as xr

RESULT_VERSION = 2
# The newest version that can be read, of each kind. A file has it as `jaxev_<kind>_version`.
_NEWEST = {
    "result": RESULT_VERSION,
    "schema": SCHEMA_VERSION,
    "format": 1,
    "attribution": 1,
    "maps": 1,
}
_KINDS_OF_MAPS = ("format", "attribution", "maps")
# In a file that holds a DataArray, the attribute that names it.
_ARRAY_NAME = "jaxev_array"
# The attributes of maps whose text is JSON.
_JSON_ATTRIBUTES = ("settings", "smoothing", "cross_validation")


def save(result: Any, path: Source, *, overwrite: bool = False) -> None:
    """Keep a result in a file, from which `load` gives it back.

    xarray opens the file without jaxev. What only `load` needs is named `jaxev_state*`.

    Args:
        result: What any function of jaxev returned, such as an `Analysis`, an `Estimate` or maps.
        path: A name that ends in .nc or .zarr.
        overwrite: Whether to replace a file that is there.

    Raises:
        ValueError: If it is not a result of jaxev, or the path cannot be used.
    """
    path = Path(path)
    check_destination(path, overwrite)
    dataset = _as_stored(result)
    with locked(path):
        write_dataset(dataset, path, overwrite)


def load(path: Source) -> Any:
    """Read a result that any release of jaxev saved. No code is ever read from the file.

    Args:
        path: A NetCDF file or a Zarr store. If it holds a model of your own, define that first.

    Returns:
        The result as it was saved. Maps come back as a Dataset in memory.

    Raises:
        ValueError: If it is not a result of jaxev, is damaged, or needs a newer jaxev.
    """
    with open_dataset(path) as dataset:
        _require_readable(dataset, path)
        if "jaxev_result_version" in dataset.attrs:
            return _rebuild(dataset, path)
        if _ARRAY_NAME in dataset.attrs:
            return dataset[dataset.attrs[_ARRAY_NAME]].load()
        if not _is_marked(dataset) and not is_old_prediction(dataset):
            raise ValueError(f"{path} is not a saved result of jaxev")
        return dataset.load()


def open_result(path: Source) -> "xr.Dataset":
    """Open the maps that `jaxev grid` or any other `--out` wrote, without reading their values yet.

    Args:
        path: A NetCDF file or a Zarr store.

    Raises:
        ValueError: If it is not such a result, or needs a newer jaxev.
    """
    dataset = open_dataset(path)
    try:
        if not _holds_maps(dataset):
            raise ValueError(f"{path} is not a result of jaxev grid, or of another command's maps")
        _require_readable(dataset, path)
    except ValueError:
        dataset.close()
        raise
    return dataset


def _holds_maps(dataset: "xr.Dataset") -> bool:
    """Whether it names the dimensions of its sites, or has the mark of an older format of maps."""
    if dataset.attrs.get("jaxev_site_dims", "[]") != "[]":
        return True
    return any(f"jaxev_{kind}_version" in dataset.attrs for kind in _KINDS_OF_MAPS)


def results_of_maps(dataset: "xr.Dataset") -> Results:
    """Read any workflow's maps, or a prediction, whichever release made them.

    Args:
        dataset: The maps. If they are lazy they are computed once, all together.

    Returns:
        Their variables and notes. The `facts` are the Dataset's plain attributes, such as `model`,
        with `settings`, `smoothing` and `cross_validation` parsed from their JSON.

    Raises:
        ValueError: If they are not maps of jaxev's.
    """
    is_maps = hasattr(dataset, "data_vars") and (_is_marked(dataset) or is_old_prediction(dataset))
    if not is_maps or "status" not in dataset:
        raise ValueError("expected maps that jaxev made, with their attributes and their `status`")
    if "jaxev_schema_version" not in dataset.attrs:
        dataset = in_present_schema(dataset)
    results = results_in(dataset.compute())
    # A user may have selected one site, or one row of them.
    site_dims = tuple(dim for dim in results.site_dims if dim in dataset.dims)
    results = replace(results, site_dims=site_dims)
    facts = _facts_in(dataset.attrs) | results.facts
    return replace(results, facts=facts, notes=_with_notes_of_cautions(results))


def _facts_in(attributes: Mapping[str, Any]) -> dict[str, Any]:
    facts = {}
    for name, value in attributes.items():
        if name in _JSON_ATTRIBUTES:
            facts[name] = json.loads(value)
        elif not name.startswith("jaxev_") and name not in ("Conventions", "title", "history"):
            facts[name] = json_ready(np.asarray(value).tolist())
    return facts


def _with_notes_of_cautions(results: Results) -> list[Note]:
    """The notes, and one for each caution that they lack, as do those of old or lazy maps."""
    if "cautions" not in results:
        return results.notes
    cautions = results.variables["cautions"]
    other_axes = [i for i, dim in enumerate(cautions.dims) if dim not in results.site_dims]
    flags = np.nan_to_num(cautions.values).astype(np.int64)
    flags = np.bitwise_or.reduce(flags, axis=tuple(other_axes))
    explained = {note.code for note in results.notes}
    unexplained = [note for note in caution_notes(flags) if note.code not in explained]
    return merge_notes([*results.notes, *unexplained])


def _is_marked(thing: Any) -> bool:
    """Whether a Dataset or a DataArray says that jaxev made it."""
    attributes = getattr(thing, "attrs", {})
    return any(f"jaxev_{kind}_version" in attributes for kind in _NEWEST)


def _require_readable(dataset: "xr.Dataset", path: Source) -> None:
    for kind, newest in _NEWEST.items():
        version = dataset.attrs.get(f"jaxev_{kind}_version", newest)
        if isinstance(version, str):
            raise ValueError(f"{path} is damaged: its {kind} version is {version!r}")
        if version > newest:
            raise ValueError(f"{path} has {kind} version {version}, which needs a newer jaxev")


def _as_stored(result: Any) -> "xr.Dataset":
    import xarray as xr

    if isinstance(result, Results):
        return result.to_xarray()
    if isinstance(result, xr.Dataset) and (_is_marked(result) or is_old_prediction(result)):
        return result
    if isinstance(result, xr.DataArray) and _is_marked(result):
        name = str(result.name or "values")
        marks = {_ARRAY_NAME: name, "jaxev_schema_version": SCHEMA_VERSION}
        return result.to_dataset(name=name).assign_attrs(marks, jaxev_version=__version__)

    encoder = Encoder()
    state = encoder.encode(result)
    if not isinstance(state, dict) or "class" not in state:
        raise ValueError(f"expected a result of jaxev, not {type(result).__name__}")
    arrays = {name: (f"{name}_item", values) for name, values in encoder.arrays.items()}
    marks = {
        "jaxev_version": __version__,
        "jaxev_result_version": RESULT_VERSION,
        "jaxev_class": state["class"],
        "jaxev_state": json.dumps(state),
    }
    return _for_readers(result).assign(arrays).assign_attrs(marks)


def _for_readers(result: Any) -> "xr.Dataset":
    """The part of a file that is read without jaxev."""
    if isinstance(result, LearntPrior):
        return _own_dataset(result).assign_attrs({LEARNT_PRIOR: result.to_json()})
    if not isinstance(result, Findings):
        return _own_dataset(result)
    dataset = result.results().to_xarray()
    if type(result).to_xarray is Findings.to_xarray:
        return dataset
    # Programs read the names that its own layout was released with.
    released = _own_dataset(result)
    lacking = {name: array for name, array in released.items() if name not in dataset.variables}
    return dataset.assign(lacking).assign_attrs(released.attrs | dataset.attrs)


def _own_dataset(result: Any) -> "xr.Dataset":
    import xarray as xr

    if not hasattr(result, "to_xarray"):
        return xr.Dataset()
    dataset = result.to_xarray()
    return dataset.rename_vars(legal_names(map(str, dataset.data_vars)))


def _rebuild(dataset: "xr.Dataset", path: Source) -> Any:
    # The readers of old formats import most of the engine, which maps have no need of.
    from jaxev._compat.stored import migrations_for

    try:
        state = json.loads(dataset.attrs["jaxev_state"])
        migrations = migrations_for(dataset.attrs["jaxev_result_version"], state["class"])
        return Decoder(dataset, migrations).decode(state)
    except (KeyError, TypeError, IndexError, RuntimeError, json.JSONDecodeError) as error:
        raise ValueError(
            f"{path} is damaged, or was changed after it was saved ({error!r})"
        ) from None
