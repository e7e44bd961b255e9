"""Reading the parameters of a frozen SciPy distribution."""

from typing import Any

from jaxev.numerics.types import Numeric


def frozen_parameters(frozen: Any, expected: str) -> tuple[Numeric, Numeric, Numeric]:
    """(loc, scale, c) of `scipy.stats.<expected>(c, loc, scale)`, however they were passed."""
    found = getattr(getattr(frozen, "dist", None), "name", type(frozen).__name__)
    if found != expected:
        raise ValueError(f"expected a frozen scipy.stats.{expected}, not {found}")
    given = dict(zip(("c", "loc", "scale"), frozen.args, strict=False)) | frozen.kwds
    return given.get("loc", 0.0), given.get("scale", 1.0), given["c"]
