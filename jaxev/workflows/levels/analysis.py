"""The return levels of one site."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from jaxev._compat.text_warnings import as_released
from jaxev.estimates.estimate import Estimate
from jaxev.intervals.curves import Curves, Life
from jaxev.methods.predictive.levels import predictive_level
from jaxev.methods.registry import METHODS
from jaxev.models.regression import Regression
from jaxev.numerics.display import html_table, text_table
from jaxev.numerics.precision import as_numbers
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric
from jaxev.pipeline.findings import Findings
from jaxev.pipeline.levels import curves_of, predictive_levels_of
from jaxev.pipeline.meanings import PREDICTIVE_LEVEL
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import PREDICTIVE, Results, beside_the_estimate
from jaxev.pipeline.settings import Settings
from jaxev.pipeline.specification import IntervalChoice
from jaxev.records.extremes import Extremes
from jaxev.validation.comparison import Comparison
from jaxev.workflows.levels.writing import levels_dataset, write_analysis


@as_released
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis(Findings):
    """The return levels of one site, with all that they rest on.

    Attributes:
        extremes: The storm peaks or the yearly extremes.
        fit: The point estimate. With covariates it is a `CovariateFit`.
        return_levels: `estimate`, `lower`, `upper`, `status` and `predictive`, indexed by `period`.
        interval: The name of the method behind the limits, or "none".
        settings: The settings that were given.
        posterior: The posterior, for a Bayesian method. `fit` is then its mode, and each
            `estimate` is the predictive level.
        groups: With covariates, the return levels of "sectors", "months" and "covariates",
            each indexed by `name` and `period`.
        record: The dated series from which the extremes came.
        reading: What was read to get it.
        dry_years: The extremes of zero, which are a mass of their own. `fit` is of the others.
        tests: For each covariate with only lines in it, the likelihood-ratio test against none.
        answers: Where they were asked for, "return_periods", "life_levels" and "life_risks".
        at: The values of the covariates that the levels are for. Others range over the record.
        units: The units of the variable, where they are known.
        fit_p_value: That of the Anderson-Darling test, where the fit came near failing it.
    """

    extremes: Extremes
    fit: Any
    return_levels: pd.DataFrame
    interval: str
    settings: Settings
    posterior: Any = None
    groups: dict[str, pd.DataFrame] = field(default_factory=dict)
    record: pd.Series | None = None
    reading: dict[str, Any] | None = None
    dry_years: int = 0
    tests: dict[str, Comparison] = field(default_factory=dict)
    answers: dict[str, pd.DataFrame] | None = None
    at: dict[str, float] | None = None
    units: str | None = None
    fit_p_value: float | None = None

    @property
    def estimate(self) -> Estimate:
        """The `Estimate` behind its levels: the posterior if there is one, and else the fit."""
        return (self.posterior or self.fit).unwrapped()

    @property
    def has_levels(self) -> bool:
        """Whether any period has a level."""
        return bool(self.return_levels["estimate"].notna().any())

    @property
    def predictive_basis(self) -> PredictiveBasis | None:
        """What its predictive levels rest on, if it has any."""
        if PREDICTIVE not in self.return_levels:
            return None
        return PredictiveBasis.of(self.estimate)

    @property
    def is_regression(self) -> bool:
        """Whether a family varies with covariates. Its `fit` is then a `CovariateFit`."""
        return isinstance(self.estimate.definition, Regression)

    @property
    def status(self) -> Status:
        """The outcome of the fit."""
        return Status(int(self.estimate.status))

    @property
    def method(self) -> str:
        """The name of the method of estimation."""
        requested = self.settings.method
        if isinstance(requested, str) and requested in METHODS:
            return requested
        return self.estimate.method

    @property
    def params(self) -> dict[str, float]:
        """The parameters; where they vary, their means over the extremes."""
        return {name: float(value) for name, value in self.fit.params.items()}

    @property
    def threshold(self) -> float | None:
        """The threshold of storm peaks; where it varies, its mean over them."""
        if self.is_regression and self.fit.threshold.formula is not None:
            return self.params["loc"]
        return self.extremes.threshold

    @property
    def longest_period(self) -> float:
        """The longest period that has a level."""
        return float(self.return_levels["estimate"].dropna().index.max())

    def declared_units(self) -> tuple[str, dict[str, Any]]:
        name = str(self.extremes.column)
        return name, {name: self.units or (self.reading or {}).get("units")}

    def curves(self) -> Curves:
        """Its levels and their limits, at any periods."""
        estimate = self.estimate
        at = self._fixed_covariates()
        settings = self.settings
        if self.interval == "none":
            settings = replace(settings, interval="none")
        return curves_of(estimate, IntervalChoice.of(settings, estimate), at, self.dry_years)

    def predictive_level(self, periods: Numeric) -> Numeric:
        """Its predictive levels for any periods, with their shape."""
        if self.estimate.varies:
            return predictive_level(self.estimate, periods, self._fixed_covariates())
        periods = as_numbers(periods, "periods")
        levels = predictive_levels_of(self.estimate, periods.ravel(), self.dry_years)
        return levels.reshape(periods.shape)[()]

    def _fixed_covariates(self) -> dict[str, float] | None:
        if self.at is None and isinstance(self.settings.at, int | float):
            return dict.fromkeys(self.estimate.lines, self.settings.at)
        return self.at

    def answer_titles(self) -> dict[str, str]:
        """The title of each of the `answers`."""
        during = ""
        if self.settings.life is not None:
            life = Life.read(self.settings.life, self.fit.lines, False)
            during = f"{life.years:g} years"
            if life.path:
                during += f" ({self.settings.life}, if the trend goes on)"
        return {
            "return_periods": "Return periods, in years",
            "life_levels": f"Levels that are exceeded with each risk in {during}",
            "life_risks": f"The chance that each size is exceeded in {during}",
        }

    def titled_answers(self) -> dict[str, pd.DataFrame]:
        """The `answers`, by their titles."""
        titles = self.answer_titles()
        return {titles[key]: table for key, table in (self.answers or {}).items()}

    def write_into(self, results: Results) -> None:
        write_analysis(self, results)

    def level_table(self) -> pd.DataFrame:
        return self.return_levels.reset_index()

    def to_xarray(self) -> Any:
        """The levels by period and by any group, with the parameters and what they rest on."""
        import xarray as xr

        parts = [levels_dataset(self.return_levels)]
        for group, table in self.groups.items():
            dim = group.removesuffix("s")
            parts.append(levels_dataset(table.rename_axis([dim, "period"]), f"{dim}_"))
        results = self.results()
        numbers = {name: x.values for name, x in results.variables.items() if not x.dims}
        attributes = {
            key: results.facts[key] for key in ("model", "method", "status", "interval", "level")
        }
        dataset = xr.merge(parts, join="outer").assign(numbers)
        for name in dataset.data_vars:
            if str(name).endswith(PREDICTIVE_LEVEL):
                dataset[name].attrs["long_name"] = results.variables[str(name)].title
        return dataset.assign_attrs(attributes, warnings="\n".join(self.warnings))

    def to_arviz(self) -> Any:
        """The draws of a Bayesian method, for ArviZ."""
        return (self.posterior or self.fit).to_arviz()

    def _repr_html_(self) -> str:
        table = self.table() if self.groups else self.return_levels.reset_index()
        table = beside_the_estimate(table)
        title = "; ".join([self.extremes.describe(), *self._predictive_lines()])
        return html_table(title, table.columns, table.to_numpy(), self.warnings)

    def _predictive_lines(self) -> list[str]:
        if self.predictive_basis is None:
            return []
        return [f"the predictive level is {self.predictive_basis.words}"]

    def __repr__(self) -> str:
        levels = text_table(beside_the_estimate(self.return_levels))
        lines = [self.extremes.describe(), str(self.fit), levels, *self._predictive_lines()]
        for title, table in self.titled_answers().items():
            lines += [title, text_table(table)]
        lines += [f"warning: {message}" for message in self.warnings]
        return "\n".join(lines)
