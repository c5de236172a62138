"""How far each parameter can go before the likelihood has dropped by a given amount.

Each end is one minimisation, from the maximum and from its rivals. It moves in *angles*, whose
sines are reflection coefficients: they cover the closed stable region, and all have a variance of
about 1 / T. A coefficient is pushed outwards against a logarithmic barrier. For the mean or a
regressor, how far it can go at given coefficients is known, and that is maximised.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from .._kernels.levinson import step_down, step_up
from .._kernels.polynomials import scale_roots
from .._kernels.regression import solve_normal_equations
from .._likelihoods.interface import Likelihood
from .._machinery.arrays import epsilon, safe_sqrt
from .._machinery.shapes import Scalar
from .._process.model import Model
from .bfgs import Minima, Starts, minimise, tight_stopping
from .lattice import search_with_rivals
from .plan import Plan
from .problem import Problem, by_kind, cost, flip, is_feasible, to_tails, wall

# The log barrier stops a coefficient this many standard errors short of its interval's end.
BARRIER = 0.03
# An end is sought from up to this many maxima, which are at least this many standard errors apart.
_STARTS = 4
_APART = 1.0
_DECREMENT = 1e-6
# From a maximum on the unit circle, a search may creep along the barrier of a long, curved set.
# Of 6,000 ARMA(1,1) series of 50 values, 22 had no interval after 200, and none after this many.
_MOST_EVALUATIONS = 1000


class Goal(NamedTuple):
    """One end for one series."""

    likelihood: Likelihood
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


class _Kind(NamedTuple):
    objective: Callable[[Model, Array, Goal], Array]
    frame: Callable[[Model, Problem, Array, Array], tuple[Array, Array]]  # origin and scale
    reach: float  # of the first step, in standard errors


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
    lanes = problems.likelihood.lanes()
    stopping = jax.vmap(partial(tight_stopping, evaluations=_MOST_EVALUATIONS))(count)
    stopping = stopping._replace(decrement=jnp.maximum(_DECREMENT, stopping.noise))

    def solve(kind: _Kind, end: tuple[Array, Starts, Minima]) -> tuple[Minima, Array]:
        weights, starts, before = end
        origins, scales = jax.vmap(partial(kind.frame, model))(problems, angles[:, 0], weights)
        goals = Goal(problems.likelihood.for_search(), lowest + drops, weights, origins, scales)
        guess = kind.reach * jnp.diag(free.astype(count.dtype))
        guesses = jnp.tile(guess, (len(count), _STARTS, 1, 1)) / count[:, None, None, None]
        starts = starts._replace(inverse_hessians=guesses)
        found = minimise(partial(kind.objective, model), starts, goals, stopping, lanes)
        return jax.vmap(_lowest)(found, before), scales

    def attempt(carry: tuple[Starts, Minima], _: None) -> tuple[tuple[Starts, Minima], Array]:
        """Every end in turn, which here is the first axis."""
        parts = []
        done = 0
        for kind, weights in ((_COEFFICIENT, of_tails), (_EFFECT, of_effects)):
            of_the_goal = jax.tree.map(
                operator.itemgetter(slice(done, done + weights.shape[1])), carry
            )
            if weights.shape[1]:
                parts.append(lax.map(partial(solve, kind), (weights.swapaxes(0, 1), *of_the_goal)))
            done += weights.shape[1]
        found, scales = jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *parts)
        following = jax.vmap(partial(_second_starts, model), in_axes=(0, 0, 1), out_axes=1)
        return (following(problems, active[:, 1], found), found), scales

    none = Minima(angles[:, 0], jnp.full_like(count, jnp.inf), jnp.zeros(len(count), bool))
    ends = of_tails.shape[1] + of_effects.shape[1]
    opening = Starts(angles, None, active), none
    first = jax.tree.map(lambda leaf: lax.broadcast(leaf, (ends,)), opening)
    (_, found), scales = lax.scan(attempt, first, length=2)
    tails = jax.vmap(jax.vmap(partial(_to_tails, model)), 1)(found.points)
    return Extremes(best, tails, scales[0].T, found.converged.T)


def farthest_effect(
    tails: Float[Array, " size"], likelihood: Likelihood, weights: Array, floor: Array
) -> Array:
    """At these tails, the largest weighted sum of the effects whose log-likelihood is `floor`."""
    best = likelihood.regression(tails)
    variance = jnp.sum(weights * solve_normal_equations(best.precision, weights))
    growth = jnp.expm1(2 * (best.loglik - floor) / best.n_obs)
    return jnp.sum(weights * best.coefficients) + safe_sqrt(best.sum_of_squares * variance * growth)


def _effect(model: Model, angles: Float[Array, " size"], goal: Goal) -> Array:
    """With an AR root near 1 the mean's reach is vast, which arcsinh tames."""
    tails = _to_tails(model, angles)
    reached = farthest_effect(tails, goal.likelihood, goal.weights, -goal.ceiling)
    distance = (reached - goal.origin) / goal.scale
    value = wall(model, tails) - jnp.arcsinh(distance)
    return jnp.where(is_feasible(model, tails, value), value, jnp.inf)


def _coefficient(model: Model, angles: Float[Array, " size"], goal: Goal) -> Array:
    tails = _to_tails(model, angles)
    slack = goal.ceiling - cost(tails, goal.likelihood)
    distance = (jnp.sum(goal.weights * tails) - goal.origin) / goal.scale
    value = wall(model, tails) - distance - BARRIER * jnp.log(jnp.where(slack > 0, slack, 1))
    return jnp.where(slack > 0, value, jnp.inf)


