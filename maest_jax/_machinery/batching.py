"""From a function of one series to a function of a batch, in chunks that suit the device."""

import math
import sys
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.export import is_symbolic_dim
from jaxtyping import PyTree

from .compiling import compiled
from .derivatives import constant
from .sharding import Arguments, on_each_device
from .targets import Target, target

# An accelerator's memory for each value of a chunk: the value, its work arrays, and a margin.
_DEVICE_BYTES_PER_VALUE = 384

# Values per chunk on a CPU, by what bounds the kernel.
IN_CACHE = 1 << 14  # passes over the same series many times
STREAMING = 1 << 17  # one step per observation, which a wide chunk amortises
POOLED = 1 << 21  # iterates, and needs a long queue to hide its stragglers
# Series in a chunk when the batch size is symbolic. Few, since one series costs a whole chunk.
_SYMBOLIC_CHUNK = 64


def chunk_size(values_per_series: int, cpu_values: int, device_kind: Target | None = None) -> int:
    """Series per chunk: within `cpu_values` on a CPU, else as many as the device's memory holds."""
    device_kind = device_kind or target()
    budget = cpu_values if device_kind.is_cpu else device_kind.memory // _DEVICE_BYTES_PER_VALUE
    return max(1, budget // max(values_per_series, 128))


def cached_chunk_size(series: int, values_per_series: int) -> int:
    """`IN_CACHE`, unless the batch is too small to repay the compilation of a loop over chunks."""
    whole = chunk_size(values_per_series, STREAMING)
    is_small = not is_symbolic_dim(series) and series <= whole
    return whole if is_small else chunk_size(values_per_series, IN_CACHE)


def in_chunks(batched: Callable[..., PyTree], args: tuple[PyTree, ...], size: int) -> PyTree:
    """Call a function of many rows on at most `size` at a time.

    `lax.map(batch_size=)` would compile the function again for the remainder. So this pads.
    """
    rows = jax.tree.leaves(args)[0].shape[0]
    if is_symbolic_dim(rows):
        return _in_any_number_of_chunks(batched, args, min(size, _SYMBOLIC_CHUNK))
    if rows <= size:
        return batched(*args)
    fewest = math.ceil(rows / size)
    even = (chunks for chunks in range(fewest, min(2 * fewest, fewest + 999)) if rows % chunks == 0)
    chunks = next(even, fewest)  # chunks that need no padding also need no copy
    size = math.ceil(rows / chunks)

    def split(leaf: Array) -> Array:
        filler = jnp.broadcast_to(leaf[-1], (chunks * size - rows, *leaf.shape[1:]))
        return jnp.concatenate([leaf, filler]).reshape(chunks, size, *leaf.shape[1:])

    results = lax.map(lambda chunk: batched(*chunk), jax.tree.map(split, args))
    return jax.tree.map(lambda leaf: _merge_leading_axes(leaf)[:rows], results)


def _in_any_number_of_chunks(
    batched: Callable[..., PyTree], args: tuple[PyTree, ...], size: int
) -> PyTree:
    """For `jax.export` with a symbolic number of rows: the function still sees a known one."""
    rows = jax.tree.leaves(args)[0].shape[0]

    def chunk(number: Array) -> PyTree:
        places = number * size + jnp.arange(size, dtype=jnp.int32)
        return batched(*jax.tree.map(lambda leaf: leaf.at[places].get(mode="clip"), args))

    results = lax.map(chunk, jnp.arange((rows - 1) // size + 1, dtype=jnp.int32))
    chunks, places = jnp.divmod(jnp.arange(rows, dtype=jnp.int32), size)
    return jax.tree.map(lambda leaf: leaf[chunks, places], results)


def map_chunks(function: Callable[..., PyTree], args: tuple[PyTree, ...], size: int) -> PyTree:
    """`vmap` over the leading axis, at most `size` rows at a time."""
    return in_chunks(jax.vmap(function), args, size)


def map_batch(
    function: Callable[..., PyTree], size: int, /, **args: tuple[Array | None, int]
) -> PyTree:
    """Apply `function` over broadcast batch axes; each argument is `(array, its own axes)`."""
    _batch_shape(args)  # a mistake is reported with the caller's shapes, and not a device's
    return on_each_device(partial(_map_batch, size), function, args)


def flatten_batch(
    batched: Callable[..., PyTree], size: int, /, **args: tuple[Array | None, int]
) -> PyTree:
    """`map_batch` for a function that already takes one leading axis."""
    _batch_shape(args)
    return on_each_device(partial(_flatten_batch, size), batched, args)


def _map_batch(size: int, function: Callable[..., PyTree], args: Arguments) -> PyTree:
    if _batch_shape(args) == ():
        return function(**{name: leaf for name, (leaf, _) in args.items()})
    return _flatten_batch(size, jax.vmap(function), args)


def _batch_shape(args: Arguments) -> tuple[int, ...]:
    given = ((name, leaf, axes) for name, (leaf, axes) in args.items() if leaf is not None)
    shapes = {name: leaf.shape[: leaf.ndim - axes] for name, leaf, axes in given}
    try:
        return jnp.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(f"The batch shapes {shapes} must broadcast against each other.") from None


def _flatten_batch(size: int, batched: Callable[..., PyTree], args: Arguments) -> PyTree:
    given = {name: (leaf, axes) for name, (leaf, axes) in args.items() if leaf is not None}
    batch = _batch_shape(args)

    def flatten(leaf: Array, axes: int) -> Array:
        trailing = leaf.shape[leaf.ndim - axes :]
        return jnp.broadcast_to(leaf, batch + trailing).reshape(math.prod(batch), *trailing)

    rows = dict.fromkeys(args) | {name: flatten(*entry) for name, entry in given.items()}
    results = in_chunks(lambda chunk: batched(**chunk), (rows,), size)
    return jax.tree.map(lambda leaf: leaf.reshape(batch + leaf.shape[1:]), results)


@compiled("own_axes")
def concatenate_each(parts: list[Array], own_axes: int) -> Array:
    """Join each series' parts along their first own axis. The batch axes broadcast.

    On a mesh, `jnp.concatenate` refuses parts of which only some are sharded.
    """
    named = {f"part{place}": (part, own_axes) for place, part in enumerate(parts)}

    def one(**given: Array) -> Array:
        return jnp.concatenate([given[name] for name in named])

    joined: Array = map_batch(one, sys.maxsize, **named)
    return joined


def absorb_vmap(batched: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """A function of many rows, to which each enclosing `vmap` adds. It has no derivative."""
    rows = custom_vmap(batched)

    @rows.def_vmap
    def _(size: int, is_batched: PyTree, *args: PyTree) -> tuple[PyTree, PyTree]:
        def merge(leaf: Array, has_axis: bool) -> Array:
            return _merge_leading_axes(leaf if has_axis else lax.broadcast(leaf, (size,)))

        inner = jax.tree.leaves(args)[0].shape[int(jax.tree.leaves(is_batched)[0])]
        merged = jax.tree.map(merge, list(args), is_batched)
        if is_symbolic_dim(size):
            results = _in_any_number_of_chunks(rows, merged, _SYMBOLIC_CHUNK)
        else:
            results = rows(*merged)
        results = jax.tree.map(lambda leaf: leaf.reshape(size, inner, *leaf.shape[1:]), results)
        return results, jax.tree.map(lambda _: True, results)

    return lambda *args: constant(rows(*lax.stop_gradient(args)))


def as_one_row(batched: Callable[..., PyTree], *args: PyTree) -> PyTree:
    """Call a function of many rows from code for one; `vmap` then fills its batch."""
    results = absorb_vmap(batched)(*jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], args))
    return jax.tree.map(lambda leaf: leaf[0], results)


def _merge_leading_axes(leaf: Array) -> Array:
    return leaf.reshape(leaf.shape[0] * leaf.shape[1], *leaf.shape[2:])
