"""Batches that stay where they are: each device runs the traced code on its own rows."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from jaxev.numerics.types import Numeric, PyTree

# A result's fields that are the same for all its samples.
_SHARED_FIELDS = ("kernel", "periods")
# Arguments this small are compiled in, where they can still be checked.
_CONSTANT_SIZE = 1000


def is_resident(x: Any) -> bool:
    """Whether reading a JAX array would copy it from a device. A lone CPU is the host itself."""
    if not isinstance(x, jax.Array) or isinstance(x, jax.core.Tracer):
        return False
    return jax.device_count() > 1 or next(iter(x.devices())).platform != "cpu"


class Placement(NamedTuple):
    """`axes` has the mesh's axes along each axis of a batch. With no mesh there is one program."""

    mesh: Any
    axes: tuple[tuple[str, ...], ...]

    @classmethod
    def of(cls, x: Numeric, batch: int) -> "Placement | None":
        """That of an array whose first `batch` axes are a batch; None where nothing is to be done."""
        traced = isinstance(x, jax.core.Tracer)
        if not batch or not (traced or is_resident(x)):
            return None
        sharding = jax.typeof(x).sharding if traced else x.sharding
        if not isinstance(sharding, NamedSharding):
            return cls(None, ())
        mesh = sharding.mesh
        if mesh.empty or AxisType.Manual in mesh.axis_types:
            return None
        each = [(name,) if isinstance(name, str) else tuple(name or ()) for name in sharding.spec]
        axes = (each + [()] * batch)[:batch]
        # A sample must lie on one device. Under a trace, automatic axes are not shown at all.
        loose = [name for names in each[batch:] for name in names]
        loose += _of_type(mesh, AxisType.Auto) if traced else []
        for name in loose:
            free = (mesh.shape[name] * math.prod(mesh.shape[y] for y in own) for own in axes)
            fitting = [i for i, parts in enumerate(free) if x.shape[i] % parts == 0]
            if fitting and mesh.shape[name] > 1:
                place = min(fitting, key=lambda i: len(axes[i]))
                axes[place] += (name,)
        return cls(mesh, tuple(axes))

    def spec(self, shape: tuple[int, ...], only: Any = None) -> PartitionSpec:
        """For an array that leads with the batch's axes, or with ones in their place."""
        names = [tuple(x for x in own if only is None or x in only) for own in self.axes]
        return PartitionSpec(
            *(x if x and n > 1 else None for x, n in zip(names, shape, strict=False))
        )


def _of_type(mesh: Any, kind: AxisType) -> list[str]:
    return [x for x, own in zip(mesh.axis_names, mesh.axis_types, strict=True) if own == kind]


class _Constant(NamedTuple):
    """An argument as a key of the cache. Arrays are held as their bytes."""

    kind: Any
    value: Any
    shape: tuple[int, ...] | None = None

    @classmethod
    def of(cls, x: Any) -> "_Constant":
        if hasattr(x, "__array__") and not isinstance(x, np.generic | type):
            x = np.asarray(x)
            return cls(x.dtype, x.tobytes(), x.shape)
        return cls(type(x), x)

    def restored(self) -> Any:
        if self.shape is None:
            return self.value
        return np.frombuffer(self.value, self.kind).reshape(self.shape)


def _is_shared(path: tuple) -> bool:
    return any(getattr(key, "name", None) in _SHARED_FIELDS for key in path)


def _by_shard(
    function: Callable[..., PyTree], where: Placement, rows: PyTree, rest: list
) -> PyTree:
    mesh, whole = where.mesh, PartitionSpec()
    layout: list[Any] = []
    explicit = _of_type(mesh, AxisType.Explicit)

    def placed(x: jax.Array, shape: tuple[int, ...]) -> jax.Array:
        target = NamedSharding(mesh.abstract_mesh, where.spec(shape, explicit))
        return jax.sharding.reshard(x, target) if explicit else x

    def run(rows: PyTree, rest: list) -> tuple[list, list]:
        leaves, structure = jax.tree.flatten_with_path(function(rows, rest))
        layout[:] = structure, [_is_shared(path) for path, _ in leaves]
        return (
            [x for path, x in leaves if not _is_shared(path)],
            [x for path, x in leaves if _is_shared(path)],
        )

    def extent(path: tuple, x: jax.Array) -> tuple[int, ...]:
        return () if _is_shared(path) else x.shape

    specs = jax.tree.map_with_path(lambda path, x: where.spec(extent(path, x)), rows)
    rows = jax.tree.map_with_path(lambda path, x: placed(x, extent(path, x)), rows)
    split = where.spec((2,) * len(where.axes))
    parts = jax.shard_map(
        run, mesh=mesh, in_specs=(specs, whole), out_specs=(split, whole), check_vma=False
    )(rows, [placed(x, ()) for x in rest])
    own, shared = map(iter, parts)
    return jax.tree.unflatten(layout[0], [next(shared if x else own) for x in layout[1]])