def _frame_of_tails(
    model: Model, problem: Problem, angles: Float[Array, " size"], weights: Array
) -> tuple[Scalar, Scalar]:
    def total(angles: Float[Array, " size"]) -> Array:
        return jnp.sum(weights * _to_tails(model, angles))

    origin, slopes = jax.value_and_grad(total)(angles)
    return origin, jnp.sqrt((jnp.sum(slopes**2) + 1 / problem.n_obs) / problem.n_obs)


def _frame_of_effects(
    model: Model, problem: Problem, angles: Float[Array, " size"], weights: Array
) -> tuple[Scalar, Scalar]:
    best = problem.likelihood.regression(_to_tails(model, angles))
    variance = best.sigma2 * jnp.sum(weights * solve_normal_equations(best.precision, weights))
    return jnp.sum(weights * best.coefficients), jnp.sqrt(jnp.where(variance > 0, variance, 1))


_COEFFICIENT = _Kind(_coefficient, _frame_of_tails, 1.7)
_EFFECT = _Kind(_effect, _frame_of_effects, 4.0)


def _starts(
    model: Model, problem: Problem, seen: Minima, drop: Array
) -> tuple[Float[Array, " size"], Scalar, Float[Array, "starts size"], Bool[Array, " starts"]]:
    """The maximum's tails and cost; the angles of it and of the rivals farthest from all others."""
    tails = jax.vmap(lambda point: to_tails(model, flip(model, point)))(seen.points)
    angles = jax.vmap(partial(_to_angles, model, problem.n_obs))(tails)
    best = jnp.argmin(seen.values)
    distances = jnp.where(seen.values < seen.values[best] + drop, jnp.inf, 0)
    places = [best]
    active = [problem.wanted]
    for _ in range(_STARTS - 1):
        squares = problem.n_obs * jnp.sum((angles - angles[places[-1]][None]) ** 2, axis=1)
        distances = jnp.fmin(distances, squares)
        places.append(jnp.argmax(distances))
        active.append(problem.wanted & (distances.max() > _APART**2))
    # Not `cost`: a maximum at an AR unit root is on the very edge of the feasible region, and
    # rounding can put it outside when it is evaluated again.
    lowest = -problem.likelihood.for_search().loglik(tails[best])
    return tails[best], lowest, angles[jnp.array(places)], jnp.array(active)


def _second_starts(model: Model, problem: Problem, has_rivals: Array, ends: Minima) -> Starts:
    """For each end: again if it stalled, from further in if it is on the edge, and from other ends.

    A whole side of the angles' box maps to one corner of the region, and can hold a search there.
    And a set that touches the edge, or has several peaks, may have lobes that only they found.
    """
    count = problem.n_obs
    tails = jax.vmap(partial(_to_tails, model))(ends.points)
    inside = jax.vmap(partial(_to_angles, model, count, depth=0.5))(tails)
    on_the_edge = (jnp.abs(jnp.sin(ends.points)).max(axis=1) > 1 - 0.1 / count) & (model.size > 1)
    distances = jnp.sum((tails[:, None] - tails[None]) ** 2, axis=2)
    farthest = ends.points[jnp.argsort(-distances, axis=1)[:, : _STARTS - 2]]
    has_lobes = jnp.full_like(on_the_edge, on_the_edge.any() | (has_rivals & (model.size > 1)))
    points = jnp.concatenate([ends.points[:, None], inside[:, None], farthest], axis=1)
    active = jnp.column_stack([~ends.converged, on_the_edge, *[has_lobes] * (_STARTS - 2)])
    return Starts(points, None, active & problem.wanted)


def _lowest(found: Minima, before: Minima) -> Minima:
    """It has converged if any search that came as far has."""
    every = jax.tree.map(lambda new, old: jnp.concatenate([old[None], new]), found, before)
    best = jnp.argmin(every.values)
    as_far = every.values < every.values[best] + BARRIER / 10
    return Minima(every.points[best], every.values[best], jnp.any(every.converged & as_far))


def ar_margin(model: Model, like: Array) -> float:
    """By which AR reflections stay within 1, so that the likelihood keeps its digits."""
    return epsilon(like) ** (0.35 if model.reml else 0.4)


def _to_tails(model: Model, angles: Float[Array, " size"]) -> Array:
    def of_block(limit: float, block: Array) -> Array:
        return step_up(limit * jnp.sin(block))

    of_ar = partial(of_block, 1 - ar_margin(model, angles))
    return by_kind(model, angles, of_ar, partial(of_block, 1.0))


def _to_angles(
    model: Model, count: Array, tails: Float[Array, " size"], depth: float = 0.1
) -> Array:
    """Roots move in by `depth` over the count, since on the edge every gradient vanishes.

    An AR root does so only where the likelihood is flat: at 1, under REML with a mean.
    """
    inner = 1 - depth / count

    def of_ar(tail: Array) -> Array:
        lowest = -inner if model.reml and model.include_mean else -1
        return jnp.arcsin(jnp.clip(step_down(tail) / (1 - ar_margin(model, tail)), lowest, 1))

    def of_ma(tail: Array) -> Array:
        return jnp.arcsin(jnp.clip(step_down(scale_roots(tail, inner)), -1, 1))

    return by_kind(model, tails, of_ar, of_ma)
