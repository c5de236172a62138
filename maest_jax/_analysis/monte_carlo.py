"""Simulation inside JAX: the sampling behaviour of an estimator as a differentiable function."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._estimators.frame import blank_failed
from .._estimators.result import Fit, Status, first_status
from .._machinery.arrays import first, resize, safe_divide, safe_sqrt
from .._machinery.batching import POOLED, chunk_size, map_batch, map_chunks
from .._machinery.compiling import compiled
from .._process.checks import Numbers, as_coefficients, as_floats, as_series, whole_number
from .._process.innovations import Sampler, normal
from .._process.simulation import Process, draw_noise
from .._search.starts import pull_inside

Estimator = Callable[[Array], Fit]

_REFLECTION_LIMIT = 0.999


class MonteCarlo(NamedTuple):
    """Averages over the successful replications; the last axis runs over `ar`, then `ma`."""

    estimate: Array
    bias: Array
    bias_mcse: Array
    mse: Array
    mse_mcse: Array
    n_failed: Array


def key_of(seed: Array) -> Array:
    """`jax.random.key(seed)` under JAX's default settings, whatever they now are."""
    words = jnp.stack([jnp.zeros((), jnp.uint32), jnp.asarray(seed, jnp.uint32)])
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def replicate(
    key: Array, cell: Array, rep: Array, process: Process, n_obs: int, innovations: Sampler
) -> Array:
    """The series of one replication, whose draws depend only on the key and the two numbers."""
    key = jax.random.fold_in(jax.random.fold_in(key, cell), rep)
    shape = n_obs + len(process.ma), *process.mean.shape
    return process.realise(draw_noise(key, shape, process.ma, innovations))


def apply(estimator: Estimator, y: Array, name: str = "estimator") -> Fit:
    """Call a user's estimator on one series, and make arrays of what it returns."""
    fit = estimator(y)
    if not isinstance(fit, Fit):
        raise ValueError(
            f"`{name}` must return a Fit, such as Fit(ma=...), not {type(fit).__name__}."
        )
    blocks = (-1,) + y.shape[1:] * 2
    ar, ma = (jnp.asarray(values, y.dtype).reshape(blocks) for values in (fit.ar, fit.ma))
    status = jnp.asarray(fit.status, jnp.int32)
    finite = jnp.isfinite(ar).all() & jnp.isfinite(ma).all()
    claims_success = status <= int(Status.BOUNDARY)
    status = first_status((claims_success & ~finite, Status.NONFINITE), otherwise=status)
    return fit.replace(ar=ar, ma=ma, status=status)


def larger_orders(fit: Fit, process: Process) -> tuple[int, int]:
    return max(len(fit.ar), len(process.ar)), max(len(fit.ma), len(process.ma))


def align(fit: Fit, process: Process) -> tuple[Array, Array]:
    """The estimated and the true coefficients as vectors, zero-padded to the larger orders."""
    p, q = larger_orders(fit, process)
    return pad_coefficients(fit.ar, fit.ma, p, q), pad_coefficients(process.ar, process.ma, p, q)


def pad_coefficients(ar: Array, ma: Array, p: int, q: int) -> Array:
    return jnp.concatenate([resize(ar, p).ravel(), resize(ma, q).ravel()])


def monte_carlo(
    key: Array,
    estimator: Estimator,
    *,
    n_obs: int,
    reps: int,
    ma: Numbers = (),
    ar: Numbers = (),
    sigma2: Numbers = 1.0,
    mean: Numbers = 0.0,
    innovations: Sampler = normal,
) -> MonteCarlo:
    """The bias and MSE of an estimator by simulation, differentiable in the true parameters.

    This is the core of `study`: with `key = jax.random.key(seed)` it draws the same series.

    Parameters
    ----------
    key : JAX random key
    estimator : callable
        A pure function from one series to a Fit. Reuse the object: a new one recompiles.
    n_obs, reps : int
    ma, ar, sigma2, mean : (..., q), (..., p), (...), (...)
        The true parameters; batch axes are cells.
    innovations : callable

    Returns
    -------
    MonteCarlo
        `estimate`, `bias`, `mse` and their standard errors of shape (..., p + q), and `n_failed`.
    """
    n_obs, reps = whole_number("n_obs", n_obs, 1), whole_number("reps", reps, 1, 2**31 - 1)
    ar, ma, sigma2, mean = as_floats(ar=ar, ma=ma, sigma2=sigma2, mean=mean)
    process = Process(as_coefficients("ar", ar), as_coefficients("ma", ma), sigma2, mean)
    return _monte_carlo(key, process, estimator, n_obs, reps, innovations)


