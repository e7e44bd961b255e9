"""Finding a user's model or method by name."""

from importlib import import_module, metadata
from typing import Any


def find_plugin(kind: str, name: str) -> Any:
    """Import "module:Class", or load an installed package's entry point in jaxev.<kind>s.

    A name that is neither comes back as it is.
    """
    module, _, attribute = name.partition(":")
    if not attribute:
        entries = metadata.entry_points(group=f"jaxev.{kind}s", name=name)
        return next((entry.load() for entry in entries), name)
    try:
        return getattr(import_module(module), attribute)
    except (ImportError, AttributeError) as error:
        is_unknown = isinstance(error, ModuleNotFoundError) and error.name == module
        hint = "; put its folder on PYTHONPATH" if is_unknown else ""
        raise ValueError(f"the {kind} {name!r} cannot be imported: {error}{hint}") from None
