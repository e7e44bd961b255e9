"""Results as a CF dataset, and the files that hold it."""

import errno
import json
import os
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxev import __version__
from jaxev.extremes.cautions import Caution
from jaxev.intervals.base import IntervalMethod
from jaxev.methods.base import Method
from jaxev.models.boxcox import POOR_FIT
from jaxev.models.priors import read_prior
from jaxev.models.regression import Regression
from jaxev.models.terms import Basis
from jaxev.numerics.status import Status
from jaxev.records.containers import Source
from jaxev.records.datasets import open_dataset
from jaxev.workflows.encoding import Encoder
from jaxev.workflows.grid.block import interval_name
from jaxev.workflows.grid.fits import HALF_SAMPLES
from jaxev.workflows.grid.plan import Plan
from jaxev.workflows.questions import ANSWERS, asked_for
from jaxev.workflows.regression import sector_groups
from jaxev.workflows.safety import check_destination as check_destination

FORMAT_VERSION = 1
# Each variable's description, and whether it has the data's units.
_VARIABLES = {
    "return_level": ("return level", True),
    "lower": ("lower limit of the return level", True),
    "upper": ("upper limit of the return level", True),
    "median": ("posterior median of the return level", True),
    "without_prior": ("return level by maximum likelihood with no prior", True),
    "design": ("design value, one of a set that is passed once in the period as a whole", True),
    "return_period": ("return period in years", False),
    "life_level": ("level that is passed with the risk in the design life", True),
    "life_risk": ("chance that the size is passed in the design life", False),
    "censored_below": ("level under which values count only as being under it", True),
    "fit_p_value": ("p-value of a smooth test of fit", False),
    "loc": ("location", True),
    "scale": ("scale", True),
    "threshold": ("threshold", True),
    "xi": ("tail index, positive for a heavy tail", False),
    "lam": ("Box-Cox power", False),
    "slope": ("change in the transformed shape for each unit of the Box-Cox power", False),
    "ratio": ("posterior median level over the three-parameter ML level", False),
    "loglik_per_peak": ("posterior median log-likelihood for each peak", False),
    "poor_fit": ("1 where the p-value of the test of fit is under 0.01", False),
    "peak_direction": ("centre of the selected sector in degrees", False),
    "retained": ("share of the block maxima over the threshold that the selection keeps", False),
    "k": ("Weibull exponent", False),
    "trend": ("change in the location for each unit of the covariate", False),
    "trend_p_value": ("p-value of the likelihood-ratio test against no trend", False),
    "p_value": ("p-value of the test of fit", False),
    "aic": ("Akaike's information criterion", False),
    "kappa": ("power of the extended GPD", False),
    "loglik": ("log-likelihood", False),
    "n": ("number of extremes", False),
    "years": ("observed length of the record in years", False),
    "span_years": ("years from the first value to the last", False),
    "cautions": ("what deserves a second look", False),
    "status": ("outcome of the fit", False),
    "interval_status": ("outcome of the interval", False),
    "failures": ("bootstrap resamples with no estimate", False),
    "edge_mass": ("posterior mass at the edge of the grid", False),
    "rhat": ("largest R-hat", False),
    "ess": ("least effective sample size", False),
    "acceptance": ("acceptance rate", False),
    "rate": ("peaks a year over the threshold", False),
    "surprise": ("standard deviations between the site and what its neighbours predict", False),
    "distance": ("distance to the nearest site, in km or in the units of x and y", False),
    "land": ("true where nothing is estimated and smoothing does not pass", False),
    "mesh_faces": ("nodes of each face, counted from 0", False),
} | dict.fromkeys(HALF_SAMPLES, ("signs of the error in half-samples of years, as bits", False))
# Left out while unset, so that the chunks of a run by an earlier release are still recognised.
_LATER = (
    "members",
    "unlisted",
    "terms",
    "prior",
    "running_mean",
    "running_total",
    "censor_below",
    "return_period_of",
    "life",
)
# These attributes name variables that a result does not have.
_REFERENCES = ("bounds", "ancillary_variables", "formula_terms")
_PLACES = {
    name: {"standard_name": standard, "units": units}
    for standard, units in (("latitude", "degrees_north"), ("longitude", "degrees_east"))
    for name in (standard, standard[:3])
}


