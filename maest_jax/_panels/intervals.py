"""Profile-likelihood and bootstrap intervals for a panel's models."""

import dataclasses
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from .._estimators.fixed import Fixed
from .._estimators.preparation import Given
from .._estimators.profiles import profile_intervals
from .._process.differencing import integrate
from .._process.model import Model
from .._process.simulation import colour
from .._running.executables import call
from .._search.plan import make_plan
from .._tables.panel import Panel
from .chunks import padded_widths
from .exact import fit_exact, without_fixed_effects
from .jobs import Job, Shapes, run_jobs
from .models import STRUCTURE, Models
from .padding import free_parameters, pad_columns

_SHAPES = Shapes(height=64, height_with_gaps=64)
_BOOTSTRAP_VALUES = 1 << 22
# A bootstrap interval needs this share of its refits to be valid.
_LEAST_VALID = 0.9


def profile_panel(panel: Panel, models: Models, drops: np.ndarray, progress: bool) -> np.ndarray:
    """Of shape (series, parameters, 2). Models of different orders share one program."""
    intervals = np.full((*models.estimates.shape, 2), np.nan)
    is_alike = not np.ptp(models.structure, axis=0).any() and models.of_series(0) == models.largest
    for group_model, rows in _valid_groups(models):
        padded = models.largest._replace(
            d=group_model.d, seasonal_d=group_model.seasonal_d, period=group_model.period
        )
        fixed = Fixed(padded, models.fixed)
        parameters = models.estimates[rows]
        tails = parameters[:, : padded.size] * padded.signs
        work = partial(_profile_chunk, tails, drops[rows], None if is_alike else group_model)
        reduced = without_fixed_effects(panel.take(rows), fixed, parameters)
        found = run_jobs(work, reduced, fixed.reduced, progress, None if is_alike else _SHAPES)
        intervals[rows] = fixed.complete_intervals(found, parameters)
    return intervals


def _profile_chunk(
    tails: np.ndarray, drops: np.ndarray, nested: Model | None, job: Job
) -> np.ndarray:
    model = job.model
    samples = job.samples
    plan = None
    free: Any = None
    if nested is not None:
        free = free_parameters(model, nested, len(samples.values))
        plan = make_plan(model, 1, False, nested.orders) if model.size else None
    given = Given(job.own(tails), job.own(tails) if model.held else None, free)
    arguments = samples, given, job.own(drops, 1), plan
    batched = partial(profile_intervals, model)
    return call((profile_intervals, model), batched, *arguments, small=job.chunk.small)


def bootstrap_panel(
    panel: Panel, models: Models, level: float, reps: int, seed: int, progress: bool
) -> np.ndarray:
    """Quantiles of the estimates of series drawn from each model, with its gaps and regressors."""
    intervals = np.full((*models.estimates.shape, 2), np.nan)
    for group_model, members in _valid_groups(models):
        used = models.is_used[members[0]]
        size = max(_BOOTSTRAP_VALUES // (reps * panel.lengths[members].max()), 1)
        for rows in np.split(members, range(size, len(members), size)):
            values = np.concatenate(
                [_draw(panel, models, group_model, row, reps, seed) for row in rows]
            )
            drawn = dataclasses.replace(panel.take(rows.repeat(reps)), values=values)
            parameters = models.estimates[np.ix_(rows.repeat(reps), used)]
            fit = fit_exact(
                drawn, Fixed(group_model, models.fixed), parameters, "expected", 1, progress
            )
            estimates = np.where(fit.ok[:, None], Models.alike(group_model, fit).estimates, np.nan)
            by_series = estimates.reshape(len(rows), reps, used.sum())
            intervals[np.ix_(rows, used)] = _quantiles(by_series, level)
    return intervals


def _draw(panel: Panel, models: Models, model: Model, row: int, reps: int, seed: int) -> np.ndarray:
    """One series' replications, one after another."""
    ar, ma, mean, sigma2 = (field[row] for field in models.parameters)
    one = panel.take(np.array([row]))
    needed = one.lengths + len(ma)
    noise = np.random.default_rng([seed, row]).standard_normal((reps, *needed))
    noise = pad_columns(noise, int(padded_widths(needed)[0]))

    def coloured(noise: Array, ar: Array, ma: Array) -> Array:
        return jax.vmap(colour, (0, None, None))(noise, ar, ma)

    errors = call(colour, coloured, noise, ar, ma)[:, : len(one.values)]
    series = integrate(mean + np.sqrt(sigma2) * errors, model)
    if models.fit.beta is not None:
        series = series + one.regression_effects(models.fit.beta[[row]])
    return np.where(np.isnan(one.values), np.nan, series).ravel()


def _quantiles(estimates: np.ndarray, level: float) -> np.ndarray:
    enough = np.mean(~np.isnan(estimates), axis=1, keepdims=True) >= _LEAST_VALID
    shares = (1 - level) / 2, (1 + level) / 2
    ends = np.nanquantile(np.where(enough, estimates, 0), shares, axis=1, method="weibull")
    return np.where(enough.mT, np.moveaxis(ends, 0, -1), np.nan)


def _valid_groups(models: Models) -> Iterator[tuple[Model, np.ndarray]]:
    """The series that have a fit and share their whole structure."""
    for model, rows in models.groups(STRUCTURE):
        if len(valid := rows[models.fit.ok[rows]]) and model.n_parameters:
            yield model, valid
