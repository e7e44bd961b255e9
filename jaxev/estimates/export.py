"""Draws for ArviZ, in whichever of its two interfaces is installed."""

from typing import Any

import numpy as np

from jaxev.numerics.types import Numeric


def to_arviz(draws: dict[str, Numeric], statistics: dict[str, Numeric]) -> Any:
    """From arrays whose last two axes are (chain, draw)."""
    try:
        import arviz
    except ImportError:
        raise ImportError("this needs ArviZ: install jaxev with its 'arviz' extra") from None
    groups = {
        group: {name: np.moveaxis(np.asarray(x), (-2, -1), (0, 1)) for name, x in arrays.items()}
        for group, arrays in {"posterior": draws, "sample_stats": statistics}.items()
        if arrays
    }
    return (
        arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
    )
