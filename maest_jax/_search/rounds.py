"""The search for the likelihood's global maximum, which plays the rounds of a `plan`.

In a round each series proposes starts, one pool polishes them all, and each series keeps its best.
"""

import math
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._kernels.polynomials import multiply_tails
from .._machinery.arrays import epsilon, select
from .._machinery.batching import POOLED, absorb_vmap
from .._machinery.pool import lane_count, map_where
from .._machinery.shapes import Tree
from .._process.likelihood import Transformed
from .._process.model import Model, join
from .bfgs import Minima, Starts, Stopping, minimise, tight_stopping
from .optax_driver import minimise_with
from .plan import Plan, lattice, make_plan
from .problem import Problem, flip, hold, inverse_hessian, objective, to_point, to_tails
from .starts import explains_the_series, is_clear_of_the_circle, pull_inside, reduce_order

if TYPE_CHECKING:
    from optax import GradientTransformation

_ROUGH_DECREMENT = 1e-3  # enough for an optimum that only seeds larger models
_ROUGH_EVALUATIONS = 50
_BRISK_DECREMENT = 1e-6
_SOLITUDE = 10.0  # over the count: how far inside the circle a maximum has no close rival
_SETTLED_REACH = 3.0


class Options(NamedTuple):
    effort: int = 1
    optimizer: "GradientTransformation | None" = None
    every_node: bool = False  # find each nested model's maximum as well
    brisk: bool = False  # stop at a thousandth of a standard error, and give up on a ridge


class Progress(NamedTuple):
    table: Minima  # a row for each node
    settled: Array  # no other maximum needs looking for
    finished: Array  # nor does this one need confirming
    seen: Minima | None = None  # if asked for: all that the last two rounds polished


class Proposal(NamedTuple):
    """The incumbent, and then the best candidate of each family."""

    starts: Starts
    values: Array


def search(model: Model, problems: Problem, options: Options, plan: Plan | None = None) -> Minima:
    """For each of a batch of series, the best point at each node of the lattice.

    Only the first round's node is exact, unless `every_node`. The plan is by default the model's.
    """
    if len(problems.wanted) == 0:
        return _empty_tables(model, problems.n_obs)
    plan = plan or make_plan(model, options.effort, options.every_node)
    play = partial(_play, model, options, plan)
    tables: Minima = absorb_vmap(lambda own: play(own, no_progress(model, own)).table)(problems)
    return tables


def search_with_rivals(model: Model, problems: Problem, plan: Plan) -> Minima:
    """For each series, the best point and the other maxima that the last two rounds met."""
    shape, dtype = (len(problems.n_obs), 2 * (1 + plan.reach.shape[1])), problems.n_obs.dtype
    none = Minima(
        jnp.zeros((*shape, model.size), dtype),
        jnp.full(shape, jnp.inf, dtype),
        jnp.zeros(shape, bool),
    )
    end = _play(model, Options(), plan, problems, no_progress(model, problems)._replace(seen=none))
    best = jax.tree.map(lambda leaf: leaf[:, plan.node[0], None], end.table)
    seen: Minima = jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=1), best, end.seen)
    return seen


def _play(
    model: Model, options: Options, plan: Plan, problems: Problem, start: Progress
) -> Progress:
    dtype, rounds = problems.n_obs.dtype, plan.rounds[0]

    def as_played(column: Array | np.ndarray) -> Array:
        return jnp.asarray(column, dtype if column.dtype.kind == "f" else None)

    plan = jax.tree.map(as_played, plan)

    def play(carry: tuple[Array, Progress]) -> tuple[Array, Progress]:
        number, progress = carry
        round_ = Round(model, options, _row(plan, number), is_first=number == 0)
        progress = round_.polish(problems, progress, round_.propose(problems, progress))
        return next_round(number, rounds, progress), progress

    return lax.while_loop(lambda carry: carry[0] < rounds, play, (jnp.int32(0), start))[1]


def no_progress(model: Model, problems: Problem) -> Progress:
    return Progress(_empty_tables(model, problems.n_obs), ~problems.wanted, ~problems.wanted)


def next_round(number: Array | int, rounds: Array | int, progress: Progress) -> Array:
    """The batch moves on together, to the first round that any of its series needs."""
    xp = progress.settled.__array_namespace__()
    rounds_left = xp.where(progress.settled, xp.where(progress.finished, 0, 1), rounds)
    return xp.maximum(number + 1, rounds - rounds_left.max(initial=0).astype(xp.int32))


