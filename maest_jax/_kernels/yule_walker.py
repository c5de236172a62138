"""The derivative of a Yule-Walker autoregression, from its equations and not from their solving."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from .._machinery.arrays import first, resize
from .._machinery.derivatives import with_derivative_of
from .._machinery.shapes import Count, Scalar
from .displacement import Inverse, apply_inverse
from .implicit import implicit
from .levinson import Model
from .polynomials import convolve, monic


def with_yule_walker_derivative(
    gamma: Float[Array, " lags"],
    model: Model,
    reflections: Float[Array, " max_order"],
    order: Count,
) -> Model:
    """The `model` that the first `order` of `gamma`'s reflections make, as its function."""
    inverse = _inverse(*lax.stop_gradient(model), order)
    tail = implicit(_equations, model[0], (gamma, order), jnp.asarray(True), apply_inverse, inverse)
    return tail, with_derivative_of(jnp.sum(monic(tail) * gamma), model[1])


def _equations(
    tail: Float[Array, " max_order"], data: tuple[Float[Array, " lags"], Count]
) -> Float[Array, " max_order"]:
    gamma, order = data
    two_sided = jnp.concatenate([gamma[:0:-1], gamma])
    return first(order, convolve(monic(tail), two_sided, len(two_sided))[len(gamma) :])


def _inverse(tail: Float[Array, " max_order"], variance: Scalar, order: Count) -> Inverse:
    """Of the autocovariance matrix, by Gohberg and Semencul's formula."""
    size = len(tail)
    mirror = lax.dynamic_slice(resize(tail[::-1], 2 * size), (size - order,), (size,))
    left = jnp.stack([monic(tail)[:size], mirror])
    return Inverse(left, jnp.stack([left[0], -left[1]]) / variance, order)
