"""The search for the exact likelihood's maximum, which follows a `plan` up the nested orders."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._kernels.polynomials import multiply_tails
from .._machinery.arrays import epsilon, row_of, select, with_row
from .._process.model import Model, join
from . import pruning
from .bfgs import Minima, Starts, Stopping, minimise, tight_stopping
from .optax_driver import minimise_with
from .plan import Candidate, Plan, lattice, make_plan
from .problem import (
    Problem,
    flip,
    fold,
    harmless,
    hold,
    inverse_hessian,
    objective,
    to_point,
    to_tails,
)
from .rounds import Proposal, search_in_rounds
from .starts import is_clear_of_the_circle, pull_inside, reduce_order

if TYPE_CHECKING:
    from optax import GradientTransformation

_ROUGH_DECREMENT = 1e-3  # enough for an optimum that only seeds larger models
_ROUGH_EVALUATIONS = 50
_QUICK_DECREMENT = 1e-6
# If no smaller order is within reach, a start on the unit circle is polished only if its log-
# likelihood is at most this far below that fit's.
_SETTLED_REACH = 3.0


class Options(NamedTuple):
    effort: int = 1
    optimizer: "GradientTransformation | None" = None
    every_node: bool = False  # find each nested model's maximum as well
    quick: bool = False  # stop at a thousandth of a standard error, and give up on a ridge


class Progress(NamedTuple):
    table: Minima  # a row for each node
    evidence: pruning.Evidence
    seen: Minima | None = None  # if asked for: all that the last two rounds polished


def search(model: Model, problems: Problem, options: Options, plan: Plan | None = None) -> Minima:
    """For each of a batch of series, the best point at each node of the lattice.

    Only the first round's node is exact, unless `every_node`. The plan is by default the model's.
    """
    plan = plan or make_plan(model, options.effort, options.every_node)
    return _follow(model, options, plan, problems, None).table


def search_with_rivals(model: Model, problems: Problem, plan: Plan) -> Minima:
    """For each series, the best point and the other maxima that the last two rounds met."""
    shape = len(problems.n_obs), 2 * (1 + plan.reach.shape[1])
    end = _follow(model, Options(), plan, problems, _unknown(model, shape, problems.n_obs))
    best = jax.tree.map(lambda leaf: leaf[:, plan.node[0], None], end.table)
    seen: Minima = jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=1), best, end.seen)
    return seen


def _follow(
    model: Model, options: Options, plan: Plan, problems: Problem, seen: Minima | None
) -> Progress:
    shape = len(problems.n_obs), len(lattice(model))
    # The node without coefficients has nothing to converge to.
    is_first = jnp.broadcast_to(jnp.arange(shape[1]) == 0, shape)
    table = _unknown(model, shape, problems.n_obs)._replace(converged=is_first)
    return search_in_rounds(
        _Climb(model, options, plan, problems.n_obs.dtype),
        problems._replace(likelihood=problems.likelihood.for_search()),
        Progress(table, pruning.no_evidence(shape[0], plan), seen),
        problems.wanted,
        partial(minimise, fold=fold)
        if options.optimizer is None
        else partial(minimise_with, options.optimizer),
        proposals_are_costly=plan.family is not None,
    )


def _unknown(model: Model, shape: tuple[int, int], like: Array) -> Minima:
    points = jnp.zeros((*shape, model.size), like.dtype)
    return Minima(points, jnp.full(shape, jnp.inf, like.dtype), jnp.zeros(shape, bool))


class _Climb(NamedTuple):
    """A round's starts are the incumbent, and then the best candidate of each family."""

    model: Model
    options: Options
    tables: Plan
    dtype: np.dtype

    @property
    def plan(self) -> Plan:
        """Made anew in each trace: one that a later `vmap` starts could not see an earlier's."""

        def as_traced(column: Array | np.ndarray) -> Array:
            return jnp.asarray(column, self.dtype if column.dtype.kind == "f" else None)

        plan: Plan = jax.tree.map(as_traced, self.tables)
        return plan

    def objective(self, point: Array, problem: Problem) -> Array:
        if self.options.optimizer is not None:  # whose steps we cannot fold
            point = harmless(point, problem)
        return objective(point, problem.likelihood)

    def lanes(self, problems: Problem) -> int:
        return problems.likelihood.lanes()

    def propose(self, number: Array, problem: Problem, progress: Progress) -> Proposal:
        model = self.model
        round_ = row_of(self.plan, number)
        table = progress.table
        count = problem.n_obs

        opening = closed_form = _closed_form(model, problem, round_.free)
        if problem.start is not None:
            opening = jnp.where(jnp.isfinite(problem.start).all(), problem.start, closed_form)
        opening = hold(model, opening, problem.held, _reflection_limit(count))
        nested = jnp.where(round_.nested, table.values, jnp.inf)
        best_nested = table.points[jnp.argmin(nested)]
        incumbent = jnp.where(number == 0, to_point(model, opening), best_nested)

        # How far below the best log-likelihood a start may be and still be polished.
        is_settled = pruning.is_settled(self.plan, progress.evidence)
        reach = jnp.where(is_settled, _SETTLED_REACH, round_.reach * (10 + 0.1 * count))
        ceilings = reach + (nested.min() if self.options.every_node else table.values.min())
        optima = jax.vmap(partial(to_tails, model))(table.points)
        bases = jnp.concatenate([optima, closed_form[None]])
        if round_.family is None:  # a start's first evaluation screens it
            points = jax.vmap(partial(self._place, round_, problem, bases))(round_.candidates)
            values = jnp.full_like(ceilings, jnp.inf)
            active = jnp.arange(len(points), dtype=jnp.int32) < round_.count
            limits = jnp.append(jnp.inf, ceilings)
        else:
            points, values = self._screen(round_, problem, bases)
            active = values < ceilings
            limits = None

        points = jnp.concatenate([incumbent[None], points])
        hessians = jax.vmap(lambda point: inverse_hessian(model, point, round_.free, count))(points)
        starts = Starts(points, hessians, jnp.append(round_.is_final, active), limits)
        stopping = self._stopping(round_, count, table)
        return Proposal(starts, stopping, notes=jnp.append(nested.min(), values))

    def keep(
        self, number: Array, problem: Problem, progress: Progress, proposal: Proposal, found: Minima
    ) -> tuple[Progress, Array]:
        model = self.model
        plan = self.plan
        round_ = row_of(plan, number)
        count = problem.n_obs

        values = jnp.where(proposal.starts.active, found.values, proposal.notes)
        # A start that only matches the incumbent must not displace it for a rounding error.
        winner = jnp.argmin(values.at[0].add(-tight_stopping(count).noise))
        best = found.points[winner]
        point = self._within_node(round_, flip(model, best))
        entry = Minima(point, values[winner], found.converged[winner])
        table = with_row(progress.table, round_.node, entry)
        seen = progress.seen and select(
            round_.probes, progress.seen, jax.tree.map(_pushed, found, progress.seen)
        )
        first = pruning.of_the_first_fit(model, plan, problem, entry._replace(points=best))
        margin = entry.values - progress.table.values.min()
        later = pruning.with_a_probe(plan, round_, progress.evidence, margin)
        evidence = select(number == 0, first, later)
        return Progress(table, evidence, seen), pruning.next_round(plan, number, evidence)

    def _within_node(self, round_: Plan, point: Array) -> Array:
        used = round_.free | self.model.is_held if self.model.held else round_.free
        return jnp.where(used, point, 0)

    def _place(self, round_: Plan, problem: Problem, bases: Array, candidate: Candidate) -> Array:
        model = self.model
        limit = _reflection_limit(problem.n_obs)
        parts = bases[candidate.base], candidate.factors, candidate.gains
        blocks = zip(*(model.split(jnp.asarray(part)) for part in parts), strict=True)
        products = ((multiply_tails(a, b)[: len(a)], gain) for a, b, gain in blocks)
        tails = join(pull_inside(tail, limit, gain) for tail, gain in products)
        return self._within_node(round_, to_point(model, hold(model, tails, problem.held, limit)))

    @jax.named_scope("screen")
    def _screen(self, round_: Plan, problem: Problem, bases: Array) -> tuple[Array, Array]:
        """The best member of each family, and its value."""

        def consider(number: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            candidate, family = row_of((round_.candidates, round_.family), number)
            point = self._place(round_, problem, bases, candidate)
            value = self.objective(point, problem)
            known = row_of(best, family)
            return with_row(best, family, select(value < known[1], (point, value), known))

        values = jnp.full_like(round_.reach, jnp.inf)
        none = jnp.zeros((len(values), self.model.size), values.dtype), values
        # Both depend on the series from the start, or `vmap` would trace the loop twice.
        start = select(problem.wanted, none, none)
        return lax.fori_loop(jnp.int32(0), round_.count, consider, start)

    def _stopping(self, round_: Plan, count: Array, table: Minima) -> Stopping:
        short = tight_stopping(count, _ROUGH_EVALUATIONS)
        rough = short._replace(decrement=jnp.full_like(count, _ROUGH_DECREMENT))
        final = tight_stopping(count)
        if self.options.quick:
            final = short._replace(decrement=jnp.full_like(count, _QUICK_DECREMENT))
        stopping: Stopping = select(round_.is_final & ~round_.explores, final, rough)
        # Next to the unit circle, distinct maxima lie too close together to tell apart from afar.
        known = row_of(table, round_.node)
        tails = to_tails(self.model, known.points)
        alone = is_clear_of_the_circle(self.model, tails, count, pruning.ISOLATED_ROOT_MARGIN)
        return stopping._replace(known=(known.points, jnp.where(alone, known.values, jnp.inf)))


def _pushed(latest: Array, seen: Array) -> Array:
    """The rows of the last two rounds, once this one's are added."""
    return jnp.concatenate([latest, seen[: len(latest)]])


def _closed_form(model: Model, problem: Problem, free: Array) -> Array:
    blocks = reduce_order(problem.pilot.tail, *model.split(free)[:2])
    seasonal = jnp.zeros(model.seasonal_p + model.seasonal_q, problem.n_obs.dtype)
    limit = _reflection_limit(problem.n_obs)
    return join([*(pull_inside(tail, limit) for tail in blocks), seasonal])


def _reflection_limit(count: Array) -> Array:
    """Starts stay just inside the circle, on which the gradient across it always vanishes."""
    return 1 - jnp.maximum(0.25 / count, epsilon(count) ** 0.5)
