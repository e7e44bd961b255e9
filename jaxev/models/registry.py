"""Models by name: the package's families, and any that a user or another package adds."""

from functools import cache
from importlib import import_module, metadata
from typing import Any, TypeVar

from jaxev.distributions import FAMILIES, Distribution, Family, resolve_family
from jaxev.models.base import Model
from jaxev.models.stationary import Stationary

MODELS: dict[str, Model] = {}
AnyModel = str | Family | Model | type[Model]
Added = TypeVar("Added")
# Any other name is the user's first, so that a new family of ours breaks no program.
_RESERVED = ("gev", "gpd", "pp", "gumbel", "exponential", "weibull", "boxcox-pp", "egpd")


def register(model: Added) -> Added:
    """Make a family or a model known by its `name`. Use it as a decorator on the class."""
    made: Any = model() if isinstance(model, type) and issubclass(model, Model) else model
    is_family = isinstance(made, type) and issubclass(made, Distribution)
    if not is_family and not isinstance(made, Model):
        raise ValueError(f"expected a subclass of jaxev.Maxima, Peaks or Model, not {model!r}")
    name = made.name.lower()
    if name in _RESERVED and FAMILIES[name] is not made:
        raise ValueError(f"the name {name!r} is that of one of jaxev's own families")
    tables: Any = (FAMILIES, MODELS) if is_family else (MODELS, FAMILIES)
    tables[0][name] = made
    tables[1].pop(name, None)
    return model


def _from_elsewhere(name: str) -> Any:
    """From "module:Class", or from an installed package's entry point in the group jaxev.models."""
    module, _, attribute = name.partition(":")
    try:
        if attribute:
            return getattr(import_module(module), attribute)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"the model {name!r} cannot be imported: {error}") from None
    return next((x.load() for x in metadata.entry_points(group="jaxev.models", name=name)), name)


@cache
def _adopt_installed(name: str) -> None:
    """Once, let an installed package's model take a name that one of ours also has."""
    if (found := _from_elsewhere(name)) != name and FAMILIES[name].__module__.startswith("jaxev."):
        register(found)


def resolve_model(model: AnyModel) -> Model:
    """A family becomes its stationary model."""
    if isinstance(model, str) and model.lower() in FAMILIES.keys() - _RESERVED:
        _adopt_installed(model.lower())
    if isinstance(model, str) and model.lower() not in FAMILIES:
        model = MODELS.get(model.lower()) or _from_elsewhere(model)
    if isinstance(model, type) and issubclass(model, Model):
        return model()
    return model if isinstance(model, Model) else Stationary(resolve_family(model))


def tuned_family(model: Model) -> Family | None:
    """The family, if the model is one that has kernels of its own: stationary, with one shape.

    A posterior's kernels take their prior apart from the model.
    """
    family = model.family if type(model) is Stationary and not model.prior else None
    return family if family is not None and not family.has_several_shapes() else None
