"""Exact maximum likelihood for VARMA models."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._kernels.blocks import change_basis, pull_within, sandwich, spectral_radius
from ..._kernels.implicit import implicit
from ..._kernels.state_space import Varma
from ..._kernels.triangular import cholesky, invert_lower
from ..._machinery.arrays import matmul, select
from ..._machinery.batching import POOLED, concatenate_each
from ..._machinery.derivatives import with_derivative_of
from ..._machinery.diverting import divertible
from ..._process.checks import MAX_EFFORT, Numbers, require_length, whole_number
from ..._process.information import boundary_radius
from ..._process.vector import as_vector_series
from ..._process.vector_information import are_separate, expected_covariance
from ..._process.vector_model import VectorModel, vector_model
from ..._search.vector import Problem, search, start_count
from ..._search.vector_points import objective, unpack
from ..result import Fit, Status, first_status
from .durbin import block_durbin
from .frame import estimate
from .hannan_rissanen import fit_long_var, second_regression
from .long_var import check_order


@divertible(series_axes=2, fits_a_long_ar=False)
def mle(
    y: Numbers,
    *,
    q: int,
    start: Fit | None = None,
    include_mean: bool = True,
    effort: int = 1,
    p: int = 0,
    ma_form: str = "full",
) -> Fit:
    """VARMA(p, q) by exact Gaussian maximum likelihood, with `sigma2` and the mean jointly.

    The model is y[t] - mean = Σ ar[i] (y[t - i - 1] - mean) + e[t] + Σ ma[j] e[t - j - 1], from its
    stationary distribution. The estimate is stationary and invertible.

    Parameters
    ----------
    y : (..., T, k)
        The series: a row for each time, and a column for each of k variables.
    q : int
        The MA order.
    start : Fit, optional
        Refine this fit's `ar` and `ma`, of orders at most `p` and `q`, instead of searching. A
        failed series starts afresh.
    include_mean : bool
        Allow for a mean; without one it is taken to be zero.
    effort : int
        The width of the deterministic search. 0 polishes a closed-form estimate. Each unit adds 20
        to 40 starts, unless that one plainly explains a long series; from 2 on, a mixed model
        always gets them. Beyond 20 coefficients 1 adds none, and each further unit half as many.
    p : int
        The AR order.
    ma_form : {"full", "diagonal"}
        A full VARMA need not be identified. In the diagonal form each equation has only its own
        lagged innovations, which identifies the model unless an equation has a common factor.

    Returns
    -------
    Fit
        With `ar` of shape (..., p, k, k), `ma` (..., q, k, k), `sigma2` (..., k, k), `mean`
        (..., k), `loglik` and the criteria. `cov` and `stderr` are asymptotic, for the flattened
        `ar`, `ma` and mean. `cov_ok` is false where the AR and MA parts nearly cancel.

    References
    ----------
    For the diagonal form, Dufour and Pelletier, "Practical methods for modelling weak VARMA
    processes".

    Examples
    --------
    >>> import jax
    >>> import maest_jax as mx
    >>> ar, ma = [[[0.5, 0.2], [0.0, 0.4]]], [[[0.4, 0.0], [-0.2, 0.3]]]
    >>> y = mx.vector.simulate(jax.random.key(0), 250, ar=ar, ma=ma, shape=8)
    >>> fit = mx.vector.mle(y, p=1, q=1)
    >>> fit.ar.shape, bool(fit.ok.all())
    ((8, 1, 2, 2), True)
    """
    y = as_vector_series(y)
    count, k = y.shape[-2:]
    model = vector_model(p, q, k, ma_form, include_mean)
    lags = model.p + model.q
    require_length(
        count, lags * (k + 1) + model.q * _is_mixed(model) + k + 1, f"`mle` of a {model}"
    )
    check_order("p + q" if model.p else "q", lags, 1, y)
    effort = whole_number("effort", effort, most=MAX_EFFORT) if start is None else 0
    blocks = None if start is None else _blocks_of(start, model, y)
    options = ("model", model), ("effort", effort)
    hessians = (1 + start_count(model, effort)) * model.n_parameters**2
    information = max(model.q, 1) * (model.free.size**2) * _is_mixed(model)
    work = max(hessians, information)
    return estimate(y, blocks, _mle, model.include_mean, POOLED // 4, options, work)


def _is_mixed(model: VectorModel) -> bool:
    """Whether it is beyond Durbin's estimator."""
    return bool(model.p or model.diagonal)


