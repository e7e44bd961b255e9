"""The result of pooling sites."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxev._compat.text_warnings import as_released
from jaxev.estimates.estimate import Estimate
from jaxev.intervals.curves import Answer, Curves
from jaxev.intervals.pooled import deflated_limits
from jaxev.numerics.precision import working_precision
from jaxev.numerics.status import Status
from jaxev.pipeline.findings import Findings
from jaxev.pipeline.meanings import PREDICTIVE_LEVEL, RETURN_LEVEL, Meaning
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import LIMITS, PREDICTIVE, Results
from jaxev.workflows.levels.writing import levels_dataset
from jaxev.workflows.pooling import STUDENTISED_BOOTSTRAP, WORKFLOW

if TYPE_CHECKING:
    import xarray as xr

# In the order in which `jaxev.intervals.pooled` gives them, before the return levels.
PARAMETERS = ("xi", "scale")
# The key of the table that is printed, and that a CSV file holds.
OVERVIEW = "overview"
_OVERVIEW_COLUMNS = [*LIMITS, "naive_lower", "naive_upper", PREDICTIVE]
_PREDICTIVE_MEANINGS = {PREDICTIVE: PredictiveBasis.weak().meaning(RETURN_LEVEL)}
_SITE_MEANINGS = {
    "storms": Meaning("number of storms that the site saw"),
    "exceedances": Meaning("number of its peaks over the threshold"),
    "status": Meaning("whether it saw every storm, some or none"),
}


@as_released
@dataclass(frozen=True, eq=False, repr=False)
class Pooled(Findings):
    """A common GPD, with intervals that allow for dependence between the sites.

    Attributes:
        fit: The fit to all the peaks, with the rate of any one site.
        parameters: `xi` and `scale`. Each has `estimate`, `lower` and `upper`; `naive_lower` and
            `naive_upper`, as if all values were independent; and `critical_lower` and
            `critical_upper`, the limits in naive standard errors.
        return_levels: The same columns for the levels at any one site, indexed by `period`; and
            their `predictive` levels, which rest on the weak prior on xi.
        sites: Each site's `storms`, `exceedances` and `status`: "ok", "incomplete" or "empty".
        rank_correlations: Spearman's correlation between each pair of sites.
        effective_sites: The number of independent sites that would fix the scale as well.
        storms: The number of storms.
        years: The observed length of the record.
        level: The share of the time that an interval should hold the truth.
        failures: The resamples that gave no estimate with a standard error.
        interval: The name of the method behind the limits.
        design_effect: For the deflated profile, how many values are worth one independent value.
        units: The units of the peaks, where they are known.
        span_years: The time from the first value to the last, where the storms come from series.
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
    # Stored results that name no interval have this one.
    interval: str = STUDENTISED_BOOTSTRAP
    design_effect: float | None = None
    units: str | None = None
    span_years: float | None = None

    @property
    def mean_rank_correlation(self) -> float:
        """The mean of the `rank_correlations` over all pairs of sites."""
        pairs = np.triu_indices(len(self.sites), 1)
        return float(pd.Series(self.rank_correlations.to_numpy()[pairs]).mean())

    def curves(self) -> Curves | None:
        """Its levels and their limits at any periods, which a bootstrap does not keep."""
        effect = self.design_effect
        if effect is None:
            return None

        def levels(periods: np.ndarray, _: Any) -> Answer:
            with working_precision():
                limits = deflated_limits(self.fit, effect, periods, self.level)
            lower, upper = limits[:, len(PARAMETERS) :]
            return Answer(self.fit.return_level(periods), lower, upper)

        return Curves(levels, self.fit.top_rate, 1)

    def declared_units(self) -> tuple[str, dict[str, Any]]:
        """The units of the peaks. Their variable has no name, since each column is a site."""
        return "", {"": self.units}

    def level_table(self) -> pd.DataFrame:
        """Its return levels, with a column `period`."""
        return self.return_levels.reset_index()

    def describe(self) -> str:  # type: ignore[override]
        """One line on the storms, and on how far the sites depend on each other."""
        return (
            f"{self.storms} storms at {len(self.sites)} sites in {self.years:.2f} years, "
            f"worth {self.effective_sites:.1f} independent sites "
            f"(mean rank correlation {self.mean_rank_correlation:.2f})"
        )

    def to_xarray(self) -> "xr.Dataset":
        """The levels by period, with the parameters."""
        levels = levels_dataset(self.return_levels)
        return levels.assign(self.fit.to_xarray()).assign_attrs(level=self.level)

    def write_into(self, results: Results) -> None:
        results.workflow = WORKFLOW.name
        results.title = "Return levels from pooled sites"
        results.summary = self._summary()
        results.facts = self._facts()
        if PREDICTIVE in self.return_levels:
            PredictiveBasis.weak().describe_in(results)
        self._add_overview(results)
        results.add_table(
            "return_levels",
            "Levels by period",
            self.level_table(),
            along=["period"],
            quantity=RETURN_LEVEL,
            meanings=_other_limits(RETURN_LEVEL) | _PREDICTIVE_MEANINGS,
            names={
                "estimate": "return_level",
                "lower": "lower",
                "upper": "upper",
                PREDICTIVE: PREDICTIVE_LEVEL,
            },
            is_printed=False,
        )
        parameter = Meaning("parameter of the GPD")
        results.add_table(
            "parameters",
            "Parameters",
            self.parameters.reset_index(),
            along={"name": "parameter"},
            quantity=parameter,
            meanings=_other_limits(parameter),
            is_printed=False,
        )
        results.add_table(
            "sites",
            "Sites",
            self.sites.reset_index(),
            along=["site"],
            meanings=_SITE_MEANINGS,
            is_printed=False,
        )
        results.add("threshold", [], self.fit.threshold)
        for name in PARAMETERS:
            results.add(name, [], self.parameters.loc[name, "estimate"])

    def _add_overview(self, results: Results) -> None:
        """Add the levels and the parameters as one table, with a row for each."""
        levels = self.return_levels.rename(index="{:g} years".format)
        table = pd.concat([levels, self.parameters]).filter(_OVERVIEW_COLUMNS)
        quantity = Meaning("return level or parameter")
        results.add_table(
            OVERVIEW,
            "Return levels",
            table.rename_axis("quantity").reset_index(),
            along=["quantity"],
            quantity=quantity,
            meanings=_other_limits(quantity) | _PREDICTIVE_MEANINGS,
            in_json=False,
        )

    def _summary(self) -> dict[str, str]:
        data = self.describe()
        if self.span_years:
            data += f" (span {self.span_years:.2f})"
        return {
            "Data": data,
            "Model": f"one gpd for {self.fit.n} values over {self.fit.threshold:g}",
            "Interval": f"{100 * self.level:g}% {self.interval}",
        }

    def _facts(self) -> dict[str, Any]:
        return {
            "model": "gpd",
            "n": self.fit.n,
            "threshold": self.fit.threshold,
            "years": self.years,
            "span_years": self.span_years,
            "params": self.fit.params,
            "loglik": self.fit.loglik,
            "status": Status(int(self.fit.status)).label,
            "interval": self.interval,
            "level": self.level,
            "failures": self.failures,
            "storms": self.storms,
            "effective_sites": self.effective_sites,
            "mean_rank_correlation": self.mean_rank_correlation,
            "rank_correlations": self.rank_correlations.to_numpy().tolist(),
        }


def _other_limits(quantity: Meaning) -> dict[str, Meaning]:
    """Return the meanings of the naive limits of a quantity, and of its critical values."""
    meanings = {}
    for side in ("lower", "upper"):
        limit = quantity.limit(side)
        meanings[f"naive_{side}"] = replace(limit, title=f"{limit.title}, for independent sites")
        meanings[f"critical_{side}"] = Meaning(f"{limit.title}, in naive standard errors from it")
    return meanings
