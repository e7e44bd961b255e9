"""The result for one site."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxev.estimates.estimate import Estimate
from jaxev.intervals.curves import Answer, Curves
from jaxev.methods.registry import METHODS
from jaxev.models.priors import describe_prior
from jaxev.models.regression import Regression
from jaxev.numerics.display import html_table, text_table
from jaxev.numerics.notes import collected_warnings as collected_warnings
from jaxev.numerics.status import Status
from jaxev.records.extremes import Extremes
from jaxev.validation.comparison import Comparison
from jaxev.workflows.levels import curves_of
from jaxev.workflows.questions import answer_titles
from jaxev.workflows.regression import curves_at
from jaxev.workflows.settings import Settings


def json_ready(value: Any) -> Any:
    """Plain Python values, with None for a number that is missing or unbounded."""
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def levels_dataset(table: pd.DataFrame, prefix: str = "") -> Any:
    """With the names of a grid's results, and the rows in their own order."""
    names = {
        "estimate": "return_level",
        "status": "interval_status",
        "maximum_37.5": "maximum_quantile",
    }
    found = (
        table[~table.index.duplicated()]
        .rename(columns=lambda x: f"{prefix}{names.get(x, x)}")
        .to_xarray()
    )
    return found.sel({name: table.index.unique(name).to_numpy() for name in table.index.names})


