"""A grid's result as maps to smooth: one for each label of any dimension that is not space."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxev.distributions import FAMILIES, Family
from jaxev.distributions.tail_index import TailIndexed
from jaxev.extremes.cautions import Caution
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.status import Status
from jaxev.pipeline.meanings import HALF_SAMPLES, PREDICTIVE_LEVEL
from jaxev.pipeline.plan import Plan
from jaxev.records.conversion import can_convert
from jaxev.spatial.errors import Estimates
from jaxev.spatial.field import SmoothField
from jaxev.workflows.smoothing.layout import FACES, SiteLayout, is_complete
from jaxev.workflows.smoothing.predictive import BASIS_ATTRIBUTES

if TYPE_CHECKING:
    import xarray as xr

# The start of the name, and of the title, of a variable that holds the sites' own results.
RAW = "raw_"
RAW_TITLE = "site by site, "
TITLE_ATTRIBUTES = ("long_name", "jaxev_title")


@contextlib.contextmanager
def spatial_algebra() -> Iterator[None]:
    """Use double precision; and one BLAS thread a call, since the patches fill the cores."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
    from threadpoolctl import threadpool_limits

    with jax.enable_x64(True), threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        yield


def why_not_smooth(plan: Plan) -> str | None:
    """The reason that a plan's results cannot be smoothed, or None if they can."""
    specification = plan.specification
    if specification.varies:
        return "smoothing is for models that do not vary with time, season or direction"
    if plan.questions.labels:
        return (
            "smoothing takes no `life=` or `return_period_of=`; ask for more `periods=`, and pass "
            "the smoothed result to jaxev.return_period"
        )
    if plan.censor_below is not None:
        return "smoothing takes no censored values; leave out `censor_below=`"
    if specification.prior or specification.method.is_posterior:
        return (
            "smoothing needs each site's plain estimate, since a prior would be counted once for "
            'every site; use `method="mle"` or pwm, with no prior'
        )
    if not _is_smoothable(specification.family):
        return (
            "smoothing is for maxima with up to one shape and no logs, and gpd, pp or exponential"
        )
    return None


def _is_smoothable(family: Family | None) -> bool:
    if family is None or family.of_logs is not None or len(family.field_names()) > 3:
        return False
    return issubclass(family, TailIndexed) or not family.uses_threshold


