"""From series as they were given to the problems that the search for a maximum takes."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._kernels.polynomials import convolve, monic
from .._machinery.arrays import resize, safe_divide
from .._machinery.batching import IN_CACHE, chunk_size, map_chunks
from .._process.likelihood import Data, Sample, arrange
from .._process.model import Model
from .._search.problem import Problem
from .._search.starts import fit_pilot
from .frame import Units, standardise
from .regressors import Design, orthogonalise
from .result import Status, first_status


class Given(NamedTuple):
    """Tails for each series, beside its data."""

    starts: Array | None = None  # not finite where there is none
    held: Array | None = None


class Standardised(NamedTuple):
    """What takes a problem's solution back to the user's terms."""

    units: Units
    design: Design | None


def prepare(
    model: Model, samples: Sample, least_length: int, given: Given, free: Array | None = None
) -> tuple[Problem, Standardised]:
    """Screen, standardise and transform a batch of series, and fit their pilot autoregressions."""
    size = chunk_size(samples.values.shape[1], IN_CACHE)
    return map_chunks(partial(_prepare_one, model, least_length, free), (samples, given), size)


def _prepare_one(
    model: Model, least_length: Array | int, free: Array | None, sample: Sample, given: Given
) -> tuple[Problem, Standardised]:
    values, observed, length = sample.values, sample.observed, sample.length
    unknowns = len(model.differencing)
    valid = None if observed is None and length is None else sample.valid
    own_mean, own_size, design = has_mean(model, sample), None, None
    if free is not None:
        own_size = free.sum(dtype=jnp.int32).astype(values.dtype)
        effects = jnp.int32(own_mean) + model.regressors
        least_length = jnp.maximum(free.sum(dtype=jnp.int32) + effects + 1, 2)
    x, units = standardise(values, False if unknowns else own_mean, valid)
    available = sample.valid.sum(dtype=jnp.int32) - unknowns
    if sample.regressors is not None:
        fills_a_gap = (jnp.abs(sample.regressors[: model.fills]) > 0).any(axis=1)
        available -= fills_a_gap.sum(dtype=jnp.int32)
        sample, units, design = orthogonalise(model, replace(sample, values=x), units, own_mean)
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
    differences = lax.stop_gradient(_differenced(model, sample))
    pilot = fit_pilot(differences, count, model.p + model.q, own_size)
    problem = Problem(arrange(sample, *model.lags), count, pilot, wanted, *given)
    return problem, Standardised(units._replace(status=status), design)


def has_mean(model: Model, data: Data) -> Array | bool:
    own = data.has_mean if isinstance(data, Sample) else None
    return model.include_mean if own is None else own


def _differenced(model: Model, sample: Sample) -> Array:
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
    return jnp.where(whole & has_mean(model, sample), differences - mean, differences)
