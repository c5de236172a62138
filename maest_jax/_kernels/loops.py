"""Loops with a tiny body and many steps.

On a CPU, JAX 0.10 dispatches every operation of every step on its own, which costs several times
the arithmetic. Later versions compile such a loop as one kernel by themselves. This module asks
0.10 to do the same, and does nothing on any other version or device. No result depends on it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import jaxpr_as_fun

Flat = Callable[..., list[Array]]

_LEAST_STEPS = 12  # shorter loops are not worth tracing again


def fused(loop: Callable[..., Any], *args: Any, forward_only: bool = False) -> Any:
    """`loop(*args)` as one kernel. It may use elementwise operations, slices and `arrays.sums`.

    Derivatives use the plain loop, unless `forward_only` rules out reverse mode.
    """
    if jax.__version_info__[:2] != (0, 10) or jax.default_backend() != "cpu":
        return loop(*args)
    traced, shapes = jax.make_jaxpr(loop, return_shape=True)(*args)
    operands = [*traced.consts, *jax.tree.leaves(args)]

    def flat(*operands: Array) -> list[Array]:
        split = len(traced.consts)
        return jax.core.eval_jaxpr(traced.jaxpr, operands[:split], *operands[split:])

    return jax.tree.unflatten(
        jax.tree.structure(shapes), _differentiable(flat, forward_only)(*operands)
    )


def fused_scan(step: Callable[..., Any], start: Any, inputs: Any = None, **options: Any) -> Any:
    """`lax.scan` as one kernel; see `fused`."""
    scan = partial(lax.scan, step, **options)
    steps = options["length"] if inputs is None else len(jax.tree.leaves(inputs)[0])
    return fused(scan, start, inputs) if steps >= _LEAST_STEPS else scan(start, inputs)


def _differentiable(loop: Flat, forward_only: bool) -> Flat:
    def rule(primals: Any, tangents: Any) -> Any:
        moving = [
            place for place, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)
        ]

        def with_tangents(*operands: Array) -> list[Array]:
            def of_moving(*values: Array) -> list[Array]:
                changed = dict(zip(moving, values, strict=True))
                return loop(*(changed.get(place, operands[place]) for place in range(len(primals))))

            outputs, changes = jax.jvp(
                of_moving, [operands[place] for place in moving], list(operands[len(primals) :])
            )
            return [*outputs, *changes]

        run = _differentiable(with_tangents, True) if forward_only else with_tangents
        results = run(*primals, *(tangents[place] for place in moving))
        return results[: len(results) // 2], results[len(results) // 2 :]

    function = jax.custom_jvp(_batchable(loop))
    function.defjvp(rule, symbolic_zeros=True)
    return function


def _batchable(loop: Flat) -> Flat:
    """Transformations must reach the loop first: the marked call has to stay exactly as built."""
    function = custom_vmap(partial(_marked_call, loop))

    @function.def_vmap
    def _(size: int, is_batched: list[bool], *operands: Array) -> tuple[list[Array], list[bool]]:
        varies: list[bool] = []
        watch = custom_vmap(lambda *results: list(results))

        @watch.def_vmap
        def _(size: int, is_batched: list[bool], *results: Array) -> tuple[list[Array], list[bool]]:
            varies[:] = is_batched  # `jacfwd` relies on unbatched results staying so
            return list(results), is_batched

        axes = tuple(0 if batched else None for batched in is_batched)
        results = _batchable(_traced(jax.vmap(lambda *row: watch(*loop(*row)), axes), operands))(
            *operands
        )
        varies = varies or [False] * len(results)
        return [
            result if batched else result[0]
            for result, batched in zip(results, varies, strict=True)
        ], varies

    return function


def _traced(loop: Flat, operands: tuple[Array, ...]) -> Flat:
    return jaxpr_as_fun(jax.make_jaxpr(loop)(*operands))


def _marked_call(loop: Flat, *operands: Array) -> list[Array]:
    # XLA aborts on a marked call that leaves a parameter unused. So the call returns an element of
    # each, and the barrier keeps constants from being folded into it.
    if any(operand.size == 0 for operand in operands):
        return loop(*operands)

    def call(*operands: Array) -> tuple[list[Array], list[Array]]:
        return loop(*operands), [
            lax.slice(x, (0,) * x.ndim, (1,) * x.ndim) == x.dtype.type(0) for x in operands
        ]

    results, _ = jax.jit(call)(*lax.optimization_barrier(operands))
    return [
        set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")
        for result in results
    ]
