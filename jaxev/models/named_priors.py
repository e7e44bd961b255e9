"""Priors that can be written as text: those of the literature by name, and a few plain forms."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxev.numerics.checks import require_choice
from jaxev.numerics.types import Numeric

NAMED_PRIORS = {
    "floods": "xi=beta(9,6,-0.5,0.5)",
    "martins-stedinger": "xi=beta(9,6,-0.5,0.5)",
    "coles-dixon": "xi=coles-dixon()",
    "rain": "xi=normal(0.114,0.045)",
    "surge": "xi=normal(0.012,0.034)",
}
_FORMS = {
    "normal": "mean, deviation",
    "lognormal": "mean of the log, deviation of the log",
    "uniform": "least, most",
    "beta": "a, b, least, most",
    "coles-dixon": "",
}
# Newton's method needs the corner of Coles and Dixon's penalty rounded, here over this width.
_CORNER = 2e-4


class Support(NamedTuple):
    lower_bound: float
    upper_bound: float
    inside: float

    def __call__(self, x: Numeric) -> Numeric:
        return (x >= self.lower_bound) & (x <= self.upper_bound)

    def feasible_like(self, x: Numeric) -> Numeric:
        return jnp.full_like(x, self.inside)


@jax.tree_util.register_static
@dataclass(frozen=True, repr=False)
class WrittenPrior:
    """It answers as a NumPyro distribution would, but its log density is only up to a constant."""

    form: str
    numbers: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        require_choice("form of prior", self.form, _FORMS)
        x, names = self.numbers, _FORMS[self.form]
        if len(x) != len(re.findall("[^,]+", names)) or not np.isfinite(x).all():
            raise ValueError(f"a prior must be written {self.form}({names}), not {self}")
        if self.form in ("uniform", "beta") and x[-2] >= x[-1]:
            raise ValueError(f"the least of the prior {self} must be under its most")
        if self.form == "beta" and min(x[:2]) < 1:
            raise ValueError(f"a and b of the prior {self} must be at least 1")
        if self.form.endswith("normal") and x[1] <= 0:
            raise ValueError(f"the deviation of the prior {self} must be positive")

    def __repr__(self) -> str:
        return f"{self.form}({','.join(f'{x:g}' for x in self.numbers)})"

    def shape(self) -> tuple[int, ...]:
        return ()

    @property
    def support(self) -> Support:
        x = self.numbers
        if self.form in ("uniform", "beta"):
            a, b = x[:-2] or (1, 1)
            return Support(x[-2], x[-1], x[-2] + (x[-1] - x[-2]) * a / (a + b))
        if self.form == "lognormal":
            return Support(0.0, np.inf, math.exp(x[0]))
        return Support(-np.inf, np.inf, x[0]) if x else Support(-np.inf, 0.999, 0.0)

    @property
    def mean(self) -> float:
        """Or another value that is typical."""
        return self.support.inside

    def log_prob(self, value: Numeric) -> Numeric:
        x = self.numbers
        if self.form == "normal":
            return -(((value - x[0]) / x[1]) ** 2) / 2
        if self.form == "lognormal":
            return -(((jnp.log(value) - x[0]) / x[1]) ** 2) / 2 - jnp.log(value)
        if self.form == "coles-dixon":
            rounded = jnp.clip(value, 0, _CORNER) ** 2 / (2 * _CORNER)
            return -jnp.where(value < _CORNER, rounded, value - _CORNER / 2) / (1 - value)
        powers = zip(x[:-2], (value - x[-2], x[-1] - value), strict=False)
        return sum(((a - 1) * jnp.log(gap) for a, gap in powers if a > 1), 0 * value)


def written_prior(text: str) -> WrittenPrior:
    try:
        form, numbers = re.fullmatch(r"([\w-]+)\s*\((.*)\)", text.strip()).groups()  # type: ignore[union-attr]
        parts = tuple(float(x) for x in numbers.split(",") if x.strip())
    except (AttributeError, ValueError):
        raise ValueError(f"a prior must be such as normal(-0.1,0.15), not {text!r}") from None
    return WrittenPrior(form.lower(), parts)


def priors_from_text(text: str) -> dict[str, WrittenPrior]:
    """From a name, or from such as "xi=normal(-0.1,0.15), scale=lognormal(0,1)"."""
    if "=" not in text:
        if text.strip().lower() not in NAMED_PRIORS:
            raise ValueError(
                f"unknown prior {text!r}; choose from {', '.join(NAMED_PRIORS)}, "
                "or write your own, such as xi=normal(-0.1,0.15)"
            )
        text = NAMED_PRIORS[text.strip().lower()]
    parts = (x.partition("=") for x in re.split(r"[,;](?![^()]*\))", text))
    return {name.strip(): written_prior(written) for name, _, written in parts}


def from_scipy(frozen: Any) -> WrittenPrior:
    name = frozen.dist.name
    require_choice("SciPy distribution for a prior", name, ("norm", "lognorm", "uniform", "beta"))
    if name == "norm":
        return WrittenPrior("normal", (float(frozen.mean()), float(frozen.std())))
    ends = tuple(map(float, frozen.support()))
    if name == "lognorm" and ends[0] != 0:
        raise ValueError("a lognormal prior must have loc=0")
    given = (
        dict(zip(("s",) if name == "lognorm" else "ab", frozen.args, strict=False)) | frozen.kwds
    )
    if name == "lognorm":
        return WrittenPrior("lognormal", (math.log(frozen.median()), float(given["s"])))
    return WrittenPrior(name, (*(float(given[x]) for x in "ab" if name == "beta"), *ends))
