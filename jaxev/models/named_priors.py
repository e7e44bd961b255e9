"""Priors that can be written as text: those of the literature by name, and a few plain forms."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxev.numerics.checks import require_choice
from jaxev.numerics.types import Numeric, static_field

# experiments/predictive.py gives these, and the priors for heat and sea level.
_WEAK_MEAN = 0.0
_WEAK_DEVIATION = 0.3
NAMED_PRIORS = {
    "floods": "xi=beta(9,6,-0.5,0.5)",
    "martins-stedinger": "xi=beta(9,6,-0.5,0.5)",
    "coles-dixon": "xi=coles-dixon()",
    "rain": "xi=normal(0.114,0.045)",
    "heat": "xi=learnt(-0.175,0.081)",
    "sea-level": "xi=learnt(-0.054,0.237)",
    "surge": "xi=normal(0.012,0.034)",
    "weak": f"xi=normal({_WEAK_MEAN:g},{_WEAK_DEVIATION:g})",
}
# The numbers that each form of prior takes.
_FORMS = {
    "normal": ("mean", "deviation"),
    "lognormal": ("mean of the log", "deviation of the log"),
    "uniform": ("least", "most"),
    "beta": ("a", "b", "least", "most"),
    "coles-dixon": (),
}
_FORM_AND_NUMBERS = re.compile(r"(?P<form>[\w-]+)\s*\((?P<numbers>.*)\)")
_SEPARATOR_OUTSIDE_BRACKETS = re.compile(r"[,;](?![^()]*\))")
# Newton's method needs the corner of Coles and Dixon's penalty rounded, here over this width.
_CORNER_WIDTH = 2e-4


class Support(NamedTuple):
    """An interval and a point inside it, with the interface of a NumPyro constraint."""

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
    """A prior of one parameter, with the interface of a NumPyro distribution.

    Its log density is correct only up to a constant.

    Attributes:
        form: "normal", "lognormal", "uniform", "beta" or "coles-dixon".
        numbers: The arguments of that form.
    """

    form: str
    numbers: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        require_choice("form of prior", self.form, _FORMS)
        numbers = self.numbers
        names = _FORMS[self.form]
        if len(numbers) != len(names) or not np.isfinite(numbers).all():
            raise ValueError(f"a prior must be written {self.form}({', '.join(names)}), not {self}")
        if self.form in ("uniform", "beta") and numbers[-2] >= numbers[-1]:
            raise ValueError(f"the lower bound of the prior {self} must be under its upper bound")
        if self.form == "beta" and min(numbers[:2]) < 1:
            raise ValueError(f"a and b of the prior {self} must be at least 1")
        if self.form in ("normal", "lognormal") and numbers[1] <= 0:
            raise ValueError(f"the standard deviation of the prior {self} must be positive")

    def __repr__(self) -> str:
        numbers = ",".join(f"{number:g}" for number in self.numbers)
        return f"{self.form}({numbers})"

    def shape(self) -> tuple[int, ...]:
        return ()

    @property
    def _beta_numbers(self) -> tuple[float, ...]:
        """The (a, b, lower, upper) of a beta prior, or of a uniform one as a beta."""
        if self.form == "uniform":
            return (1, 1, *self.numbers)
        return self.numbers

    @property
    def support(self) -> Support:
        if self.form == "normal":
            return Support(-np.inf, np.inf, inside=self.numbers[0])
        if self.form == "lognormal":
            return Support(0.0, np.inf, inside=math.exp(self.numbers[0]))
        if self.form == "coles-dixon":
            return Support(-np.inf, 0.999, inside=0.0)
        a, b, lower, upper = self._beta_numbers
        return Support(lower, upper, inside=lower + (upper - lower) * a / (a + b))

    @property
    def mean(self) -> float:
        """A typical value: the mean, but the median of a lognormal and 0 for Coles and Dixon's."""
        return self.support.inside

    def log_prob(self, value: Numeric) -> Numeric:
        """Return the log density, up to a constant, at a value inside the support."""
        if self.form == "normal":
            mean, deviation = self.numbers
            return -(((value - mean) / deviation) ** 2) / 2
        if self.form == "lognormal":
            mean, deviation = self.numbers
            return -(((jnp.log(value) - mean) / deviation) ** 2) / 2 - jnp.log(value)
        if self.form == "coles-dixon":
            # The penalty is -max(xi, 0) / (1 - xi).
            corner = jnp.clip(value, 0, _CORNER_WIDTH) ** 2 / (2 * _CORNER_WIDTH)
            positive_part = jnp.where(value < _CORNER_WIDTH, corner, value - _CORNER_WIDTH / 2)
            return -positive_part / (1 - value)
        a, b, lower, upper = self._beta_numbers
        above_lower = value - lower
        below_upper = upper - value
        log_density = 0 * value
        if a > 1:
            log_density = log_density + (a - 1) * jnp.log(above_lower)
        if b > 1:
            log_density = log_density + (b - 1) * jnp.log(below_upper)
        return log_density


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class NetworkPrior:
    """A normal prior that was learnt from a network, written learnt(mean,deviation).

    That of a lower tail is written learnt-minima(mean,deviation).

    It has the interface of a NumPyro distribution. Its numbers are data, so that each newly learnt
    prior needs no compiling. A predictive level multiplies it by the weak prior.
    """

    mean: Numeric
    deviation: Numeric
    minima: bool = static_field(default=False)

    def __repr__(self) -> str:
        form = "learnt-minima" if self.minima else "learnt"
        return f"{form}({float(self.mean):g},{float(self.deviation):g})"

    def shape(self) -> tuple[int, ...]:
        return ()

    @property
    def support(self) -> Support:
        return Support(-np.inf, np.inf, inside=0.0)

    def log_prob(self, value: Numeric) -> Numeric:
        """Return the log density, up to a constant."""
        return -(((value - self.mean) / self.deviation) ** 2) / 2


