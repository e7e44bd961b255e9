"""A grid's result as smooth maps: one for each value of any dimension that is not space."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxev.distributions import FAMILIES, Family
from jaxev.distributions.tail_index import TailIndexed
from jaxev.extremes.cautions import Caution
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.status import Status
from jaxev.spatial.errors import Estimates
from jaxev.spatial.field import SmoothField
from jaxev.spatial.places import Places
from jaxev.pipeline.meanings import HALF_SAMPLES
from jaxev.workflows.smoothing.layout import FACES, Layout
from jaxev.pipeline.plan import Plan

RAW = "raw_"
_TEMPERATURES = ("k", "c", "f", "degc", "degf", "degk", "kelvin", "celsius", "fahrenheit")


@contextlib.contextmanager
def spatial_algebra() -> Iterator[None]:
    """Double precision; and one BLAS thread a call, since the patches already fill the cores."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
    from threadpoolctl import threadpool_limits

    with jax.enable_x64(True), threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        yield


def why_not_smooth(plan: Plan) -> str | None:
    """Why the results of a plan cannot be smoothed, or None if they can."""
    specification = plan.specification
    if specification.varies:
        return "smoothing is for models that do not vary with time, season or direction"
    if plan.questions.labels:
        return (
            "smoothing takes no --life or --return-period-of; ask for more --periods, and pass "
            "the smoothed result to jaxev.return_period"
        )
    if plan.censor_below is not None:
        return "smoothing takes no censored values; leave out --censor-below"
    if specification.prior or specification.method.is_posterior:
        return (
            "smoothing needs each site's plain estimate, since a prior would be counted once for "
            "every site; use --method mle or pwm, with no prior"
        )
    if not is_smoothable(specification.family):
        return (
            "smoothing is for maxima with up to one shape and no logs, and gpd, pp or exponential"
        )
    return None


def is_smoothable(family: Family | None) -> bool:
    if family is None or family.of_logs is not None or len(family.field_names()) > 3:
        return False
    return issubclass(family, TailIndexed) or not family.uses_threshold


@dataclass(frozen=True)
class SiteMap:
    """One map's own estimates, flat along space and in the sign of an upper tail."""

    raw: Any
    layout: Layout

    def __getitem__(self, name: str) -> np.ndarray:
        return self.raw[name].transpose(*self.layout.dims).values.ravel()

    @property
    def settings(self) -> dict[str, Any]:
        return json.loads(self.raw.attrs["settings"])

    @property
    def sign(self) -> int:
        return Orientation(self.settings["minima"]).sign

    @property
    def family(self) -> Family:
        return FAMILIES[self.raw.attrs["model"]]

    @property
    def method(self) -> str:
        return self.settings["method"] or "mle"

    @property
    def threshold(self) -> np.ndarray:
        return self.sign * self["threshold"] if "threshold" in self.raw else np.nan * self["n"]

    @property
    def land(self) -> np.ndarray:
        """Unless it is given, the cells or nodes with no data at all, or with nothing but zeros."""
        if "land" in self.raw:
            return self["land"].astype(bool)
        empty = np.isnan(self["span_years"]) | (self.threshold == 0) | self.is_dry
        empty &= (self["n"] == 0) & (self["status"] != Status.DEGENERATE)
        return empty & (self.layout.kind != "stations")

    @property
    def is_dry(self) -> np.ndarray:
        return self["cautions"] & Caution.DRY_YEARS > 0

    @property
    def water(self) -> np.ndarray:
        return ~self.land & self.layout.is_known

    @property
    def places(self) -> Places:
        return self.layout.linked(self.water, self.raw.get(FACES))

    @property
    def estimates(self) -> Estimates:
        names, n = self.family.field_names(), self["n"]
        scale, shape = self["scale"], self[names[2]] if len(names) > 2 else 0.0 * n
        loc = self.sign * self["loc"] if self.family.fits_location else self.threshold
        if self.family.uses_threshold:
            loc, scale = self.threshold, scale + shape * (self.threshold - loc)
        years = self["years"] if self.family.uses_threshold else n.astype(np.float64)
        bits = np.stack([np.nan_to_num(self[name]) for name in HALF_SAMPLES], 1).astype(np.int64)
        # With dry years, the fit is of the other years alone.
        status = np.where(self.is_dry, Status.DEGENERATE, self["status"])
        return Estimates(np.stack([loc, scale, shape], 1), n, status, years, bits, n / years)

    def smoothed(self) -> SmoothField:
        units = str(self.raw["return_level"].attrs.get("units", "")).lower()
        degrees = (
            units.replace("degrees", "deg").replace("degree", "deg").strip("°").replace("_", "")
        )
        ratio = False if self.sign < 0 or degrees.replace(" ", "") in _TEMPERATURES else None
        family, estimates = self.family.observation_family(), self.estimates.only(self.water)
        return SmoothField(family, self.method, estimates, self.places, ratio)


def site_dims(result: Any) -> list[str]:
    return list(map(str, result["status"].dims))


def unsmoothed(result: Any) -> Any:
    """The result as it was before any smoothing, with what is known of its sites."""
    if "jaxev_format_version" not in getattr(result, "attrs", {}):
        raise ValueError("expected the result of jaxev.analyse_grid, or of jaxev grid")
    if HALF_SAMPLES[0] not in result or not is_smoothable(FAMILIES.get(result.attrs["model"])):
        raise ValueError(
            "this result cannot be smoothed: that needs a built-in family, fitted by mle or pwm with "
            "no trend or prior, by a version of jaxev that stores half-samples; run jaxev grid again"
        )
    if "smoothing" not in result.attrs:
        return result
    kept = {name.removeprefix(RAW): x for name, x in result.items() if name.startswith(RAW)}
    raw = result.drop_vars([*(RAW + x for x in kept), "rate", "surprise"], errors="ignore")
    raw = raw.assign(kept).assign_attrs(interval=result.attrs["raw_interval"])
    for name in ("smoothing", "raw_interval", "cross_validation"):
        raw.attrs.pop(name, None)
    return raw


def each_map(raw: Any, layout: Layout) -> Iterator[tuple[dict[str, int], SiteMap]]:
    others = [dim for dim in site_dims(raw) if dim not in layout.dims]
    for index in np.ndindex(*(raw.sizes[dim] for dim in others)):
        at = dict(zip(others, index, strict=True))
        yield at, SiteMap(raw.isel(at), layout)
