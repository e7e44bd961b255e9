"""The module paths of earlier releases, each of which still gives the names that it had.

This module is imported with the package, so it imports nothing until a path is asked for.
"""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from jaxev._compat.path_table import MOVED, PACKAGES, RENAMED


def released_names(module: str) -> Callable[[str], Any]:
    """Return the `__getattr__` that gives a module the names that have left it."""
    path = module.removeprefix("jaxev.")

    def find(name: str) -> Any:
        if target := RENAMED.get(path, {}).get(name):
            home, _, new_name = target.partition(":")
            return getattr(importlib.import_module(f"jaxev.{home}"), new_name or name)
        for home in [] if name.startswith("__") else MOVED.get(path, "").split():
            if hasattr(successor := importlib.import_module(f"jaxev.{home}"), name):
                return getattr(successor, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class _Alias(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        own = name.removeprefix("jaxev.")
        if own == name or (own not in MOVED and own not in PACKAGES):
            return None
        return ModuleSpec(name, self, is_package=own in PACKAGES)

    def exec_module(self, module: ModuleType) -> None:
        path = module.__name__.removeprefix("jaxev.")
        successors = MOVED.get(path, "").split()
        if len(successors) == 1 and path not in RENAMED:
            sys.modules[module.__name__] = importlib.import_module(f"jaxev.{successors[0]}")
        else:
            vars(module)["__getattr__"] = released_names(module.__name__)


def keep_old_paths() -> None:
    # First in line, so that files left by an older installation are never found instead.
    sys.meta_path.insert(0, _Alias())
