"""The precision rule: JAX input keeps its dtype; anything else is computed in float64."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxev.numerics.arrays import is_resident
from jaxev.numerics.arrays import is_traced as is_traced
from jaxev.numerics.arrays import namespace as namespace
from jaxev.numerics.per_device import run_per_device
from jaxev.numerics.programs import Program, full_products
from jaxev.numerics.sharding import elementwise_on_devices
from jaxev.numerics.types import Numeric, PyTree

_HOST_DTYPE: ContextVar[type] = ContextVar("host dtype", default=np.float64)


def _is_key(leaf: object) -> bool:
    return isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def as_numbers(value: Numeric, name: str = "values") -> Numeric:
    """Convert numbers, lists, masked arrays or labelled data to an array, with NaN where missing.

    A JAX array is returned as it is, and anything else that is concrete becomes NumPy's float64.

    Raises:
        ValueError: If the value is not real numbers in rows of equal length. It is called `name`.
    """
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


def _working_dtype(arrays: list[jax.Array]) -> np.dtype:
    """Return float64 if any array has it, and else float32. With no floats, JAX's default decides."""
    sizes = [array.dtype.itemsize for array in arrays if jnp.issubdtype(array.dtype, jnp.floating)]
    widest = max(sizes, default=jnp.result_type(float).itemsize)
    return np.dtype(np.float64 if widest == 8 else np.float32)


def _committed_device(arrays: list[jax.Array]) -> "jax.Device | None":
    """Return the device to which the arrays are committed, if there is exactly one."""
    devices: set[jax.Device] = set()
    for array in arrays:
        if is_resident(array) and array.committed:
            devices.update(array.devices())
    return devices.pop() if len(devices) == 1 else None


class Precision:
    """The working dtype of one call, and the kind of array that it gives back.

    Attributes:
        traced: Whether any input is being traced.
        returns_jax: Whether the results are JAX arrays, because some input is.
        dtype: The floating dtype in which to compute.
        device: The one device to which the inputs are committed, if there is just one.
    """

    def __init__(self, *inputs: PyTree) -> None:
        leaves = jax.tree.leaves(inputs)
        arrays = [leaf for leaf in leaves if isinstance(leaf, jax.Array) and not _is_key(leaf)]
        self.traced = is_traced(inputs)
        self.returns_jax = self.traced or bool(arrays)
        self.device = _committed_device(arrays)
        self.dtype: np.dtype = np.dtype(_HOST_DTYPE.get())
        if self.returns_jax:
            self.dtype = _working_dtype(arrays)

    def cast(self, value: Numeric) -> Numeric:
        """Convert a value to the working dtype: on the host, unless the call is traced."""
        xp = jnp if self.traced else np
        return xp.asarray(value, dtype=self.dtype)

    def adopt(self, tree: PyTree) -> PyTree:
        """Apply `cast` to each floating leaf of a result that is passed back in."""

        def adopt_leaf(leaf: Numeric) -> Numeric:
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
        """Convert results to JAX arrays if the caller gave some, and else to NumPy's."""

        def as_numpy(leaf: Numeric) -> Numeric:
            # A view of JAX's own memory would be read-only.
            array = np.array(leaf) if isinstance(leaf, jax.Array) else np.asarray(leaf)
            # An array with no axes becomes a scalar.
            return array[()]

        if self.traced:
            return jax.tree.map(jnp.asarray, tree)
        if self.returns_jax:
            return jax.device_put(tree, self.device)
        return jax.tree.map(as_numpy, tree)


@contextmanager
def working_precision(*inputs: PyTree) -> Iterator[Precision]:
    """Set JAX up, in this thread only, for a computation on `inputs`."""
    precision = Precision(*inputs)
    if precision.traced:
        with full_products():
            yield precision
        return
    # Concrete input is evaluated at once, even when the caller is in the middle of a trace.
    x64 = precision.dtype == np.float64
    with jax.enable_x64(x64), full_products(), jax.core.eval_context(), np.errstate(all="ignore"):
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
    compiled = Program(method)

    def call_compiled(
        self: PyTree, positional: list[Numeric], keywords: dict[str, Numeric]
    ) -> PyTree:
        return compiled(self, *positional, **keywords)

    @functools.wraps(method)
    def call(self: PyTree, *args: Numeric, **named: Numeric) -> Numeric:
        positional = [as_numbers(value) for value in args]
        keywords = {name: as_numbers(value, name) for name, value in named.items()}
        with working_precision(self, positional, keywords) as precision:
            positional, keywords = jax.tree.map(precision.cast, (positional, keywords))
            result = run_per_device(call_compiled, precision.adopt(self), positional, keywords)
            return precision.deliver(result)

    return elementwise_on_devices(call)


def as_key(seed: Numeric) -> jax.Array:
    """Return a typed JAX random key, from a whole number or from a typed or raw key."""
    if _is_key(seed):
        return seed
    if np.shape(seed) == (2,) and seed.dtype == np.uint32:
        return jax.random.wrap_key_data(seed)
    if is_traced(seed):
        return jax.random.key(seed)
    is_whole_number = np.shape(seed) == () and np.asarray(seed).dtype.kind in "iu"
    if not is_whole_number or not 0 <= seed < 2**32:
        raise ValueError(f"seed must be a JAX key or a whole number below 2**32, not {seed!r}")
    with jax.core.eval_context(), jax.transfer_guard("allow"):
        return jax.random.key(np.uint32(seed))
