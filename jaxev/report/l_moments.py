"""The diagram of L-kurtosis against L-skewness."""

from functools import cache
from typing import Any

import jax
import numpy as np

from jaxev.numerics.batching import batch_map
from jaxev.report.canvas import Axes, axes_or_new
from jaxev.spatial.regions.growth import CANDIDATES, kurtosis

_SKEWNESS = np.linspace(-0.5, 0.85, 55)


@cache
def _curves() -> dict[str, np.ndarray]:
    with jax.enable_x64(True):
        return {x: batch_map(kurtosis, (_SKEWNESS,), (55,), static=(x,)) for x in CANDIDATES}


def plot_l_moments(t3: Any, t4: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Samples' L-skewness and L-kurtosis, among the curves of the families."""
    ax, t3, t4 = axes_or_new(ax), np.atleast_1d(t3), np.atleast_1d(t4)
    for name, curve in _curves().items():
        ax.plot(_SKEWNESS, curve, lw=1, label=name)
    for name, point in {"gumbel": (0.1699, 0.1504), "normal": (0, 0.1226)}.items():
        ax.plot(*point, "ks", ms=3)
        ax.annotate(name, point, (3, -9), textcoords="offset points", fontsize=7)
    ax.scatter(t3, t4, **{"s": 12, "color": "0.45", "zorder": 3} | style)
    limits = [(np.nanmin([*x, 0]) - 0.05, np.nanmax([*x, 0.3]) + 0.05) for x in (t3, t4)]
    ax.set(xlabel="L-skewness", ylabel="L-kurtosis", xlim=limits[0], ylim=limits[1])
    ax.legend(fontsize=7, frameon=False)
    return ax
