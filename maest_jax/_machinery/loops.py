"""Loops with a small body and many steps, laid out for a batch. No result depends on this module.

`vmap` puts the batch first, which leaves a short vector nothing to vectorise along, and makes a
long one leave the cache between steps. So there are two other ways to batch a loop:

- `across_lanes` makes the series the last, contiguous axis of every array;
- `fused_scan` finishes one series before the next if its vectors are long.

Both also ask JAX 0.10 to compile the loop as one kernel. It would otherwise dispatch every
operation of every step on its own, which costs several times the arithmetic. Such a loop may use
elementwise operations, slices and `reductions.sums`.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.extend.core import jaxpr_as_fun
from jaxtyping import PyTree

from .arrays import resize
from .compiling import is_jax_0_10_on_cpu, tracing_for_older_emitters
from .derivatives import jvp_of_moving, moving
from .targets import cpu_devices, on_cpu
from .unrolling import scan

Flat = Callable[..., list[Array]]

_LEAST_STEPS = 12  # shorter loops are not worth tracing again
_LEAST_ROW = 48  # shorter vectors are better vectorised across the batch
# On an accelerator `growing_scan` has at most this many stages, of at least this many steps.
_STAGES = 5
_LEAST_STAGE = 20


def across_lanes(loop: Callable[..., PyTree], *args: PyTree, forward_only: bool = False) -> PyTree:
    """`loop(*args)` for one series, where `loop` is written for arrays with a last axis of series.

    It must get every traced value through its arguments. Derivatives use the plain loop, unless
    `forward_only` rules out reverse mode.
    """
    if not on_cpu():  # `unrolling` lays the batch out there
        return as_one_lane(loop, *args)
    leaves, structure = jax.tree.flatten(args)
    layouts = []

    def flat(*operands: Array) -> list[Array]:
        results, layout = jax.tree.flatten(loop(*jax.tree.unflatten(structure, operands)))
        layouts.append(layout)
        return results

    function = _differentiable(flat, partial(_in_lanes, len(leaves)), forward_only)
    results = function(*(jnp.asarray(leaf)[..., None] for leaf in leaves))
    return jax.tree.unflatten(layouts[0], [result[..., 0] for result in results])


def as_one_lane(loop: Callable[..., PyTree], *args: PyTree) -> PyTree:
    """`across_lanes` for any operations, with the batch wherever `vmap` puts it."""
    results = loop(*jax.tree.map(lambda leaf: jnp.asarray(leaf)[..., None], args))
    return jax.tree.map(lambda leaf: leaf[..., 0], results)


def fused_scan(
    step: Callable[..., PyTree], start: PyTree, inputs: PyTree = None, length: int | None = None
) -> PyTree:
    """`lax.scan`, by row if it carries long vectors. Derivatives use the plain loop."""
    steps = len(jax.tree.leaves(inputs)[0]) if length is None else length
    if steps < _LEAST_STEPS or not on_cpu():
        return scan(step, start, inputs, steps)
    long = max(leaf.size for leaf in jax.tree.leaves(start)) >= _LEAST_ROW
    # Two steps at a time alternate between two buffers, where one would copy its result back.
    loop = partial(lax.scan, step, length=steps, unroll=2 if long else 1)
    if long:
        return by_row(loop, start, inputs)
    return _traced(_vectorised, loop, start, inputs) if _can_mark() else loop(start, inputs)


def growing_scan(step: Callable[[PyTree, Array], PyTree], start: PyTree, inputs: Array) -> PyTree:
    """The end of a `fused_scan` whose vectors start with one entry, and gain one with each step.

    An accelerator skips most of the zeros that wait for them, by lengthening them in stages.
    """

    def lengthen(length: int, leaf: Array) -> Array:
        return resize(leaf, length) if leaf.ndim else leaf

    state = start
    steps = len(inputs)
    size = steps if on_cpu() else max(math.ceil(steps / _STAGES), _LEAST_STAGE)
    for done in range(0, steps, size):
        state = jax.tree.map(partial(lengthen, min(done + size, steps) + 1), state)
        state, _ = fused_scan(lambda *now: (step(*now), None), state, inputs[done : done + size])
    return state


def by_row(loop: Callable[..., PyTree], *args: PyTree) -> PyTree:
    """`loop(*args)`, which on a CPU `vmap` runs for one series after another."""
    return _traced(_in_rows, loop, *args) if on_cpu() else loop(*args)


def _traced(batching: Callable[[Flat], Flat], loop: Callable[..., PyTree], *args: PyTree) -> PyTree:
    with tracing_for_older_emitters():
        traced, shapes = jax.make_jaxpr(loop, return_shape=True)(*args)
    split = len(traced.consts)

    def flat(*operands: Array) -> list[Array]:
        results: list[Array] = jaxpr_as_fun(traced.replace(consts=operands[:split]))(
            *operands[split:]
        )
        return results

    function = _differentiable(flat, batching, forward_only=False)
    results = function(*traced.consts, *jax.tree.leaves(args))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def running(operation: Callable[[Array, Array], Array], x: Array) -> Array:
    """Cumulative sums or products of a short vector, which XLA's own make at a quadratic cost."""
    if len(x) == 0:
        return x
    _, rest = fused_scan(lambda total, term: (operation(total, term),) * 2, x[0], x[1:])
    return lax.concatenate([x[:1], rest], 0)


