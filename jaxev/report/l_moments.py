"""The diagram of L-kurtosis against L-skewness."""

from functools import cache
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxev.numerics.batching import batch_map
from jaxev.report.canvas import Axes, axes_or_new
from jaxev.spatial.regions.growth import CANDIDATES, kurtosis

_SKEWNESS = np.linspace(-0.5, 0.85, 55)
# A family with no shape is one point: its L-skewness and its L-kurtosis.
_POINTS = {"gumbel": (0.1699, 0.1504), "normal": (0, 0.1226)}
_SAMPLE_STYLE = {"s": 12, "color": "0.45", "zorder": 3}
# Each axis covers at least this range, so that the curves can be told apart.
_ALWAYS_SHOWN = (0, 0.3)
_MARGIN = 0.05


@cache
def _kurtosis_curves() -> dict[str, Float[np.ndarray, " skewness"]]:
    curves = {}
    with jax.enable_x64(True):
        for family in CANDIDATES:
            curves[family] = batch_map(kurtosis, (_SKEWNESS,), _SKEWNESS.shape, static=(family,))
    return curves


def plot_l_moments(t3: ArrayLike, t4: ArrayLike, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot samples' L-skewness and L-kurtosis among the curves of the families.

    Args:
        t3: The L-skewness of one sample, or of each of several.
        t4: The L-kurtosis, likewise.
        ax: The axes to draw on. By default there is a new figure.
        style: Options of Matplotlib's `scatter`, for the samples.

    Returns:
        The axes.
    """
    ax = axes_or_new(ax)
    for family, curve in _kurtosis_curves().items():
        ax.plot(_SKEWNESS, curve, lw=1, label=family)
    for family, point in _POINTS.items():
        ax.plot(*point, "ks", ms=3)
        ax.annotate(family, point, (3, -9), textcoords="offset points", fontsize=7)
    ax.scatter(np.atleast_1d(t3), np.atleast_1d(t4), **(_SAMPLE_STYLE | style))
    ax.set(xlabel="L-skewness", ylabel="L-kurtosis", xlim=_axis_limits(t3), ylim=_axis_limits(t4))
    ax.legend(fontsize=7, frameon=False)
    return ax


def _axis_limits(ratios: ArrayLike) -> tuple[float, float]:
    shown = np.append(ratios, _ALWAYS_SHOWN)
    return np.nanmin(shown) - _MARGIN, np.nanmax(shown) + _MARGIN
