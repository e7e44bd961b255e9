"""What a checkpoint knows of a user's own model, whose name alone does not fix what it computes."""

import dis
import functools
import hashlib
import numbers
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(x) for x in ("stdlib", "purelib", "platlib"))
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def model_identity(model: Any) -> str | None:
    """A digest of its settings, arrays and code; or None, if all of its code is jaxev's own."""
    reader = _Reader()
    digest = hashlib.sha256()
    for part in reader.parts(model):
        digest.update(part.encode(errors="replace") + b"\0")
    return digest.hexdigest() if reader.users_packages else None


def _package_of(definition: Any) -> str:
    return str(definition.__module__).partition(".")[0]


def _is_installed(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return module in sys.builtin_module_names or file.startswith(_LIBRARY_FOLDERS)


class _Reader:
    """It turns an object into text that is the same in every process."""

    def __init__(self) -> None:
        self.users_packages: set[str] = set()
        # Each object is held, so that its id is not used again.
        self._seen: dict[int, Any] = {}

    def parts(self, thing: Any) -> Iterator[str]:
        if thing is None or isinstance(thing, str | bytes | numbers.Number):
            yield repr(thing)
        elif isinstance(thing, ModuleType):
            yield thing.__name__
        elif isinstance(thing, tuple | list):
            yield f"{len(thing)} items"
            for item in thing:
                yield from self.parts(item)
        elif isinstance(thing, set | frozenset):
            yield from sorted(map(repr, thing))
        elif id(thing) not in self._seen:
            self._seen[id(thing)] = thing
            yield from self.parts(self._contents(thing))

    def _contents(self, thing: Any) -> Any:
        if isinstance(thing, Mapping):
            return list(thing.items())
        if isinstance(thing, type):
            return self._of_class(thing)
        if isinstance(thing, FunctionType):
            return self._of_function(thing)
        if isinstance(thing, CodeType):
            return thing.co_code, thing.co_names, thing.co_consts
        if isinstance(thing, functools.partial):
            return thing.func, thing.args, thing.keywords
        if isinstance(thing, MethodType):
            return thing.__func__, thing.__self__
        if isinstance(thing, property):
            return thing.fget
        if isinstance(thing, jax.Array) and jax.dtypes.issubdtype(thing.dtype, jax.dtypes.prng_key):
            return jax.random.key_data(thing)
        if isinstance(thing, np.ndarray | jax.Array) or hasattr(thing, "to_numpy"):
            array = np.asarray(thing)
            is_plain = array.dtype.kind != "O"
            return array.shape, array.dtype.str, array.tobytes() if is_plain else array.tolist()
        # Such as a static method, or a function under `jit`.
        if hasattr(thing, "__wrapped__"):
            return thing.__wrapped__
        if hasattr(thing, "__dict__"):
            # SciPy's distributions hold the global generator, which is no setting.
            return type(thing), {k: x for k, x in vars(thing).items() if k != "_random_state"}
        if slots := getattr(thing, "__slots__", ()):
            return type(thing), [getattr(thing, name, None) for name in slots]
        return _ADDRESS.sub("", repr(thing))

    def _is_users(self, definition: Any) -> bool:
        """A library's code is known by its name, unless that library supplies the model."""
        package = _package_of(definition)
        if package == "jaxev":
            return False
        bases = getattr(definition, "__mro__", ())
        extends_jaxev = any(_package_of(base) == "jaxev" for base in bases)
        return (
            extends_jaxev
            or package in self.users_packages
            or not _is_installed(definition.__module__)
        )

    def _of_class(self, kind: type) -> Any:
        members = []
        for base in filter(self._is_users, kind.__mro__):
            self.users_packages.add(_package_of(base))
            for name, member in vars(base).items():
                if not name.startswith("__") or isinstance(member, FunctionType):
                    members.append((name, member))
        return kind.__qualname__, members

    def _of_function(self, function: FunctionType) -> Any:
        if not self._is_users(function):
            return function.__module__, function.__qualname__
        self.users_packages.add(_package_of(function))
        used_globals = []
        for name in sorted(_names_loaded(function.__code__, "LOAD_GLOBAL")):
            used_globals.append(self._as_used_by(function, function.__globals__.get(name)))
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = function.__defaults__, function.__kwdefaults__
        return function.__code__, defaults, enclosed, used_globals

    def _as_used_by(self, function: FunctionType, thing: Any) -> Any:
        """Of a user's module of settings, the attributes that the function may read."""
        if not isinstance(thing, ModuleType) or _is_installed(thing.__name__):
            return thing
        names = _names_loaded(function.__code__, "LOAD_ATTR", "LOAD_METHOD")
        return [vars(thing).get(name) for name in sorted(names)]


def _names_loaded(code: CodeType, *operations: str) -> set[str]:
    names = {step.argval for step in dis.get_instructions(code) if step.opname in operations}
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= _names_loaded(constant, *operations)
    return names
