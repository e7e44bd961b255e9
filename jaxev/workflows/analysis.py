"""The result for one site."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxev.inference.fit_result import Fit
from jaxev.inference.posteriors.posterior import Posterior
from jaxev.inference.smooth.result import CovariateFit
from jaxev.numerics.display import html_table
from jaxev.numerics.notes import collected_warnings as collected_warnings
from jaxev.numerics.status import Status
from jaxev.records.extremes import Extremes
from jaxev.workflows.estimation import diagnostics_of
from jaxev.workflows.settings import Settings


def json_ready(value: Any) -> Any:
    """Plain Python values, with None for a number that is missing or unbounded."""
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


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
    """

    extremes: Extremes
    fit: Fit | CovariateFit
    return_levels: pd.DataFrame
    interval: str
    settings: Settings
    warnings: tuple[str, ...]
    posterior: Posterior | None = None
    groups: dict[str, pd.DataFrame] = field(default_factory=dict)
    record: pd.Series | None = None
    reading: dict[str, Any] | None = None
    dry_years: int = 0

    @property
    def status(self) -> Status:
        return Status(int((self.posterior or self.fit).status))

    @property
    def method(self) -> str:
        return self.settings.method or (self.posterior or self.fit).method

    @property
    def params(self) -> dict[str, float]:
        """The parameters; where they vary, their means over the extremes."""
        if isinstance(self.fit, CovariateFit):
            return {name: float(x.mean()) for name, x in self.fit.parameters().items()}
        return {name: float(x) for name, x in self.fit.params.items()}

    @property
    def threshold(self) -> float | None:
        varies = isinstance(self.fit, CovariateFit) and self.fit.threshold.formula is not None
        return self.params["loc"] if varies else self.extremes.threshold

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
            | ({"dry_years": self.dry_years} if self.dry_years else {})
            | diagnostics_of(self.posterior or self.fit)
            | {group: _by_name(table) for group, table in self.groups.items()}
            | (
                {"coefficients": self.fit.coefficients()}
                if isinstance(self.fit, CovariateFit)
                else {}
            )
        )

    def table(self) -> pd.DataFrame:
        """All the return levels, overall and by any group, one a row."""
        overall = pd.concat({"all": self.return_levels}, names=["name"])
        return pd.concat({"all": overall} | self.groups, names=["group"]).reset_index()

    def _repr_html_(self) -> str:
        table = self.table() if self.groups else self.return_levels.reset_index()
        return html_table(self.extremes.describe(), table.columns, table.to_numpy(), self.warnings)

    def __repr__(self) -> str:
        notes = "".join(f"\nwarning: {note}" for note in self.warnings)
        return f"{self.extremes.describe()}\n{self.fit}\n{self.return_levels}{notes}"
