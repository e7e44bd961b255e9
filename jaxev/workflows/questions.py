"""What is asked of a result beside its levels: the period of a size, and the risk in a design life."""

from typing import Any

import numpy as np
import pandas as pd

from jaxev.intervals.curves import Answer, Curves, Life, checked_risks, tabulated_periods
from jaxev.numerics.types import Numeric
from jaxev.workflows.periods import read_numbers
from jaxev.workflows.settings import Settings

ENDS = ("", "_lower", "_upper")
# Each answer's name in one site's JSON, and what it is given for.
ANSWERS = {
    "return_period": ("return_periods", "size"),
    "life_level": ("life_levels", "risk"),
    "life_risk": ("life_risks", "size"),
}


def asked_for(settings: Settings) -> dict[str, np.ndarray]:
    """The sizes and the risks, where any are asked for."""
    found = {}
    if settings.return_period_of is not None:
        found["size"] = read_numbers(settings.return_period_of, "return_period_of", "such as 8,9.5")
    if settings.life is not None:
        found["risk"] = checked_risks(read_numbers(settings.risk, "risk", "such as 0.1,0.01"))
    return found


def answers(curves: Curves, settings: Settings) -> dict[str, Answer]:
    asked, found = asked_for(settings), {}
    if "size" in asked:
        found["return_period"] = curves.return_periods(asked["size"])
    if "risk" in asked:
        found["life_level"] = curves.life_levels(settings.life, asked["risk"])
    if len(asked) == 2:
        found["life_risk"] = curves.life_risks(settings.life, asked["size"])
    return found


def answer_tables(curves: Curves, settings: Settings) -> dict[str, pd.DataFrame]:
    asked = asked_for(settings)
    return {
        ANSWERS[name][0]: pd.DataFrame({(over := ANSWERS[name][1]): asked[over]} | x._asdict())
        for name, x in answers(curves, settings).items()
    }


def answer_arrays(curves: Curves, settings: Settings) -> dict[str, np.ndarray]:
    each = answers(curves, settings).items()
    return {name + end: x for name, own in each for end, x in zip(ENDS, own, strict=True)}


def answer_titles(settings: Settings, lines: tuple[str, ...]) -> dict[str, str]:
    """By the names of one site's tables."""
    life = ""
    if settings.life is not None:
        own = Life.read(settings.life, lines, False)
        life = f"{own.years:g} years" + (
            f" ({settings.life}, if the trend goes on)" * bool(own.path)
        )
    return {
        "return_periods": "Return periods, in years",
        "life_levels": f"Levels that are passed with each risk in {life}",
        "life_risks": f"The chance that each size is passed in {life}",
    }


def _curves(result: Any, *choices: Any, **options: Any) -> Curves | None:
    if hasattr(result, "unwrapped"):
        return Curves.of(result.unwrapped(), *choices, **options)
    if options or choices not in ((), (None, 0.95)):
        raise ValueError("a workflow's result keeps the interval and level that it was run with")
    return result.curves() if callable(getattr(result, "curves", None)) else None


def periods_from_table(table: pd.DataFrame, levels: Numeric) -> Answer:
    """From rows of `period` and limits. Any other labels give DataFrames, with a column a level."""
    if "period" not in table:
        raise ValueError("this result has no return levels to read a period from")
    labels = [x for x in table.columns[: table.columns.get_loc("estimate")] if x != "period"]
    if not labels:
        return tabulated_periods(table[list(Answer._fields)].to_numpy().T, table["period"], levels)
    wide = [table.pivot(index=labels, columns="period", values=x) for x in Answer._fields]
    found = tabulated_periods(np.array(wide), wide[0].columns, sizes := np.ravel(levels))
    return Answer(*(pd.DataFrame(x, wide[0].index, sizes) for x in found))


def return_period(
    result: Any, levels: Numeric, method: str | None = None, level: float = 0.95, **options: Any
) -> Answer:
    """The return period of each of the `levels` in years, with limits, for any result.

    A fit or a posterior takes the `method`, `level` and other options of `interval`. A result that
    keeps only tables, such as a grid's, is interpolated between its own periods.

    >>> import jaxev
    >>> found = return_period(jaxev.goda_sample().fit(), 8.0, "profile")
    >>> round(float(found.estimate)), bool(found.lower < 10 < 100 < found.upper)
    (19, True)
    """
    if (curves := _curves(result, method, level, **options)) is not None:
        return curves.return_periods(levels)
    if hasattr(result, "data_vars") and "return_level" in result:
        own = result[["return_level", "lower", "upper"]].to_array().transpose(..., "period")
        found = tabulated_periods(own.values, own["period"].values, sizes := np.ravel(levels))
        like = own.isel(variable=0, period=0, drop=True).expand_dims(size=sizes, axis=-1)
        return Answer(*(like.copy(data=x).drop_attrs() for x in found))
    if not hasattr(result, "level_table"):
        raise ValueError(f"expected a result with return levels, not {type(result).__name__}")
    return periods_from_table(result.level_table(), levels)


def _for_a_life(result: Any, *choices: Any, **options: Any) -> Curves:
    if (curves := _curves(result, *choices, **options)) is None:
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
    """The level that is passed at least once in a design life with the chance `risk`, with limits.

    Args:
        life: a number of years. Under a trend in the year, its first and last, as "2025-2074". For
            other covariates, their value in each year, as {"gmst": values}.
    """
    return _for_a_life(result, method, level, **options).life_levels(life, risk)


def life_risk(
    result: Any,
    life: Any,
    levels: Numeric,
    method: str | None = None,
    level: float = 0.95,
    **options: Any,
) -> Answer:
    """The chance that each of the `levels` is passed in a design life, as `life_level` takes it."""
    return _for_a_life(result, method, level, **options).life_risks(life, levels)
