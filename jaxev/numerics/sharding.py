"""Running a function on a sharded batch in place: each device runs the traced code on its own rows."""

import functools
import math
from collections.abc import Callable, Collection, Hashable
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax.sharding import AbstractMesh, AxisType, Mesh, NamedSharding, PartitionSpec
from jax.tree_util import KeyPath, PyTreeDef

from jaxev.numerics.arrays import is_resident, is_traced
from jaxev.numerics.memory import WithinBudget
from jaxev.numerics.types import AnyArray, Numeric, PyTree

# A result's fields that are the same for all its samples.
_SHARED_FIELDS = ("kernel", "periods")
# Arguments of up to this many elements are compiled in, where they can still be checked.
_LARGEST_CONSTANT = 1000

_MeshAxes = tuple[str, ...]


class Placement(NamedTuple):
    """How a batch is split between devices.

    Attributes:
        mesh: The mesh of devices, or None to run one program with no splitting.
        axes: For each axis of the batch, the names of the mesh's axes that split it.
    """

    mesh: Mesh | AbstractMesh | None
    axes: tuple[_MeshAxes, ...]

    @classmethod
    def of(cls, x: Numeric, batch: int) -> Self | None:
        """Return the placement of an array whose first `batch` axes are a batch.

        It is None if an ordinary call will do: there is no batch, or the array is on the host, or
        it is already inside a `jax.shard_map`.
        """
        traced = isinstance(x, jax.core.Tracer)
        if not batch or not (traced or is_resident(x)):
            return None
        sharding = jax.typeof(x).sharding if traced else x.sharding
        if not isinstance(sharding, NamedSharding):
            return cls(mesh=None, axes=())
        mesh = sharding.mesh
        if mesh.empty or AxisType.Manual in mesh.axis_types:
            return None

        names_by_axis = [_axis_names(entry) for entry in sharding.spec]
        batch_axes = (names_by_axis + [()] * batch)[:batch]
        # A sample must lie on one device, so the mesh axes that split one move to the batch.
        unplaced = [name for names in names_by_axis[batch:] for name in names]
        if traced:
            # Under a trace, automatic axes are not shown at all.
            unplaced += _axes_of_type(mesh, AxisType.Auto)
        for name in unplaced:
            axis = _axis_to_split(x.shape, batch_axes, mesh, name)
            if axis is not None:
                batch_axes[axis] += (name,)
        return cls(mesh, tuple(batch_axes))

    def spec(self, shape: tuple[int, ...], only: Collection[str] | None = None) -> PartitionSpec:
        """Return the partition of an array that leads with the batch's axes, or with ones for them.

        If `only` is given, no other axes of the mesh are used.
        """
        entries: list[_MeshAxes | None] = []
        for names, length in zip(self.axes, shape, strict=False):
            if only is not None:
                names = tuple(name for name in names if name in only)
            is_split = bool(names) and length > 1
            entries.append(names if is_split else None)
        return PartitionSpec(*entries)


def _axis_names(entry: str | _MeshAxes | None) -> _MeshAxes:
    """Return one entry of a `PartitionSpec` as a tuple of names."""
    if isinstance(entry, str):
        return (entry,)
    return tuple(entry or ())


def _axes_of_type(mesh: Mesh | AbstractMesh, axis_type: AxisType) -> list[str]:
    types_by_name = zip(mesh.axis_names, mesh.axis_types, strict=True)
    return [name for name, its_type in types_by_name if its_type == axis_type]


def _axis_to_split(
    shape: tuple[int, ...], batch_axes: list[_MeshAxes], mesh: Mesh | AbstractMesh, name: str
) -> int | None:
    """Return the least split batch axis that the mesh axis `name` would divide evenly, if any."""
    if mesh.shape[name] <= 1:
        return None
    candidates = []
    for axis, names in enumerate(batch_axes):
        shards = mesh.shape[name] * math.prod(mesh.shape[other] for other in names)
        if shape[axis] % shards == 0:
            candidates.append(axis)
    return min(candidates, key=lambda axis: len(batch_axes[axis]), default=None)


