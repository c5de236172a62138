"""Under a caller's `jit`, nothing says which platform the code will be lowered for.

`lax.platform_dependent` chooses then, but traces every branch first, which would double the wait.
So only the default device's path is traced at once, and the other is deferred.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax import Array, lax
from jaxtyping import PyTree

from .targets import ACCELERATOR, CPU, Target, target, tracing_for
from .tracers import is_tracer

try:
    from .deferring import Deferred
except (ImportError, AttributeError, TypeError):  # both paths are then traced at once
    _CAN_DEFER = False
else:
    _CAN_DEFER = True

Flat = Callable[..., list[Array]]

_config: Any = jax.config


def on_any_platform(function: Callable[[PyTree], PyTree], arrays: PyTree) -> PyTree:
    """`function(arrays)`, by the code path of whichever platform it is lowered for."""
    expected = target()
    other = ACCELERATOR if expected.is_cpu else CPU
    leaves, structure = jax.tree.flatten(arrays)

    @jax.jit
    def of_leaves(*leaves: Array) -> PyTree:
        return function(jax.tree.unflatten(structure, leaves))

    def traced(device_kind: Target, *leaves: Array) -> list[Array]:
        with tracing_for(device_kind):
            return jax.tree.leaves(of_leaves(*leaves))

    with tracing_for(expected):
        jaxpr, shapes = jax.make_jaxpr(of_leaves, return_shape=True)(*leaves)
    likely = partial(traced, expected)
    unlikely = deferred(partial(traced, other), jaxpr, other)
    cpu, accelerator = (likely, unlikely) if expected.is_cpu else (unlikely, likely)
    results = lax.platform_dependent(*leaves, cpu=cpu, default=accelerator)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def deferred(function: Flat, like: Any, device_kind: Target) -> Flat:
    """The function, to be traced later if it can be. `like` is a jaxpr with the same results."""
    # A user's estimator may close over tracers, which will be gone by then.
    if not _CAN_DEFER or any(map(is_tracer, like.consts)):
        return function
    return Deferred(function, tuple(like.out_avals), device_kind, _config.jax_enable_x64).bind