def _empty_tables(model: Model, counts: Array) -> Minima:
    """Only the node without coefficients has converged."""
    nodes = len(lattice(model))
    return Minima(
        jnp.zeros((len(counts), nodes, model.size), counts.dtype),
        jnp.full((len(counts), nodes), jnp.inf, counts.dtype),
        jnp.broadcast_to(jnp.arange(nodes) == 0, (len(counts), nodes)),
    )


class Round(NamedTuple):
    """The public methods are for the whole batch, and the others for one series."""

    model: Model
    options: Options
    plan: Plan  # its own row
    is_first: Array

    def propose(self, problems: Problem, progress: Progress, screen: bool = True) -> Proposal:
        """The first round has no candidates to `screen`, so a program for it alone need not."""
        shape, dtype = (1 + len(self.plan.reach),), problems.n_obs.dtype
        points, hessians = (jnp.zeros(shape + (self.model.size,) * axes, dtype) for axes in (1, 2))
        nothing = Proposal(Starts(points, hessians, jnp.zeros(shape, bool)), points[:, 0])
        propose, lanes = partial(self._propose, screen), lanes_for(self.model, problems)
        needed = self._needs(progress)
        proposals: Proposal = map_where(needed, propose, (problems, progress), nothing, lanes)
        return proposals

    def polish(self, problems: Problem, progress: Progress, proposals: Proposal) -> Progress:
        optimizer, lanes = self.options.optimizer, lanes_for(self.model, problems)
        solver = minimise if optimizer is None else partial(minimise_with, optimizer)
        cost = partial(objective, self.model, forward_only=optimizer is None)
        stopping = jax.vmap(self._stopping)(problems.n_obs, progress.table)
        polished = solver(cost, proposals.starts, problems.data, stopping, lanes)
        return jax.vmap(self._keep_best)(problems, progress, proposals, polished)

    def _within_node(self, point: Array) -> Array:
        used = self.plan.free | self.model.is_held if self.model.held else self.plan.free
        return jnp.where(used, point, 0)

    def _needs(self, progress: Progress) -> Array:
        return ~jnp.where(self.plan.explores, progress.settled, progress.finished)

    def _propose(self, screen: bool, problem: Problem, progress: Progress) -> Proposal:
        model, options, plan, is_first = self
        table, count = progress.table, problem.n_obs
        opening = closed_form = _closed_form(model, problem, plan.free)
        if problem.start is not None:
            opening = jnp.where(jnp.isfinite(problem.start).all(), problem.start, closed_form)
        opening = hold(model, opening, problem.held, _reflection_limit(count))
        nested = jnp.where(plan.nested, table.values, jnp.inf)
        incumbent = jnp.where(is_first, to_point(model, opening), table.points[jnp.argmin(nested)])

        optima = jax.vmap(partial(to_tails, model))(table.points)
        values = jnp.full_like(plan.reach, jnp.inf)
        points = jnp.zeros((len(values), model.size), values.dtype)
        if screen:
            bases = jnp.concatenate([optima, closed_form[None]])
            points, values = self._screen(problem, bases, (points, values))
        best = nested.min() if options.every_node else table.values.min()
        # How far below the best log-likelihood a start may be and still be polished.
        reach = jnp.where(progress.settled, _SETTLED_REACH, plan.reach * (10 + 0.1 * count))
        active = jnp.append(plan.is_final, values < best + reach)

        points = jnp.concatenate([incumbent[None], points])
        hessians = jax.vmap(lambda point: inverse_hessian(model, point, plan.free, count))(points)
        return Proposal(Starts(points, hessians, active), jnp.append(nested.min(), values))

    def _screen(
        self, problem: Problem, bases: Array, none: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """The best member of each family, and its value."""
        model, plan, limit = self.model, self.plan, _reflection_limit(problem.n_obs)

        def consider(number: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            (base, factors, gains), family = _row((plan.candidates, plan.family), number)
            parts = bases[base], factors, gains
            blocks = zip(*(model.split(jnp.asarray(own)) for own in parts), strict=True)
            products = ((multiply_tails(a, b)[: len(a)], gain) for a, b, gain in blocks)
            tails = join(pull_inside(tail, limit, gain) for tail, gain in products)
            tails = hold(model, tails, problem.held, limit)
            point = self._within_node(to_point(model, tails))
            value, known = objective(model, point, problem.data), _row(best, family)
            return _with_row(best, family, select(value < known[1], (point, value), known))

        # Both depend on the series from the start, or `vmap` would trace the loop twice.
        start = select(problem.wanted, none, none)
        return lax.fori_loop(jnp.int32(0), plan.count, consider, start)

    def _stopping(self, count: Array, table: Minima) -> Stopping:
        tight, known = tight_stopping(count), _row(table, self.plan.node)
        if self.options.brisk:
            tight = tight_stopping(count, _ROUGH_EVALUATIONS)
            tight = tight._replace(decrement=jnp.full_like(count, _BRISK_DECREMENT))
        rough = tight_stopping(count, _ROUGH_EVALUATIONS)
        rough = rough._replace(decrement=jnp.full_like(count, _ROUGH_DECREMENT))
        stopping: Stopping = select(self.plan.is_final & ~self.plan.explores, tight, rough)
        # Next to the unit circle, distinct maxima lie too close together to tell apart from afar.
        tails = to_tails(self.model, known.points)
        alone = is_clear_of_the_circle(self.model, tails, count, _SOLITUDE)
        return stopping._replace(known=(known.points, jnp.where(alone, known.values, jnp.inf)))

    def _keep_best(
        self,
        problem: Problem,
        progress: Progress,
        proposal: Proposal,
        polished: Minima,
    ) -> Progress:
        model, options, plan, is_first = self
        count, needed = problem.n_obs, self._needs(progress)
        values = jnp.where(proposal.starts.active, polished.values, proposal.values)
        # A start that only matches the incumbent must not displace it for a rounding error.
        winner = jnp.argmin(values.at[0].add(-tight_stopping(count).noise))
        found = polished.points[winner]
        point = self._within_node(flip(model, found))
        entry = Minima(point, values[winner], polished.converged[winner])
        kept = select(needed, entry, _row(progress.table, plan.node))
        table = _with_row(progress.table, plan.node, kept)
        if options.every_node:
            return progress._replace(table=table)
        seen = progress.seen
        if seen is not None:
            latest = jax.tree.map(_pushed, polished, seen)
            seen = select(needed, latest, seen)

        log_variance = 2 * entry.values / count - math.log(2 * math.pi * math.e)
        explained = explains_the_series(plan.settling_length, problem.pilot, count, log_variance)
        settled = is_first & needed & explained
        clear = entry.converged & is_clear_of_the_circle(model, to_tails(model, found), count)
        finished = progress.finished | settled & clear
        return Progress(table, progress.settled | settled, finished, seen)


def _pushed(latest: Array, seen: Array) -> Array:
    """The rows of the last two rounds, once this one's are added."""
    return jnp.concatenate([latest, seen[: len(latest)]])


def _row(tree: Tree, place: Array) -> Tree:
    return jax.tree.map(lambda leaf: lax.dynamic_index_in_dim(leaf, place, 0, False), tree)


def _with_row(tree: Tree, place: Array, row: Tree) -> Tree:
    """By selection: under `vmap` an update in place would become a slow scatter."""

    def replace(leaf: Array, new: Array) -> Array:
        return jnp.where(lax.broadcasted_iota(jnp.int32, leaf.shape, 0) == place, new[None], leaf)

    return jax.tree.map(replace, tree, row)


def _closed_form(model: Model, problem: Problem, free: Array) -> Array:
    blocks = reduce_order(problem.pilot.tail, *model.split(free)[:2])
    seasonal = jnp.zeros(model.seasonal_p + model.seasonal_q, problem.n_obs.dtype)
    limit = _reflection_limit(problem.n_obs)
    return join([*(pull_inside(tail, limit) for tail in blocks), seasonal])


def _reflection_limit(count: Array) -> Array:
    """Starts stay just inside the circle, on which the gradient across it always vanishes."""
    return 1 - jnp.maximum(0.25 / count, epsilon(count) ** 0.5)


def lanes_for(model: Model, problems: Problem) -> int:
    data = problems.data
    values = sum(leaf[0].size for leaf in jax.tree.leaves(data.values))
    if isinstance(data, Transformed):
        # A step is so short that dispatching it counts, and a long queue can fill many lanes.
        filled = min(max(len(problems.n_obs) // 16, 16), 128)
        return lane_count(values, cpu_lanes=min(filled, POOLED // (8 * values)))
    if data.observed is not None:
        return lane_count(values, model.filter_size(gaps=True))
    return lane_count(values, (1 + model.size) * model.filter_size(gaps=False))
