"""A batch that is spread over a mesh of devices, each of which then works on its own series.

Only an explicit mesh, as `jax.make_mesh` gives, shows in an array's type. On an automatic one the
compiler partitions the program by itself.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import jax
from jax import Array
from jax.sharding import AbstractMesh, PartitionSpec
from jax.tree_util import Partial
from jaxtyping import PyTree

from .portable import deferred
from .targets import target
from .tracers import mesh_of

# Each argument is an array, and how many of its last axes belong to one series.
Arguments = dict[str, tuple[Array | None, int]]
Function = Callable[..., PyTree]


def on_each_device(
    apply: Callable[[Function, Arguments], PyTree], function: Function, args: Arguments
) -> PyTree:
    """`apply(function, args)`, whose results begin with the batch axes and are sharded like them.

    A function may not close over a mesh's arrays. Give it those that all series share by `Partial`.
    """
    given = {name: leaf for name, (leaf, _) in args.items() if leaf is not None}
    own_axes = {name: axes for name, (_, axes) in args.items()}
    operands = function if isinstance(function, Partial) else Partial(function), given
    mesh = mesh_of(operands)
    if mesh is None or not mesh.explicit_axes:
        return apply(function, args)

    def of_arrays(function: Function, arrays: dict[str, Array]) -> PyTree:
        return apply(function, {name: (arrays.get(name), own_axes[name]) for name in own_axes})

    spread = partial(_spread, of_arrays, own_axes)
    with jax.sharding.use_abstract_mesh(mesh):
        if len(mesh.explicit_axes) == 1 and _is_axis_hidden(mesh):
            return _after_vmap(spread, operands)
        return spread(*operands)


def _spread(
    of_arrays: Function, own_axes: dict[str, int], function: Partial, arrays: dict[str, Array]
) -> PyTree:
    batch = _batch_partition((leaf, own_axes[name]) for name, leaf in _in_order(arrays, own_axes))
    of_each = {name: _partition_of(leaf, own_axes[name], batch) for name, leaf in arrays.items()}
    inputs = jax.tree.map(lambda _: PartitionSpec(), function), of_each
    results = PartitionSpec(*batch)
    explicit = jax.sharding.get_abstract_mesh().explicit_axes
    if not explicit:
        return of_arrays(function, arrays)
    used = _mesh_axes(batch)
    mapped = of_arrays
    if used:
        mapped = jax.shard_map(
            mapped, in_specs=inputs, out_specs=results, axis_names=used, check_vma=False
        )
    # The compiler gets the other axes, since mapping them too would average the gradients on them.
    if unused := tuple(axis for axis in explicit if axis not in used):
        mapped = jax.sharding.auto_axes(mapped, axes=unused, out_sharding=results)
    return mapped(*jax.sharding.reshard((function, arrays), inputs))


def _in_order(arrays: dict[str, Array], names: Iterable[str]) -> Iterable[tuple[str, Array]]:
    """JAX sorts a dict that passes through it."""
    return ((name, arrays[name]) for name in names if name in arrays)


def _is_axis_hidden(mesh: AbstractMesh) -> bool:
    """Whether a caller's `vmap` maps a sharded axis. Only `shard_map` tells, by refusing it."""
    axes = set(mesh.explicit_axes)
    try:
        jax.eval_shape(jax.shard_map(lambda: None, in_specs=(), out_specs=None, axis_names=axes))
    except ValueError:
        return True
    return False


def _after_vmap(function: Function, operands: tuple[PyTree, ...]) -> PyTree:
    """A deferred call is traced only after `vmap` has shown it the hidden axis."""
    leaves, structure = jax.tree.flatten(operands)

    def of_leaves(*leaves: Array) -> PyTree:
        return function(*jax.tree.unflatten(structure, leaves))

    jaxpr, shapes = jax.make_jaxpr(of_leaves, return_shape=True)(*leaves)
    flat = deferred(lambda *leaves: jax.tree.leaves(of_leaves(*leaves)), jaxpr, target())
    return jax.tree.unflatten(jax.tree.structure(shapes), flat(*leaves))


def _batch_partition(given: Iterable[tuple[Array, int]]) -> list[Any]:
    """The mesh axes of each batch axis. Where the arguments disagree, the first one decides."""
    partitions = [jax.typeof(leaf).sharding.spec[: leaf.ndim - axes] for leaf, axes in given]
    batch: list[Any] = [None] * max(map(len, partitions))
    for partition in partitions:
        for place, part in enumerate(partition, len(batch) - len(partition)):
            if batch[place] is None and _mesh_axes(batch).isdisjoint(_mesh_axes([part])):
                batch[place] = part
    return batch


def _partition_of(leaf: Array, axes: int, batch: list[Any]) -> PartitionSpec:
    """Every device gets whole series, and all of an axis that is only broadcast."""
    shape = leaf.shape[: leaf.ndim - axes]
    pairs = zip(shape, batch[len(batch) - len(shape) :], strict=True)
    return PartitionSpec(*(None if length == 1 else part for length, part in pairs))


def _mesh_axes(partition: list[Any]) -> set[str]:
    return set(jax.tree.leaves(partition))
