"""What every plot shares."""

from typing import Any

from jaxev.estimates.estimate import Estimate

Axes = Any  # of Matplotlib, which is imported only when something is drawn


def axes_or_new(ax: Axes | None, **options: Any) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained", subplot_kw=options)[1]


def require_one(result: Estimate) -> None:
    result.require_one()


def literal(text: object) -> str:
    """A user's text for a label, where dollar signs would otherwise start mathematics."""
    return str(text).replace("$", r"\$")
