"""The likelihood as the search sees it.

The search moves in *points*: AR polynomials as the arctanh of their reflection coefficients, and MA
polynomials as they are. The likelihood is the same for an MA root and its reciprocal, so those need
no constraint and are flipped after each round. One with a fixed coefficient can do neither:
it moves as it is, and a steep wall keeps an MA one invertible.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag
from jaxtyping import Bool, Float

from .._kernels.levinson import is_stable, step_down
from .._kernels.regression import Regression, integrate_out
from .._kernels.wilson import invertible_twin
from .._machinery.arrays import epsilon, first
from .._machinery.derivatives import with_derivative_of
from .._machinery.shapes import Flag, Scalar
from .._process.likelihood import Data, Transformed, profile, regressors_of
from .._process.model import Model, is_ar_block, join
from .._process.moments import is_stationary
from .._process.parameters import constrain
from .starts import Pilot, initial_covariance, pull_inside

_STEEPNESS = 1e6  # of the wall, which a maximum passes by about its slope over this
_REPAIRS = 12


class Problem(NamedTuple):
    """One standardised series."""

    data: Data
    n_obs: Array
    pilot: Pilot
    wanted: Array  # False for a series that failed screening
    start: Array | None  # tails; not finite where there is none
    held: Array | None = None  # tails, of which the model's held ones count


def profile_at(
    model: Model, tails: Float[Array, " size"], data: Data, forward_only: bool = False
) -> Regression:
    ar, ma = model.expand(tails)
    regression = profile(ar, ma, data, model.include_mean, model.differencing, forward_only)
    if model.reml:
        return integrate_out(regression, slice(None))
    if not model.fills:
        return regression
    first = int(model.include_mean)
    return integrate_out(regression, slice(first, first + model.fills))


def objective(
    model: Model, point: Float[Array, " size"], data: Data, forward_only: bool = False
) -> Scalar:
    tails = to_tails(model, point)
    value = cost(model, tails, data, forward_only)
    return value + wall(model, tails) if model.held else value


def cost(
    model: Model, tails: Float[Array, " size"], data: Data, forward_only: bool = False
) -> Scalar:
    """Minus the log-likelihood, with its first derivatives; infinite where there is none."""
    value = -_loglik(model, tails, data, forward_only)
    return jnp.where(is_feasible(model, tails, value), value, jnp.inf)


def is_feasible(model: Model, tails: Float[Array, " size"], value: Array) -> Flag:
    ar, _ = model.expand(lax.stop_gradient(tails))
    # The margin keeps the maximum where `loglik` can evaluate it. REML's may be at a unit root,
    # at a distance δ from which the mean's precision has a relative error of ε / δ².
    margin = epsilon(tails) ** -0.45 if model.reml else 16
    return is_stationary(step_down(-ar), margin) & jnp.isfinite(value)


def _loglik(model: Model, tails: Float[Array, " size"], data: Data, forward_only: bool) -> Scalar:
    if isinstance(data, Transformed) or not model.regressors or model.fills or model.reml:
        return profile_at(model, tails, data, forward_only).loglik
    # At their best the coefficients add nothing to the slope, so only the errors need tangents.
    best = profile_at(model, lax.stop_gradient(tails), data, forward_only)
    regressors = regressors_of(data, model.include_mean, model.differencing)
    errors = data.values - sum(map(jnp.multiply, best.coefficients, regressors))
    alone, plain = replace(data, values=errors, regressors=None), model._replace(include_mean=False)
    of_errors = profile_at(plain, tails, alone, forward_only).loglik
    loglik: Array = with_derivative_of(of_errors, best.loglik)
    return loglik


def wall(model: Model, tails: Float[Array, " size"]) -> Array | float:
    blocks = zip(model.split(tails)[1::2], model.split(model.is_held)[1::2], strict=True)
    excesses = [
        jnp.maximum(jnp.abs(step_down(tail)) - 1, 0)
        for tail, held in blocks
        if held.any() and not held.all()
    ]
    return sum(_STEEPNESS * jnp.sum(excess**2) for excess in excesses)


def hold(
    model: Model, tails: Float[Array, " size"], held: Array | None, limit: Array
) -> Float[Array, " size"]:
    """With the fixed values in place, and if that left a polynomial unstable, the others moved."""
    if held is None:
        return tails

    def nearer(_: Array, tails: Float[Array, " size"]) -> Array:
        blocks = model.split(tails)
        inside = join(
            jnp.where(is_stable(tail), tail, pull_inside(tail, 0.9 * limit)) for tail in blocks
        )
        return jnp.where(model.is_held, held, inside)

    moved: Array = lax.fori_loop(0, _REPAIRS, nearer, jnp.where(model.is_held, held, tails))
    return moved


def to_tails(model: Model, point: Float[Array, " size"]) -> Float[Array, " size"]:
    return by_kind(model, point, constrain, lambda tail: tail)


def to_point(model: Model, tails: Float[Array, " size"]) -> Float[Array, " size"]:
    limit = 1 - epsilon(tails) ** 0.75

    def unconstrain(tail: Array) -> Array:
        return jnp.arctanh(jnp.clip(step_down(tail), -limit, limit))

    return by_kind(model, tails, unconstrain, lambda tail: tail)


def flip(model: Model, point: Float[Array, " size"]) -> Float[Array, " size"]:
    """The invertible point with the same likelihood."""
    return by_kind(model, point, lambda part: part, invertible_twin)


def inverse_hessian(
    model: Model, point: Float[Array, " size"], free: Bool[Array, " size"], count: Array
) -> Float[Array, "size size"]:
    """A guess to start from, which is zero for the coefficients that are not `free`."""

    def of_block(block: int, part: Array, own: Array) -> Array:
        order, moves = own.sum(dtype=jnp.int32), ~model.split(model.is_held)[block]
        if not moves.all():
            return jnp.where(np.outer(moves, moves), initial_covariance(part, order, count), 0)
        if is_ar_block(block):
            return jnp.diag(first(order, jnp.minimum(jnp.cosh(part) ** 2 / count, 1)))
        return initial_covariance(part, order, count)

    blocks = enumerate(zip(model.split(point), model.split(free), strict=True))
    return block_diag(*(of_block(block, part, own) for block, (part, own) in blocks if len(part)))


def by_kind(
    model: Model,
    vector: Float[Array, " size"],
    on_ar: Callable[[Array], Array],
    on_ma: Callable[[Array], Array],
) -> Float[Array, " size"]:
    blocks = enumerate(zip(model.split(vector), model.split(model.is_held), strict=True))
    return join(
        part if held.any() else (on_ar if is_ar_block(block) else on_ma)(part)
        for block, (part, held) in blocks
        if len(part)
    )
