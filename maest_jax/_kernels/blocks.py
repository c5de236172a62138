"""Matrix polynomials I + Σ ma[j] z^(j+1), with `ma` of shape (q, k, k)."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._machinery.arrays import delay, einsum, epsilon, matmul, resize, select
from .._machinery.pool import lane_count, pooled_loop
from .._machinery.unrolling import scan
from .linear import solve_positive


def with_identity(ma: Array) -> Array:
    return jnp.concatenate([jnp.eye(ma.shape[-1], dtype=ma.dtype)[None], ma])


def block_autocovariances(ma: Array, sigma2: Array) -> Array:
    """Cov(y[t + h], y[t]) for h = 0..q."""
    weights = with_identity(ma)
    ahead = jnp.stack([delay(weights, -lag) for lag in range(len(weights))])
    return einsum("hjab,jbc->hac", ahead, einsum("bd,jcd->jbc", sigma2, weights))


def block_toeplitz(gamma: Array, blocks: int, offset: int = 0) -> Array:
    """The matrix with `gamma[offset + i - j]` as block (i, j); a negative lag is the transpose."""
    lags = offset + np.subtract.outer(np.arange(blocks), np.arange(blocks))
    reach = blocks + abs(offset)
    gamma = resize(gamma, reach)
    two_sided = jnp.concatenate([gamma[:0:-1].mT, gamma])
    size = blocks * gamma.shape[-1]
    return two_sided[lags + reach - 1].swapaxes(1, 2).reshape(size, size)


def companion(ma: Array) -> Array:
    """Advances a row of q consecutive blocks of the inverse polynomial, from the right."""
    q, k, _ = ma.shape
    return jnp.concatenate(
        [-ma.reshape(q * k, k), jnp.eye(q * k, (q - 1) * k, dtype=ma.dtype)], axis=1
    )


def spectral_radius(ma: Array) -> Array:
    """The largest inverse root's modulus, as the 2ⁿ-th root of the norm of a 2ⁿ-th power."""

    def square(power: Array, weight: Array) -> tuple[Array, Array]:
        norm = jnp.maximum(jnp.abs(power).max(), jnp.finfo(power.dtype).tiny ** 0.5)
        return matmul(power / norm, power / norm), weight * jnp.log(norm)

    weights = 0.5 ** jnp.arange(32, dtype=ma.dtype)
    return jnp.exp(scan(square, companion(lax.stop_gradient(ma)), weights)[1].sum())


def inverse_gram(ma: Array, precision: Array, terms: int) -> Array:
    """Σ X' precision X over at least `terms` rows X of the inverse polynomial, by doubling."""

    def double(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        total, power = carry
        return (total + matmul(power.T, matmul(total, power)), matmul(power, power)), None

    start = jnp.pad(precision, (0, (len(ma) - 1) * len(precision))), companion(ma)
    return scan(double, start, length=math.ceil(math.log2(terms)))[0][0]


class _Reduction(NamedTuple):
    schur: Array
    diagonal: Array
    coupling: Array
    steps_left: Array


def block_factorise(gamma: Array, wanted: Array) -> tuple[Array, Array]:
    """The invertible `ma` and `sigma2` with these autocovariances, by cyclic reduction (Meini).

    Each step doubles the length of the past that has been eliminated. The result has no derivative.
    """
    blocks, k, _ = gamma.shape
    eps = epsilon(gamma)

    def step(state: _Reduction, _: None) -> _Reduction:
        coupling = state.coupling
        solved, positive = solve_positive(
            state.diagonal, jnp.concatenate([coupling.T, coupling], axis=1)
        )
        backward, forward = jnp.split(solved, 2, axis=1)
        explained = matmul(coupling, backward)
        diagonal = state.diagonal - explained - matmul(coupling.T, forward)
        left = jnp.where(
            jnp.abs(explained).max() > eps * state.schur.max(), state.steps_left - 1, 0
        )
        reduced = _Reduction(state.schur - explained, diagonal, -matmul(coupling, forward), left)
        result: _Reduction = select(positive, reduced, state._replace(steps_left=0 * left))
        return result

    # The nudge keeps a spectrum that touches zero from being rounded below it.
    diagonal = block_toeplitz(gamma, blocks) * (
        1 + 64 * eps * jnp.eye(blocks * k, dtype=gamma.dtype)
    )
    steps = jnp.where(wanted, jnp.asarray(40, gamma.dtype), 0)
    start = _Reduction(diagonal, diagonal, block_toeplitz(gamma, blocks, blocks), steps)
    lanes = lane_count(diagonal.size)
    schur = pooled_loop(lambda state: state.steps_left > 0, step, start, None, lanes).schur
    sigma2 = schur[:k, :k]
    return solve_positive(sigma2, schur[:k, k:])[0].T.reshape(blocks - 1, k, k), (
        sigma2 + sigma2.T
    ) / 2
