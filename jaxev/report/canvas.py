"""What every plot shares."""

from typing import Any

import numpy as np

from jaxev.extremes.sample import has_estimate
from jaxev.inference.fit_result import Fit
from jaxev.inference.posteriors.posterior import Posterior
from jaxev.numerics.status import Status

Axes = Any  # of Matplotlib, which is imported only when something is drawn


def axes_or_new(ax: Axes | None, **options: Any) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained", subplot_kw=options)[1]


def require_one(result: Fit | Posterior) -> None:
    if np.ndim(result.status):
        raise ValueError(f"this shows one sample, not a batch of shape {np.shape(result.status)}")
    if not has_estimate(result.status) and not (isinstance(result, Posterior) and result.map.ok):
        raise ValueError(f"there is nothing to show: {Status(int(result.status)).message}")


def literal(text: object) -> str:
    """A user's text for a label, where dollar signs would otherwise start mathematics."""
    return str(text).replace("$", r"\$")
