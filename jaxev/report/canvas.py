"""What every plot shares."""

from typing import Any

from numpy.typing import ArrayLike

from jaxev.estimates.estimate import Estimate

# Matplotlib's class, which is not imported until something is drawn.
Axes = Any


def axes_or_new(ax: Axes | None, **options: Any) -> Axes:
    """Return the axes that were given, or else those of a new figure with these options."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    _, new_ax = plt.subplots(layout="constrained", subplot_kw=options)
    return new_ax


def require_one(result: Estimate) -> None:
    """Refuse an estimate that is of a batch, since a plot is of one sample."""
    result.require_one()


def literal(text: object) -> str:
    """Escape a user's text for a label, where dollar signs would otherwise start mathematics."""
    return str(text).replace("$", r"\$")


def band_quantiles(level: float) -> tuple[float, float]:
    """Return the probabilities at the edges of a central band, such as 0.025 and 0.975."""
    return (1 - level) / 2, (1 + level) / 2


def draw_band(ax: Axes, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, **style: Any) -> None:
    """Shade between two limits. `style` goes to Matplotlib."""
    ax.fill_between(x, lower, upper, alpha=0.2, lw=0, **style)
