"""The prior that some maps were fitted with or can teach, or that a file keeps."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxev.methods.predictive.network import even_sample, learn_from_estimates, learning_family
from jaxev.models.learnt_prior import LEARNT_PRIOR, LearntPrior
from jaxev.models.registry import resolve_model
from jaxev.numerics.notes import Note, warn
from jaxev.pipeline.meanings import HALF_SAMPLES
from jaxev.records.datasets import open_dataset
from jaxev.spatial.half_samples import BITS

if TYPE_CHECKING:
    import xarray as xr

TAKEN_AS_INDEPENDENT = Note.warning(
    "taken_as_independent",
    "the years of the extremes are not known, so the sites are taken as independent; if they share "
    "storms, the learnt prior is too narrow",
    "learn it from the records with their times",
)


def prior_in_file(path: str | os.PathLike) -> str:
    """Return as text a prior that `jaxev.save` wrote, or that of the maps of `jaxev grid`."""
    if not Path(path).exists():
        raise ValueError(f"the prior's file {path} does not exist")
    with open_dataset(path) as dataset:
        source = f"in {Path(path).name}"
        if "model" in dataset.attrs and "jaxev_subject" in dataset.attrs:
            source = f"of {dataset.attrs['jaxev_subject']}, by {dataset.attrs['model']}, {source}"
        return prior_of_maps(dataset).with_its_origin(source)


def can_teach(maps: "xr.Dataset") -> bool:
    """Whether the maps of `jaxev grid` hold each site's own estimate of one tail index."""
    settings = json.loads(maps.attrs["settings"])
    has_one_shape = maps.attrs["model"] in ("gev", "gpd", "pp") and not settings.get("terms")
    is_plain = settings["method"] in (None, "mle", "pwm", "pwm-plotting")
    is_periodic = "sector" in maps.dims or "month" in maps.dims
    is_exact = settings.get("censor_below") is None
    return has_one_shape and is_plain and is_exact and not (is_periodic or settings.get("prior"))


def prior_of_maps(maps: "xr.Dataset") -> LearntPrior:
    """Return the prior that was learnt for some maps, or else learn one from their estimates."""
    if LEARNT_PRIOR in maps.attrs:
        return LearntPrior(**json.loads(maps.attrs[LEARNT_PRIOR]))
    if "jaxev_format_version" not in maps.attrs:
        raise ValueError("a prior comes from a saved jaxev.learn_prior, or the maps of jaxev grid")
    if not can_teach(maps):
        raise ValueError(
            "a prior is learnt from maps of gev, gpd or pp that were fitted by ML or PWM, with no "
            'prior or censoring; or fit the grid with `prior="learn"`'
        )
    family = learning_family(resolve_model(maps.attrs["model"]))
    settings = json.loads(maps.attrs["settings"])
    method = settings["method"] or "mle"

    def own(name: str) -> np.ndarray:
        """A variable as each site's own record gives it, before any smoothing."""
        return maps.get(f"raw_{name}", maps[name]).transpose(*maps["n"].dims).values.ravel()

    shapes = own("xi")
    sites = even_sample(np.flatnonzero(np.isfinite(shapes)))
    correlation = 0.0
    if HALF_SAMPLES[-1] not in maps:
        warn(TAKEN_AS_INDEPENDENT)
    elif len(sites) > 1:
        correlation = _mean_correlation(own(HALF_SAMPLES[-1])[sites].astype(np.int64))
    counts = own("n")[sites]
    return learn_from_estimates(
        family, method, shapes[sites], counts, correlation, settings["minima"]
    )


def _mean_correlation(words: np.ndarray) -> float:
    """The mean correlation between two sites' errors in xi, from their bits of half-samples."""
    signs = 2 * (words[:, None] >> np.arange(BITS) & 1).astype(np.float32) - 1
    correlations = np.sin(np.pi / 2 * (signs @ signs.T) / BITS)
    pair_count = len(words) * (len(words) - 1)
    return float((correlations.sum(dtype=float) - len(words)) / pair_count)