@dataclass(frozen=True)
class SiteMap:
    """One map of the sites' own estimates. Its arrays are flat along space.

    Attributes:
        raw: The unsmoothed result, with no dimensions of sites but those of space.
        layout: Where the sites are.
    """

    raw: "xr.Dataset"
    layout: SiteLayout

    def __getitem__(self, name: str) -> np.ndarray:
        """A variable, with the sites along its first axis."""
        values = self.raw[name].transpose(*self.layout.dims, ...).values
        return values.reshape(-1, *values.shape[len(self.layout.dims) :])

    @property
    def settings(self) -> dict[str, Any]:
        """The settings with which the sites were fitted."""
        return json.loads(self.raw.attrs["settings"])

    @property
    def sign(self) -> int:
        """The factor that makes the data an upper tail, which is -1 for minima."""
        return Orientation(self.settings["minima"]).sign

    @property
    def family(self) -> Family:
        """The distribution that was fitted."""
        return FAMILIES[self.raw.attrs["model"]]

    @property
    def method(self) -> str:
        """The name of the method that fitted it."""
        return self.settings["method"] or "mle"

    @property
    def threshold(self) -> Float[np.ndarray, " sites"]:
        """The threshold of each upper tail, or NaN for yearly maxima."""
        if "threshold" in self.raw:
            return self.sign * self["threshold"]
        return np.full(len(self["n"]), np.nan)

    @property
    def is_dry(self) -> Bool[np.ndarray, " sites"]:
        """Whether some of a site's years are a mass at zero, which its fit leaves out."""
        return self["cautions"] & Caution.DRY_YEARS > 0

    @property
    def is_land(self) -> Bool[np.ndarray, " sites"]:
        """The land as given; or else the cells or nodes with no data, or nothing but zeros."""
        if "land" in self.raw:
            return self["land"].astype(bool)
        has_nothing = np.isnan(self["span_years"]) | (self.threshold == 0) | self.is_dry
        has_no_fit = (self["n"] == 0) & (self["status"] != Status.DEGENERATE)
        return has_nothing & has_no_fit & (self.layout.kind != "stations")

    @property
    def is_water(self) -> Bool[np.ndarray, " sites"]:
        """Whether a site takes part: it is not land, and has its position and covariates."""
        return ~self.is_land & is_complete(self.layout.places)

    @property
    def estimates(self) -> Estimates:
        """The fits of the upper tails at the sites in the water."""
        family = self.family
        names = family.field_names()
        n = self["n"]
        loc = self.sign * self["loc"] if family.fits_location else self.threshold
        scale = self["scale"]
        shape = self[names[2]] if len(names) > 2 else np.zeros(len(n))
        years = n.astype(np.float64)
        if family.uses_threshold:
            # A point process is restated as the GPD over its threshold.
            scale = scale + shape * (self.threshold - loc)
            loc = self.threshold
            years = self["years"]
        bits = np.stack([np.nan_to_num(self[name]) for name in HALF_SAMPLES], 1).astype(np.int64)
        status = np.where(self.is_dry, Status.DEGENERATE, self["status"])
        theta = np.stack([loc, scale, shape], 1)
        return Estimates(theta, n, status, years, bits, n / years).only(self.is_water)

    def smooth_field(self) -> SmoothField:
        """Fit the fields of the parameters to the sites in the water."""
        units = str(self.raw["return_level"].attrs.get("units", ""))
        # Neither minima nor temperatures have a true zero. Of the rest, the estimates will tell.
        has_true_zero = False if self.sign < 0 or can_convert(units, "kelvin") else None
        places = self.layout.linked(self.is_water, self.raw.get(FACES))
        family = self.family.observation_family()
        return SmoothField(family, self.method, self.estimates, places, has_true_zero)


def site_dims(result: "xr.Dataset") -> list[str]:
    """The dimensions of a result's sites, in space or not."""
    return [str(dim) for dim in result["status"].dims]


def unsmoothed(result: "xr.Dataset") -> "xr.Dataset":
    """A result as it was before any smoothing, with what is known of its sites.

    Raises:
        ValueError: If it is not a result that can be smoothed.
    """
    if "jaxev_format_version" not in getattr(result, "attrs", {}):
        raise ValueError("expected the result of jaxev.analyse_grid, or of jaxev grid")
    if HALF_SAMPLES[0] not in result or not _is_smoothable(FAMILIES.get(result.attrs["model"])):
        raise ValueError(
            "this result cannot be smoothed: that needs a built-in family, fitted by mle or pwm "
            "with no trend or prior, by a version of jaxev that stores half-samples; "
            "run jaxev grid again"
        )
    if "smoothing" not in result.attrs:
        return result
    raw_names = [str(name) for name in result.data_vars if str(name).startswith(RAW)]
    raw = result.drop_vars([*raw_names, "rate", "surprise", PREDICTIVE_LEVEL], errors="ignore")
    for name in raw_names:
        array = result[name]
        keys = [key for key in TITLE_ATTRIBUTES if key in array.attrs]
        titles = {key: array.attrs[key].removeprefix(RAW_TITLE) for key in keys}
        raw[name.removeprefix(RAW)] = array.assign_attrs(titles)
    raw = raw.assign_attrs(interval=result.attrs["raw_interval"])
    for name in ("smoothing", "raw_interval", "cross_validation"):
        raw.attrs.pop(name, None)
    for name in BASIS_ATTRIBUTES:
        if RAW + name in raw.attrs:
            raw.attrs[name] = raw.attrs.pop(RAW + name)
    return raw


def each_map(raw: "xr.Dataset", layout: SiteLayout) -> Iterator[tuple[dict[str, int], SiteMap]]:
    """Each map of a result, after its index along the dimensions that are not space."""
    other_dims = [dim for dim in site_dims(raw) if dim not in layout.dims]
    for positions in np.ndindex(*(raw.sizes[dim] for dim in other_dims)):
        index = dict(zip(other_dims, positions, strict=True))
        yield index, SiteMap(raw.isel(index), layout)
