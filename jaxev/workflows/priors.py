"""`jaxev.learn_prior`, for any form in which a user holds a network."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.estimates.estimate import Estimate
from jaxev.methods.automatic import choose_threshold, is_auto
from jaxev.methods.predictive.network import (
    NOT_FROM_CENSORED,
    Network,
    even_sample,
    learn_from_extremes,
    learning_family,
)
from jaxev.models.learnt_prior import LearntPrior
from jaxev.models.priors import require_same_tail
from jaxev.models.registry import AnyModel, resolve_model
from jaxev.numerics.notes import warn
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import as_numbers
from jaxev.numerics.types import Numeric
from jaxev.pipeline.grid.learning import learn_from_grid
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.settings import Reading, Settings
from jaxev.pipeline.stored_priors import TAKEN_AS_INDEPENDENT, prior_of_maps
from jaxev.spatial.regions.members import are_in_order
from jaxev.workflows.levels.maps import levels_work
from jaxev.workflows.regional.bare_arrays import check_rows_are_sites
from jaxev.workflows.validate.sources import GridRecords, open_records


def learn_prior(
    data: Any,
    model: AnyModel | None = None,
    *,
    threshold: Numeric | str | None = None,
    minima: bool = False,
    year_of: Numeric | None = None,
    time: str | None = None,
    **settings: Any,
) -> LearntPrior:
    """Learn a prior on the tail index xi from a network of sites. It needs no positions.

    The sites' values of xi are taken as normal, with the mean and the spread that their likelihoods
    support. The prior is widened by the error in that mean, from leaving out the same years at
    every site, so it allows for the storms that they share. Of over 4,000 sites, an even sample is
    used. Pass the result as `prior=` for those sites, or for any other record of their kind.

    Args:
        data: Extremes with shape (..., n), with NaN where missing, in which a column is one year or
            one storm at every site. Or yearly extremes or whole series, as a DataFrame with a column
            for each site or a DataArray. Or the result of `analyse_grid`, or of `fit` on a batch.
        model: "gev" for yearly maxima, or "gpd" or "pp" for peaks. By default it is "gev", or "gpd"
            with a threshold or for series. A result brings its own.
        threshold: For peaks, a number, one for each site, or "auto".
        minima: Learn from the lower tail.
        year_of: For an array whose columns are not common to the sites, the year of each value.
        time: A DataArray's dimension along which the records lie, where it is not clear.
        settings: For labelled data, the other fields of `jaxev.Settings`, such as `separation`.
            An array takes only `years`, which has no bearing on xi.

    Returns:
        The prior. `jaxev.save` keeps it, and `str(prior)` is the same prior as text.

    Raises:
        NoEstimate: If under 5 sites have 10 extremes each.
        ValueError: If the model has no tail index, or the data are of one site.

    Example:
        >>> import jaxev
        >>> maxima = jaxev.GEV(100, 30, 0.1).sample(0, (200, 40))  # simulated
        >>> prior = learn_prior(maxima, "gev")
        >>> round(prior.mean, 1), prior.sites
        (0.1, 200)
    """
    if hasattr(data, "data_vars") or isinstance(data, Estimate):
        if threshold is not None or year_of is not None or settings:
            raise ValueError("a result has its own extremes, and takes no options for drawing them")
        prior = _of_result(data)
        if minima:
            require_same_tail(prior, minima)
        return prior
    if isinstance(data, pd.DataFrame) or hasattr(data, "dims"):
        if year_of is not None:
            raise ValueError("`year_of=` is for an array; labelled data have their own times")
        options = {"model": model, "minima": minima, **settings}
        return _of_labelled(data, threshold, Reading(time=time), options)

    unused = [name for name in settings if name != "years"]
    if unused:
        raise ValueError(f"an array holds the extremes already, and takes no `{unused[0]}=`")
    model = resolve_model(model or ("gev" if threshold is None else "gpd"))
    if learning_family(model).uses_threshold != (threshold is not None):
        raise ValueError(
            f"{model.name} {'needs a' if threshold is None else 'takes no'} `threshold=`"
        )
    return learn_from_extremes(_network_of_array(data, threshold, year_of, minima), minima)


def _of_result(result: Any) -> LearntPrior:
    if not isinstance(result, Estimate):
        return prior_of_maps(result)
    family = learning_family(result.definition)
    if result.varies or not np.ndim(result.status):
        raise ValueError("a prior is learnt from a batch of fits with no covariates")
    sample = result.sample
    distances = [x for x in (sample.below, sample.above) if x is not None]
    if any(np.isinf(x).any() for x in distances):
        raise ValueError(NOT_FROM_CENSORED)
    values = np.asarray(sample.values, np.float64).reshape(-1, sample.values.shape[-1])
    thresholds = None
    if family.uses_threshold:
        thresholds = np.asarray(sample.threshold, np.float64).ravel()
    else:
        values = result.sign * _without_dry_years(result.sign * values)
    network = _of_some_sites(Network(values, _unrelated_years(values), thresholds))
    return learn_from_extremes(network, result.minima)


def _of_labelled(data: Any, threshold: Any, reading: Reading, options: dict) -> LearntPrior:
    if isinstance(data, pd.DataFrame):
        records = open_records(data, Settings(), reading, ())
        if not isinstance(records, GridRecords):
            raise ValueError("a prior is learnt from a table with a column for each of many sites")
        grid = records.grid
    else:
        grid = Grid.of(data, reading, options.get("members"))
    if np.ndim(threshold):
        grid = grid.with_map("threshold", threshold)
        threshold = None
    work = levels_work(grid, Settings(threshold=threshold, prior="learn", **options))
    return learn_from_grid(work.task.plan, work.grid)


def _network_of_array(data: Any, threshold: Any, year_of: Numeric | None, minima: bool) -> Network:
    orientation = Orientation(minima)
    values = np.asarray(as_numbers(data, "the data"), np.float64)
    if values.ndim < 2 or not values.size:
        raise ValueError(
            f"a prior is learnt from an array with a row for each site, not shape {values.shape}"
        )
    shape = values.shape
    thresholds = None
    if threshold is not None:
        if is_auto(threshold):
            threshold = choose_threshold(values, orientation)
        thresholds = orientation.values(_for_each(threshold, shape[:-1], "threshold").ravel())
    values = values.reshape(-1, shape[-1])
    if threshold is None and len(shape) == 2:
        check_rows_are_sites(values)

    if year_of is not None:
        years = _for_each(year_of, shape, "year_of").reshape(values.shape)
        if np.isnan(years[~np.isnan(values)]).any():
            raise ValueError("`year_of=` must give the year of every value")
        years = np.floor(np.nan_to_num(years)).astype(int)
    elif are_in_order(values) or (threshold is not None and _are_own_lists(values)):
        years = _unrelated_years(values)
    else:
        years = np.broadcast_to(np.arange(shape[-1]), values.shape)
    if threshold is None:
        values = _without_dry_years(values)
    return _of_some_sites(Network(orientation.values(values), years, thresholds))


def _without_dry_years(maxima: Float[np.ndarray, "sites n"]) -> Float[np.ndarray, "sites n"]:
    """As in `analyse`, a zero in a record that is never negative is no extreme of the others' kind."""
    is_never_negative = ~(maxima < 0).any(1, keepdims=True)
    return np.where(is_never_negative & (maxima == 0), np.nan, maxima)


def _for_each(numbers: Numeric, shape: tuple[int, ...], name: str) -> np.ndarray:
    numbers = np.asarray(as_numbers(numbers, name), np.float64)
    try:
        return np.broadcast_to(numbers, shape)
    except ValueError:
        raise ValueError(f"{name} has shape {numbers.shape}, which does not fit {shape}") from None


def _are_own_lists(values: Float[np.ndarray, "sites n"]) -> bool:
    """Whether the rows differ in length and are padded only at their ends, as lists of peaks are."""
    is_missing = np.isnan(values)
    is_padding = np.logical_or.accumulate(is_missing, axis=1)
    return bool(is_missing.any() and (is_missing == is_padding).all())


def _unrelated_years(values: Float[np.ndarray, "sites n"]) -> np.ndarray:
    """Labels that tie no site's values to another's, with the warning that this calls for."""
    warn(TAKEN_AS_INDEPENDENT)
    return np.random.default_rng(0).integers(values.shape[1], size=values.shape)


def _of_some_sites(network: Network) -> Network:
    has_values = np.flatnonzero(~np.isnan(network.values).all(1))
    sites = even_sample(has_values)
    return network.take(sites)
