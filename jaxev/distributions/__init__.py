"""The families of distributions, one a file."""

from jaxev.distributions.base import Distribution, Family, Maxima, Peaks
from jaxev.distributions.boxcox import BoxCoxProcess
from jaxev.distributions.egpd import ExtendedGPD
from jaxev.distributions.exponential import Exponential
from jaxev.distributions.gev import GEV
from jaxev.distributions.glo import GLO
from jaxev.distributions.gpd import GPD
from jaxev.distributions.gumbel import Gumbel
from jaxev.distributions.kappa import Kappa
from jaxev.distributions.log_pearson3 import LogPearson3
from jaxev.distributions.lognormal import Lognormal
from jaxev.distributions.lognormal3 import Lognormal3
from jaxev.distributions.normal import Normal
from jaxev.distributions.pearson3 import Pearson3
from jaxev.distributions.point_process import PointProcess
from jaxev.distributions.weibull import Weibull
from jaxev.distributions.weibull3 import Weibull3
from jaxev.numerics.checks import require_choice

BUILT_IN_FAMILIES: tuple[Family, ...] = (
    GEV,
    GPD,
    PointProcess,
    Gumbel,
    Exponential,
    Weibull,
    BoxCoxProcess,
    ExtendedGPD,
    GLO,
    Lognormal3,
    Pearson3,
    Weibull3,
    Normal,
    Kappa,
    LogPearson3,
    Lognormal,
)
# `jaxev.register` adds a user's own.
FAMILIES: dict[str, Family] = {family.name: family for family in BUILT_IN_FAMILIES}


def resolve_family(model: str | Family) -> Family:
    """Return the family that a name stands for. A family, such as a user's own, is returned as it is.

    Raises:
        ValueError: If no family has that name, in any case of letters.
    """
    if isinstance(model, type) and issubclass(model, Distribution):
        return model
    name = model.lower() if isinstance(model, str) else model
    require_choice("model", name, FAMILIES)
    return FAMILIES[name]


__all__ = [
    "FAMILIES",
    "GEV",
    "GLO",
    "GPD",
    "BoxCoxProcess",
    "Distribution",
    "Exponential",
    "ExtendedGPD",
    "Family",
    "Gumbel",
    "Kappa",
    "LogPearson3",
    "Lognormal",
    "Lognormal3",
    "Maxima",
    "Normal",
    "Peaks",
    "Pearson3",
    "PointProcess",
    "Weibull",
    "Weibull3",
    "resolve_family",
]
