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

import jax
import numpy as np

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
# The part of a default `repr` that differs from one process to the next.
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def model_identity(model: object) -> str | None:
    """A digest of a model's settings, arrays and code; or None if none of its code is the user's."""
    describer = _Describer()
    digest = hashlib.sha256()
    for part in describer.parts(model):
        digest.update(part.encode(errors="replace") + b"\0")
    if not describer.users_packages:
        return None
    return digest.hexdigest()


def _package_of(definition: type | FunctionType) -> str:
    """The top-level package in which a class or a function is defined."""
    return str(definition.__module__).partition(".")[0]


def _is_installed(module: str) -> bool:
    """Whether a module is part of Python or of an installed library."""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return module in sys.builtin_module_names or file.startswith(_LIBRARY_FOLDERS)


def _array_contents(array: np.ndarray) -> tuple[object, ...]:
    """An array's shape, type and items."""
    if array.dtype.kind == "O":
        # The bytes of such an array are addresses.
        return array.shape, array.dtype.str, array.tolist()
    return array.shape, array.dtype.str, array.tobytes()


class _Describer:
    """A walk through an object and all that it refers to, as text that is alike in every process.

    Attributes:
        users_packages: The packages met so far whose code is read, and not just named.
    """

    def __init__(self) -> None:
        self.users_packages: set[str] = set()
        # Each object is held, so that its id is not used again.
        self._seen: dict[int, object] = {}

    def parts(self, thing: object) -> Iterator[str]:
        """The texts that describe an object. One that was met before is not opened again."""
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

    def _contents(self, thing: object) -> object:
        """The simpler objects that determine how an object behaves."""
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
            return _array_contents(np.asarray(thing))
        # Such as a static method, or a function under `jit`.
        if hasattr(thing, "__wrapped__"):
            return thing.__wrapped__
        if hasattr(thing, "__dict__"):
            attributes = dict(vars(thing))
            # SciPy's distributions hold the global generator, which is no setting.
            attributes.pop("_random_state", None)
            return type(thing), attributes
        slots = getattr(thing, "__slots__", ())
        if slots:
            return type(thing), [getattr(thing, name, None) for name in slots]
        return _ADDRESS.sub("", repr(thing))

    def _is_users(self, definition: type | FunctionType) -> bool:
        """Whether a class or a function counts as the user's, so that its code is read.

        A library's code is known by its name, unless that library supplies the model.
        """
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

    def _of_class(self, kind: type) -> object:
        """A class's name, and the members that the user defined in it or in its bases."""
        members = []
        for base in filter(self._is_users, kind.__mro__):
            self.users_packages.add(_package_of(base))
            for name, member in vars(base).items():
                if not name.startswith("__") or isinstance(member, FunctionType):
                    members.append((name, member))
        return kind.__qualname__, members

    def _of_function(self, function: FunctionType) -> object:
        """The code of a user's function and the values that it reads; or a library's, by name."""
        if not self._is_users(function):
            return function.__module__, function.__qualname__
        self.users_packages.add(_package_of(function))
        used_globals = []
        for name in sorted(_names_loaded(function.__code__, "LOAD_GLOBAL")):
            used_globals.append(self._as_used_by(function, function.__globals__.get(name)))
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = (function.__defaults__, function.__kwdefaults__)
        return function.__code__, defaults, enclosed, used_globals

    def _as_used_by(self, function: FunctionType, thing: object) -> object:
        """A global as it is; or if it is a user's module, the attributes the function may read."""
        if not isinstance(thing, ModuleType) or _is_installed(thing.__name__):
            return thing
        names = _names_loaded(function.__code__, "LOAD_ATTR", "LOAD_METHOD")
        return [vars(thing).get(name) for name in sorted(names)]


def _names_loaded(code: CodeType, *operations: str) -> set[str]:
    """The names that some bytecode operations load, in this code and in any nested in it."""
    names = {step.argval for step in dis.get_instructions(code) if step.opname in operations}
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= _names_loaded(constant, *operations)
    return names
