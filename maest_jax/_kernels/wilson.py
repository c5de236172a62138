"""Spectral factorisation by Wilson's Newton-Raphson iteration.

The polynomial c with the autocovariances γ solves Σ_j c_j c_(j+h) = γ_h for each h. That system's
Jacobian is a Hankel plus a Toeplitz matrix of c. Started from a constant, Newton's steps stay
invertible, and converge quadratically unless a root is on the unit circle.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from .._machinery.arrays import epsilon, hankel, resize, select, toeplitz
from .._machinery.pool import lane_count, pooled_loop
from .._machinery.shapes import Flag, Scalar
from .implicit import implicit
from .levinson import is_stable
from .linear import solve
from .polynomials import lag_products, monic, scale_roots
from .recursion import divide

CLOSED_FORM_LAGS = 2  # up to which an invertible twin takes no iteration
_MOST_STEPS = 80  # a root on the unit circle gains about one bit a step
# The iteration ends after this many steps without a better fit.
_PATIENCE = 6


class _Iteration(NamedTuple):
    factor: Float[Array, " lags"]
    best: Float[Array, " lags"]
    misfit: Scalar  # of the best
    steps: Scalar
    idle_steps: Scalar


def factorise(
    autocorrelations: Float[Array, " lags"], wanted: Flag | bool = True
) -> tuple[Float[Array, " lags"], Flag]:
    """The invertible polynomial whose lag products these are, and whether there is one."""
    eps = epsilon(autocorrelations)
    size = len(autocorrelations)

    def running(state: _Iteration) -> Array:
        may_go_on = (state.steps < _MOST_STEPS) & (state.idle_steps < _PATIENCE)
        return (state.misfit > 2 * eps) & may_go_on

    def step(state: _Iteration, target: Float[Array, " lags"]) -> _Iteration:
        jacobian = hankel(state.factor, size) + toeplitz(state.factor, size, size).T
        factor = state.factor - solve(jacobian, _mismatch(state.factor, target))[0]
        misfit = jnp.abs(_mismatch(factor, target)).max()
        unimproved = state.best, state.misfit, state.idle_steps + 1
        best, least, idle_steps = select(misfit < state.misfit, (factor, misfit, 0), unimproved)
        return _Iteration(factor, best, least, state.steps + 1, idle_steps)

    unit = resize(jnp.ones(1, autocorrelations.dtype), size)
    zero = unit[0] - 1
    start = _Iteration(unit, unit, jnp.where(wanted, jnp.inf, zero), zero, zero)
    end = pooled_loop(running, step, start, autocorrelations, lane_count(size * size))
    exists = end.misfit < eps**0.75
    return implicit(_mismatch, end.best, autocorrelations, exists & wanted), exists


def invertible_twin(ma: Float[Array, " q"]) -> Float[Array, " q"]:
    """The MA with the same autocorrelations whose inverse roots lie in the closed unit disc."""
    if len(ma) <= CLOSED_FORM_LAGS:
        return _twin(ma, True)
    # A simple root on the circle is located to the square root of the precision, on either side.
    margin = 4 * epsilon(ma) ** 0.5
    twin = harmless_twin(ma, 1 + margin)
    return jnp.where(is_stable(twin, 1 + 16 * epsilon(ma)), twin, scale_roots(twin, 1 - margin))


def harmless_twin(ma: Float[Array, " q"], radius: Scalar | float) -> Float[Array, " q"]:
    """`ma` if its inverse roots are within a radius above 1, and otherwise its invertible twin.

    Next to the circle the twin's derivative may be infinite.
    """
    outside = ~is_stable(lax.stop_gradient(ma), radius)
    return jnp.where(outside, _twin(jnp.where(outside, ma, 0), outside), ma)


def twin_error(ma: Float[Array, " q"], twin: Float[Array, " q"], length: int) -> Scalar:
    """About which share of its spectrum a twin that was iterated has wrong, for such a series."""
    exact, found = (lag_products(monic(tail), len(ma)) for tail in (ma, twin))
    mismatch = jnp.abs(found - exact * (found[0] / exact[0])).sum() + epsilon(ma) * found[0]
    # The mismatch is a flat spectrum, so we divide it by the twin's and average.
    response = divide(resize(jnp.ones(1, ma.dtype), length + 1), twin)
    return jnp.where(jnp.any(twin != ma), mismatch * jnp.sum(response * response), 0)


def _twin(ma: Float[Array, " q"], wanted: Flag | bool) -> Float[Array, " q"]:
    if len(ma) <= 1:
        return _reflect(ma)
    if len(ma) == 2:
        return _quadratic_twin(*ma)
    products = lag_products(monic(ma), len(ma))
    factor, _ = factorise(products / products[0], wanted)
    return factor[1:] / factor[0]


def _reflect(root: Array) -> Array:
    outside = jnp.abs(root) > 1
    return jnp.where(outside, 1 / jnp.where(outside, root, 1), root)


def _quadratic_twin(linear: Scalar, quadratic: Scalar) -> Float[Array, "2"]:
    """Either the roots are on one side of the circle, or they are real and one is on each."""
    split = jnp.abs(linear) > jnp.abs(1 + quadratic)
    discriminant = jnp.where(split, linear * linear - 4 * quadratic, 1)
    root = jnp.sqrt(jnp.maximum(discriminant, epsilon(linear) ** 2))
    outer = jnp.where(split, (linear + jnp.sign(linear) * root) / 2, 1)
    one_flipped = jnp.stack([(1 + quadratic) / outer, quadratic / outer**2])
    divisor = jnp.where(jnp.abs(quadratic) > 1, quadratic, 1)
    return jnp.where(split, one_flipped, jnp.stack([linear / divisor, _reflect(quadratic)]))


def _mismatch(
    factor: Float[Array, " lags"], target: Float[Array, " lags"]
) -> Float[Array, " lags"]:
    return lag_products(factor, len(factor) - 1) - target
