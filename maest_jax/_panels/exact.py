"""Exact maximum likelihood for a panel."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from .._estimators.fixed import Fixed
from .._estimators.mle import maximise
from .._estimators.preparation import Given
from .._estimators.result import Fit
from .._process.likelihood import Sample
from .._running.executables import call
from .._search.plan import Plan, make_plan
from .._search.rounds import Options
from .._search.starts import settling_length
from .._tables.panel import Panel
from .differencing import integrate
from .jobs import Job, run_jobs
from .padding import pad_tails, shared_model, unpad
from .stages import maximise_in_stages


def fit_exact(
    panel: Panel,
    fixed: Fixed,
    parameters: np.ndarray,
    cov: str,
    effort: int,
    progress: bool,
    starts: np.ndarray | None = None,
) -> Fit:
    """`parameters` has a row for each series, in which only the fixed ones count."""
    model, panel = fixed.reduced, without_fixed_effects(panel, fixed, parameters)
    held = parameters[:, : model.size] * model.signs if model.held else None
    shortest = panel.lengths.min() - len(model.differencing)

    def work(job: Job) -> Fit:
        given = Given(job.own(starts, np.nan), job.own(held))
        fit = _fit_chunk(job, given, cov, effort, shortest)
        return fit.replace(loglik=fit.loglik + job.shifts)

    return fixed.complete(run_jobs(work, panel, model, progress), parameters)


def _fit_chunk(job: Job, given: Given, cov: str, effort: int, shortest: int) -> Fit:
    model, samples, small, plan = job.model, job.samples, job.chunk.small, None
    shared = shared_model(model) if small and samples.length is not None else None
    is_free = given.starts is None and given.held is None
    if shared is None and is_free and model.size and shortest >= settling_length(model):
        return maximise_in_stages(model, samples, cov, effort, small)
    if shared is not None:
        has_mean: Any = np.full(len(samples.values), model.include_mean)
        samples = replace(samples, by_filter=True, has_mean=has_mean)
        plan = make_plan(shared, effort, False, model.orders)
        given = jax.tree.map(lambda tails: pad_tails(tails, model, shared), given)

    def batched(samples: Sample, given: Given, plan: Plan | None) -> Fit:
        return maximise(shared or model, samples, cov, Options(effort), given, plan)

    key = maximise, shared or model, cov, effort
    fit: Fit = call(key, batched, samples, given, plan, small=small)
    return fit if shared is None else unpad(fit, model, shared)


def without_fixed_effects(panel: Panel, fixed: Fixed, parameters: np.ndarray) -> Panel:
    if not fixed.effects:
        return panel
    model, values = fixed.model, panel.values
    effects = np.where(np.isin(np.arange(model.n_parameters), fixed.places), parameters, 0)
    means, beta = np.split(effects[:, model.size :], [int(model.include_mean)], axis=1)
    if model.include_mean:
        growth = integrate(np.ones((1, panel.lengths.max())), model)[0]
        values = values - np.repeat(means, panel.lengths) * growth[panel.positions]
    if panel.regressors is None:
        return replace(panel, values=values)
    values = values - panel.regression_effects(beta)
    return replace(panel, values=values, regressors=panel.regressors.only(fixed.free_regressors))
