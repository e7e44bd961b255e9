"""Compiled programs kept on disk by name, so that a short process need not even trace them.

JAX's own cache knows a program by its text, and tracing that is most of a second run's time.
"""

import contextlib
import hashlib
import io
import os
import pickle
import platform
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import numpy as np

from jaxev.numerics.devices import is_lone_cpu

_KNOWN_PACKAGES = ("jaxev", "jax", "jaxlib", "numpy", "builtins")
_folder: Path | None = None
_loaded: dict[Path, Any] = {}


def keep_programs_in(folder: Path | None) -> None:
    """What is in the folder gets run, so no one else may be able to write there."""
    global _folder
    _folder = folder


class _OwnCodeOnly(pickle.Pickler):
    """A user's code may change under the same name, and so has no key."""

    def reducer_override(self, item: Any) -> Any:
        named = isinstance(item, type | FunctionType)
        if named and item.__module__.partition(".")[0] not in _KNOWN_PACKAGES:
            raise pickle.PicklingError(item)
        return NotImplemented


def _processor() -> str:
    """Machines that share a home folder may differ in their instructions."""
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(x for x in lines if x.startswith(("flags", "Features")))
    return platform.node()


@cache
def _surroundings() -> tuple:
    """All that a program depends on, beside its own arguments."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    sources = [(str(x), (own := x.stat()).st_size, own.st_mtime_ns) for x in files]
    versions = jax.__version__, jax.lib.__version__, np.__version__, platform.python_version()
    settings = sorted(x for x in os.environ.items() if x[0].startswith(("JAX_", "XLA_")))
    return sources, versions, settings, _processor()


def _key(identity: Any, arguments: tuple) -> str | None:
    leaves, structure = jax.tree.flatten(arguments)
    types = [str(jax.typeof(x)) for x in leaves], jax.config.read("jax_enable_x64")
    try:
        _OwnCodeOnly(text := io.BytesIO()).dump((identity, structure))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return hashlib.sha256(text.getvalue() + repr((types, _surroundings())).encode()).hexdigest()


def _compile_afresh(jitted: Any, arguments: tuple) -> Any:
    """What comes out of JAX's own cache cannot be stored again whole."""
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    was = jax.config.values["jax_enable_compilation_cache"]
    try:
        jax.config.update("jax_enable_compilation_cache", False)
        reset_cache()
        return jitted.lower(*arguments).compile()
    finally:
        jax.config.update("jax_enable_compilation_cache", was)
        reset_cache()


def _first_call(path: Path, jitted: Any, arguments: tuple) -> tuple[Any, Any]:
    """The program and its result. A damaged entry, or one that cannot be written, only costs time."""
    from jax.experimental.serialize_executable import deserialize_and_load, serialize

    with contextlib.suppress(Exception):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            program = deserialize_and_load(*pickle.loads(stored[32:]))
            return program, jax.block_until_ready(program(*arguments))
    program = _compile_afresh(jitted, arguments)
    with contextlib.suppress(Exception), tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        stored = pickle.dumps(serialize(program))
        (whole := Path(scratch) / path.name).write_bytes(hashlib.sha256(stored).digest() + stored)
        os.replace(whole, path)
    return program, program(*arguments)


def kept(jitted: Callable[..., Any], identity: Any) -> Callable[..., Any]:
    """The same function, from disk where it can be. `identity` must fix what it computes."""
    if (folder := _folder) is None or not is_lone_cpu():
        return jitted

    def call(*arguments: Any) -> Any:
        if (key := _key(identity, arguments)) is None:
            return jitted(*arguments)
        if (path := folder / f"{key}.program") in _loaded:
            return _loaded[path](*arguments)
        _loaded[path], result = _first_call(path, jitted, arguments)
        return result

    return call
