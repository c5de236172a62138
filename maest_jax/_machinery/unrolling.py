"""Loops that an accelerator takes several steps at a time. On a CPU they are JAX's own.

An accelerator launches kernels for each trip, which pass the state through memory. Steps that are
written out one after another fuse into few kernels, and into one if the state is `entrywise`.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jaxtyping import PyTree

from . import entrywise
from .arrays import resize, row_of
from .targets import on_cpu

Step = Callable[[PyTree, PyTree], tuple[PyTree, PyTree]]
Loop = Callable[[Step, PyTree], tuple[PyTree, PyTree]]  # from a step and a start

# A GPU thread's registers hold a state of about this many numbers, with their tangents.
_MOST_ENTRIES = 40
# Steps in one trip of a loop. Twice as many take six times as long to compile.
_BLOCK = 10


def scan(
    step: Step,
    start: PyTree,
    inputs: PyTree = None,
    length: int | None = None,
    reverse: bool = False,
    block: int = _BLOCK,
) -> PyTree:
    """`lax.scan`."""
    steps = len(jax.tree.leaves(inputs)[0]) if length is None else length
    if on_cpu() or steps <= block:
        return lax.scan(step, start, inputs, steps, reverse, unroll=not on_cpu())
    # A remainder would be compiled apart.
    divisors = (size for size in range(block, block // 2, -1) if steps % size == 0)
    size = next(divisors, block)

    def run(step: Step, start: PyTree) -> tuple[PyTree, PyTree]:
        rows = jax.tree.map(_batch_last, inputs)
        return lax.scan(step, start, rows, steps, reverse, unroll=size)

    return _in_registers(run, step, start, inputs)


def outputs_up_to(length: Array | None, step: Step, start: PyTree, inputs: PyTree) -> PyTree:
    """Those of `scan`, of which a CPU leaves zero what lies beyond the longest `length`."""
    if length is None or not on_cpu():
        return scan(step, start, inputs)[1]

    def storing(time: Array, carry: tuple[PyTree, PyTree], row: PyTree) -> tuple[PyTree, PyTree]:
        state, made = step(carry[0], row)
        store = partial(
            lax.dynamic_update_index_in_dim, index=time, axis=0, allow_negative_indices=False
        )
        return state, jax.tree.map(store, carry[1], made)

    likes = jax.eval_shape(partial(lax.scan, step), start, inputs)[1]
    return fold(storing, (start, jax.tree.map(jnp.zeros_like, likes)), inputs, length)[1]


def fold(
    step: Callable[[Array, PyTree, PyTree], PyTree],
    start: PyTree,
    inputs: PyTree,
    length: Array | None,
    block: int | None = None,
) -> PyTree:
    """The state after `step(time, state, row)` for each row of the inputs, or the first `length`.

    Given lengths, further steps may be taken, on rows of zeros at the very end. Each trip of the
    loop takes a `block` of steps, which on a CPU is by default one.
    """
    rows = len(jax.tree.leaves(inputs)[0])
    size = block or (1 if on_cpu() else _BLOCK)
    if size == 1:
        steps = rows if length is None else length.max(initial=0)
        return lax.fori_loop(0, steps, lambda t, state: step(t, state, row_of(inputs, t)), start)

    def scanned(state: PyTree, now: tuple[Array, PyTree]) -> tuple[PyTree, None]:
        return step(now[0], state, now[1]), None

    timed = jnp.arange(rows, dtype=jnp.int32), inputs
    if length is None:
        run = partial(lax.scan, unroll=size) if on_cpu() else partial(scan, block=size)
        return run(scanned, start, timed)[0]
    padded = jax.tree.map(lambda leaf: resize(leaf, rows + -rows % size), inputs)
    trips = -(-_batch_maximum(length.max(initial=0)) // size)

    def in_blocks(step: Step, start: PyTree) -> tuple[PyTree, None]:
        laid_out = padded if on_cpu() else jax.tree.map(_batch_last, padded)

        def trip(number: Array, state: PyTree) -> PyTree:
            first = number * size
            cut = partial(
                lax.dynamic_slice_in_dim,
                start_index=first,
                slice_size=size,
                allow_negative_indices=False,
            )
            times = first + jnp.arange(size, dtype=jnp.int32)
            return lax.scan(step, state, (times, jax.tree.map(cut, laid_out)), unroll=True)[0]

        return lax.fori_loop(jnp.int32(0), trips, trip, start), None

    if on_cpu():
        return in_blocks(scanned, start)[0]
    return _in_registers(in_blocks, scanned, start, timed)[0]


def _in_registers(loop: Loop, step: Step, start: PyTree, inputs: PyTree) -> tuple[PyTree, PyTree]:
    """`loop(step, start)`, with its state as scalars if they are few."""
    if sum(map(np.size, jax.tree.leaves(start))) > _MOST_ENTRIES:
        return loop(step, start)
    row = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), inputs)
    traced, likes = jax.make_jaxpr(step, return_shape=True)(start, row)
    constants = [entrywise.split(constant) for constant in traced.consts]
    state, outputs = map(entrywise.Arrangement.of, likes)

    def scalar_step(scalars: list[Array], now: PyTree) -> tuple[list[Array], PyTree]:
        arguments = state.entries(scalars) + list(map(entrywise.split, jax.tree.leaves(now)))
        results = entrywise.flatten(entrywise.evaluate(traced, constants, arguments))
        # Otherwise the kernel that stores the outputs would work them out again, from a copy of
        # the state.
        made = [lax.optimization_barrier(output) for output in results[len(scalars) :]]
        return results[: len(scalars)], outputs.tree(made)

    scalars = entrywise.flatten(map(entrywise.split, jax.tree.leaves(start)))
    try:
        end, made = loop(scalar_step, scalars)
    except entrywise.UnknownEquationError:  # the plain loop gives the same numbers, more slowly
        return loop(step, start)
    return state.tree(end), made


@custom_vmap
def _batch_maximum(value: Array) -> Array:
    """Over every enclosing `vmap`, so that a loop's counter stays one number."""
    return value


@_batch_maximum.def_vmap
def _(size: int, is_batched: list[bool], value: Array) -> tuple[Array, bool]:
    return _batch_maximum(value.max(initial=0)), False


@custom_vmap
def _laid_out(values: Array) -> Array:
    """XLA is free to lay out any array but a flat one, and would skip a transposition."""
    return lax.optimization_barrier(values.ravel()).reshape(values.shape)


@_laid_out.def_vmap
def _(size: int, is_batched: list[bool], values: Array) -> tuple[Array, bool]:
    return jnp.moveaxis(_laid_out(jnp.moveaxis(values, 0, -1)), -1, 0), True


@jax.custom_jvp
def _batch_last(values: Array) -> Array:
    """The values, stored with the batch contiguous, so that neighbouring threads read together."""
    return _laid_out(values)


_batch_last.defjvp(lambda primals, tangents: (_batch_last(*primals), tangents[0]))