def _differentiable(loop: Flat, batching: Callable[[Flat], Flat], forward_only: bool) -> Flat:
    def rule(primals: PyTree, tangents: PyTree) -> PyTree:
        changes = moving(tangents)
        count = len(primals)
        places = list(changes)

        def with_tangents(*operands: Array) -> list[Array]:
            moved = dict(zip(places, operands[count:], strict=True))
            return [leaf for half in jvp_of_moving(loop, operands[:count], moved) for leaf in half]

        both = _differentiable(with_tangents, batching, True) if forward_only else with_tangents
        results = both(*primals, *changes.values())
        half = len(results) // 2
        # `vmap` takes a rule's results to have the function's batch axes; a plain loop's may not.
        return results[:half] if forward_only else function(*primals), results[half:]

    function = jax.custom_jvp(batching(loop))
    function.defjvp(rule, symbolic_zeros=True)
    return function


def _in_lanes(values: int, loop: Flat) -> Flat:
    """The first `values` operands are the loop's own, and any others their tangents."""
    function = custom_vmap(partial(as_one_kernel, loop))

    @function.def_vmap
    def _(size: int, is_batched: list[bool], *operands: Array) -> tuple[list[Array], list[bool]]:
        if not any(is_batched[:values]):  # the directions of `jacfwd` share the values
            mapped, varies = _map_tangents(loop, is_batched, operands)
            return _in_lanes(values, mapped)(*operands), varies
        lanes = operands[0].shape[-1]

        def merge(operand: Array, batched: bool) -> Array:
            last = jnp.moveaxis(operand if batched else lax.broadcast(operand, (size,)), 0, -2)
            return last.reshape(*last.shape[:-2], size * lanes)

        results = [
            jnp.moveaxis(result.reshape(*result.shape[:-1], size, lanes), -2, 0)
            for result in function(*map(merge, operands, is_batched))
        ]
        return results, [True] * len(results)

    return function


def _map_tangents(
    loop: Flat, is_batched: list[bool], operands: Sequence[Array]
) -> tuple[Flat, list[bool]]:
    """`vmap` of the loop, and which of its results vary along the new axis."""
    varies: list[bool] = []
    watch = custom_vmap(lambda *results: list(results))

    @watch.def_vmap
    def _(size: int, is_batched: list[bool], *results: Array) -> tuple[list[Array], list[bool]]:
        varies[:] = is_batched
        return list(results), is_batched

    shapes = jax.eval_shape(jax.vmap(lambda *row: watch(*loop(*row)), _axes(is_batched)), *operands)
    varies = varies or [False] * len(shapes)
    return jax.vmap(loop, _axes(is_batched), list(_axes(varies))), varies


def _in_rows(loop: Flat) -> Flat:
    def batch(is_batched: list[bool], *operands: Array) -> list[Array]:
        def one(rows: dict[int, Array]) -> list[Array]:
            return loop(*(rows.get(place, shared) for place, shared in enumerate(operands)))

        rows = {place: operand for place, operand in enumerate(operands) if is_batched[place]}
        return lax.map(one, rows)

    return _with_rule(loop, lambda is_batched: _in_rows(partial(batch, is_batched)))


def _vectorised(loop: Flat) -> Flat:
    return _with_rule(loop, lambda is_batched: _vectorised(jax.vmap(loop, _axes(is_batched))))


def _with_rule(loop: Flat, batched_loop: Callable[[list[bool]], Flat]) -> Flat:
    """Transformations reach the loop first, so that the marked call stays exactly as built."""
    function = custom_vmap(partial(as_one_kernel, loop))

    @function.def_vmap
    def _(size: int, is_batched: list[bool], *operands: Array) -> tuple[list[Array], list[bool]]:
        results = batched_loop(is_batched)(*operands)
        return results, [True] * len(results)

    return function


def _axes(is_batched: list[bool]) -> tuple[int | None, ...]:
    return tuple(0 if batched else None for batched in is_batched)


def _can_mark() -> bool:
    """With several devices the input may be sharded, and a marked call cannot communicate."""
    # With JAX_PLATFORMS=cuda there is no CPU, though its path may be traced beside the card's.
    return is_jax_0_10_on_cpu() and len(cpu_devices()) == 1


def as_one_kernel(loop: Flat, *operands: Array) -> list[Array]:
    """`loop(*operands)`, which no transformation may reach any more."""
    if not _can_mark() or any(operand.size == 0 for operand in operands):
        return loop(*operands)

    # XLA aborts on a marked call that leaves a parameter unused. So the call returns a test of an
    # element of each, and the barrier keeps constants from being folded into it.
    def call(*operands: Array) -> tuple[list[Array], list[Array]]:
        corners = (lax.slice(x, (0,) * x.ndim, (1,) * x.ndim) for x in operands)
        return loop(*operands), [corner == corner.dtype.type(0) for corner in corners]

    # Only JAX 0.10 comes here, so a later one need not have this module.
    from jax.experimental.xla_metadata import set_xla_metadata

    results, _ = jax.jit(call)(*lax.optimization_barrier(operands))
    return [
        set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")
        for result in results
    ]