class _Constant(NamedTuple):
    """An argument that is compiled in, as a key of the cache of programs.

    An array is held as its dtype, bytes and shape. Anything else is held with its type, so that
    1 and 1.0 are different keys.
    """

    kind: np.dtype | type
    value: Any
    shape: tuple[int, ...] | None = None

    @classmethod
    def of(cls, argument: object) -> Self:
        if hasattr(argument, "__array__") and not isinstance(argument, np.generic | type):
            array = np.asarray(argument)
            return cls(array.dtype, array.tobytes(), array.shape)
        return cls(type(argument), argument)

    def restored(self) -> Hashable | np.ndarray:
        if self.shape is None:
            return self.value
        return np.frombuffer(self.value, self.kind).reshape(self.shape)


def _is_shared(path: KeyPath) -> bool:
    """Whether the leaf at this path of a result is the same for all samples."""
    return any(getattr(key, "name", None) in _SHARED_FIELDS for key in path)


def _map_over_shards(
    function: Callable[[PyTree, list[jax.Array]], PyTree],
    placement: Placement,
    rows: PyTree,
    arrays: list[jax.Array],
) -> PyTree:
    """Call `function(rows, arrays)` on each device, with its own rows and the whole of `arrays`."""
    mesh = placement.mesh
    assert mesh is not None
    explicit_axes = _axes_of_type(mesh, AxisType.Explicit)

    def reshard(array: jax.Array, shape: tuple[int, ...]) -> jax.Array:
        if not explicit_axes:
            return array
        target = NamedSharding(mesh.abstract_mesh, placement.spec(shape, explicit_axes))
        return jax.sharding.reshard(array, target)

    def shape_to_split(path: KeyPath, leaf: jax.Array) -> tuple[int, ...]:
        return () if _is_shared(path) else leaf.shape

    def leaf_spec(path: KeyPath, leaf: jax.Array) -> PartitionSpec:
        return placement.spec(shape_to_split(path, leaf))

    def reshard_leaf(path: KeyPath, leaf: jax.Array) -> jax.Array:
        return reshard(leaf, shape_to_split(path, leaf))

    # `shard_map` wants the partition of the result before tracing shows its structure. So the
    # leaves come out in two lists, and the structure is noted on the way.
    result_structure = jax.tree.structure(None)
    leaf_is_shared: list[bool] = []

    def run_shard(rows: PyTree, arrays: list[jax.Array]) -> tuple[list[PyTree], list[PyTree]]:
        nonlocal result_structure, leaf_is_shared
        leaves, result_structure = jax.tree.flatten_with_path(function(rows, arrays))
        leaf_is_shared = [_is_shared(path) for path, _ in leaves]
        batched = [leaf for path, leaf in leaves if not _is_shared(path)]
        shared = [leaf for path, leaf in leaves if _is_shared(path)]
        return batched, shared

    whole = PartitionSpec()
    # Any length over one stands for an axis that is split.
    split = placement.spec((2,) * len(placement.axes))
    row_specs = jax.tree.map_with_path(leaf_spec, rows)
    run = jax.shard_map(
        run_shard, mesh=mesh, in_specs=(row_specs, whole), out_specs=(split, whole), check_vma=False
    )
    rows = jax.tree.map_with_path(reshard_leaf, rows)
    arrays = [reshard(array, ()) for array in arrays]
    batched_leaves, shared_leaves = map(iter, run(rows, arrays))
    leaves = [next(shared_leaves if is_shared else batched_leaves) for is_shared in leaf_is_shared]
    return jax.tree.unflatten(result_structure, leaves)