def _by_name(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "n": rows["n"].iloc[0],
            "return_levels": rows.drop(columns="n").droplevel(0).reset_index().to_dict("records"),
        }
        for name, rows in table.groupby(level="name", sort=False)
    ]


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The result for one site.

    Attributes:
        return_levels: `estimate`, `lower`, `upper` and `status`, indexed by `period`.
        interval: the method behind the limits, or "none".
        warnings: whatever deserves a second look, in plain words.
        posterior: for a Bayesian method; `fit` is then its MAP, and `estimate` the predictive level.
        groups: with covariates, the return levels of "sectors", "months" and "covariates",
            each indexed by `name` and `period`.
        record: the series from which the extremes came; and `reading`, what was read to get it.
        dry_years: the extremes of zero, which are a mass of their own; `fit` is of the others.
        tests: for each covariate with only lines in it, the likelihood-ratio test against none.
        answers: where they were asked for, "return_periods", "life_levels" and "life_risks".
        at: the values of the covariates that the levels are for; any others range over the record.
    """

    extremes: Extremes
    fit: Any
    return_levels: pd.DataFrame
    interval: str
    settings: Settings
    warnings: tuple[str, ...]
    posterior: Any = None
    groups: dict[str, pd.DataFrame] = field(default_factory=dict)
    record: pd.Series | None = None
    reading: dict[str, Any] | None = None
    dry_years: int = 0
    tests: dict[str, Comparison] = field(default_factory=dict)
    answers: dict[str, pd.DataFrame] | None = None
    at: dict[str, float] | None = None
    units: str | None = None

    @property
    def estimate(self) -> Estimate:
        """The `Estimate` behind its levels: the posterior if there is one, and else the fit."""
        return (self.posterior or self.fit).unwrapped()

    @property
    def is_regression(self) -> bool:
        """Whether a family varies with covariates. Its `fit` is then a `CovariateFit`."""
        return isinstance(self.estimate.definition, Regression)

    @property
    def status(self) -> Status:
        return Status(int(self.estimate.status))

    @property
    def method(self) -> str:
        asked = self.settings.method
        return asked if isinstance(asked, str) and asked in METHODS else self.estimate.method

    @property
    def params(self) -> dict[str, float]:
        """The parameters; where they vary, their means over the extremes."""
        return {name: float(x) for name, x in self.fit.params.items()}

    @property
    def threshold(self) -> float | None:
        varies = self.is_regression and self.fit.threshold.formula is not None
        return self.params["loc"] if varies else self.extremes.threshold

    @property
    def longest_period(self) -> float:
        """Of those that have a level."""
        return float(self.return_levels["estimate"].dropna().index.max())

    def declared_units(self) -> tuple[str, dict[str, Any]]:
        """The variable's name, and the units that the data gave, by name."""
        name = str(self.extremes.column)
        return name, {name: self.units or (self.reading or {}).get("units")}

    def curves(self) -> Curves:
        """Its levels and limits, at any periods."""
        source = self.estimate
        at = self.at
        if at is None and self.settings.at is not None:
            at = dict.fromkeys(source.lines, self.settings.at)
        if source.varies:
            return curves_at(source, self.interval, self.settings, at)
        return curves_of(source, self.interval, self.settings, self.dry_years)

    def return_period(self, levels: Any) -> Answer:
        """In years, with limits by the same method as those of its return levels."""
        return self.curves().return_periods(levels)

    def titled_answers(self) -> dict[str, pd.DataFrame]:
        titles = answer_titles(self.settings, self.fit.lines)
        return {titles[name]: x for name, x in (self.answers or {}).items()}

    def to_dict(self) -> dict[str, Any]:
        """What `jaxev fit --json` prints."""
        return json_ready(
            {
                "model": self.fit.model,
                "method": self.method,
                "n": self.fit.n,
                "threshold": self.threshold,
                "years": self.extremes.years,
                "span_years": self.extremes.span_years,
                "peak_direction": self.extremes.peak_direction,
                "params": self.params,
                "loglik": self.fit.loglik,
                "status": self.status.label,
                "interval": self.interval,
                "level": self.settings.level,
                "warnings": self.warnings,
                "reading": self.reading and {k: x for k, x in self.reading.items() if k != "notes"},
                "return_levels": self.return_levels.reset_index().to_dict("records"),
            }
            | ({"season": self.extremes.season} if self.extremes.season else {})
            | ({"members": self.extremes.members} if self.extremes.members > 1 else {})
            | ({"prior": prior} if (prior := describe_prior(self.settings.prior)) else {})
            | ({"dry_years": self.dry_years} if self.dry_years else {})
            | self.estimate.figures()
            | ({"tests": {k: x._asdict() for k, x in self.tests.items()}} if self.tests else {})
            | {name: x.to_dict("records") for name, x in (self.answers or {}).items()}
            | {group: _by_name(table) for group, table in self.groups.items()}
            | ({"coefficients": self.fit.coefficients()} if self.is_regression else {})
        )

    def table(self) -> pd.DataFrame:
        """All the return levels, overall and by any group, one a row."""
        overall = pd.concat({"all": self.return_levels}, names=["name"])
        return pd.concat({"all": overall} | self.groups, names=["group"]).reset_index()

    def to_xarray(self) -> Any:
        """The levels by period and by any group, with the parameters and what they rest on."""
        import xarray as xr

        parts = [levels_dataset(self.return_levels)]
        for group, table in self.groups.items():
            name = group.removesuffix("s")
            parts.append(levels_dataset(table.rename_axis([name, "period"]), f"{name}_"))
        found = self.to_dict()
        numbers = {
            k: found[k] for k in ("n", "threshold", "years", "span_years", "loglik")
        } | self.params
        attrs = {key: found[key] for key in ("model", "method", "status", "interval", "level")}
        known = {name: x for name, x in numbers.items() if x is not None}
        return (
            xr.merge(parts, join="outer")
            .assign(known)
            .assign_attrs(attrs, warnings="\n".join(self.warnings))
        )

    def to_arviz(self) -> Any:
        """The draws of a Bayesian method."""
        return (self.posterior or self.fit).to_arviz()

    def _repr_html_(self) -> str:
        table = self.table() if self.groups else self.return_levels.reset_index()
        return html_table(self.extremes.describe(), table.columns, table.to_numpy(), self.warnings)

    def __repr__(self) -> str:
        notes = "".join(f"\nwarning: {note}" for note in self.warnings)
        more = "".join(f"\n{title}\n{text_table(x)}" for title, x in self.titled_answers().items())
        levels = text_table(self.return_levels)
        return f"{self.extremes.describe()}\n{self.fit}\n{levels}{more}{notes}"
