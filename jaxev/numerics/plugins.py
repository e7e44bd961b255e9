"""Finding a user's model or method by name."""

from importlib import import_module, metadata
from typing import Any


def find_plugin(kind: str, name: str) -> Any:
    """Import "module:Class", or load an installed package's entry point in jaxev.<kind>s.

    A name that is neither comes back as it is.

    Raises:
        ValueError: If the name has the form "module:Class", and cannot be imported.
    """
    module, _, attribute = name.partition(":")
    if not attribute:
        for entry_point in metadata.entry_points(group=f"jaxev.{kind}s", name=name):
            return entry_point.load()
        return name
    try:
        return getattr(import_module(module), attribute)
    except (ImportError, AttributeError) as error:
        message = f"the {kind} {name!r} cannot be imported: {error}"
        if isinstance(error, ModuleNotFoundError) and error.name == module:
            message += "; put its folder on PYTHONPATH"
        raise ValueError(message) from None
