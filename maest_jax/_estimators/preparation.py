"""From series as they were given to the problems that the search for a maximum takes."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._kernels.polynomials import convolve, monic
from .._likelihoods.choice import choose_route
from .._likelihoods.interface import Sample
from .._machinery.arrays import count_of, resize, safe_divide
from .._machinery.batching import cached_chunk_size, map_chunks
from .._process.model import Model
from .._search.problem import Problem
from .._search.starts import fit_pilot
from .frame import Units, standardise
from .regressors import Design, orthogonalise
from .result import Status, first_status


class Given(NamedTuple):
    """What is known of each series beside its data."""

    starts: Array | None = None  # tails; not finite where there is none
    held: Array | None = None  # tails
    free: Array | None = None  # of the reported parameters; those of a nested model, say


class Standardised(NamedTuple):
    """What takes a problem's solution back to the user's terms."""

    units: Units
    design: Design | None


@jax.named_scope("prepare")
def prepare(
    model: Model, samples: Sample, given: Given, least_length: int | None = None
) -> tuple[Problem, Standardised]:
    """Screen, standardise and transform a batch of series, and fit their pilot autoregressions.

    By default a series needs one more value than it has free parameters.
    """
    size = cached_chunk_size(*samples.values.shape)
    return map_chunks(partial(_prepare_one, model, least_length), (samples, given), size)


def _prepare_one(
    model: Model, least_length: Array | int | None, sample: Sample, given: Given
) -> tuple[Problem, Standardised]:
    values = sample.values
    observed = sample.observed
    unknowns = len(model.differencing)
    valid = None if observed is None and sample.length is None else sample.valid

    free = given.free
    has_mean: Array | bool = model.include_mean
    constant = pilot_size = design = None
    if free is not None:
        pilot_size = free[: model.p + model.q].sum(dtype=values.dtype)
        if model.include_mean:
            has_mean = free[model.size]
            constant = has_mean.astype(values.dtype)
    if model.held:
        moves = ~np.isin(np.arange(model.n_parameters), model.held)
        free = jnp.asarray(moves) if free is None else free & moves
    if least_length is None:
        least_length = model.least_length if free is None else jnp.maximum(count_of(free) + 1, 2)

    x, units = standardise(values, False if unknowns else has_mean, valid)
    available = count_of(sample.valid) - unknowns
    if sample.regressors is not None:
        available -= count_of((jnp.abs(sample.regressors[: model.fills]) > 0).any(axis=1))
        sample, units, design = orthogonalise(model, replace(sample, values=x), units, has_mean)
        x = sample.values
    too_short = (available < least_length) & (units.status != int(Status.NONFINITE))
    status = first_status((too_short, Status.TOO_SHORT), otherwise=units.status)
    if given.held is not None:
        finite = jnp.isfinite(given.held).all()
        status = first_status((~finite, Status.NONFINITE), otherwise=status)
        given = given._replace(held=jnp.where(finite, given.held, 0))

    wanted = status == int(Status.OK)
    sample = replace(
        sample,
        values=jnp.where(wanted, x, resize(jnp.ones(1, x.dtype), len(x))),
        observed=None if observed is None else observed | ~wanted,
        regressors=None if sample.regressors is None else jnp.where(wanted, sample.regressors, 0),
    )
    count = jnp.maximum(available, least_length).astype(x.dtype)
    differences = lax.stop_gradient(_differenced(model, sample, has_mean))
    pilot = fit_pilot(differences, count, model.p + model.q, pilot_size)
    likelihood = choose_route(model, sample).route.of(model, sample, constant)
    problem = Problem(likelihood, count, pilot, wanted, given.starts, given.held, free)
    return problem, Standardised(units._replace(status=status), design)


def _differenced(model: Model, sample: Sample, has_mean: Array | bool) -> Array:
    """The differences that the gaps leave whole, and zeros for the rest."""
    if len(model.differencing) == 0:
        return sample.values
    polynomial = monic(jnp.asarray(model.differencing, sample.values.dtype))
    valid = sample.valid.astype(polynomial.dtype)
    present = convolve(jnp.abs(polynomial), valid, len(sample.values))
    whole = present > jnp.abs(polynomial).sum() - 0.5
    differences = jnp.where(whole, convolve(polynomial, sample.values, len(sample.values)), 0)
    if not model.include_mean:
        return differences
    mean = safe_divide(differences.sum(), whole.sum(dtype=polynomial.dtype))
    return jnp.where(whole & has_mean, differences - mean, differences)
