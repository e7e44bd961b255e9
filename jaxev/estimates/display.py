"""An estimate as text and as HTML."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxev.numerics.display import batch_table, html_table
from jaxev.numerics.formatting import DOWN, UP, significant
from jaxev.numerics.precision import is_traced
from jaxev.numerics.status import Status, describe_batch
from jaxev.numerics.types import Numeric

if TYPE_CHECKING:
    from jaxev.estimates.estimate import Estimate

# The random draws behind the quantiles of a posterior that has no chains.
_DRAWS = 20_000


class _PosteriorRow(NamedTuple):
    """A parameter's posterior median and 95% interval."""

    name: str
    median: float
    lower: float
    upper: float


def _title(estimate: "Estimate") -> str:
    kind = "posterior" if estimate.is_posterior else "fit"
    title = f"{estimate.model} {kind} by {estimate.method}"
    if estimate.minima:
        title += " to minima"
    if is_traced(estimate) or np.ndim(estimate.status):
        return f"{title}: {describe_batch(estimate.status)}"
    status = Status(int(estimate.status))
    if estimate.is_posterior:
        return f"{title}: {status.label}, n = {estimate.n}"
    if status == Status.OK:
        return f"{title}: {status.label}"
    return f"{title}: {status.label} ({status.message})"


def _point_columns(estimate: "Estimate") -> dict[str, Numeric]:
    return {"n": estimate.n} | estimate.params | {"loglik": estimate.loglik}


def _posterior_rows(estimate: "Estimate") -> list[_PosteriorRow]:
    rows = []
    for name, draws in estimate._chains_or_draws(_DRAWS).items():
        median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975])
        rows.append(_PosteriorRow(name, median, lower, upper))
    return rows


def as_text(estimate: "Estimate") -> str:
    """Return a title, and for one concrete sample a line for each parameter."""
    lines = [_title(estimate)]
    if is_traced(estimate) or np.ndim(estimate.status):
        return lines[0]
    columns = _point_columns(estimate)
    width = max(map(len, columns)) + 1
    if getattr(estimate.definition, "link", None) == "log":
        logged = [name for name in ("scale", "nu", "rate") if name in columns]
        lines.append(f"  the coefficients of {' and '.join(logged)} are those of a logarithm")
    if not estimate.is_posterior:
        lines += [f"  {name:<{width}}{float(x):.6g}" for name, x in columns.items()]
        return "\n".join(lines)
    lines.append(f"  {estimate.describe()}")
    for name, median, lower, upper in _posterior_rows(estimate):
        limits = f"{significant(lower, 3, DOWN)} to {significant(upper, 3, UP)}"
        lines.append(f"  {name:<{width}}median {median:.3g}, 95% from {limits}")
    return "\n".join(lines)


def as_html(estimate: "Estimate") -> str | None:
    """Return a table for a notebook, or None where the text must do."""
    if is_traced(estimate):
        return None
    if not estimate.is_posterior:
        return batch_table(_title(estimate), _point_columns(estimate), estimate.status)
    if np.ndim(estimate.status):
        return None
    headings = ["parameter", "median", "lower, 2.5%", "upper, 97.5%"]
    rows = [list(row) for row in _posterior_rows(estimate)]
    return html_table(_title(estimate), headings, rows)
