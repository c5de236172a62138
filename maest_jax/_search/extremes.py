"""How far each parameter can go before the likelihood has dropped by a given amount.

Each end is one minimisation, from the maximum and from its rivals. It moves in *angles*, whose
sines are reflection coefficients: they cover the closed stable region, and all have a variance of
about 1 / T. A coefficient is pushed outwards against a logarithmic barrier. For the mean or a
regressor, how far it can go at given coefficients is known, and that is maximised.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from .._kernels.levinson import step_down, step_up
from .._kernels.polynomials import scale_roots
from .._kernels.regression import solve_normal_equations
from .._machinery.arrays import epsilon, safe_sqrt
from .._process.likelihood import Data
from .._process.model import Model
from .bfgs import Minima, Starts, minimise, tight_stopping
from .plan import Plan
from .problem import Problem, by_kind, cost, flip, is_feasible, profile_at, to_tails, wall
from .rounds import lanes_for, search_with_rivals

BARRIER = 0.03  # in standard errors: how far short of its end a coefficient stops
_STARTS = 4
_APART = 1.0  # standard errors, between maxima that are each worth a start
_DECREMENT = 1e-6


class Goal(NamedTuple):
    """One end for one series."""

    data: Data
    ceiling: Array  # on minus the log-likelihood
    weights: Array  # of the tails, or of the effects: their sum is to be large
    origin: Array  # that sum at the maximum
    scale: Array  # about its standard error


class Extremes(NamedTuple):
    """Tails for each series: at the maximum, and at each of the ends asked for."""

    best: Float[Array, "series size"]
    ends: Float[Array, "series ends size"]
    scales: Float[Array, "series ends"]
    converged: Float[Array, "series ends"]


def find_extremes(
    model: Model,
    plan: Plan,
    problems: Problem,
    drops: Array,
    of_tails: Float[Array, "series ends size"],
    of_effects: Float[Array, "series ends effects"],
) -> Extremes:
    """Of the weighted sums of the tails, and then of the effects."""
    free = jnp.asarray(plan.free[0]) & ~model.is_held
    seen = search_with_rivals(model, problems, plan)
    best, lowest, angles, active = jax.vmap(partial(_starts, model))(problems, seen, drops)
    count = problems.n_obs
    stopping = jax.vmap(partial(tight_stopping, evaluations=200))(count)
    stopping = stopping._replace(decrement=jnp.maximum(_DECREMENT, stopping.noise))

    def solve(objective: Callable[..., Array], frame: Any, spread: float, weights: Array) -> Any:
        origins, scales = jax.vmap(partial(frame, model))(problems, angles[:, 0], weights)
        goals = Goal(problems.data, lowest + drops, weights, origins, scales)
        guesses = (
            spread / count[:, None, None, None] * jnp.diag(free.astype(count.dtype))[None, None]
        )
        starts = Starts(angles, jnp.repeat(guesses, _STARTS, axis=1), active)
        found = minimise(
            partial(objective, model), starts, goals, stopping, lanes_for(model, problems)
        )
        points, _, converged = jax.vmap(_lowest)(found)
        return jax.vmap(partial(_to_tails, model))(points), scales, converged

    kinds: Any = (
        (_coefficient, _frame_of_tails, 1.7, of_tails),
        (_effect, _frame_of_effects, 4.0, of_effects),
    )
    parts = [
        lax.map(partial(solve, *kind), weights.swapaxes(0, 1))
        for *kind, weights in kinds
        if weights.shape[1]
    ]
    return Extremes(best, *jax.tree.map(lambda *own: jnp.concatenate(own).swapaxes(0, 1), *parts))


def farthest_effect(model: Model, tails: Array, goal: Goal, forward_only: bool = False) -> Array:
    """The largest weighted sum of the effects that keeps below the ceiling, at these tails."""
    best = profile_at(model, tails, goal.data, forward_only)
    variance = jnp.sum(goal.weights * solve_normal_equations(best.precision, goal.weights))
    growth = jnp.expm1(2 * (goal.ceiling + best.loglik) / best.n_obs)
    reach = safe_sqrt(best.sum_of_squares * variance * growth)
    return jnp.sum(goal.weights * best.coefficients) + reach


def _effect(model: Model, angles: Array, goal: Goal) -> Array:
    """With an AR root near 1 the mean's reach is vast, which arcsinh tames."""
    tails = _to_tails(model, angles)
    distance = (farthest_effect(model, tails, goal, True) - goal.origin) / goal.scale
    value = wall(model, tails) - jnp.arcsinh(distance)
    return jnp.where(is_feasible(model, tails, value), value, jnp.inf)


def _coefficient(model: Model, angles: Array, goal: Goal) -> Array:
    tails = _to_tails(model, angles)
    slack = goal.ceiling - cost(model, tails, goal.data, forward_only=True)
    distance = (jnp.sum(goal.weights * tails) - goal.origin) / goal.scale
    value = wall(model, tails) - distance - BARRIER * jnp.log(jnp.where(slack > 0, slack, 1))
    return jnp.where(slack > 0, value, jnp.inf)


def _frame_of_tails(model: Model, problem: Problem, angles: Array, weights: Array) -> Any:
    origin, slopes = jax.value_and_grad(lambda own: jnp.sum(weights * _to_tails(model, own)))(
        angles
    )
    return origin, jnp.sqrt((jnp.sum(slopes**2) + 1 / problem.n_obs) / problem.n_obs)


def _frame_of_effects(model: Model, problem: Problem, angles: Array, weights: Array) -> Any:
    best = profile_at(model, _to_tails(model, angles), problem.data)
    variance = best.sigma2 * jnp.sum(weights * solve_normal_equations(best.precision, weights))
    return jnp.sum(weights * best.coefficients), jnp.sqrt(jnp.where(variance > 0, variance, 1))


def _starts(model: Model, problem: Problem, seen: Minima, drop: Array) -> Any:
    """The maximum's tails and cost; the angles of it and of the rivals farthest from all others."""
    tails = jax.vmap(lambda point: to_tails(model, flip(model, point)))(seen.points)
    angles = jax.vmap(partial(_to_angles, model, problem.n_obs))(tails)
    best = jnp.argmin(seen.values)
    distances = jnp.where(seen.values < seen.values[best] + drop, jnp.inf, 0)
    places, active = [best], [problem.wanted]
    for _ in range(_STARTS - 1):
        squares = problem.n_obs * jnp.sum((angles - angles[places[-1]][None]) ** 2, axis=1)
        distances = jnp.fmin(distances, squares)
        places.append(jnp.argmax(distances))
        active.append(problem.wanted & (distances.max() > _APART**2))
    lowest = cost(model, tails[best], problem.data)
    return tails[best], lowest, angles[jnp.array(places)], jnp.array(active)


def _lowest(found: Minima) -> Minima:
    lowest: Minima = jax.tree.map(lambda leaf: leaf[jnp.argmin(found.values)], found)
    return lowest._replace(converged=lowest.converged & jnp.isfinite(lowest.values))


def _to_tails(model: Model, angles: Array) -> Array:
    def of_block(block: Array) -> Array:
        return step_up(jnp.sin(block))

    return by_kind(model, angles, of_block, of_block)


def _to_angles(model: Model, count: Array, tails: Array) -> Array:
    """An MA root moves just inside the circle, on which every gradient vanishes."""

    def of_block(radius: Any, tail: Array) -> Array:
        limit = 1 - epsilon(tail)
        return jnp.arcsin(jnp.clip(step_down(scale_roots(tail, radius)), -limit, limit))

    return by_kind(model, tails, partial(of_block, 1.0), partial(of_block, 1 - 0.1 / count))
