"""Exact maximum likelihood for a panel."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from .._estimators.fixed import Fixed
from .._estimators.mle import maximise
from .._estimators.preparation import Given
from .._estimators.result import Fit
from .._likelihoods.interface import Sample
from .._process.differencing import integrate
from .._process.model import Model
from .._running.executables import call
from .._search.lattice import Options
from .._search.plan import Plan, make_plan
from .._tables.panel import Panel
from .float32 import fit_in_float32
from .jobs import Job, run_jobs
from .padding import free_parameters, pad_tails, shared_model, unpad


def fit_exact(
    panel: Panel,
    fixed: Fixed,
    parameters: np.ndarray,
    cov: str,
    effort: int,
    progress: bool,
    starts: np.ndarray | None = None,
    dtype: str = "float64",
) -> Fit:
    """`parameters` has a row for each series, in which only the fixed ones count."""
    model = fixed.reduced
    panel = without_fixed_effects(panel, fixed, parameters)
    held = parameters[:, : model.size] * model.signs if model.held else None

    def work(job: Job) -> Fit:
        given = Given(job.own(starts, np.nan), job.own(held))
        fit_samples = partial(_fit_chunk, job, given, cov, effort)
        # Kalman's filter needs float64's digits to difference a series across its gaps.
        if dtype == "float64" or len(job.model.differencing):
            fit = fit_samples(job.samples)
        else:
            fit = _with_held(fit_in_float32(fit_samples, job.model, job.samples), model, given.held)
        return fit.replace(loglik=fit.loglik + job.shifts)

    return fixed.complete(run_jobs(work, panel, model, progress), parameters)


def _with_held(fit: Fit, model: Model, held: Any) -> Fit:
    """Fixed coefficients get back the digits that float32 rounded off."""
    if held is None:
        return fit
    exact = np.where(model.is_held, held * model.signs, np.nan)

    def restored(rounded: Any, sign: int) -> np.ndarray:
        values = exact[:, model.signs == sign]
        return np.where(np.isnan(values + rounded), rounded, values)

    return fit.replace(ar=restored(fit.ar, -1), ma=restored(fit.ma, 1))


def _fit_chunk(job: Job, given: Given, cov: str, effort: int, samples: Sample) -> Fit:
    model = job.model
    small = job.chunk.small
    plan = None
    shared = shared_model(model) if small and samples.length is not None else None
    if shared is not None:
        plan = make_plan(shared, effort, False, model.orders)
        given = jax.tree.map(lambda tails: pad_tails(tails, model, shared), given)
        free: Any = free_parameters(shared, model, len(samples.values))
        given = given._replace(free=free)

    def batched(samples: Sample, given: Given, plan: Plan | None) -> Fit:
        return maximise(shared or model, samples, cov, Options(effort), given, plan)

    key = maximise, shared or model, cov, effort
    x64 = samples.values.dtype == np.float64
    fit: Fit = call(key, batched, samples, given, plan, small=small, x64=x64)
    return fit if shared is None else unpad(fit, model, shared)


def without_fixed_effects(panel: Panel, fixed: Fixed, parameters: np.ndarray) -> Panel:
    if not fixed.effects:
        return panel
    model = fixed.model
    values = panel.values
    effects = np.where(np.isin(np.arange(model.n_parameters), fixed.places), parameters, 0)
    means, beta = np.split(effects[:, model.size :], [int(model.include_mean)], axis=1)
    if model.include_mean:
        growth = integrate(np.ones((1, panel.lengths.max())), model)[0]
        values = values - np.repeat(means, panel.lengths) * growth[panel.positions]
    if panel.regressors is None:
        return replace(panel, values=values)
    values = values - panel.regression_effects(beta)
    return replace(panel, values=values, regressors=panel.regressors.only(fixed.free_regressors))