def parse_prior(text: str) -> WrittenPrior | NetworkPrior:
    """Read the prior of one parameter, such as "normal(-0.1,0.15)"."""
    complaint = f"a prior must be such as normal(-0.1,0.15), not {text!r}"
    match = _FORM_AND_NUMBERS.fullmatch(text.strip())
    if match is None:
        raise ValueError(complaint)
    try:
        numbers = tuple(float(word) for word in match["numbers"].split(",") if word.strip())
    except ValueError:
        raise ValueError(complaint) from None
    form = match["form"].lower()
    if form in ("learnt", "learnt-minima"):
        mean, deviation = WrittenPrior("normal", numbers).numbers
        return NetworkPrior(mean, deviation, minima=form == "learnt-minima")
    return WrittenPrior(form, numbers)


def asks_to_learn(prior: object) -> bool:
    """Whether a prior is given as "learn", and so is to come from a network."""
    return isinstance(prior, str) and prior.strip().lower() == "learn"


def parse_priors(text: str) -> dict[str, WrittenPrior | NetworkPrior]:
    """Read priors by parameter from a name, or such as "xi=normal(0,0.2), scale=lognormal(0,1)".

    Anything after a "#" is a remark.
    """
    text, _, _ = text.partition("#")
    if asks_to_learn(text):
        raise ValueError("here a prior is not learnt by name; pass the result of jaxev.learn_prior")
    if "=" not in text:
        name = text.strip().lower()
        if name not in NAMED_PRIORS:
            raise ValueError(
                f"unknown prior {text!r}; choose from {', '.join(NAMED_PRIORS)}, "
                "or write your own, such as xi=normal(-0.1,0.15); one that a network teaches comes "
                "from jaxev.learn_prior, or from the .nc file of jaxev grid"
            )
        text = NAMED_PRIORS[name]
    priors = {}
    for assignment in _SEPARATOR_OUTSIDE_BRACKETS.split(text):
        parameter, _, prior = assignment.partition("=")
        priors[parameter.strip()] = parse_prior(prior)
    return priors


# The prior on a tail index under which a predictive level is found, if the user gives none.
WEAK_PRIOR = WrittenPrior("normal", (_WEAK_MEAN, _WEAK_DEVIATION))


def from_scipy(frozen: Any) -> WrittenPrior:
    """Convert a frozen SciPy distribution, which JAX could not trace."""
    name = frozen.dist.name
    require_choice("SciPy distribution for a prior", name, ("norm", "lognorm", "uniform", "beta"))
    if name == "norm":
        return WrittenPrior("normal", (float(frozen.mean()), float(frozen.std())))
    lower, upper = map(float, frozen.support())
    if name == "uniform":
        return WrittenPrior("uniform", (lower, upper))
    if name == "beta":
        a, b = _scipy_shapes(frozen, ("a", "b"))
        return WrittenPrior("beta", (a, b, lower, upper))
    if lower != 0:
        raise ValueError(f"a lognormal prior must have loc=0, not {lower:g}")
    (deviation,) = _scipy_shapes(frozen, ("s",))
    return WrittenPrior("lognormal", (math.log(frozen.median()), deviation))


def _scipy_shapes(frozen: Any, names: tuple[str, ...]) -> list[float]:
    """Return a frozen distribution's shapes, whether it was given them by position or by name."""
    arguments = dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    return [float(arguments[name]) for name in names]
