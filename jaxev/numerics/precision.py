"""The precision rule: JAX input keeps its dtype; anything else is computed in float64."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxev.numerics.per_device import run_per_device
from jaxev.numerics.sharding import elementwise_on_devices, is_resident
from jaxev.numerics.types import Numeric, PyTree

_HOST_DTYPE: ContextVar[type] = ContextVar("host dtype", default=np.float64)


def is_traced(*trees: PyTree) -> bool:
    """Whether any leaf is being traced by `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: PyTree) -> ModuleType:
    """`jax.numpy` under tracing, and otherwise NumPy, which needs no compiling."""
    return jnp if is_traced(trees) else np


def _is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def as_numbers(value: Numeric, name: str = "values") -> Numeric:
    """An array from numbers, lists, masked arrays or labelled data, with NaN where missing."""
    if isinstance(value, jax.Array):
        return value
    if isinstance(value, list | tuple) and is_traced(value):
        return jnp.asarray(value)
    try:
        if np.ma.isMaskedArray(value):
            return np.ma.filled(value.astype(np.float64), np.nan)
        if np.asarray(value).dtype.kind in "mMc":
            raise TypeError("dates, durations and complex numbers are not measurements")
        if hasattr(value, "isna"):
            return value.to_numpy(dtype=np.float64, na_value=np.nan)
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be numbers, in rows of equal length (pad with NaN): {error}"
        ) from error


class Precision:
    """The working dtype of one call, and the kind of array that it gives back."""

    def __init__(self, *inputs: PyTree) -> None:
        arrays = [x for x in jax.tree.leaves(inputs) if isinstance(x, jax.Array) and not _is_key(x)]
        self.traced = is_traced(inputs)
        self.returns_jax = self.traced or bool(arrays)
        self.dtype: np.dtype = np.dtype(_HOST_DTYPE.get())
        homes = {d for x in arrays if is_resident(x) and x.committed for d in x.devices()}
        self.device = homes.pop() if len(homes) == 1 else None
        if self.returns_jax:
            floats = [x.dtype for x in arrays if jnp.issubdtype(x.dtype, jnp.floating)]
            widest = max((x.itemsize for x in floats), default=jnp.result_type(float).itemsize)
            self.dtype = np.dtype(np.float64 if widest == 8 else np.float32)

    def cast(self, value: Numeric) -> Numeric:
        """`value` in the working dtype: on the host, unless the call is traced."""
        return (jnp if self.traced else np).asarray(value, dtype=self.dtype)

    def adopt(self, tree: PyTree) -> PyTree:
        """`cast` for each floating leaf of a result that is passed back in."""

        def adopt_leaf(leaf: Any) -> Any:
            if not self.traced and isinstance(leaf, np.ndarray | np.generic):
                # NumPy tells its own dtypes ten times as fast as JAX does.
                return self.cast(leaf) if leaf.dtype.kind == "f" else np.asarray(leaf)
            if _is_key(leaf):
                return leaf
            if jnp.issubdtype(jnp.result_type(leaf), jnp.floating):
                return self.cast(leaf)
            return jnp.asarray(leaf) if self.traced else np.asarray(leaf)

        return jax.tree.map(adopt_leaf, tree)

    def deliver(self, tree: PyTree) -> PyTree:
        """JAX arrays for a caller who gave them; otherwise NumPy arrays and scalars."""

        def as_numpy(leaf: Numeric) -> Numeric:
            # A view of JAX's own memory would be read-only.
            return (np.array(leaf) if isinstance(leaf, jax.Array) else np.asarray(leaf))[()]

        if self.returns_jax and not self.traced:
            return jax.device_put(tree, self.device)
        return jax.tree.map(jnp.asarray if self.traced else as_numpy, tree)


@contextmanager
def working_precision(*inputs: PyTree) -> Iterator[Precision]:
    """Set JAX up, in this thread only, for a computation on `inputs`."""
    precision = Precision(*inputs)
    if precision.traced:
        yield precision
        return
    # Concrete input is evaluated at once, even when the caller is in the middle of a trace.
    x64 = precision.dtype == np.float64
    with jax.enable_x64(x64), jax.core.eval_context(), np.errstate(all="ignore"):
        yield precision


@contextmanager
def host_precision(dtype: type) -> Iterator[None]:
    """Compute input that is not JAX's in this dtype, in this thread only."""
    token = _HOST_DTYPE.set(dtype)
    try:
        yield
    finally:
        _HOST_DTYPE.reset(token)


def precise(method: Callable[..., PyTree]) -> Callable[..., Numeric]:
    """Compile a method of a pytree whose arguments are all numeric, under the precision rule."""
    compiled = jax.jit(method)

    def call_compiled(self: PyTree, positional: list, keywords: dict) -> PyTree:
        return compiled(self, *positional, **keywords)

    @functools.wraps(method)
    def call(self: PyTree, *args: Numeric, **named: Numeric) -> Numeric:
        given = [as_numbers(x) for x in args], {k: as_numbers(x, k) for k, x in named.items()}
        with working_precision(self, given) as precision:
            positional, keywords = jax.tree.map(precision.cast, given)
            result = run_per_device(call_compiled, precision.adopt(self), positional, keywords)
            return precision.deliver(result)

    return elementwise_on_devices(call)


def as_key(seed: Numeric) -> jax.Array:
    """A JAX random key from a whole number, or from a key of either kind."""
    if _is_key(seed):
        return seed
    if np.shape(seed) == (2,) and seed.dtype == np.uint32:
        return jax.random.wrap_key_data(seed)
    if is_traced(seed):
        return jax.random.key(seed)
    if np.shape(seed) != () or np.asarray(seed).dtype.kind not in "iu" or not 0 <= seed < 2**32:
        raise ValueError(f"seed must be a JAX key or a whole number below 2**32, not {seed!r}")
    with jax.core.eval_context(), jax.transfer_guard("allow"):
        return jax.random.key(np.uint32(seed))
