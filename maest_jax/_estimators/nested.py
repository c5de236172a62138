"""Exact maximum likelihood at every nested order, and the best of them by a criterion."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._process.likelihood import Sample
from .._process.model import Model
from .._search.bfgs import Minima
from .._search.plan import free_coefficients, lattice
from .._search.problem import Problem, profile_at, to_tails
from .._search.rounds import Options, search
from .conclusion import classify, describe, in_user_terms
from .frame import blank_failed
from .preparation import Given, Standardised, prepare
from .result import Fit, Status, first_status, information_criterion


class Selection(NamedTuple):
    fit: Fit  # zero-padded to the largest orders
    chosen: Array
    logliks: Array  # one for each node of the lattice, as are the statuses
    statuses: Array


def select_order(model: Model, samples: Sample, criterion: str, cov: str, effort: int) -> Selection:
    """One search of a batch serves all orders up to the model's, each from smaller ones."""
    smallest = Model(include_mean=model.include_mean, regressors=model.regressors)
    problems, standardised = prepare(model, samples, smallest.least_length, Given())
    tables = search(model, problems, Options(effort, every_node=True))
    return jax.vmap(partial(_choose, model, criterion, cov))(problems, standardised, tables)


def _choose(
    model: Model, criterion: str, cov: str, problem: Problem, own: Standardised, table: Minima
) -> Selection:
    units = own.units
    free = np.array([free_coefficients(model, node) for node in lattice(model)])
    tails = jax.vmap(partial(to_tails, model))(table.points)

    def judge(entry: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        best = profile_at(model, entry[0], problem.data)
        return (
            best.loglik,
            best.n_obs,
            classify(model, entry[0], problem.n_obs, entry[1], best.loglik),
        )

    logliks, counts, statuses = lax.map(judge, (tails, table.converged))
    n_params = jnp.asarray(
        free.sum(axis=1) + model.include_mean + model.regressors + 1, counts.dtype
    )
    statuses = first_status((counts < n_params, Status.TOO_SHORT), otherwise=statuses)
    statuses = jnp.where(problem.wanted, statuses, units.status)
    scores = information_criterion(criterion, logliks, counts, n_params)
    chosen = jnp.argmin(jnp.where(statuses <= int(Status.BOUNDARY), scores, jnp.inf))
    fit = describe(
        model, problem, tails[chosen], table.converged[chosen], cov, jnp.asarray(free)[chosen]
    )
    logliks = blank_failed(statuses, logliks - counts * jnp.log(units.scale))
    return Selection(in_user_terms(model, fit, own), chosen, logliks, statuses)
