"""Reading the parameters of a frozen SciPy distribution."""

from typing import TYPE_CHECKING

from jaxev.numerics.types import Numeric

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen


def frozen_parameters(frozen: "rv_frozen", expected: str) -> tuple[Numeric, Numeric, Numeric]:
    """Return (loc, scale, c) of `scipy.stats.<expected>(c, loc, scale)`, however they were passed."""
    family = getattr(frozen, "dist", None)
    name = getattr(family, "name", type(frozen).__name__)
    if name != expected:
        raise ValueError(f"expected a frozen scipy.stats.{expected}, not {name}")
    parameters = dict(zip(("c", "loc", "scale"), frozen.args, strict=False))
    parameters.update(frozen.kwds)
    return parameters.get("loc", 0.0), parameters.get("scale", 1.0), parameters["c"]
