"""`maximise` as separate programs, so that the wide search is compiled only when it is needed."""

from collections.abc import Callable, Hashable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from .._estimators.conclusion import conclude
from .._estimators.preparation import Given, Standardised, prepare
from .._estimators.result import Fit
from .._machinery.shapes import Tree
from .._process.likelihood import Sample
from .._process.model import Model
from .._running.executables import call
from .._search.plan import Plan, make_plan
from .._search.problem import Problem
from .._search.rounds import Options, Progress, Proposal, Round, next_round, no_progress


def maximise_in_stages(model: Model, samples: Sample, cov: str, effort: int, small: bool) -> Fit:
    def stage(function: Callable[..., Tree], *settings: Hashable) -> Callable[..., Tree]:
        bound = partial(function, model, *settings)
        return partial(call, (function, model, settings), bound, small=small)

    plan, number = make_plan(model, effort, False), 0
    rounds = len(plan.node)
    problems, units, progress, proposals = stage(_open, effort)(samples)
    while number < rounds:
        row = jax.tree.map(partial(np.take, indices=number, axis=0), plan)
        if number:
            proposals = stage(_propose, effort)(row, problems, progress)
        progress = stage(_polish, effort)(row, number == 0, problems, progress, proposals)
        number = int(next_round(number, rounds, progress))
    fits: Fit = stage(conclude, cov)(problems, units, progress.table)
    return fits


def _open(
    model: Model, effort: int, samples: Sample
) -> tuple[Problem, Standardised, Progress, Proposal]:
    problems, units = prepare(model, samples, model.least_length, Given())
    row = jax.tree.map(lambda column: jnp.asarray(column[0]), make_plan(model, effort, False))
    first = Round(model, Options(effort), row, jnp.asarray(True))
    progress = no_progress(model, problems)
    return problems, units, progress, first.propose(problems, progress, screen=False)


def _propose(
    model: Model, effort: int, row: Plan, problems: Problem, progress: Progress
) -> Proposal:
    return Round(model, Options(effort), row, jnp.asarray(False)).propose(problems, progress)


def _polish(model: Model, effort: int, row: Plan, is_first: Array, *state: PyTree) -> Progress:
    return Round(model, Options(effort), row, is_first).polish(*state)