def settings_text(plan: Plan) -> str:
    chosen = vars(plan.settings) | {"periods": plan.periods.tolist()}
    unset = {x for x in _LATER if chosen[x] is None} | (
        {"risk"} if chosen["life"] is None else set()
    )
    chosen = {name: x for name, x in chosen.items() if name not in unset}

    def in_words(thing: Any) -> Any:
        if hasattr(thing, "log_prob") or hasattr(thing, "dist"):
            return Encoder().encode(read_prior({"": thing})[""])
        if isinstance(thing, Basis | Regression):
            return repr(thing)
        kind = thing if isinstance(thing, type) else type(thing)
        if issubclass(kind, Method | IntervalMethod):
            return repr(thing() if thing is kind else thing)
        return thing.name if hasattr(thing, "uses_threshold") else np.asarray(thing).tolist()

    return json.dumps(chosen, sort_keys=True, default=in_words)


def own_dims(name: str, count: int) -> tuple[str, ...]:
    """The dimensions that a result has beyond the sites'."""
    if (answer := name.removesuffix("_lower").removesuffix("_upper")) in ANSWERS:
        return (ANSWERS[answer][1],)
    group = [x for x in ("sector", "month") if name.startswith(f"{x}_")]
    return (*group, "period")[:count]


def own_coords(plan: Plan) -> dict[str, np.ndarray]:
    groups = sector_groups(plan.specification)
    names = {"sector": [x.name for x in groups.get("sectors", [])], "month": range(1, 13)}
    named = {group[:-1]: np.array(names[group[:-1]]) for group in groups}
    return {"period": plan.periods} | named | asked_for(plan.settings)


def _meaning(name: str) -> tuple[str, bool]:
    """A parameter of a user's own model is described by its name."""
    stem, _, end = name.rpartition("_")
    if end in ("lower", "upper") and stem in ANSWERS:
        return f"{end} limit of the {_VARIABLES[stem][0]}", _VARIABLES[stem][1]
    kind, _, rest = name.partition("_")
    if kind in ("sector", "month") and rest in _VARIABLES:
        return f"{_VARIABLES[rest][0]} by {kind}", _VARIABLES[rest][1]
    other = (
        f"change in {rest} through its link, for each unit of the covariate"
        if kind == "trend"
        else name
    )
    return _VARIABLES.get(name, (other, False))


def annotate(result: Any, name: str, subject: str = "", units: str | None = None) -> None:
    """Give a variable the attributes that say what it is."""
    meaning, has_units = _meaning(name)
    attrs: dict[str, Any] = {"long_name": f"{meaning}: {subject}" if has_units else meaning}
    if has_units and units is not None:
        attrs["units"] = units
    if name.endswith("status"):
        attrs["flag_values"] = np.array(list(Status), np.int8)
        attrs["flag_meanings"] = " ".join(status.label for status in Status)
    if name == "cautions":
        attrs["flag_masks"] = np.array(list(Caution), np.int32)
        attrs["flag_meanings"] = " ".join(caution.label for caution in Caution)
    result[name].attrs = attrs


def with_declared_units(result: Any, units: str | None) -> Any:
    """A copy in which each variable that has the data's units, and lacks them, has these."""
    result = result.copy()
    for name in result.data_vars if units else ():
        if _meaning(str(name).removeprefix("raw_"))[1]:
            result[name].attrs = {"units": units} | result[name].attrs
    return result


