"""Dense BFGS for a few parameters and very many problems.

The objective is a negative log-likelihood, so the Newton decrement g'Hg is twice the gain still to
be had, whatever the units. Each step evaluates the objective exactly once, line search included,
so that problems at different stages can share a batch.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, PyTree

from .._machinery.arrays import epsilon, safe_divide, select
from .._machinery.batching import as_one_row
from .._machinery.pool import pooled_while
from .._machinery.shapes import Scalar

Objective = Callable[[Array, PyTree], Array]
Fold = Callable[[Array, PyTree], tuple[Array, Array]]  # the point, and whether it has moved

# Armijo's condition: a step must gain this share of what its slope promises.
_SUFFICIENT_DECREASE = 1e-4
_LEAST_CURVATURE = 0.2  # Powell's damping: the share of the model's curvature that a step keeps
# No parameter moves by more than this in one step.
_LONGEST_STEP = 1.0
# A run is abandoned as a repeat if its next step ends within this share of its own length of a
# known minimum, and its Newton decrement is below the next number.
_ON_TARGET = 0.5
_NEARLY_THERE = 10.0
# A run ends after this many steps that gain no more than rounding error.
_PATIENCE = 4
# A run that rounding error stops has still converged if its Newton decrement is below this.
_STALLED_DECREMENT = 1e-4


class Starts(NamedTuple):
    """Where to begin, a row each. A zero row and column in the Hessian fixes that parameter."""

    points: Array
    inverse_hessians: PyTree
    active: Array
    ceilings: Array | None = None  # a run whose first value is above its own ends there


class Stopping(NamedTuple):
    decrement: Array
    evaluations: Array
    noise: Array  # the rounding error of the objective
    known: tuple[Array, Array] | None = None  # a minimum and its value, not worth finding again


class Minima(NamedTuple):
    points: Array
    values: Array  # infinite for a start that was inactive or infeasible
    converged: Array


class _State(NamedTuple):
    point: Float[Array, " size"]
    value: Scalar
    gradient: Float[Array, " size"]
    inverse_hessian: Float[Array, "size size"]
    step: Float[Array, " size"]
    fraction: Scalar  # of the full quasi-Newton step that `step` is
    decrement: Scalar
    idle_steps: Scalar
    evaluations_left: Scalar
    ceiling: Scalar | None


def tight_stopping(count: Array, evaluations: int = 300) -> Stopping:
    """Run to nearly full precision on a sum over `count` observations."""
    eps = epsilon(count)
    constant = partial(jnp.full_like, count)
    noise = eps * count * (16 + jnp.sqrt(count))
    return Stopping(constant(eps**0.75), constant(evaluations), noise)


@jax.named_scope("polish")
def minimise(
    objective: Objective,
    starts: Starts,
    data: PyTree,
    stopping: Stopping,
    lanes: int,
    reverse: bool = False,
    fold: Fold | None = None,
) -> Minima:
    """Minimise `objective(point, data)` from each active start, for a batch of series.

    Every argument has a row for each series. `reverse` suits many parameters. If the objective has
    a symmetry, `fold(point, data)` may replace a trial point by about its mirror image.
    """

    def step(states: _State, shared: tuple[PyTree, Stopping]) -> _State:
        trials = states.point + states.step
        is_folded = jnp.zeros(len(trials), bool)
        if fold is not None:
            trials, is_folded = jax.vmap(fold)(trials, shared[0])
        if reverse:
            value, gradient = jax.vmap(jax.value_and_grad(objective))(trials, shared[0])
        else:
            value, gradient = _forward_gradients(objective, trials, shared[0])
        return jax.vmap(_advance)(states, trials, is_folded, value, gradient, shared[1])

    states = jax.vmap(jax.vmap(_begin, (0, None)))(starts, stopping)
    ends = pooled_while(
        lambda state: state.evaluations_left > 0, step, states, (data, stopping), lanes
    )
    return jax.vmap(jax.vmap(_conclude, (0, None)))(ends, stopping)


def minimise_one(
    objective: Objective, starts: Starts, data: PyTree, stopping: Stopping, lanes: int
) -> Minima:
    """`minimise` for one series, which `vmap` turns into one pool for them all."""
    minima: Minima = as_one_row(partial(minimise, objective, lanes=lanes), starts, data, stopping)
    return minima


def _begin(start: Starts, stopping: Stopping) -> _State:
    point, inverse_hessian, active, ceiling = start
    still = jnp.zeros_like(point)
    zero = jnp.zeros((), point.dtype)
    unknown = zero + jnp.inf
    allowed = jnp.where(active, stopping.evaluations, 0)
    return _State(
        point, unknown, still, inverse_hessian, still, zero, unknown, zero, allowed, ceiling
    )


def _conclude(end: _State, stopping: Stopping) -> Minima:
    # The last step is too small to be worth checking, and gains another digit or so.
    small = jnp.abs(end.step).max() < epsilon(end.step) ** 0.25
    trusted = (end.decrement < stopping.decrement) & small
    converged = end.decrement < jnp.maximum(_STALLED_DECREMENT, 4 * stopping.noise)
    return Minima(end.point + jnp.where(trusted, end.step, 0), end.value, converged)


def _forward_gradients(
    objective: Objective, points: Float[Array, "lanes size"], data: PyTree
) -> tuple[Float[Array, " lanes"], Float[Array, "lanes size"]]:
    """With the tangents mapped outside the lanes, the lanes stay the contiguous axis."""

    def along(direction: Array) -> tuple[Array, Array]:
        tangents = jnp.broadcast_to(direction, points.shape)
        return jax.jvp(lambda points: jax.vmap(objective)(points, data), (points,), (tangents,))

    return jax.vmap(along, out_axes=(None, 1))(jnp.eye(points.shape[1], dtype=points.dtype))


def _advance(
    state: _State,
    trial: Float[Array, " size"],
    is_folded: Array,
    value: Scalar,
    gradient: Float[Array, " size"],
    stopping: Stopping,
) -> _State:
    slope = jnp.sum(state.gradient * state.step)
    gain = state.value - value
    finite = jnp.isfinite(value + gradient.sum())
    accepted = finite & (gain >= -_SUFFICIENT_DECREASE * slope - stopping.noise)

    # A folded step is not the one that the model proposed, and so does not update it.
    inverse_hessian = jnp.where(is_folded, state.inverse_hessian, _update(state, gradient, slope))
    direction = -jnp.sum(inverse_hessian * gradient[None], axis=1)
    fraction = _LONGEST_STEP / jnp.maximum(jnp.abs(direction).max(), _LONGEST_STEP)
    decrement = jnp.abs(jnp.sum(direction * gradient))
    idle_steps = jnp.where(gain > stopping.noise, 0, state.idle_steps + 1)
    moved = _State(
        trial, value, gradient, inverse_hessian, fraction * direction, fraction,
        decrement, idle_steps, state.evaluations_left, state.ceiling,
    )  # fmt: skip

    vertex = jnp.where(finite, safe_divide(-slope, 2 * (-gain - slope)), 0.25)
    shrink = jnp.clip(vertex, 0.1, 0.5)
    backtracked = state._replace(step=shrink * state.step, fraction=shrink * state.fraction)

    arrived = (decrement < stopping.decrement) | (idle_steps >= _PATIENCE)
    if state.ceiling is not None:
        arrived |= value >= state.ceiling
    stalled = -slope <= stopping.noise
    finished = jnp.where(accepted, arrived | _is_rediscovery(moved, stopping), stalled)
    left = jnp.where(finished, 0, state.evaluations_left - 1)
    following: _State = select(accepted, moved, backtracked)
    return following._replace(evaluations_left=left)


def _is_rediscovery(state: _State, stopping: Stopping) -> Array:
    """Whether little is left to gain, and the next step leads down onto the known minimum."""
    if stopping.known is None:
        return jnp.asarray(False)
    point, value = stopping.known
    miss = state.point + state.step - point
    on_target = jnp.sum(miss * miss) < _ON_TARGET**2 * jnp.sum(state.step * state.step)
    return on_target & (state.value > value + stopping.noise) & (state.decrement < _NEARLY_THERE)


def _update(
    state: _State, gradient: Float[Array, " size"], slope: Scalar
) -> Float[Array, "size size"]:
    """The BFGS update, damped to stay positive definite where the objective is not convex."""
    step = state.step
    change = gradient - state.gradient
    modelled = -state.fraction * slope
    measured = jnp.sum(step * change)
    least = _LEAST_CURVATURE * modelled
    weight = jnp.where(measured < least, safe_divide(modelled - least, modelled - measured), 1)
    change = weight * change - (1 - weight) * state.fraction * state.gradient
    scaled = safe_divide(step, jnp.maximum(measured, least))
    mapped = jnp.sum(state.inverse_hessian * change[None], axis=1)
    half = jnp.outer(scaled, (step + jnp.sum(change * mapped) * scaled) / 2 - mapped)
    return state.inverse_hessian + half + half.T
