"""Site averaging: a common GPD for a table of storms by sites."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxev.distributions import GPD
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import checked_periods
from jaxev.extremes.sample import has_estimate
from jaxev.intervals.base import require_resamples
from jaxev.intervals.curves import Answer, Curves
from jaxev.intervals.pooled import deflated_limits, design_effect, resampled, studentise
from jaxev.methods.fitting import fit
from jaxev.methods.resampling import replicate, storm_picks
from jaxev.numerics.checks import require, require_choice, require_count, require_level
from jaxev.numerics.display import html_table, text_table
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.percentiles import tail_quantiles
from jaxev.numerics.precision import as_numbers, working_precision
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric
from jaxev.workflows.analysis import json_ready, levels_dataset
from jaxev.pipeline.questions import return_period

_LEAST_STORMS = 10
POOLED_INTERVALS = ("deflated-profile", "studentised-bootstrap")
_studentise, _tail_quantiles = jax.jit(studentise), jax.jit(tail_quantiles)


@dataclass(frozen=True, eq=False, repr=False)
class Pooled:
    """A common GPD, with intervals that allow for dependence between the sites.

    Attributes:
        parameters: `xi` and `scale`; and `return_levels`, by period. Each has `estimate`, `lower`
            and `upper`; `naive_lower` and `naive_upper`, as if all values were independent; and
            `critical_lower` and `critical_upper`, the limits in naive standard errors.
        sites: each site's `storms`, `exceedances` and `status`: "ok", "incomplete" or "empty".
        effective_sites: the number of independent sites that would fix the scale as well.
        failures: the resamples that gave no estimate with a standard error.
    """

    fit: Estimate
    parameters: pd.DataFrame
    return_levels: pd.DataFrame
    sites: pd.DataFrame
    rank_correlations: pd.DataFrame
    effective_sites: float
    storms: int
    years: float
    level: float
    failures: int
    interval: str = "studentised-bootstrap"
    design_effect: float | None = None
    units: str | None = None

    def curves(self) -> Curves | None:
        """Its levels and limits at any periods, which a bootstrap does not keep."""
        if (effect := self.design_effect) is None:
            return None

        def levels(periods: np.ndarray, _: Any) -> Answer:
            with working_precision():
                limits = deflated_limits(self.fit, effect, periods, self.level)
            return Answer(self.fit.return_level(periods), *limits[:, 2:])

        return Curves(levels, self.fit.top_rate, 1)

    def declared_units(self) -> tuple[str, dict[str, Any]]:
        return "", {"": self.units}

    def level_table(self) -> pd.DataFrame:
        return self.return_levels.reset_index()

    def return_period(self, levels: Numeric) -> Answer:
        """At any one site, in years, with limits."""
        return return_period(self, levels)

    @property
    def mean_rank_correlation(self) -> float:
        return float(
            pd.Series(self.rank_correlations.to_numpy()[np.triu_indices(len(self.sites), 1)]).mean()
        )

    def to_xarray(self) -> Any:
        """The levels by period, with the parameters."""
        return (
            levels_dataset(self.return_levels)
            .assign(self.fit.to_xarray())
            .assign_attrs(level=self.level)
        )

    def to_dict(self) -> dict[str, Any]:
        """What `jaxev pool --json` prints, but for the warnings."""
        found = {
            "model": "gpd",
            "n": self.fit.n,
            "threshold": self.fit.threshold,
            "years": self.years,
        }
        found |= {
            "params": self.fit.params,
            "loglik": self.fit.loglik,
            "status": Status(int(self.fit.status)).label,
        }
        found |= {
            "interval": self.interval,
            "level": self.level,
            "failures": self.failures,
        }
        found |= {"storms": self.storms, "effective_sites": self.effective_sites}
        found |= {"mean_rank_correlation": self.mean_rank_correlation}
        found["rank_correlations"] = self.rank_correlations.to_numpy().tolist()
        tables = {
            "return_levels": self.return_levels,
            "parameters": self.parameters,
            "sites": self.sites,
        }
        return json_ready(
            found | {name: x.reset_index().to_dict("records") for name, x in tables.items()}
        )

    def describe(self) -> str:
        return (
            f"{self.storms} storms at {len(self.sites)} sites in {self.years:.2f} years, "
            f"worth {self.effective_sites:.1f} independent sites "
            f"(mean rank correlation {self.mean_rank_correlation:.2f})"
        )

    def table(self) -> pd.DataFrame:
        """The return levels and the parameters, one a row."""
        both = pd.concat([self.return_levels.rename(index="{:g} years".format), self.parameters])
        return both.iloc[:, :5].rename_axis("quantity").reset_index()

    def _repr_html_(self) -> str:
        return html_table(self.describe(), self.table().columns, self.table().to_numpy())

    def __repr__(self) -> str:
        tables = [text_table(x.iloc[:, :5]) for x in (self.parameters, self.return_levels)]
        return "\n".join([self.describe(), *tables])


def _site_table(values: np.ndarray, names: Any, threshold: float) -> pd.DataFrame:
    seen = (~np.isnan(values)).sum(0)
    status = np.select([seen == 0, seen < len(values)], ["empty", "incomplete"], "ok")
    columns = {"storms": seen, "exceedances": (values > threshold).sum(0), "status": status}
    if len(lacking := names[status != "ok"]):
        warn(
            "storms are missing at "
            f"{', '.join(map(str, lacking[:10]))}{' etc.' * (len(lacking) > 10)}; "
            "they are taken as missing at random, and the rate allows for them"
        )
    return pd.DataFrame(columns, pd.Index(list(map(str, names)), name="site"))


def pool(
    storms: Any,
    *,
    threshold: float,
    years: float,
    periods: Numeric = 100,
    level: float = 0.95,
    resamples: int = 1000,
    seed: int = 0,
    interval: str = "deflated-profile",
) -> Pooled:
    """Fit one GPD to all sites, with intervals that allow for their dependence.

    Args:
        storms: a DataFrame or array of peaks, with one row a storm and one column a site.
        years: the length of the record. Return levels are those of any one site.
        interval: "deflated-profile", the calibrated interval of as many independent values as the
            table is worth; or the "studentised-bootstrap" of Jonathan and Ewans (2007), which runs short.
    """
    require_level(level)
    require_choice("pooled interval", interval, POOLED_INTERVALS)
    require_resamples(resamples, level)
    require_count("seed", seed, 0)
    values = np.asarray(as_numbers(storms, "the table of storms"), np.float64)
    if values.ndim != 2 or not values.size:
        raise ValueError(f"expected a table of storms by sites, not shape {values.shape}")
    require(values, lambda x: ~np.isinf(x), "peaks must be finite, or NaN where missing")
    require(years, lambda x: np.isfinite(x) & (x > 0), "years must be positive and finite")
    values = values[~np.isnan(values).all(1)]
    sites = _site_table(values, getattr(storms, "columns", np.arange(values.shape[1])), threshold)
    if (stormy := int((values > threshold).any(1).sum())) < _LEAST_STORMS:
        raise NoEstimate(
            f"{stormy} storms pass the threshold {threshold:g}, and pooling needs {_LEAST_STORMS}"
        )
    common = fit(
        values.ravel(), GPD, threshold=threshold, years=years * sites.storms.sum() / len(values)
    )
    if not has_estimate(common.status) or common.xi <= -0.5:
        raise NoEstimate(
            f"the pooled fit has xi = {common.xi:.3g}, but standard errors need it above -0.5"
        )
    periods = np.ravel(checked_periods(GPD, common.sample, periods))
    variates, excesses = (
        np.log(common.sample.rate * periods),
        np.where(values > threshold, values - threshold, np.nan),
    )
    picks = storm_picks(resamples, len(values), seed)
    with working_precision():
        estimate, error = map(np.asarray, _studentise(common.theta, common.sample.n, variates))
        shared = jax.device_put(excesses), common.xi, variates
        again = replicate(resampled, picks, shared=shared, elements=excesses.size)
        pivots = (again.estimate - estimate) / again.error
        ends, failures = map(np.asarray, _tail_quantiles(pivots, level))
    if failures.max():
        warn(f"{failures.max()} of {resamples} resamples gave no estimate, and are left out")
    estimate, normal = (
        estimate + threshold * (np.arange(len(estimate)) >= 2),
        NormalDist().inv_cdf((1 + level) / 2),
    )
    effect = None
    if interval == "deflated-profile":
        with working_precision():
            effect = float(design_effect(common, values))
            limits = deflated_limits(common, effect, periods, level)
        ends = (estimate - limits[::-1]) / error
    reach = {
        "estimate": 0,
        "lower": -ends[1],
        "upper": -ends[0],
        "naive_lower": -normal,
        "naive_upper": normal,
    }
    table = pd.DataFrame({name: estimate + x * error for name, x in reach.items()})
    table = table.assign(critical_lower=-ends[1], critical_upper=-ends[0])
    used = int((sites.status != "empty").sum())
    return Pooled(
        common,
        table[:2].set_axis(pd.Index(["xi", "scale"], name="name")),
        table[2:].set_axis(pd.Index(periods, name="period")),
        sites,
        pd.DataFrame(values, columns=sites.index).corr("spearman"),
        float(np.clip(used / np.nanvar(pivots[:, 1]), 1, used)),
        len(values),
        float(years),
        level,
        int(failures.max()),
        interval,
        effect,
    )
