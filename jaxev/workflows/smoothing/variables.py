"""From a smooth field to the variables of a result: levels, parameters, statuses and cautions."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.cautions import Caution
from jaxev.numerics.status import Status
from jaxev.pipeline.meanings import PREDICTIVE_LEVEL
from jaxev.spatial.field import SmoothField
from jaxev.workflows.smoothing.maps import SiteMap
from jaxev.workflows.smoothing.predictive import wants_predictive

# By name, arrays whose first axis runs along sites or places.
Arrays = dict[str, np.ndarray]
FieldMeans = Float[np.ndarray, "places fields"]
LEVELS = ("return_level", "lower", "upper")

# A site contradicts its neighbours if it is this many standard errors from them.
_CONTRADICTION = 4
# For peaks, its rate must also be short of theirs by this factor.
_RATE_SHORTFALL = 1.5


def levels_by_name(levels: Float[np.ndarray, "places periods 3"], sign: int) -> Arrays:
    """Name an upper tail's levels and limits, in the data's own sign."""
    estimate, lower, upper = np.moveaxis(sign * levels, -1, 0)
    if sign < 0:
        return {"return_level": estimate, "lower": upper, "upper": lower}
    return {"return_level": estimate, "lower": lower, "upper": upper}


def parameters_by_name(
    site_map: SiteMap, field: SmoothField, mean: FieldMeans, threshold: Float[np.ndarray, " places"]
) -> Arrays:
    """Name the parameters at some places, in the data's own sign.

    Peaks get a `threshold` and a `rate` too. That threshold is the given one if it lies in the
    support, and otherwise the level that is exceeded at the map's common rate.
    """
    family = site_map.family
    loc, scale, shape = field.parameters(mean).T
    parameters = {}
    if family.uses_threshold:
        is_in_support = scale + shape * (threshold - loc) > 0
        threshold = np.where(is_in_support, threshold, loc)
        variate = np.asarray(family.reduce((threshold - loc) / scale, shape))
        parameters["threshold"] = site_map.sign * threshold
        parameters["rate"] = field.rate * np.exp(-variate)
        new_loc = threshold
        if family.fits_location:
            # The location of a point process is the level that is exceeded once a year.
            new_loc = loc + scale * np.asarray(family.expand(np.log(field.rate), shape))
        scale = scale + shape * (new_loc - loc)
        loc = new_loc
    values = dict(zip(family.field_names(), (site_map.sign * loc, scale, shape), strict=False))
    return parameters | {name: values[name] for name in family.parameter_names()}


def smoothed_sites(
    site_map: SiteMap, field: SmoothField
) -> tuple[Arrays, Bool[np.ndarray, " water"]]:
    """The new values at each site in the water, and whether they are to replace the site's own."""
    is_water = site_map.is_water
    sites = np.arange(is_water.sum())
    threshold = site_map.threshold[is_water]
    mean, covariance = field.posterior(field.spots(sites), sites)

    periods = site_map.raw["period"].values
    levels = field.levels(mean, covariance, periods, site_map.raw.attrs["level"])
    is_too_short = levels[:, :, 0] <= threshold[:, None]
    levels = np.fmax(levels, threshold[:, None, None])
    levels[is_too_short] = np.nan
    arrays = levels_by_name(levels, site_map.sign)
    if wants_predictive(site_map.raw):
        predictive = field.predictive_levels(mean, covariance, periods)
        predictive = np.where(predictive < threshold[:, None], threshold[:, None], predictive)
        predictive[is_too_short] = np.nan
        arrays[PREDICTIVE_LEVEL] = site_map.sign * predictive
    arrays |= parameters_by_name(site_map, field, mean, threshold)

    is_of_peaks = site_map.family.uses_threshold
    if is_of_peaks:
        is_at_odds = _has_too_few_peaks(site_map, arrays["rate"])
    else:
        is_at_odds = _has_another_location(site_map, field, mean, covariance)
    is_at_odds &= ~field.usable
    cautions = site_map["cautions"][is_water] & ~_lapsed_cautions(site_map, arrays)
    status = np.where(field.usable, Status.OK, Status.BORROWED)
    arrays["status"] = status
    arrays["interval_status"] = np.where(is_too_short, Status.SHORT_PERIOD, status[:, None])
    arrays["cautions"] = cautions | Caution.DISAGREES.where(field.disagrees | is_at_odds)
    arrays["surprise"] = field.surprise

    # A site with far fewer storms than its neighbours is sheltered, and must not get their levels.
    is_sheltered = is_at_odds & is_of_peaks
    is_replaced = np.isfinite(mean[:, 0]) & ~site_map.is_dry[is_water] & ~is_sheltered
    return arrays, is_replaced


def _has_too_few_peaks(
    site_map: SiteMap, rate: Float[np.ndarray, " water"]
) -> Bool[np.ndarray, " water"]:
    """Whether a site has seen far fewer peaks than the rate that it would borrow."""
    estimates = site_map.estimates
    most_plausible = estimates.n + _CONTRADICTION * np.sqrt(estimates.n + _CONTRADICTION)
    return most_plausible < rate * estimates.years / _RATE_SHORTFALL


def _has_another_location(
    site_map: SiteMap,
    field: SmoothField,
    mean: FieldMeans,
    covariance: Float[np.ndarray, "water fields fields"],
) -> Bool[np.ndarray, " water"]:
    """Whether the few maxima of a site lie far from the location that it would borrow."""
    estimates = site_map.estimates
    loc, scale, _ = field.parameters(mean).T
    field_variance = covariance[:, 0, 0]
    if field.link.ratio:
        # The first field is then the logarithm of the location.
        field_variance = field_variance * loc**2
    standard_error = np.sqrt(field_variance + 2 * scale**2 / estimates.n)
    return np.abs(estimates.theta[:, 0] - loc) > _CONTRADICTION * standard_error


def _lapsed_cautions(site_map: SiteMap, smoothed: Arrays) -> Int[np.ndarray, " water"]:
    """The cautions on the size of a site's own levels that do not hold of its new ones."""
    has_no_caution = site_map["cautions"] & int(Caution.FAR_BEYOND | Caution.IMPOSSIBLE) == 0

    def is_usual(*names: str) -> Bool[np.ndarray, " water"]:
        """Whether these lie within what has drawn no caution elsewhere on the map."""
        accepted = np.stack([site_map[name][has_no_caution] for name in names])
        least = np.fmin.reduce(accepted, (0, 1), initial=np.nan)
        most = np.fmax.reduce(accepted, (0, 1), initial=np.nan)
        new = np.stack([smoothed[name] for name in names])
        is_within = (least <= new) & (new <= most)
        return (is_within | np.isnan(new)).all((0, 2))

    far_beyond = Caution.FAR_BEYOND.where(is_usual("return_level"))
    impossible = Caution.IMPOSSIBLE.where(is_usual(*LEVELS))
    return far_beyond | impossible
