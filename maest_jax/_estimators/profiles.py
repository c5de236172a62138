"""Profile-likelihood intervals for a batch of series."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from .._kernels.levinson import is_stable
from .._machinery.arrays import safe_divide, safe_sqrt
from .._machinery.batching import STREAMING, absorb_vmap, chunk_size, map_chunks
from .._process.likelihood import Sample
from .._process.model import Model
from .._search.extremes import BARRIER, Extremes, Goal, ar_margin, farthest_effect, find_extremes
from .._search.plan import Plan, make_plan
from .._search.problem import Problem, profile_at
from .preparation import Given, Standardised, prepare
from .regressors import reported_effects

Intervals = Float[Array, "*series parameters 2"]


def profile_intervals(
    model: Model, samples: Sample, given: Given, drops: Array, plan: Plan | None = None
) -> Intervals:
    """The hull of the values at which the log-likelihood is within `drops` of its maximum.

    NaN where an end was not found. The plan of a nested model gives that model's intervals.
    """
    least, free = model.least_length, None if plan is None else plan.free[0]
    problems, standardised = prepare(model, samples, least, given, free)
    of_effects = jax.vmap(partial(_effect_weights, model))(standardised)
    of_tails = jnp.tile(
        _both_ways(jnp.diag(jnp.asarray(model.signs, drops.dtype))), (len(drops), 1, 1)
    )
    extremes = None
    if model.size > len(model.held) and len(drops):
        find = partial(find_extremes, model, plan or make_plan(model, 1, False))
        extremes = absorb_vmap(find)(problems, drops, of_tails, of_effects)
    size = chunk_size(samples.values.shape[1], STREAMING)
    rows = problems, standardised, drops, of_tails, of_effects, extremes
    intervals: Intervals = map_chunks(partial(_intervals, model, free), rows, size)
    return intervals


def _both_ways(weights: Array) -> Array:
    return jnp.stack([-weights, weights], axis=1).reshape(2 * len(weights), weights.shape[1])


def _effect_weights(model: Model, standardised: Standardised) -> Array:
    """What gives the user's effects from those of the search."""
    kept, dtype = reported_effects(model), standardised.units.scale.dtype
    mixing = (
        jnp.eye(len(kept), dtype=dtype)
        if standardised.design is None
        else standardised.design.mixing
    )
    return _both_ways(
        jnp.zeros((len(kept), len(kept) + model.fills), dtype).at[:, kept].set(mixing)
    )


def _intervals(
    model: Model,
    free: Array | None,
    problem: Problem,
    standardised: Standardised,
    drop: Array,
    of_tails: Array,
    of_effects: Array,
    extremes: Extremes | None,
) -> Intervals:
    """At the extremes the tails need no derivative, so these formulas have the ends' own."""
    (units, design), ends = standardised, len(of_tails) + len(of_effects)
    if extremes is None:
        best = jnp.zeros(model.size, drop.dtype) if problem.held is None else problem.held
        extremes = Extremes(
            best, jnp.tile(best, (ends, 1)), jnp.ones(ends, drop.dtype), jnp.ones(ends, bool)
        )
    highest = profile_at(model, extremes.best, problem.data).loglik
    is_fixed = np.repeat(model.is_held, 2) | (False if free is None else jnp.repeat(~free, 2))

    def of_coefficient(end: tuple[Array, ...]) -> Array:
        """The barrier gives the profile's slope, with which its signed root goes on to the end."""
        tails, weights, scale = end
        fall = highest - profile_at(model, tails, problem.data).loglik
        root, target = safe_sqrt(2 * jnp.maximum(fall, 0)), jnp.sqrt(2 * drop)
        per_root = lax.stop_gradient(safe_divide(BARRIER * scale * root, drop - fall))
        rest = per_root * (target - root)
        # Where the region's edge stopped it, the barrier's own width takes it onto that edge.
        return jnp.sum(weights * tails) + jnp.where(fall < drop / 2, BARRIER * scale, rest)

    def of_effect(end: tuple[Array, ...]) -> Array:
        tails, weights, may_be_unbounded = end
        goal = Goal(problem.data, drop - highest, weights, drop, drop)
        at_the_wall = ~is_stable(
            -model.expand(tails)[0], (1 - 16 * ar_margin(tails)) ** (1 / model.period)
        )
        return jnp.where(
            may_be_unbounded & at_the_wall, jnp.inf, farthest_effect(model, tails, goal)
        )

    tails, scales = extremes.ends[: len(of_tails)], extremes.scales[: len(of_tails)]
    bounds = jnp.asarray(_bounds(model), drop.dtype)
    coefficients = jnp.minimum(lax.map(of_coefficient, (tails, of_tails, scales)), bounds)
    found = extremes.converged[: len(of_tails)] | (coefficients == bounds) | is_fixed
    coefficients = jnp.where(
        is_fixed, jnp.sum(of_tails * extremes.best[None], axis=1), coefficients
    )
    # At an AR unit root REML's likelihood stays finite, and says nothing of the mean.
    is_remls_mean = np.arange(len(of_effects)) < 2 * (model.reml and model.include_mean)
    effects = lax.map(of_effect, (extremes.ends[len(of_tails) :], of_effects, is_remls_mean))
    found = jnp.append(found, extremes.converged[len(of_tails) :] | jnp.isinf(effects))

    offsets = jnp.append(
        units.centre[None][: model.include_mean],
        units.centre[None][:0] if design is None else design.beta,
    )
    signs = jnp.array([[-1, 1]], drop.dtype)
    intervals = jnp.vstack(
        [
            signs * coefficients.reshape(-1, 2),
            offsets[:, None] + units.scale * signs * effects.reshape(-1, 2),
        ]
    )
    return jnp.where(
        problem.wanted & found.reshape(-1, 2).all(axis=1, keepdims=True), intervals, jnp.nan
    )


def _bounds(model: Model) -> np.ndarray:
    """On minus each coefficient and on the coefficient itself, within the stable region.

    They are reached where every root is at 1 or -1.
    """
    bounds = []
    for order, sign in zip(model.orders, (-1, 1, -1, 1), strict=True):
        corners = [
            sign * np.atleast_1d(np.poly([1] * ones + [-1] * (order - ones)))[1:]
            for ones in range(order + 1)
        ]
        bounds.append(np.column_stack([-np.min(corners, axis=0), np.max(corners, axis=0)]).ravel())
    return np.concatenate(bounds)