def _blocks_of(start: Fit, model: VectorModel, y: Array) -> Array:
    """Its `ar` and then its `ma`, each padded with zeros to the model's order."""
    if not isinstance(start, Fit):
        raise ValueError(f"`start` must be a Fit, such as Fit(ma=...), not {type(start).__name__}.")
    k = model.k
    padded = []
    for name, order in (("ar", model.p), ("ma", model.q)):
        blocks = jnp.asarray(getattr(start, name), y.dtype)
        if blocks.size == 0 or (name == "ar" and order == 0):
            blocks = jnp.zeros((0, k, k), y.dtype)
        if blocks.ndim < 3 or blocks.shape[-2:] != (k, k) or blocks.shape[-3] > order:
            raise ValueError(
                f"`start.{name}` must have shape (..., at most {order}, {k}, {k}), not "
                f"{blocks.shape}."
            )
        widths = [(0, 0)] * blocks.ndim
        widths[-3] = 0, order - blocks.shape[-3]
        padded.append(jnp.pad(blocks, widths))
    return concatenate_each(padded, 3)


def _pilot(x: Array, scale: Array, model: VectorModel) -> Fit:
    """A closed-form estimate, with the covariance and the status of its long autoregression."""
    if not _is_mixed(model):
        fit = block_durbin(x, scale, None, model.q, None, model.include_mean)
        return fit.replace(ar=fit.ma[:0])
    long = fit_long_var(x, model)
    status = first_status((~long.var.regular, Status.SINGULAR))
    return second_regression(x, model, long).replace(sigma2=long.var.sigma2, status=status)


def _mle(x: Array, scale: Array, start: Array | None, model: VectorModel, effort: int) -> Fit:
    count, k = x.shape
    pilot = _pilot(lax.stop_gradient(x), scale, model)
    # In coordinates where the pilot's innovations are white, every parameter has the same scale.
    # Only a change of each variable's own scale keeps a diagonal matrix diagonal.
    kept = jnp.eye(k, dtype=bool) | (not model.diagonal)
    colouring = cholesky(jnp.where(kept, pilot.sigma2, 0))
    whitener = invert_lower(colouring)
    white = matmul(whitener, x.T)

    blocks = jnp.concatenate([pilot.ar, pilot.ma])
    if start is not None:
        blocks = select(jnp.isfinite(start).all(), lax.stop_gradient(start), blocks)
    ar, ma = jnp.split(change_basis(blocks, whitener, colouring), [model.p])
    sigma2 = sandwich(whitener, pilot.sigma2)
    problem = Problem(lax.stop_gradient(white), jnp.asarray(pilot.ar_order), sigma2)
    opening = Varma(-pull_within(-ar, 1 - 0.5 / count), pull_within(ma, 1 - 0.5 / count), sigma2)
    point, least_cost, converged = search(model, opening, problem, effort)

    cost = partial(objective, model)
    point = implicit(jax.grad(cost), point, white, converged)
    least_cost = with_derivative_of(jax.checkpoint(cost)(point, white), least_cost)
    (ar, ma, sigma2), mean = unpack(model, point)
    ar, ma = (change_basis(part, colouring, whitener) for part in (ar, ma))
    sigma2 = sandwich(colouring, sigma2)
    cov, regular, inflation = expected_covariance(Varma(ar, ma, sigma2), count, model.diagonal)
    radius = jnp.maximum(spectral_radius(-ar), spectral_radius(ma))
    status = first_status(
        (~pilot.ok, Status.SINGULAR),
        (~converged, Status.NOT_CONVERGED),
        (radius > boundary_radius(jnp.asarray(count, x.dtype)), Status.BOUNDARY),
    )
    return Fit(
        ar=ar,
        ma=ma,
        mean=matmul(colouring, mean),
        sigma2=(sigma2 + sigma2.T) / 2,
        status=status,
        cov=cov,
        cov_ok=regular & are_separate(inflation, count),
        loglik=-least_cost - count * jnp.log(jnp.diagonal(colouring)).sum(),
        n_obs=jnp.asarray(count, jnp.int32),
        n_params=jnp.asarray(len(point), jnp.int32),
        fixed=model.fixed,
    )
