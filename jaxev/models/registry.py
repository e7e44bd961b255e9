"""Models by name: the package's families, and any that a user or another package adds."""

from functools import cache
from typing import Any, TypeVar

from jaxev.distributions import FAMILIES, BoxCoxProcess, Distribution, Family, resolve_family
from jaxev.models.base import Model
from jaxev.models.boxcox import BoxCox
from jaxev.models.stationary import Stationary
from jaxev.numerics.plugins import find_plugin

MODELS: dict[str, Model] = {}
AnyModel = str | Family | Model | type[Model]
Added = TypeVar("Added")
# Any other name is the user's first, so that a new family of ours breaks no program.
_RESERVED = ("gev", "gpd", "pp", "gumbel", "exponential", "weibull", "boxcox-pp", "egpd")


def register_model(model: Added) -> Added:
    """Make a family or a model known by its `name`. Use it as a decorator on the class."""
    entry: Any = model
    if isinstance(model, type) and issubclass(model, Model):
        entry = model()
    is_family = isinstance(entry, type) and issubclass(entry, Distribution)
    if not is_family and not isinstance(entry, Model):
        raise ValueError(
            "expected a subclass of jaxev.Maxima, Peaks, Model, Method or IntervalMethod, "
            f"not {model!r}"
        )
    name = entry.name.lower()
    if name in _RESERVED and FAMILIES[name] is not entry:
        raise ValueError(f"the name {name!r} is that of one of jaxev's own families")
    if is_family:
        FAMILIES[name] = entry
        MODELS.pop(name, None)
    else:
        MODELS[name] = entry
        FAMILIES.pop(name, None)
    return model


@cache
def _adopt_installed(name: str) -> None:
    """Once, let an installed package's model take a name that one of ours also has."""
    plugin = find_plugin("model", name)
    # Where there is no such plugin, the name itself comes back.
    if plugin != name and FAMILIES[name].__module__.startswith("jaxev."):
        register_model(plugin)


def resolve_model(model: AnyModel) -> Model:
    """Return the model that a name, a class or a family stands for. A family's is stationary."""
    if isinstance(model, str) and model.lower() in FAMILIES.keys() - _RESERVED:
        _adopt_installed(model.lower())
    if isinstance(model, str) and model.lower() not in FAMILIES:
        model = MODELS.get(model.lower()) or find_plugin("model", model)
    if isinstance(model, type) and issubclass(model, Model):
        return model()
    if isinstance(model, Model):
        return model
    family = resolve_family(model)
    if family is BoxCoxProcess:
        return BoxCox()
    return Stationary(family)
