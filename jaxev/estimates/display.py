"""An estimate as text and as HTML."""

from typing import Any

import numpy as np

from jaxev.numerics.display import batch_table, html_table
from jaxev.numerics.formatting import DOWN, UP, significant
from jaxev.numerics.precision import is_traced
from jaxev.numerics.status import Status, describe_batch

_DRAWS = 20_000


def _title(estimate: Any) -> str:
    kind = "posterior" if estimate.is_posterior else "fit"
    title = f"{estimate.model} {kind} by {estimate.method}"
    if estimate.minima:
        title += " to minima"
    if is_traced(estimate) or np.ndim(estimate.status):
        return f"{title}: {describe_batch(estimate.status)}"
    status = Status(int(estimate.status))
    if estimate.is_posterior:
        return f"{title}: {status.label}, n = {estimate.n}"
    return f"{title}: {status.label}" + (f" ({status.message})" if status else "")


def _point_columns(estimate: Any) -> dict[str, Any]:
    return {"n": estimate.n} | estimate.params | {"loglik": estimate.loglik}


def _posterior_rows(estimate: Any) -> list[list[Any]]:
    """Each parameter's name, its median, and its 95% limits."""
    draws = estimate._chains_or_draws(_DRAWS)
    return [[name, *np.quantile(x, [0.5, 0.025, 0.975])] for name, x in draws.items()]


def as_text(estimate: Any) -> str:
    lines = [_title(estimate)]
    if is_traced(estimate) or np.ndim(estimate.status):
        return lines[0]
    columns = _point_columns(estimate)
    width = max(map(len, columns)) + 1
    logged = [name for name in ("scale", "nu", "rate") if name in columns]
    if getattr(estimate.definition, "link", None) == "log":
        lines.append(f"  the coefficients of {' and '.join(logged)} are those of a logarithm")
    if not estimate.is_posterior:
        lines += [f"  {name:<{width}}{float(x):.6g}" for name, x in columns.items()]
        return "\n".join(lines)
    lines.append(f"  {estimate.describe()}")
    for name, median, lower, upper in _posterior_rows(estimate):
        limits = f"{significant(lower, 3, DOWN)} to {significant(upper, 3, UP)}"
        lines.append(f"  {name:<{width}}median {median:.3g}, 95% from {limits}")
    return "\n".join(lines)


def as_html(estimate: Any) -> str | None:
    if is_traced(estimate):
        return None
    if not estimate.is_posterior:
        return batch_table(_title(estimate), _point_columns(estimate), estimate.status)
    if np.ndim(estimate.status):
        return None
    headings = ["parameter", "median", "lower, 2.5%", "upper, 97.5%"]
    return html_table(_title(estimate), headings, _posterior_rows(estimate))
