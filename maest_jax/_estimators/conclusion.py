"""From the maximum that the search found to a fit: its derivative, covariance and status."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.export import is_symbolic_dim
from jax.scipy.linalg import block_diag

from .._kernels.implicit import implicit
from .._kernels.levinson import is_stable
from .._kernels.linear import invert_positive, restrict
from .._kernels.regression import Regression
from .._likelihoods.interface import Likelihood
from .._machinery.arrays import count_of, matmul
from .._machinery.batching import cached_chunk_size, map_chunks
from .._machinery.derivatives import derivative_apart
from .._process.information import boundary_radius, expected_covariance, on_boundary
from .._process.model import Model
from .._search.bfgs import Minima
from .._search.plan import Plan
from .._search.problem import Problem, to_tails
from .frame import restore
from .preparation import Standardised
from .regressors import reported_effects, unmix
from .result import Fit, Status, first_status

# The search keeps MA roots within the circle, so one beyond this radius was forced by fixed values.
_BEYOND_THE_WALL = 1.001


@jax.named_scope("report")
def conclude(
    model: Model,
    cov: str,
    problems: Problem,
    standardised: Standardised,
    tables: Minima | None,
    plan: Plan | None = None,
) -> Fit:
    """The fits of a batch from its search, with their derivatives and in the data's units."""
    top = -1 if plan is None else plan.node[0]

    def report(problem: Problem, standardisation: Standardised, table: Minima | None) -> Fit:
        tails = jnp.zeros(0, problem.n_obs.dtype)
        converged = jnp.asarray(True)
        if table is not None:
            tails = _with_derivative(model, problem, to_tails(model, table.points[top]))
            converged = table.converged[top]
        elif problem.held is not None:
            tails = problem.held
        return in_user_terms(
            model, describe(model, problem, tails, converged, cov), standardisation
        )

    series, *own = jax.tree.leaves(problems.likelihood)[0].shape
    size = cached_chunk_size(series, math.prod(own))
    # Storing a large batch's slopes for reverse mode would take longer than finding them.
    of_one = derivative_apart(report) if is_symbolic_dim(series) or series > size else report
    fits: Fit = map_chunks(of_one, (problems, standardised, tables), size)
    return fits


def _with_derivative(model: Model, problem: Problem, tails: Array) -> Array:
    score = jax.jacfwd(lambda tails, likelihood: likelihood.loglik(tails))
    recompute = problem.likelihood.is_recomputed
    if problem.held is None:
        return implicit(score, tails, problem.likelihood, problem.wanted, recompute=recompute)

    def condition(tails: Array, given: tuple[Likelihood, Array]) -> Array:
        return jnp.where(model.is_held, tails - given[1], score(tails, given[0]))

    # Against the wall the score is not zero.
    valid = problem.wanted & ~_is_walled(model, tails, boundary_radius(problem.n_obs))
    found = implicit(
        condition, tails, (problem.likelihood, problem.held), valid, recompute=recompute
    )
    return jnp.where(model.is_held, problem.held, found)


def _is_walled(model: Model, tails: Array, radius: Array | float) -> Array:
    """Whether an MA polynomial with a fixed coefficient has a root beyond this radius."""
    blocks = zip(model.split(tails)[1::2], model.split(model.is_held)[1::2], strict=True)
    return ~jnp.array([is_stable(tail, radius) for tail, held in blocks if held.any()], bool).all()


def in_user_terms(model: Model, fit: Fit, standardised: Standardised) -> Fit:
    units, design = standardised
    if design is not None:
        fit = unmix(fit, design, model)
    loglik: Any = fit.loglik
    if model.reml:  # whose likelihood is of fewer values than were observed
        fit = fit.replace(loglik=loglik + (model.n_parameters - model.size) * jnp.log(units.scale))
    fit = restore(fit, units, model.include_mean)
    if design is None or fit.beta is None or not model.regressors:
        return fit.replace(beta=None)
    beta = design.beta + jnp.where(fit.status == int(Status.CONSTANT), 0, fit.beta)
    collinear = design.collinear & (fit.status != int(Status.TOO_SHORT))
    return fit.replace(beta=beta, collinear=collinear)


