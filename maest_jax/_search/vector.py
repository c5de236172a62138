"""The search for a vector MA's maximum, on a series whose pilot's innovations are white.

Its rivals are mostly maxima with a root on the unit circle, in a direction that the pilot does not
suggest. So unless the first maximum settles it, starts near the circle in all directions are tried.
"""

import functools
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag

from .._kernels.banded import banded_loglik
from .._kernels.blocks import block_autocovariances, block_factorise, spectral_radius
from .._kernels.triangular import cholesky
from .._machinery.arrays import matmul, resize, select
from .._machinery.pool import lane_count
from .._machinery.targets import on_cpu
from .._process.vector import expected_covariance, mean_covariance
from .bfgs import Minima, Starts, minimise_one, tight_stopping
from .starts import spread_evenly

_STARTS, _FIRST_ORDER_STARTS = 14, 28  # for each unit of effort
_SMALL = 20  # coefficients, beyond which a poor start takes too long to try by default
_RADIUS = 0.9
_CLEARANCE = 30.0  # over the count
_ROUGH_DECREMENT = 1e-3
_FEW_PARAMETERS = 16  # for which an accelerator is better off without reverse mode's stores


class Layout(NamedTuple):
    """A point holds `ma`, `sigma2`'s Cholesky factor with its diagonal in logs, and the mean."""

    q: int
    k: int
    include_mean: bool

    @property
    def size(self) -> int:
        return self.k * (self.q * self.k + self.include_mean) + self.k * (self.k + 1) // 2

    def unpack(self, point: Array) -> tuple[Array, Array, Array]:
        q, k, _ = self
        ma, entries, mean = jnp.split(point, np.cumsum([q * k * k, k * (k + 1) // 2]))
        lower = jnp.zeros((k, k), point.dtype).at[np.tril_indices(k)].set(entries)
        lower = jnp.tril(lower, -1) + jnp.diag(jnp.exp(jnp.diagonal(lower)))
        return ma.reshape(q, k, k), matmul(lower, lower.T), resize(mean, k)

    def pack(self, ma: Array, sigma2: Array, mean: Array) -> Array:
        lower = cholesky(sigma2)
        lower = jnp.tril(lower, -1) + jnp.diag(jnp.log(jnp.diagonal(lower)))
        entries = lower[np.tril_indices(self.k)]
        return jnp.concatenate([ma.ravel(), entries, mean[: self.k * self.include_mean]])

    def inverse_hessian(self, point: Array, count: int) -> Array:
        ma, sigma2, _ = self.unpack(point)
        shrink = jnp.minimum(1, (1 - count**-0.5) / spectral_radius(ma))
        ma = ma * (shrink ** jnp.arange(1, self.q + 1, dtype=ma.dtype))[:, None, None]
        variances = (1 - np.eye(self.k) / 2)[np.tril_indices(self.k)]
        of_factor = jnp.asarray(np.diag(variances) / count, ma.dtype)
        of_mean = [mean_covariance(ma, sigma2, count)] * self.include_mean
        return block_diag(expected_covariance(ma, sigma2, count)[0], of_factor, *of_mean)


def objective(layout: Layout, point: Array, x: Array) -> Array:
    ma, sigma2, mean = layout.unpack(point)
    return -banded_loglik(x - mean[None], block_autocovariances(ma, sigma2))


def search(layout: Layout, start: Array, x: Array, effort: int, pilot_order: Array) -> Minima:
    """Polish the start, then any others roughly, and then the best again; flip each result."""
    (count, k), identity = x.shape, jnp.eye(layout.k, dtype=x.dtype)
    tight = tight_stopping(jnp.asarray(x.size, x.dtype), 300 + 2 * layout.size)
    band = k * (layout.q + 1)

    def at(ma: Array) -> tuple[Array, Array]:
        point = layout.pack(ma, identity, 0 * identity[0])
        return point, layout.inverse_hessian(point, count)

    size = layout.q * k * k
    unit = _STARTS if layout.q > 1 else _FIRST_ORDER_STARTS
    wanted = unit * effort if size <= _SMALL else unit * max(effort - 1, 0) // 2
    others = jax.vmap(at)(jnp.asarray(_scattered(layout.q, k, wanted), x.dtype))

    def play(carry: tuple[Minima, Array], number: Array) -> tuple[tuple[Minima, Array], None]:
        best, again = carry
        ma, sigma2, _ = layout.unpack(best.points)
        explores = (number == 1) & (wanted > 0) & ~_settles(ma, sigma2, count, pilot_order)
        own = best.points, layout.inverse_hessian(best.points, count)
        points, hessians = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), own, others)
        known = best.points, jnp.where(explores & best.converged, best.values, jnp.inf)
        starts = Starts(points, hessians, jnp.append(again, jnp.full(wanted, explores)))
        decrement = jnp.where(explores, _ROUGH_DECREMENT, tight.decrement)
        stopping = tight._replace(decrement=decrement, known=known)
        cost, lanes = functools.partial(objective, layout), lane_count(x.size * band, band * band)
        reverse = on_cpu() or layout.size > _FEW_PARAMETERS
        minima = minimise_one(cost, starts, x, stopping, lanes=lanes, reverse=reverse)
        found = jax.tree.map(lambda leaf: leaf[jnp.argmin(minima.values)], minima)
        is_new = again | (found.values < best.values - tight.noise)
        twin, outside = _flip(layout, found.points, is_new)
        best = select(is_new, found._replace(points=twin), best)
        return (best, is_new & (outside | explores | ~best.converged)), None

    unknown = Minima(at(start)[0], jnp.asarray(jnp.inf, x.dtype), jnp.asarray(False))
    rounds = jnp.arange(3 if wanted else 2)
    found: Minima = lax.scan(play, (unknown, jnp.asarray(True)), rounds)[0][0]
    return found


def _flip(layout: Layout, point: Array, wanted: Array) -> tuple[Array, Array]:
    """The invertible point with the same likelihood, and whether that is another."""
    ma, sigma2, mean = layout.unpack(point)
    outside = wanted & (spectral_radius(ma) > 1 + 1e-7)
    twin = layout.pack(*block_factorise(block_autocovariances(ma, sigma2), outside), mean)
    return jnp.where(outside, twin, point), outside


def _settles(ma: Array, sigma2: Array, count: int, pilot_order: Array) -> Array:
    """Whether it fits a long series as well as the pilot, and is clear of the unit circle."""
    if count < 100 + 12 * ma.size:
        return jnp.asarray(False)
    ratio = 2 * count * jnp.log(jnp.diagonal(cholesky(sigma2))).sum()
    chance = 4 * jnp.sqrt(2 * sigma2.size * pilot_order.astype(ratio.dtype))
    return (ratio < chance) & (spectral_radius(ma) < 1 - _CLEARANCE / count)


@functools.lru_cache(maxsize=16)
def _scattered(q: int, k: int, count: int) -> np.ndarray:
    """White noise, and then by turns: all roots near the circle, and the largest one there."""
    starts, lags = np.zeros((count, q, k, k)), np.arange(1, q + 1)[:, None, None]
    for number in range(1, count):
        uniform = spread_evenly(q * k * k, number)
        blocks = np.reshape([NormalDist().inv_cdf(own) for own in uniform], (q, k, k))
        if number % 2:
            polynomial: Any = np.eye(k)[None]
            for left, _, right in map(np.linalg.svd, blocks):
                moved = _RADIUS * polynomial @ left @ right
                polynomial = np.r_[polynomial, 0 * moved[:1]] + np.r_[0 * moved[:1], moved]
            starts[number] = polynomial[1:]
        else:
            companion = np.vstack([-np.hstack(list(blocks)), np.eye((q - 1) * k, q * k)])
            starts[number] = blocks * (_RADIUS / np.abs(np.linalg.eigvals(companion)).max()) ** lags
    return starts
