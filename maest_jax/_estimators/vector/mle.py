"""Exact maximum likelihood for the vector MA."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._kernels.blocks import spectral_radius
from ..._kernels.implicit import implicit
from ..._kernels.triangular import cholesky, invert_lower
from ..._machinery.arrays import einsum, matmul, resize
from ..._machinery.batching import POOLED
from ..._process.checks import MAX_EFFORT, Numbers, require_length, whole_number
from ..._process.information import boundary_radius
from ..._process.vector import (
    as_vector_series,
    expected_covariance,
)
from ..._search.vector import Layout, objective, search
from ..result import Fit, Status, first_status
from .durbin import block_durbin
from .frame import estimate
from .long_var import check_order

MAX_VECTOR_COEFFICIENTS = 1024


def mle(
    y: Numbers, *, q: int, start: Fit | None = None, include_mean: bool = True, effort: int = 1
) -> Fit:
    """Vector MA(q) by exact Gaussian maximum likelihood, with `sigma2` and the mean jointly.

    Parameters
    ----------
    y : (..., T, k)
    q : int
    start : Fit, optional
        Refine this fit's `ma`, of order at most `q`, instead of searching. A failed series
        starts afresh.
    include_mean : bool
    effort : int
        The width of the deterministic search. 0 polishes `durbin`'s estimate. Each unit adds 14
        starts, or 28 to an MA(1), unless that one fits a long series well. Beyond 20 coefficients 1
        adds none, and each further unit half as many.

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
    effort = whole_number("effort", effort, most=MAX_EFFORT) if start is None else 0
    start_ma = None if start is None else jnp.asarray(start.ma, y.dtype)
    shape = (q, k, k) if start_ma is None else start_ma.shape
    if len(shape) < 3 or shape[-2:] != (k, k) or shape[-3] > q:
        raise ValueError(f"`start.ma` must have shape (..., at most {q}, {k}, {k}), not {shape}.")
    return estimate(
        y,
        start_ma,
        _mle,
        bool(include_mean),
        POOLED // 4,
        (("q", q), ("include_mean", bool(include_mean)), ("effort", effort)),
    )


def _mle(
    x: Array, scale: Array, start: Array | None, q: int, include_mean: bool, effort: int
) -> Fit:
    count, k = x.shape
    layout = Layout(q, k, include_mean)
    pilot = block_durbin(lax.stop_gradient(x), scale, None, q, None, include_mean)
    # In coordinates where the pilot's innovations are white, every parameter has the same scale.
    colouring = cholesky(pilot.sigma2)
    whitener = invert_lower(colouring)
    white = matmul(x, whitener.T)

    opening = pilot.ma
    if start is not None:
        opening = jnp.where(jnp.isfinite(start).all(), resize(lax.stop_gradient(start), q), opening)
    opening = einsum("ab,jbc,cd->jad", whitener, opening, colouring)
    pilot_order = jnp.asarray(pilot.ar_order)
    point, _, converged = search(layout, opening, lax.stop_gradient(white), effort, pilot_order)

    cost = partial(objective, layout)
    point = implicit(jax.grad(cost), point, white, converged)
    ma, sigma2, mean = layout.unpack(point)
    ma = einsum("ab,jbc,cd->jad", colouring, ma, whitener)
    sigma2 = einsum("ab,bc,dc->ad", colouring, sigma2, colouring)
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
        loglik=-jax.checkpoint(cost)(point, white) - count * jnp.log(jnp.diagonal(colouring)).sum(),
        n_obs=jnp.asarray(count, jnp.int32),
        n_params=jnp.asarray(len(point), jnp.int32),
    )