def describe(model: Model, problem: Problem, tails: Array, converged: Array, cov: str) -> Fit:
    """Everything about a maximum, in standard units."""
    route = type(problem.likelihood)
    regression = jax.checkpoint(route.regression) if route.is_recomputed else route.regression
    best = regression(problem.likelihood, tails)
    free = None if problem.free is None else problem.free[: model.size]
    covariance, trusted = expected_covariance(model, tails, problem.n_obs, free)
    if cov == "observed":
        covariance, positive = _observed_covariance(model, problem.likelihood, tails, best, free)
        trusted &= positive
    elif len(reported_effects(model)):
        covariance = block_diag(covariance, _effects_covariance(model, best))
    ar, ma, seasonal_ar, seasonal_ma = model.split(model.flip_signs(tails))
    estimated = jnp.ones(model.n_parameters, bool) if problem.free is None else problem.free
    integrated = count_of(estimated[model.size :]) if model.reml else 0
    return Fit(
        ar=jnp.concatenate([ar, seasonal_ar]),
        ma=jnp.concatenate([ma, seasonal_ma]),
        mean=best.coefficients[: model.include_mean].sum(),
        beta=best.coefficients[model.include_mean + model.fills :],
        sigma2=best.sigma2,
        status=classify(model, tails, problem.n_obs, converged, best.loglik),
        cov=covariance,
        cov_ok=trusted & _reaches_the_seasons(model, problem.n_obs, free),
        loglik=best.loglik,
        n_obs=best.n_obs.astype(jnp.int32) + integrated,
        n_params=count_of(estimated) + 1,
    )


def _reaches_the_seasons(model: Model, count: Array, free: Array | None) -> Array | bool:
    """The likelihood is all but flat in a coefficient whose lag is longer than the series."""
    if not (model.seasonal_p or model.seasonal_q):
        return True
    lags = np.r_[np.zeros(model.p + model.q), 1 : model.seasonal_p + 1, 1 : model.seasonal_q + 1]
    return count > jnp.max(jnp.asarray(model.period * lags, count.dtype), where=free, initial=0)


def classify(model: Model, tails: Array, count: Array, converged: Array, loglik: Array) -> Array:
    ar = -model.expand(tails)[0]
    radius = boundary_radius(count)
    # The likelihood of a series with a deterministic part rises all the way to an AR unit root.
    at_a_wall = ~is_stable(ar, radius)
    forced = []
    if model.held:
        at_a_wall |= _is_walled(model, tails, radius)
        forced = [
            (~is_stable(ar), Status.NOT_STATIONARY),
            (_is_walled(model, tails, _BEYOND_THE_WALL), Status.NOT_INVERTIBLE),
        ]
    return first_status(
        *forced,
        (~jnp.isfinite(loglik), Status.SINGULAR),
        (~converged & ~at_a_wall, Status.NOT_CONVERGED),
        (on_boundary(model, tails, count) | ~converged, Status.BOUNDARY),
    )


def _effects_covariance(model: Model, best: Regression) -> Array:
    """Of the mean and the regressors' coefficients, given the others. Zero for an absent mean."""
    kept = reported_effects(model)
    return best.sigma2 * invert_positive(best.precision)[0][np.ix_(kept, kept)]


def _observed_covariance(
    model: Model, likelihood: Likelihood, tails: Array, best: Regression, free: Array | None
) -> tuple[Array, Array]:
    """The inverse Hessian, from the concentrated likelihood's and how the effects move with it."""

    def concentrated(coefficients: Array) -> tuple[Array, Array]:
        regression = likelihood.regression(model.flip_signs(coefficients))
        return -regression.loglik, regression.coefficients[reported_effects(model)]

    given = _effects_covariance(model, best)
    if model.size == 0:
        return given, jnp.asarray(True)
    hessian, moves = jax.jacfwd(jax.jacfwd(concentrated), has_aux=True)(model.flip_signs(tails))
    free = jnp.ones(model.size, bool) if free is None else free
    inverse, positive = invert_positive(restrict(hessian, free))
    inverse = jnp.where(free[:, None] & free[None, :], inverse, 0)
    spread = jnp.vstack([jnp.eye(model.size, dtype=tails.dtype), moves])
    covariance = matmul(spread, matmul(inverse, spread.T)) + block_diag(0 * inverse, given)
    return jnp.where(positive, (covariance + covariance.T) / 2, jnp.nan), positive