def describe(arrays: dict[str, Any], source: Any, dim: str, plan: Plan) -> Any:
    """A Dataset from arrays with shape (*sites, [period]), labelled like the `source` DataArray."""
    import xarray as xr

    if "fit_p_value" in arrays:
        arrays = arrays | {"poor_fit": (arrays["fit_p_value"] < POOR_FIT).astype(np.int8)}
    sites = [name for name in source.dims if name != dim]
    coords = {name: x.variable.copy() for name, x in source.coords.items() if dim not in x.dims}
    for name, x in coords.items():
        x.attrs = {key: item for key, item in x.attrs.items() if key not in _REFERENCES}
        x.encoding = {"_FillValue": None} if name in sites and x.dtype.kind == "f" else {}
        x.attrs = _PLACES.get(str(name).lower(), {}) | x.attrs
        if not {"long_name", "standard_name"} & set(x.attrs):
            x.attrs["long_name"] = str(name)
    if clash := {*coords, *sites} & {*arrays, *own_coords(plan)}:
        raise ValueError(
            f"the input's coordinate {clash.pop()!r} has the name of a result; rename it"
        )
    variables = {
        name: ((*sites, *own_dims(name, x.ndim - len(sites))), x) for name, x in arrays.items()
    }
    period = "period", plan.periods, {"long_name": "return period in years"}, {"_FillValue": None}
    result = xr.Dataset(
        variables,
        coords
        | {k: (k, x, {"long_name": k}) for k, x in own_coords(plan).items()}
        | {"period": period},
    ).transpose("period", ...)
    subject = str(source.attrs.get("long_name", source.name or "the data"))
    mapping = source.attrs.get("grid_mapping", source.encoding.get("grid_mapping"))
    further = plan.further.attributes() if plan.further else {}
    for name in arrays:
        annotate(result, name, subject, source.attrs.get("units"))
        if name in further:
            result[name].attrs = further[name]
        if mapping and all(word.rstrip(":") in coords for word in mapping.split()):
            result[name].attrs["grid_mapping"] = mapping
    kept = ("standard_name", "long_name", "cell_methods", "comment", "source")
    result.attrs = {
        f"input_{key}": str(source.attrs[key]) for key in kept if key in source.attrs
    } | {
        "Conventions": "CF-1.11",
        "title": f"Return levels of {subject}",
        "history": f"made by jaxev {__version__}",
        "jaxev_version": __version__,
        "jaxev_format_version": FORMAT_VERSION,
        "model": plan.family.name,
        "interval": interval_name(plan),
        "level": plan.settings.level,
        "precision": np.dtype(plan.context.dtype).name,
        "settings": settings_text(plan),
    }
    return (
        result
        if plan.reference is None
        else result.assign_attrs(covariate_reference=plan.reference)
    )


def save(dataset: Any, path: Path, overwrite: bool, scratch: Path | None = None) -> None:
    """Write NetCDF or Zarr beside `path`, and move it into place only when it is whole."""
    import dask

    check_destination(path, overwrite)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=scratch or path.parent) as folder:
        draft, old = Path(folder) / f"new{path.suffix}", Path(folder) / "old"
        try:
            with dask.config.set(scheduler="synchronous"), warnings.catch_warnings(action="ignore"):
                dataset.to_zarr(draft) if path.suffix == ".zarr" else dataset.to_netcdf(
                    draft, engine="netcdf4"
                )
        except RuntimeError as error:
            # This is all that the NetCDF library says of a full disk.
            raise OSError(
                errno.EIO, f"could not be written; is the disk full? ({error})", str(path)
            ) from None
        except OSError as error:
            raise OSError(
                error.errno, f"could not be written: {error.strerror}", str(path)
            ) from None
        check_destination(path, overwrite)
        if path.is_dir() or (draft.is_dir() and path.exists()):
            path.rename(old)
        try:
            os.replace(draft, path)
        except OSError:
            if old.exists():
                old.rename(path)
            raise


def open_result(path: Source) -> Any:
    """Open a stored result of `jaxev grid` as an xarray Dataset."""
    dataset = open_dataset(path)
    version = dataset.attrs.get("jaxev_format_version")
    if version is None:
        raise ValueError(f"{path} is not a result of jaxev grid")
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}, which needs a newer jaxev")
    return dataset
