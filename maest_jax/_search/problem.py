"""The likelihood as the search sees it.

The search moves in *points*: AR polynomials as the arctanh of their reflection coefficients, and MA
polynomials as they are. The likelihood is the same for an MA root and its reciprocal, so those need
no constraint. A step that takes one far outside the circle is *folded* back, since the presample
form would explode, and each round's result is flipped. One with a fixed coefficient can do neither:
it moves as it is, and a steep wall keeps an MA one invertible.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag
from jaxtyping import Bool, Float

from .._kernels.levinson import is_stable, step_down, step_up
from .._kernels.polynomials import scale_roots
from .._kernels.wilson import CLOSED_FORM_LAGS, harmless_twin, invertible_twin
from .._likelihoods.interface import Likelihood
from .._likelihoods.presample import harmless_growth
from .._machinery.arrays import epsilon, first
from .._machinery.shapes import Flag, Scalar
from .._process.model import Model, is_ar_block, join
from .._process.moments import is_stationary
from .._process.parameters import constrain
from .starts import Pilot, initial_covariance, pull_inside

# The weight of the quadratic penalty for leaving the admissible region. A maximum on the boundary
# oversteps it by about the likelihood's slope over this.
_STEEPNESS = 1e6
# How often the free coefficients are moved to make a start with fixed ones admissible.
_REPAIRS = 12
# Over the padding that follows a short series, an impulse response may grow by exp(this).
_MOST_GROWTH = 30.0


class Problem(NamedTuple):
    """One standardised series."""

    likelihood: Likelihood
    n_obs: Array
    pilot: Pilot
    wanted: Array  # False for a series that failed screening
    start: Array | None  # tails; not finite where there is none
    held: Array | None  # tails, of which the model's held ones count
    free: Array | None  # which of the model's reported parameters are estimated; None if all are


def objective(point: Float[Array, " size"], likelihood: Likelihood) -> Scalar:
    model = likelihood.model
    tails = to_tails(model, point)
    value = cost(tails, likelihood)
    return value + wall(model, tails) if model.held else value


def cost(tails: Float[Array, " size"], likelihood: Likelihood) -> Scalar:
    """Minus the log-likelihood; infinite where there is none."""
    value = -likelihood.loglik(tails)
    return jnp.where(is_feasible(likelihood.model, tails, value), value, jnp.inf)


def is_feasible(model: Model, tails: Float[Array, " size"], value: Array) -> Flag:
    ar, _ = model.expand(lax.stop_gradient(tails))
    # The margin keeps the maximum where `loglik` can evaluate it. REML's may be at a unit root,
    # at a distance δ from which the mean's precision has a relative error of ε / δ².
    margin = epsilon(tails) ** -0.45 if model.reml else 16
    return is_stationary(step_down(-ar), margin) & jnp.isfinite(value)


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


def fold(point: Float[Array, " size"], problem: Problem) -> tuple[Float[Array, " size"], Flag]:
    """The point with any MA roots that are too far outside brought back, and whether any were.

    Beyond two lags the twin takes an iteration. Inverting the reflection coefficients that exceed 1
    comes close to it, if the roots are near the circle.
    """
    blocks = problem.likelihood.model.split(point)
    moved = jnp.asarray(False)
    for block, radius in _harmless_radii(problem).items():
        tail = blocks[block]
        scaled, reflections = jax.vmap(step_down)(jnp.stack([scale_roots(tail, 1 / radius), tail]))
        outside = ~jnp.all(jnp.abs(scaled) < 1)
        inverted = jnp.where(jnp.abs(reflections) > 1, 1 / reflections, reflections)
        twin = invertible_twin(tail) if len(tail) <= CLOSED_FORM_LAGS else step_up(inverted)
        blocks[block] = jnp.where(outside, twin, tail)
        moved |= outside
    return join(blocks), moved


def harmless(point: Float[Array, " size"], problem: Problem) -> Float[Array, " size"]:
    """As `fold`, but with exactly the same likelihood, and with a derivative."""
    blocks = problem.likelihood.model.split(point)
    for block, radius in _harmless_radii(problem).items():
        blocks[block] = harmless_twin(blocks[block], radius)
    return join(blocks)


def _harmless_radii(problem: Problem) -> dict[int, Array]:
    """For each free MA polynomial, the radius within which its inverse roots may stay."""
    model = problem.likelihood.model
    growth = harmless_growth(problem.n_obs)
    rate = jnp.minimum(growth / problem.n_obs, _MOST_GROWTH / problem.likelihood.width)
    held = model.split(model.is_held)
    periods = {1: 1, 3: model.period}
    return {
        block: jnp.exp(period * rate)
        for block, period in periods.items()
        if len(held[block]) and not held[block].any()
    }


def inverse_hessian(
    model: Model, point: Float[Array, " size"], free: Bool[Array, " size"], count: Array
) -> Float[Array, "size size"]:
    """A guess to start from, which is zero for the coefficients that are not `free`."""

    def of_block(block: int, part: Array, is_free: Array) -> Array:
        order = is_free.sum(dtype=jnp.int32)
        moves = ~model.split(model.is_held)[block]
        if not moves.all():
            return jnp.where(np.outer(moves, moves), initial_covariance(part, order, count), 0)
        if is_ar_block(block):
            return jnp.diag(first(order, jnp.minimum(jnp.cosh(part) ** 2 / count, 1)))
        return initial_covariance(part, order, count)

    blocks = enumerate(zip(model.split(point), model.split(free), strict=True))
    return block_diag(
        *(of_block(block, part, is_free) for block, (part, is_free) in blocks if len(part))
    )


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
