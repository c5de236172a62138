"""Burg's lattice recursion."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from .arrays import delay, epsilon, first, safe_divide, sums
from .loops import fused_scan


def burg_reflections(x: Array, order: int) -> Array:
    """Reflection coefficients 1..order that minimise the forward and backward errors in turn."""
    # Differentiating stores the errors of every order, so that is left to the backward pass.
    return jax.checkpoint(partial(_lattice, order=order))(x)


def _lattice(x: Array, order: int) -> Array:
    limit = 1 - 4 * epsilon(x)  # a perfectly predictable series would leave no variance at all

    def step(errors: tuple[Array, Array], remaining: Array) -> tuple[tuple[Array, Array], Array]:
        forward, backward = errors
        cross, energy = sums(forward * backward, forward * forward + backward * backward)
        reflection = jnp.clip(-2 * safe_divide(cross, energy), -limit, limit)
        forward, backward = forward + reflection * backward, backward + reflection * forward
        return (delay(forward, -1), first(remaining, backward)), reflection

    return fused_scan(step, (x[1:], x[:-1]), len(x) - 2 - jnp.arange(order, dtype=jnp.int32))[1]
