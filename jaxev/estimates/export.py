"""Draws for ArviZ, in whichever of its two interfaces is installed."""

from typing import Any

import numpy as np

from jaxev.numerics.types import Numeric


def to_arviz(draws: dict[str, Numeric], statistics: dict[str, Numeric]) -> Any:
    """Return ArviZ's container of draws and statistics, whose last axes are (chain, draw)."""
    try:
        import arviz
    except ImportError:
        raise ImportError("this needs ArviZ: install jaxev with its 'arviz' extra") from None
    groups = {}
    if draws:
        groups["posterior"] = _chain_and_draw_first(draws)
    if statistics:
        groups["sample_stats"] = _chain_and_draw_first(statistics)
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups)
    return arviz.from_dict(groups)


def _chain_and_draw_first(arrays: dict[str, Numeric]) -> dict[str, np.ndarray]:
    return {name: np.moveaxis(np.asarray(x), (-2, -1), (0, 1)) for name, x in arrays.items()}