@compiled("estimator", "n_obs", "reps", "innovations")
def _monte_carlo(
    key: Array, process: Process, estimator: Estimator, n_obs: int, reps: int, innovations: Sampler
) -> MonteCarlo:
    def one(cell: Array, **parameters: Array) -> MonteCarlo:
        return _summarise(key, cell, Process(**parameters), estimator, n_obs, reps, innovations)

    ar, ma, sigma2, mean = process
    cells = _numbered(jnp.broadcast_shapes(ar.shape[:-1], ma.shape[:-1], sigma2.shape, mean.shape))
    size = chunk_size(n_obs * reps, POOLED)
    parameters = {"ar": (ar, 1), "ma": (ma, 1), "sigma2": (sigma2, 0), "mean": (mean, 0)}
    summary: MonteCarlo = map_batch(one, size, cell=(cells, 0), **parameters)
    return summary


def _numbered(shape: tuple[int, ...]) -> Array:
    return jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)


def _summarise(
    key: Array,
    cell: Array,
    process: Process,
    estimator: Estimator,
    n_obs: int,
    reps: int,
    innovations: Sampler,
) -> MonteCarlo:
    def replication(rep: Array) -> tuple[Array, Array, Array]:
        fit = apply(estimator, replicate(key, cell, rep, process, n_obs, innovations))
        estimate, truth = align(fit, process)
        return jnp.where(fit.ok, estimate - truth, 0), truth, fit.ok

    errors, truths, ok = map_chunks(replication, (_numbered((reps,)),), chunk_size(n_obs, POOLED))
    count = ok.sum(dtype=jnp.int32).astype(errors.dtype)

    def average(values: Array) -> tuple[Array, Array]:
        mean = safe_divide(values.sum(axis=0), count)
        spread = jnp.where(ok[:, None], values - mean[None], 0)
        mcse = safe_sqrt(safe_divide(jnp.sum(spread**2, axis=0), count * (count - 1)))
        return jnp.where(count > 0, mean, jnp.nan), jnp.where(count > 1, mcse, jnp.nan)

    bias, bias_mcse = average(errors)
    n_failed = jnp.sum(~ok, dtype=jnp.int32)
    return MonteCarlo(truths[0] + bias, bias, bias_mcse, *average(errors**2), n_failed)


def bias_correct(
    key: Array, y: Numbers, estimator: Estimator, *, reps: int = 200, iterations: int = 3
) -> Fit:
    """Correct an estimator's bias by simulation, for each series.

    Looks for the parameters at which the estimator's simulated mean equals its value on the data.
    One iteration is the parametric bootstrap; more approach indirect inference. The result is kept
    stationary and invertible. Less bias usually costs some variance.

    Parameters
    ----------
    key : JAX random key
    y : (..., T)
    estimator : callable
        A pure function from one series to a Fit.
    reps, iterations : int
        Each series costs `reps * iterations` further fits.

    Returns
    -------
    Fit
        The estimator's, with corrected `ar` and `ma` and without `loglik`. `cov` is unchanged.
    """
    reps = whole_number("reps", reps, 1, 2**31 - 1)
    iterations = whole_number("iterations", iterations, 1)
    return _bias_correct(key, as_series(y), estimator, reps, iterations)


@compiled("estimator", "reps", "iterations")
def _bias_correct(key: Array, y: Array, estimator: Estimator, reps: int, iterations: int) -> Fit:
    def one(y: Array, cell: Array) -> Fit:
        fit = apply(estimator, y)
        target = jnp.where(fit.ok, jnp.concatenate([fit.ar, fit.ma]), 0)
        unit = jnp.ones((), y.dtype)

        def admissible(coefficients: Array) -> Process:
            ar, ma = jnp.split(coefficients, [len(fit.ar)])
            ar = ar if fit.p is None else first(fit.p, ar)
            ma = ma if fit.q is None else first(fit.q, ma)
            return Process(
                -pull_inside(-ar, _REFLECTION_LIMIT),
                pull_inside(ma, _REFLECTION_LIMIT),
                unit,
                0 * unit,
            )

        def improve(current: tuple[Process, Array], _: None) -> tuple[tuple[Process, Array], None]:
            bias = _summarise(key, cell, current[0], estimator, len(y), reps, normal).bias
            known = jnp.isfinite(bias).all()
            return (admissible(target - jnp.where(known, bias, 0)), current[1] & known), None

        start = admissible(target), jnp.asarray(True)
        (corrected, known), _ = lax.scan(improve, start, length=iterations)
        cases = (fit.ok & ~known, Status.NO_SOLUTION), (fit.ok, Status.OK)
        status = first_status(*cases, otherwise=fit.status)
        ar = blank_failed(status, jnp.where(fit.ok, corrected.ar, fit.ar))
        ma = blank_failed(status, jnp.where(fit.ok, corrected.ma, fit.ma))
        return fit.replace(ar=ar, ma=ma, status=status, loglik=None)

    size, cells = chunk_size(y.shape[-1] * reps, POOLED), _numbered(y.shape[:-1])
    corrected: Fit = map_batch(one, size, y=(y, 1), cell=(cells, 0))
    return corrected
