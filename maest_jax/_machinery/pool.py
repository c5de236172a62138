"""Many while loops of unequal length, run without waiting for the slowest.

Under `vmap` a `while_loop` steps every series until the last one is done. Here a fixed number of
lanes work through a queue instead: a lane whose task ends takes the next, and a task that has
nothing to do costs nothing. An accelerator starts with very many lanes, and goes on with fewer
once half of them are idle.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from .arrays import row_of, stored
from .batching import POOLED, as_one_row, chunk_size
from .loops import as_one_kernel
from .reductions import sums
from .shapes import Tree
from .targets import on_cpu

State = TypeVar("State")

# A CPU advances at most this many tasks at once, and fewer if their states together would exceed
# this many values.
_CPU_LANES = 32
_CPU_STEP_VALUES = 2048
# Lanes come in multiples of a CPU's vector width.
_VECTOR = 8
# Up to this many flags, a triangular sum counts them faster than `cumsum`.
_FEW_FLAGS = 128
# Once half its lanes are idle, an accelerator goes on with this many times fewer.
_NARROWING = 16
# An accelerator's kernel takes hardly less time on fewer values than this.
_LEAST_LOAD = 1 << 20


def lane_count(
    values_per_task: int,
    values_per_step: int = 1,
    cpu_lanes: int = _CPU_LANES,
    seldom_needed: bool = False,
) -> int:
    """Lanes for tasks of this size: as many as fit, but on a CPU only enough to fill its vectors.

    An idle lane costs as much as a busy one, so tasks whose steps are large get few.
    """
    lanes = chunk_size(values_per_task, POOLED)
    if not on_cpu():
        return min(lanes, max(2 * _LEAST_LOAD // values_per_task, 1)) if seldom_needed else lanes
    lanes = min(lanes, cpu_lanes, _CPU_STEP_VALUES // values_per_step)
    return max(1, lanes - lanes % _VECTOR)


def pooled_while(
    running: Callable[[State], Array],
    step: Callable[[State, PyTree], State],
    states: State,
    data: PyTree,
    lanes: int,
) -> State:
    """Advance states with the leading axes (series, tasks) while `running(state)`.

    `data` has a row for each series. `step(states, data)` advances one batch of lanes. The leaves
    of a state share one dtype.
    """
    series, tasks_per_series = jax.tree.leaves(states)[0].shape[:2]
    idle = series * tasks_per_series  # out of bounds: reads clip and writes drop
    flat = jax.tree.map(lambda leaf: leaf.reshape(idle, *leaf.shape[2:]), states)
    is_running = jax.vmap(running)

    def advance(queue: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        tasks, held, taken = carry
        own_data = stored(_rows(data, lax.div(held, jnp.int32(tasks_per_series))))
        stepped = step(_unpack(_rows(tasks, held), flat), own_data)
        free = ~is_running(stepped) | (held == idle)
        places = taken + _count_up(free)
        following = jnp.where(free, _rows(queue, places - 1), held)
        return tasks.at[held].set(_pack(stepped), mode="drop"), following, places[-1]

    def drain(flat: State, lanes: int, to_the_end: bool) -> State:
        def is_busy(carry: tuple[Array, Array, Array]) -> Array:
            # The queue fills every lane for as long as it lasts.
            busy = carry[1] < idle
            return busy.any() if to_the_end else busy.sum(dtype=jnp.int32) > lanes // 2

        queue, _ = _places_of(is_running(flat), idle + 1)
        start = _pack(flat), queue[:lanes], jnp.int32(lanes)
        return _unpack(lax.while_loop(is_busy, partial(advance, queue), start)[0], flat)

    if idle <= 1:
        flat = lax.while_loop(
            lambda state: is_running(state).any(), lambda state: step(state, data), flat
        )
    else:
        widths = _widths(min(lanes, idle), data)
        for width in widths:
            flat = drain(flat, width, to_the_end=width == widths[-1])
    return jax.tree.map(lambda new, old: new.reshape(old.shape), flat, states)


def _widths(lanes: int, data: PyTree) -> list[int]:
    """The numbers of lanes to use in turn. Each is compiled apart, so there are at most two."""
    leaves = jax.tree.leaves(data)
    if on_cpu() or not leaves:
        return [lanes]
    values = max(sum(math.prod(leaf.shape[1:]) for leaf in leaves), 1)
    enough = max(_LEAST_LOAD // values, 1)
    wide = min(lanes, max(len(leaves[0]), enough))  # most series have one task at a time
    return [wide, max(wide // _NARROWING, enough)] if wide > 2 * enough else [wide]


def pooled_loop(
    running: Callable[[State], Array],
    step: Callable[[State, PyTree], State],
    state: State,
    data: PyTree,
    lanes: int,
) -> State:
    """`lax.while_loop` for one series, which `vmap` turns into a pool.

    `step(state, data)` must get every traced value through its arguments.
    """
    pool = partial(pooled_while, running, jax.vmap(jax.jit(step)), lanes=lanes)
    states = as_one_row(pool, jax.tree.map(lambda leaf: leaf[None], state), data)
    return jax.tree.map(lambda leaf: leaf[0], states)


def map_where(
    wanted: Array, function: Callable[..., PyTree], args: tuple[PyTree, ...], lanes: int
) -> PyTree:
    """`function` of each wanted row, and for the rest, at no cost, zeros.

    It may return floats of one dtype, and flags.
    """
    lanes = _widths(min(lanes, len(wanted)), args)[-1]  # few rows may be wanted
    queue, count = _places_of(wanted, len(wanted) + lanes)
    of_block = jax.jit(lambda places: jax.vmap(function)(*_rows(args, places)))  # traced once

    def fill(block: Array, results: Array) -> Array:
        places = lax.dynamic_slice_in_dim(queue, block * lanes, lanes)
        return results.at[places].set(_pack(of_block(places)), mode="drop")

    likes = jax.eval_shape(of_block, queue[:lanes])
    packed = jax.eval_shape(_pack, likes)
    blank = jnp.zeros((len(wanted), packed.shape[1]), packed.dtype)
    blocks = lax.div(count + (lanes - 1), jnp.int32(lanes))
    return _unpack(lax.fori_loop(jnp.int32(0), blocks, fill, blank), likes)


def _rows(tree: Tree, places: Array) -> Tree:
    def gather(leaf: Array) -> Array:
        return leaf.at[places].get(mode="clip", wrap_negative_indices=False)

    return jax.tree.map(gather, tree)


def _count_up(flags: Array) -> Array:
    """A cumulative count; for a few flags in one kernel, where `cumsum` takes six."""
    if len(flags) > _FEW_FLAGS:
        return jnp.cumsum(flags, dtype=jnp.int32)
    earlier = flags[None] & np.tri(len(flags), dtype=bool)
    return sums(earlier.astype(jnp.int32))[0]


def _places_of(flags: Array, size: int) -> tuple[Array, Array]:
    """Where the flags are set, followed by their number; and how many are set."""
    blank = jnp.full(size, len(flags), jnp.int32)
    if on_cpu():  # where a loop is faster than a cumulative count, and has half its kernels
        (places, count) = as_one_kernel(_gather_places, blank, flags)
        return places, count
    flags = lax.optimization_barrier(flags)  # or XLA may fold a long count
    counts = _count_up(flags)
    places = jnp.arange(len(flags), dtype=jnp.int32)
    return blank.at[jnp.where(flags, counts - 1, size)].set(places, mode="drop"), counts[-1]


def _gather_places(blank: Array, flags: Array) -> list[Array]:
    def step(place: Array, carry: list[Array]) -> list[Array]:
        places, count = carry
        is_set = row_of(flags, place)
        entry = jnp.where(is_set, place, len(flags))
        places = lax.dynamic_update_index_in_dim(
            places, entry, count, 0, allow_negative_indices=False
        )
        return [places, count + is_set.astype(jnp.int32)]

    found: list[Array] = lax.fori_loop(
        jnp.int32(0), jnp.int32(len(flags)), step, [blank, jnp.int32(0)]
    )
    return found


def _pack(states: PyTree) -> Array:
    """Packed, a step costs one gather and one scatter, not one of each for every leaf."""
    leaves = jax.tree.leaves(states)
    dtype = next(leaf.dtype for leaf in leaves if leaf.dtype != bool)
    numbers = (leaf.astype(dtype) if leaf.dtype == bool else leaf for leaf in leaves)
    return jnp.concatenate([leaf.reshape(len(leaf), -1) for leaf in numbers], 1)


def _unpack(packed: Array, like: Tree) -> Tree:
    leaves, structure = jax.tree.flatten(like)
    ends = np.cumsum([math.prod(leaf.shape[1:]) for leaf in leaves])
    parts = zip(jnp.split(packed, ends[:-1], axis=1), leaves, strict=True)
    shaped = [part.reshape(len(part), *leaf.shape[1:]).astype(leaf.dtype) for part, leaf in parts]
    return jax.tree.unflatten(structure, shaped)
