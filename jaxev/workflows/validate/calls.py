"""`jaxev.validate`."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

from jaxev.pipeline.settings import Reading
from jaxev.workflows.runner import raise_notes, run_at_site, run_on_files
from jaxev.workflows.validate import WORKFLOW, ValidateOptions
from jaxev.workflows.validate.result import Validation


def validate(
    data: Any,
    model: Any = None,
    *,
    fit_years: int | None = None,
    compare: Mapping[str, Any] | Sequence[Any] | str = (),
    periods: Any = (10, 100),
    splits: int = 10,
    seed: int = 0,
    **settings: Any,
) -> Validation:
    """Score any settings on years that they were not fitted to, and rank several methods.

    Each split fits `fit_years` of every site's years, and scores the levels on the yearly extremes
    of the rest. All that is estimated, such as a threshold or a learnt prior, comes from the fitted
    years alone. The sites share one order of years, so a storm is not fitted at one site and
    scored at its neighbour, unless their records cover different years.

    Args:
        data: Yearly extremes or whole series. They may be an array of shape (sites, years) with NaN
            where missing, a DataFrame with a column for each site, a DataArray, one site's data as
            for `analyse`, or files as for `jaxev fit` and `jaxev grid`. The limits are 20,000
            sites, 2 ** 25 values, 20,000 years and a million site-years.
        model: The base's model, such as "gev". The default is that of `analyse`.
        fit_years: How many of each site's years are fitted. A site with no more is left out. The
            default is 30, or two thirds of the median record if that is less.
        compare: Other methods, each as a change to the base's settings: by name, as in
            `{"PWM": {"method": "pwm"}}`, or in a list. A change may be text, such as "method=pwm".
        periods: Return periods in years. Each level is the one that a year's extreme exceeds with
            the chance 1 / period, for a model of peaks too.
        splits: The number of random splits. There is also one in order of time.
        seed: The seed of the splits, and of anything else that is random.
        settings: The base's other fields of `jaxev.Settings`, but for those on intervals and on
            what is reported; and how the data are read, such as `value`, `site` and `missing`.

    Returns:
        The scores of each method's estimate and of its predictive level, with standard errors from
        resampling whole years. Its notes are raised as warnings too.

    Raises:
        NoEstimate: If no site has years to hold out, or none has an estimate by every method.
        ValueError: If the settings do not suit each other or the data, or the data are too large.
        TypeError: If a setting is unknown.

    Example:
        >>> import jaxev
        >>> maxima = jaxev.GEV(100, 30, 0.1).sample(0, (40, 60))  # simulated
        >>> result = validate(maxima, "gev", fit_years=20, compare={"light": {"model": "gumbel"}})
        >>> rows = result.scores.query("split == 'random' and period == 100")
        >>> shares = rows.set_index(["method", "level"])["exceeded"]
        >>> bool(shares["base", "predictive"] < shares["base", "estimate"])
        True
    """
    reading_names = {field.name for field in dataclasses.fields(Reading)} & set(settings)
    reading = Reading(**{name: settings.pop(name) for name in reading_names})
    unknown = set(settings) - {field.name for field in dataclasses.fields(ValidateOptions)}
    if unknown:
        raise TypeError(f"validate takes no `{min(unknown)}=`")
    options = ValidateOptions(
        model=model,
        fit_years=fit_years,
        compare=compare,
        periods=periods,
        splits=splits,
        seed=seed,
        **settings,
    )
    if _is_a_path(data):
        data = [data]
    if isinstance(data, Sequence) and data and _is_a_path(data[0]):
        result = run_on_files(WORKFLOW, data, options, reading)
    else:
        result = run_at_site(WORKFLOW, data, options, reading)
    raise_notes(result.notes)
    assert isinstance(result, Validation)
    return result


def _is_a_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)
