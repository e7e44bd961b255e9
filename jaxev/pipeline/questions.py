"""What is asked of a result beside its levels: the period of a size, and the risk in a life."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.intervals.curves import Answer, Curves, Life, checked_risks, tabulated_periods
from jaxev.numerics.types import Numeric
from jaxev.pipeline.periods import read_numbers
from jaxev.pipeline.settings import Settings

# The dimension along which each answer is given.
ANSWER_DIMS = {"return_period": "size", "life_level": "risk", "life_risk": "size"}
# The endings of the variables that hold an answer's estimate and its limits.
ENDINGS = ("", "_lower", "_upper")
_USUAL_LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class Questions:
    """The questions that the settings ask.

    Attributes:
        sizes: The levels whose return periods are wanted, if any.
        life: A design life, as `life_level` takes it, if any.
        risks: The chances of an exceedance in that life for which levels are wanted.
    """

    sizes: Float[np.ndarray, " sizes"] | None
    life: Any
    risks: Float[np.ndarray, " risks"] | None

    @classmethod
    def of(cls, settings: Settings) -> Self:
        """The questions in the settings."""
        sizes = None
        if settings.return_period_of is not None:
            sizes = read_numbers(settings.return_period_of, "return_period_of", "such as 8,9.5")
        risks = None
        if settings.life is not None:
            risks = checked_risks(read_numbers(settings.risk, "risk", "such as 0.1,0.01"))
        return cls(sizes, settings.life, risks)

    def check(self, lines: tuple[str, ...], of_peaks: bool) -> None:
        """Refuse a life that does not suit a model with these covariates."""
        if self.life is not None:
            Life.read(self.life, lines, of_peaks)

    @property
    def labels(self) -> dict[str, np.ndarray]:
        """The labels of the answers' dimensions. It is empty if nothing is asked."""
        labels = {"size": self.sizes, "risk": self.risks}
        return {dim: values for dim, values in labels.items() if values is not None}

    def answers(self, curves: Curves) -> dict[str, Answer]:
        """The answers, by the names in `ANSWER_DIMS`."""
        answers = {}
        if self.sizes is not None:
            answers["return_period"] = curves.return_periods(self.sizes)
        if self.risks is not None:
            answers["life_level"] = curves.life_levels(self.life, self.risks)
        if self.sizes is not None and self.risks is not None:
            answers["life_risk"] = curves.life_risks(self.life, self.sizes)
        return answers


def _curves_of(result: Any, method: Any, level: float, options: dict[str, Any]) -> Curves | None:
    if hasattr(result, "unwrapped"):
        return Curves.of(result.unwrapped(), method, level, **options)
    if options or method is not None or level != _USUAL_LEVEL:
        raise ValueError("a workflow's result keeps the interval and level that it was run with")
    if callable(getattr(result, "curves", None)):
        return result.curves()
    return None


def _periods_from_table(table: pd.DataFrame, levels: Numeric) -> Answer:
    """From rows of `period` and limits. Any other labels give DataFrames, with a column a level."""
    if "period" not in table:
        raise ValueError("this result has no return levels to read a period from")
    leading_columns = table.columns[: table.columns.get_loc("estimate")]
    labels = [column for column in leading_columns if column != "period"]
    if not labels:
        limits = table[list(Answer._fields)].to_numpy().T
        return tabulated_periods(limits, table["period"], levels)
    sizes = np.ravel(levels)
    wide = [table.pivot(index=labels, columns="period", values=end) for end in Answer._fields]
    periods = tabulated_periods(np.array(wide), wide[0].columns, sizes)
    return Answer(*(pd.DataFrame(end, wide[0].index, sizes) for end in periods))


def _periods_from_maps(maps: Any, levels: Numeric) -> Answer:
    sizes = np.ravel(levels)
    limits = maps[["return_level", "lower", "upper"]].to_dataarray().transpose(..., "period")
    periods = tabulated_periods(limits.values, limits["period"].values, sizes)
    template = limits.isel(variable=0, period=0, drop=True).expand_dims(size=sizes, axis=-1)
    return Answer(*(template.copy(data=end).drop_attrs() for end in periods))


def return_period(
    result: Any, levels: Numeric, method: str | None = None, level: float = 0.95, **options: Any
) -> Answer:
    """The return period of each level in years, with limits.

    Args:
        result: A fit, a posterior, or the result of any workflow. One that keeps only tables, such
            as a grid's, is interpolated between its own periods.
        levels: The levels, in the units of the data.
        method: For a fit or a posterior, the method of `jaxev.interval`.
        level: For a fit or a posterior, the share of the time that the limits hold the truth.
        options: For a fit or a posterior, other options of `jaxev.interval`.

    Returns:
        The `estimate`, `lower` and `upper` periods, each with shape (..., levels).

    Raises:
        ValueError: If the result has no return levels.

    Example:
        >>> import jaxev
        >>> period = return_period(jaxev.goda_sample().fit(), 8.0, "profile")
        >>> round(float(period.estimate)), bool(period.lower < 10 < 100 < period.upper)
        (19, True)
    """
    curves = _curves_of(result, method, level, options)
    if curves is not None:
        return curves.return_periods(levels)
    if hasattr(result, "data_vars") and "return_level" in result:
        return _periods_from_maps(result, levels)
    if not hasattr(result, "level_table"):
        raise ValueError(f"expected a result with return levels, not {type(result).__name__}")
    return _periods_from_table(result.level_table(), levels)


def _curves_for_a_life(result: Any, method: Any, level: float, options: dict[str, Any]) -> Curves:
    curves = _curves_of(result, method, level, options)
    if curves is None:
        raise ValueError("this takes a fit or one site's analysis; for a grid, pass life= to it")
    return curves


def life_level(
    result: Any,
    life: Any,
    risk: Numeric = 0.1,
    method: str | None = None,
    level: float = 0.95,
    **options: Any,
) -> Answer:
    """The level that is exceeded at least once in a design life with a given chance, with limits.

    Args:
        result: A fit, a posterior or one site's `Analysis`.
        life: A number of years. Under a trend in the year, its first and last, as "2025-2074". For
            other covariates, their value in each year, as {"gmst": values}.
        risk: The chance, or several.
        method: As for `return_period`; and likewise `level` and the `options`.

    Returns:
        The `estimate`, `lower` and `upper` levels, each with shape (..., risks).

    Example:
        >>> import jaxev
        >>> design = life_level(jaxev.goda_sample().fit(), life=50, risk=0.1, method="profile")
        >>> bool(design.lower < design.estimate < design.upper)
        True
    """
    return _curves_for_a_life(result, method, level, options).life_levels(life, risk)


def life_risk(
    result: Any,
    life: Any,
    levels: Numeric,
    method: str | None = None,
    level: float = 0.95,
    **options: Any,
) -> Answer:
    """The chance that each level is exceeded at least once in a design life, with limits.

    Args:
        result: A fit, a posterior or one site's `Analysis`.
        life: As for `life_level`.
        levels: The levels, in the units of the data.
        method: As for `return_period`; and likewise `level` and the `options`.

    Returns:
        The `estimate`, `lower` and `upper` chances, each with shape (..., levels).
    """
    return _curves_for_a_life(result, method, level, options).life_risks(life, levels)
