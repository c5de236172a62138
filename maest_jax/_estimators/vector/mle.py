"""Exact maximum likelihood for the vector MA."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag

from ..._kernels.banded import banded_loglik
from ..._kernels.blocks import block_autocovariances, block_factorise, spectral_radius
from ..._kernels.implicit import implicit
from ..._kernels.triangular import cholesky, invert_lower
from ..._machinery.arrays import einsum, matmul, resize, select
from ..._machinery.batching import POOLED
from ..._machinery.pool import lane_count
from ..._machinery.targets import on_cpu
from ..._process.checks import Numbers, require_length, whole_number
from ..._process.information import boundary_radius
from ..._process.vector import (
    as_vector_series,
    expected_covariance,
    mean_covariance,
)
from ..._search.bfgs import Minima, Starts, minimise_one, tight_stopping
from ..result import Fit, Status, first_status
from .durbin import block_durbin
from .frame import estimate
from .long_var import check_order

MAX_VECTOR_COEFFICIENTS = 1024
_SHORT = 12  # observations per coefficient, below which more starts are tried
_SMALL = 20  # coefficients, beyond which a poor start takes too long
_FEW_PARAMETERS = 16  # for which an accelerator is better off without reverse mode's stores


def mle(y: Numbers, *, q: int, start: Fit | None = None, include_mean: bool = True) -> Fit:
    """Vector MA(q) by exact Gaussian maximum likelihood, with `sigma2` and the mean jointly.

    This is a local search, from `durbin`'s estimate and, for small models of short series,
    from two more starts.

    Parameters
    ----------
    y : (..., T, k)
    q : int
    start : Fit, optional
        Start from this fit's `ma`, of order at most `q`. A failed series starts afresh.
    include_mean : bool

    Returns
    -------
    Fit
        Shaped as `durbin`'s: the invertible representative, with `loglik` and the criteria.
    """
    y, q = as_vector_series(y), whole_number("q", q, 1)
    count, k = y.shape[-2:]
    whole_number("q * k * k", q * k * k, most=MAX_VECTOR_COEFFICIENTS)
    require_length(count, q * (k + 1) + k + 1, f"`mle` with q={q} and {k} variables")
    check_order("q", q, 1, y)
    start_ma = None if start is None else jnp.asarray(start.ma, y.dtype)
    if start_ma is not None and (
        start_ma.ndim < 3 or start_ma.shape[-2:] != (k, k) or start_ma.shape[-3] > q
    ):
        raise ValueError(
            f"`start.ma` must have shape (..., at most {q}, {k}, {k}), not {start_ma.shape}."
        )
    return estimate(
        y,
        start_ma,
        _mle,
        bool(include_mean),
        POOLED // 4,
        (("q", q), ("include_mean", bool(include_mean))),
    )


class _Layout(NamedTuple):
    """A point holds `ma`, `sigma2`'s Cholesky factor with its diagonal in logs, and the mean."""

    q: int
    k: int
    include_mean: bool

    def unpack(self, point: Array) -> tuple[Array, Array, Array]:
        q, k, _ = self
        ma, entries, mean = jnp.split(point, np.cumsum([q * k * k, k * (k + 1) // 2]))
        lower = jnp.zeros((k, k), point.dtype).at[np.tril_indices(k)].set(entries)
        lower = jnp.tril(lower, -1) + jnp.diag(jnp.exp(jnp.diagonal(lower)))
        return ma.reshape(q, k, k), matmul(lower, lower.T), resize(mean, k)

    def pack(self, ma: Array, sigma2: Array, mean: Array) -> Array:
        lower = cholesky(sigma2)
        lower = jnp.tril(lower, -1) + jnp.diag(jnp.log(jnp.diagonal(lower)))
        return jnp.concatenate(
            [ma.ravel(), lower[np.tril_indices(self.k)], mean[: self.k * self.include_mean]]
        )

    def inverse_hessian(self, point: Array, count: int) -> Array:
        ma, sigma2, _ = self.unpack(point)
        shrink = jnp.minimum(1, (1 - count**-0.5) / spectral_radius(ma))
        ma = ma * (shrink ** jnp.arange(1, self.q + 1, dtype=ma.dtype))[:, None, None]
        of_factor = jnp.asarray(
            np.diag((1 - np.eye(self.k) / 2)[np.tril_indices(self.k)]) / count, ma.dtype
        )
        of_mean = [mean_covariance(ma, sigma2, count)] * self.include_mean
        return block_diag(expected_covariance(ma, sigma2, count)[0], of_factor, *of_mean)


def _objective(layout: _Layout, point: Array, x: Array) -> Array:
    ma, sigma2, mean = layout.unpack(point)
    return -banded_loglik(x - mean[None], block_autocovariances(ma, sigma2))


def _mle(x: Array, scale: Array, start: Array | None, q: int, include_mean: bool) -> Fit:
    count, k = x.shape
    layout, identity = _Layout(q, k, include_mean), jnp.eye(k, dtype=x.dtype)
    pilot = block_durbin(lax.stop_gradient(x), scale, None, q, None, include_mean)
    # In coordinates where the pilot's innovations are white, every parameter has the same scale.
    colouring = cholesky(pilot.sigma2)
    whitener = invert_lower(colouring)
    white = matmul(x, whitener.T)

    if start is not None:
        starts = jnp.where(
            jnp.isfinite(start).all(), resize(lax.stop_gradient(start), q), pilot.ma
        )[None]
    else:
        starts = jnp.stack(
            [
                pilot.ma * factor
                for factor in ((1, 0, 1.5) if count / _SHORT < pilot.ma.size <= _SMALL else (1,))
            ]
        )
    starts = einsum("ab,sjbc,cd->sjad", whitener, starts, colouring)
    points = jax.vmap(lambda ma: layout.pack(ma, identity, 0 * identity[0]))(starts)
    point, _, converged = _search(layout, points, lax.stop_gradient(white))

    objective = partial(_objective, layout)
    point = implicit(jax.grad(objective), point, white, converged)
    ma, sigma2, mean = layout.unpack(point)
    ma, sigma2 = (
        einsum("ab,jbc,cd->jad", colouring, ma, whitener),
        einsum("ab,bc,dc->ad", colouring, sigma2, colouring),
    )
    cov, cov_ok = expected_covariance(ma, sigma2, count)
    status = first_status(
        (~pilot.ok, Status.SINGULAR),
        (~converged, Status.NOT_CONVERGED),
        (spectral_radius(ma) > boundary_radius(jnp.asarray(count, x.dtype)), Status.BOUNDARY),
    )
    return Fit(
        ma=ma,
        mean=matmul(colouring, mean),
        sigma2=(sigma2 + sigma2.T) / 2,
        status=status,
        cov=cov,
        cov_ok=cov_ok,
        loglik=-jax.checkpoint(objective)(point, white)
        - count * jnp.log(jnp.diagonal(colouring)).sum(),
        n_obs=jnp.asarray(count, jnp.int32),
        n_params=jnp.asarray(len(point), jnp.int32),
    )


def _search(layout: _Layout, points: Array, x: Array) -> Minima:
    """Polish, flip, and polish once more what was flipped or had not converged."""
    stopping = tight_stopping(jnp.asarray(x.size, x.dtype), 300 + 2 * points.shape[1])
    band = layout.k * (layout.q + 1)
    lanes = lane_count(x.size * band, band * band)

    def round_(
        carry: tuple[Array, Array, Minima], _: None
    ) -> tuple[tuple[Array, Array, Minima], None]:
        points, active, previous = carry
        hessians = jax.vmap(lambda point: layout.inverse_hessian(point, len(x)))(points)
        minima = minimise_one(
            partial(_objective, layout),
            Starts(points, hessians, active),
            x,
            stopping,
            lanes=lanes,
            reverse=on_cpu() or points.shape[1] > _FEW_PARAMETERS,
        )
        best = jax.tree.map(lambda leaf: leaf[jnp.argmin(minima.values)], minima)
        ma, sigma2, mean = layout.unpack(best.points)
        outside = active[0] & (spectral_radius(ma) > 1 + 1e-7)
        twin = layout.pack(*block_factorise(block_autocovariances(ma, sigma2), outside), mean)
        best = select(
            active[0], best._replace(points=jnp.where(outside, twin, best.points)), previous
        )
        again = (jnp.arange(len(points)) == 0) & (outside | ~best.converged)
        return (points.at[0].set(best.points), again, best), None

    unknown = Minima(points[0], jnp.asarray(jnp.inf, x.dtype), jnp.asarray(False))
    found: Minima = lax.scan(round_, (points, jnp.ones(len(points), bool), unknown), length=2)[0][2]
    return found