@functools.lru_cache(maxsize=256)
def _compiled_program(
    function: Callable[..., PyTree],
    placement: Placement,
    structure: PyTreeDef,
    constants: tuple[_Constant | None, ...],
) -> WithinBudget:
    """Compile a function of the rows and of the arrays that fill the gaps among `constants`."""

    def call(rows: PyTree, arrays: list[jax.Array]) -> PyTree:
        remaining = iter(arrays)
        leaves: list[object] = []
        for constant in constants:
            leaves.append(next(remaining) if constant is None else constant.restored())
        arguments, options = jax.tree.unflatten(structure, leaves)
        return function(rows, *arguments, **options)

    def program(rows: PyTree, arrays: list[jax.Array]) -> PyTree:
        if placement.mesh is None:
            return call(rows, arrays)
        if hasattr(rows, "aligned"):
            rows = rows.aligned()
        return _map_over_shards(call, placement, rows, arrays)

    return WithinBudget(program)


def _replicate_beside(lead: AnyArray, array: AnyArray) -> AnyArray:
    """Copy an array to all the devices of `lead`, unless it is there already."""
    if isinstance(lead, jax.core.Tracer) or isinstance(array, jax.core.Tracer):
        return array
    if isinstance(array, jax.Array) and array.sharding.device_set == lead.sharding.device_set:
        return array
    if isinstance(lead.sharding, NamedSharding):
        return jax.device_put(array, lead.sharding.update(spec=PartitionSpec()))
    if len(lead.devices()) == 1:
        return jax.device_put(array, lead.sharding)
    return jax.device_put(array)


def run_in_place(
    function: Callable[..., PyTree],
    where: Placement,
    lead: Numeric,
    rows: PyTree,
    /,
    *arguments: Any,
    **options: Any,
) -> PyTree:
    """Run `function(rows, *arguments, **options)` on the devices of `lead`, as one compiled program.

    The leaves of `rows` and of the result lead with the batch's axes; or `rows` has a method
    `aligned` that makes them so.
    """
    leaves, structure = jax.tree.flatten((arguments, options))
    constants: list[_Constant | None] = []
    arrays: list[AnyArray] = []
    for leaf in leaves:
        if isinstance(leaf, jax.Array):
            constants.append(None)
            arrays.append(leaf)
        elif getattr(leaf, "size", 0) > _LARGEST_CONSTANT:
            constants.append(None)
            arrays.append(np.asarray(leaf))
        else:
            constants.append(_Constant.of(leaf))

    program = _compiled_program(function, where, structure, tuple(constants))
    if isinstance(lead, jax.core.Tracer):
        return program.jitted(rows, arrays)
    x64 = any(leaf.dtype == np.float64 for leaf in jax.tree.leaves(rows))
    with jax.enable_x64(x64):
        rows, arrays = jax.tree.map(functools.partial(_replicate_beside, lead), (rows, arrays))
        if is_traced(rows, arrays):
            return program.jitted(rows, arrays)
        return program(rows, arrays)


def on_devices(function: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate a function of a batched result, so that a sharded result stays on its devices.

    The result is the first argument, and the function answers for each of its samples.
    """

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        status = getattr(arguments[0], "status", None) if arguments else None
        placement = Placement.of(status, getattr(status, "ndim", 0))
        if placement is None:
            return function(*arguments, **options)
        return run_in_place(function, placement, status, *arguments, **options)

    return call


def elementwise_on_devices(function: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate a function with no loop, so that any argument that is on devices stays there.

    The arguments may broadcast against a batch, so the compiler chooses how to split the work.
    """

    @functools.wraps(function)
    def call(rows: PyTree, *arguments: Any, **options: Any) -> Any:
        leaves = jax.tree.leaves((rows, arguments, options))
        lead = next((leaf for leaf in leaves if is_resident(leaf) and leaf.ndim), None)
        if lead is None or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return function(rows, *arguments, **options)

        def in_dtype_of_lead(leaf: Numeric) -> Numeric:
            is_host_float = not isinstance(leaf, jax.Array) and np.asarray(leaf).dtype.kind == "f"
            if is_host_float and lead.dtype.kind == "f":
                return np.asarray(leaf, lead.dtype)
            return leaf

        rows = jax.tree.map(in_dtype_of_lead, rows)
        unsplit = Placement(mesh=None, axes=())
        return run_in_place(function, unsplit, lead, rows, *arguments, **options)

    return call
