"""How a fit changes with its threshold."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from jaxev.distributions import GPD, Family, resolve_family
from jaxev.estimates.estimate import Estimate
from jaxev.intervals.dispatch import interval
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import as_numbers
from jaxev.numerics.types import Numeric
from jaxev.workflows.estimation import estimate
from jaxev.pipeline.settings import Settings

ENDS = ("estimate", "lower", "upper")


def _about(centre: np.ndarray, variance: np.ndarray, level: float) -> list[np.ndarray]:
    reach = NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(variance)
    return [centre, centre - reach, centre + reach]


def threshold_stability(
    values: Numeric,
    thresholds: Numeric | None = None,
    model: str | Family = "gpd",
    *,
    years: float,
    period: float = 100,
    method: str | None = None,
    level: float = 0.95,
    minima: bool = False,
) -> pd.DataFrame:
    """Fit independent peaks at many thresholds, as one batch. Where the model holds, the mean
    excess is linear in the threshold, and the other columns are level.

    Rows are thresholds: by default 20, up to the one that leaves 15 peaks. Columns are `n`, and an
    `estimate`, `lower` and `upper` for `mean_excess`, each parameter and `return_level`. A GPD's
    scale is given as `modified_scale`, scale - xi * threshold. For ML the level has its profile
    interval, and parameters their delta intervals.
    """
    family = resolve_family(model)
    sign = Orientation(minima).sign
    values = np.ravel(as_numbers(values))
    values = values[~np.isnan(values)]
    if thresholds is None:
        if len(values) < 20:
            raise ValueError(f"comparing thresholds needs at least 20 peaks, not {len(values)}")
        thresholds = sign * np.quantile(sign * values, np.linspace(0, 1 - 15 / len(values), 20))
    thresholds = np.ravel(as_numbers(thresholds, "thresholds"))
    rows = np.broadcast_to(values, (len(thresholds), len(values)))
    result = estimate(
        rows,
        family,
        Settings(model=family.name, method=method),
        threshold=thresholds,
        years=years,
        minima=minima,
    )
    excesses = pd.DataFrame(result.sample.values - result.sample.threshold[:, None]).T
    found: dict[str, Any] = {
        "mean_excess": _about(excesses.mean().to_numpy(), excesses.sem().to_numpy() ** 2, level)
    }
    if result.is_posterior:
        limits = {
            name: interval(result, parameter=name, level=level) for name in result.parameter_names
        }
        found |= {name: [getattr(ci, end) for end in ENDS] for name, ci in limits.items()}
        ci = interval(result, period, level=level)
        found["return_level"] = [result.median(period), ci.lower, ci.upper]
    else:
        ci = interval(
            result, period, "profile" if result.estimator.maximises_likelihood else "delta", level
        )
        found |= _parameters(result, level) | {"return_level": [getattr(ci, end) for end in ENDS]}
    columns = {
        (name, end): x for name, three in found.items() for end, x in zip(ENDS, three, strict=True)
    }
    return pd.DataFrame({("n", ""): result.n} | columns, pd.Index(thresholds, name="threshold"))


def _parameters(fit: Estimate, level: float) -> dict[str, list[np.ndarray]]:
    covariance, names = fit.covariance(), fit.parameter_names
    found = {
        name: _about(fit.params[name], covariance[:, i, i], level) for i, name in enumerate(names)
    }
    if fit.family is GPD:
        slopes = np.stack([np.ones_like(fit.xi), -fit.sample.threshold], axis=1)
        variance = np.einsum("ti,tij,tj->t", slopes, covariance, slopes)
        found["modified_scale"] = _about(
            found.pop("scale")[0] - fit.xi * fit.sample.threshold, variance, level
        )
    return found