@functools.lru_cache(maxsize=256)
def _program(
    function: Callable[..., PyTree],
    where: Placement,
    structure: Any,
    constants: tuple[_Constant | None, ...],
) -> Any:
    def call(rows: PyTree, arrays: list) -> PyTree:
        given = iter(arrays)
        leaves = [next(given) if x is None else x.restored() for x in constants]
        arguments, options = jax.tree.unflatten(structure, leaves)
        return function(rows, *arguments, **options)

    def program(rows: PyTree, arrays: list) -> PyTree:
        if where.mesh is None:
            return call(rows, arrays)
        return _by_shard(call, where, getattr(rows, "aligned", lambda: rows)(), arrays)

    return jax.jit(program)


def _beside(lead: Numeric, x: Numeric) -> Numeric:
    """On all the devices of `lead`, unless it is there already."""
    if isinstance(lead, jax.core.Tracer) or isinstance(x, jax.core.Tracer):
        return x
    if isinstance(x, jax.Array) and x.sharding.device_set == lead.sharding.device_set:
        return x
    if isinstance(lead.sharding, NamedSharding):
        return jax.device_put(x, lead.sharding.update(spec=PartitionSpec()))
    return jax.device_put(x, lead.sharding) if len(lead.devices()) == 1 else jax.device_put(x)


def run_in_place(
    function: Callable[..., PyTree],
    where: Placement,
    lead: Numeric,
    rows: PyTree,
    /,
    *arguments: Any,
    **options: Any,
) -> PyTree:
    """`function(rows, *arguments, **options)` on the devices of `lead`, as one compiled program.

    The leaves of `rows` and of the result lead with the batch's axes; or `rows` has a method
    `aligned` that makes them so.
    """
    leaves, structure = jax.tree.flatten((arguments, options))
    moving = [isinstance(x, jax.Array) or getattr(x, "size", 0) > _CONSTANT_SIZE for x in leaves]
    pairs = list(zip(leaves, moving, strict=True))
    program = _program(
        function, where, structure, tuple(None if own else _Constant.of(x) for x, own in pairs)
    )
    given = rows, [x if isinstance(x, jax.Array) else np.asarray(x) for x, own in pairs if own]
    if isinstance(lead, jax.core.Tracer):
        return program(*given)
    with jax.enable_x64(any(x.dtype == np.float64 for x in jax.tree.leaves(rows))):
        return program(*jax.tree.map(functools.partial(_beside, lead), given))


def on_devices(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function whose first argument is a result, and which answers for each of its samples."""

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        status = getattr(arguments[0], "status", None) if arguments else None
        where = Placement.of(status, getattr(status, "ndim", 0))
        if where is None:
            return function(*arguments, **options)
        return run_in_place(function, where, status, *arguments, **options)

    return call


def elementwise_on_devices(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function with no loop, whose arguments may broadcast against a batch."""

    @functools.wraps(function)
    def call(rows: PyTree, *arguments: Any, **options: Any) -> Any:
        leaves = jax.tree.leaves((rows, arguments, options))
        lead = next((x for x in leaves if is_resident(x) and x.ndim), None)
        if lead is None or any(isinstance(x, jax.core.Tracer) for x in leaves):
            return function(rows, *arguments, **options)

        def like_lead(x: Numeric) -> Numeric:
            inexact = not isinstance(x, jax.Array) and np.asarray(x).dtype.kind == "f"
            return np.asarray(x, lead.dtype) if inexact and lead.dtype.kind == "f" else x

        rows = jax.tree.map(like_lead, rows)
        return run_in_place(function, Placement(None, ()), lead, rows, *arguments, **options)

    return call
