"""Simulation inside JAX: the sampling behaviour of an estimator as a differentiable function."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import DTypeLike
from jaxtyping import PyTree

from .._estimators.frame import blank_failed
from .._estimators.result import COEFFICIENTS, Fit, Status, coefficients_of, first_status
from .._machinery.arrays import first, resize, safe_divide, safe_sqrt
from .._machinery.batching import POOLED, chunk_size, map_batch, map_chunks
from .._machinery.compiling import compiled
from .._process.checks import Numbers, as_coefficients, as_series, whole_number
from .._process.innovations import Sampler, normal
from .._process.model import Model
from .._process.seasons import seasonal_floats
from .._process.simulation import AnyProcess, draw_one, make_process
from .._search.starts import pull_inside

Estimator = Callable[[Array], Fit]

# A corrected estimate's reflection coefficients are clipped to this, to keep it admissible.
_REFLECTION_LIMIT = 0.999
_NO_SEASONS = Model()


class MonteCarlo(NamedTuple):
    """Averages over the successful replications; the last axis runs over the coefficients."""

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
    key: Array,
    cell: Array,
    rep: Array,
    process: AnyProcess,
    n_obs: int,
    innovations: Sampler,
    seasons: Model = _NO_SEASONS,
) -> Array:
    """The series of one replication, whose draws depend only on the key and the two numbers."""
    key = jax.random.fold_in(jax.random.fold_in(key, cell), rep)
    return draw_one(key, process, seasons, n_obs, innovations)


def apply(estimator: Estimator, y: Array) -> Fit:
    """Call a user's estimator on one series, and make arrays of what it returns."""
    fit = estimator(y)
    if not isinstance(fit, Fit):
        raise ValueError(
            f"`estimator` must return a Fit, such as Fit(ma=...), not {type(fit).__name__}."
        )
    return as_arrays(fit, y.shape[1:] * 2, y.dtype)


def as_arrays(fit: Fit, entry: tuple[int, ...], dtype: DTypeLike) -> Fit:
    """With coefficients of this shape at each lag, and a failure if they are not finite."""
    given = coefficients_of(fit).items()
    arrays = {name: jnp.asarray(values, dtype).reshape(-1, *entry) for name, values in given}
    if len(arrays) == 3:  # one seasonal factor stands for both
        arrays = {name: arrays.get(name, arrays["ma"][:0]) for name in COEFFICIENTS}
    status = jnp.asarray(fit.status, jnp.int32)
    finite = jnp.isfinite(jnp.concatenate(list(arrays.values()))).all()
    claims_success = status <= int(Status.BOUNDARY)
    status = first_status((claims_success & ~finite, Status.NONFINITE), otherwise=status)
    return fit.replace(**arrays, status=status)


def larger_orders(*models: Mapping[str, Any]) -> dict[str, int]:
    """Of each polynomial that any of these sets of coefficients has."""
    names = (name for name in COEFFICIENTS if any(name in model for model in models))
    return {name: max(len(model.get(name, ())) for model in models) for name in names}


def check_periods(fit: Fit, seasons: Model) -> None:
    """Their seasonal coefficients are compared by name."""
    has_factors = any(map(np.size, list(coefficients_of(fit).values())[2:]))
    if has_factors and seasons.size and fit.period != seasons.period:
        raise ValueError(
            f"The fit's seasonal coefficients are at period {fit.period} and the truth's at "
            f"{seasons.period}, so they do not compare."
        )


def align(fit: Fit, process: AnyProcess) -> tuple[Array, Array]:
    """The estimated and the true coefficients as vectors, zero-padded to the larger orders."""
    both = coefficients_of(fit), coefficients_of(process)
    orders = larger_orders(*both)

    def padded(coefficients: dict[str, Array]) -> Array:
        blocks = (
            resize(coefficients.get(name, fit.ma[:0]), order) for name, order in orders.items()
        )
        return jnp.concatenate([block.ravel() for block in blocks])

    return padded(both[0]), padded(both[1])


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
    seasonal_ma: Numbers | None = (),
    seasonal_ar: Numbers | None = (),
    period: int = 1,
    d: int = 0,
    seasonal_d: int = 0,
) -> MonteCarlo:
    """The bias and MSE of an estimator by simulation, differentiable in the true parameters.

    This is the core of `study`: with `key = jax.random.key(seed)` it draws the same series.

    Parameters
    ----------
    key : JAX random key
        As from `jax.random.key(0)`.
    estimator : callable
        A pure function from one series to a Fit. Reuse the object: a new one recompiles.
    n_obs, reps : int
        The length of each series, and the number of replications.
    ma, ar, sigma2, mean : (..., q), (..., p), (...), (...)
        The true parameters; batch axes are cells.
    innovations : callable
        Draws the innovations, as in `simulate`.
    seasonal_ma, seasonal_ar : (..., Q), (..., P)
        The coefficients at multiples of `period`, as factors of `ma` and `ar`.
    period, d, seasonal_d : int
        As in `simulate`. The estimator gets the undifferenced series.

    Returns
    -------
    MonteCarlo
        `estimate`, `bias`, `mse` and their standard errors, with a last axis of `ar`, `ma`,
        `seasonal_ar` and `seasonal_ma`; and `n_failed`.

    Examples
    --------
    >>> from functools import partial
    >>> import jax
    >>> import maest_jax as mx
    >>> burg = partial(mx.burg, p=1)
    >>> result = mx.monte_carlo(jax.random.key(0), burg, ar=[0.7], n_obs=30, reps=2000)
    >>> print(f"{result.bias[0]:.1f}")
    -0.1
    """
    n_obs = whole_number("n_obs", n_obs, 1)
    reps = whole_number("reps", reps, 1, 2**31 - 1)
    season = seasonal_ar, seasonal_ma, period, d, seasonal_d
    seasons, factors, (ar, ma, sigma2, mean) = seasonal_floats(
        season, ar=ar, ma=ma, sigma2=sigma2, mean=mean
    )
    coefficients = as_coefficients("ar", ar), as_coefficients("ma", ma), *factors
    fields = dict(zip(COEFFICIENTS, coefficients, strict=False)) | {"sigma2": sigma2, "mean": mean}
    return _monte_carlo(key, fields, seasons, estimator, n_obs, reps, innovations)


@compiled("seasons", "estimator", "n_obs", "reps", "innovations")
def _monte_carlo(
    key: Array,
    fields: dict[str, Array],
    seasons: Model,
    estimator: Estimator,
    n_obs: int,
    reps: int,
    innovations: Sampler,
) -> MonteCarlo:
    def one(key: Array, cell: Array, **of_cell: Array) -> MonteCarlo:
        return _summarise(
            key, cell, make_process(of_cell), seasons, estimator, n_obs, reps, innovations
        )

    rows = {name: (field, int(name in COEFFICIENTS)) for name, field in fields.items()}
    batches = (field.shape[: field.ndim - axes] for field, axes in rows.values())
    cells = _numbered(jnp.broadcast_shapes(*batches))
    size = chunk_size(n_obs * reps, POOLED)
    summary: MonteCarlo = map_batch(Partial(one, key), size, cell=(cells, 0), **rows)
    return summary


def _numbered(shape: tuple[int, ...]) -> Array:
    return jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)


def _summarise(
    key: Array,
    cell: Array,
    process: AnyProcess,
    seasons: Model,
    estimator: Estimator,
    n_obs: int,
    reps: int,
    innovations: Sampler,
) -> MonteCarlo:
    def replication(rep: Array) -> tuple[Array, Array, Array]:
        fit = apply(estimator, replicate(key, cell, rep, process, n_obs, innovations, seasons))
        check_periods(fit, seasons)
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
        As from `jax.random.key(0)`.
    y : (..., T)
        The series, with time along the last axis.
    estimator : callable
        A pure function from one series to a Fit. The simulated series have the Fit's seasons and
        differencing.
    reps, iterations : int
        Each series costs `reps * iterations` further fits.

    Returns
    -------
    Fit
        The estimator's, with corrected coefficients and without `loglik`. `cov` is unchanged.

    References
    ----------
    MacKinnon and Smith, "Approximate bias correction in econometrics", Queen's Economics Department
    Working Paper 919.

    Examples
    --------
    >>> from functools import partial
    >>> import jax
    >>> import maest_jax as mx
    >>> burg = partial(mx.burg, p=1)
    >>> y = mx.simulate(jax.random.key(0), 30, ar=[0.7], shape=1000)
    >>> corrected = mx.bias_correct(jax.random.key(1), y, burg, reps=50)
    >>> print(f"{burg(y).ar.mean():.1f} {corrected.ar.mean():.1f}")
    0.6 0.7
    """
    reps = whole_number("reps", reps, 1, 2**31 - 1)
    iterations = whole_number("iterations", iterations, 1)
    return _bias_correct(key, as_series(y), estimator, reps, iterations)


@compiled("estimator", "reps", "iterations")
def _bias_correct(key: Array, y: Array, estimator: Estimator, reps: int, iterations: int) -> Fit:
    def one(key: Array, y: Array, cell: Array) -> Fit:
        fit = apply(estimator, y)
        given = coefficients_of(fit)
        seasons = Model(period=fit.period, d=fit.d, seasonal_d=fit.seasonal_d)
        target = jnp.where(fit.ok, jnp.concatenate(list(given.values())), 0)
        ends = np.cumsum([len(block) for block in given.values()])
        selected = {"ar": fit.p, "ma": fit.q}

        def admissible(coefficients: Array) -> dict[str, Array]:
            blocks = {}
            for name, block in zip(given, jnp.split(coefficients, ends[:-1]), strict=True):
                order = selected.get(name)
                sign = -1 if name.endswith("ar") else 1
                block = block if order is None else first(order, block)
                blocks[name] = sign * pull_inside(sign * block, _REFLECTION_LIMIT)
            return blocks

        def improve(current: tuple[PyTree, Array], _: None) -> tuple[tuple[PyTree, Array], None]:
            unit = jnp.ones((), y.dtype)
            process = make_process(current[0] | {"sigma2": unit, "mean": 0 * unit})
            bias = _summarise(key, cell, process, seasons, estimator, len(y), reps, normal).bias
            known = jnp.isfinite(bias).all()
            return (admissible(target - jnp.where(known, bias, 0)), current[1] & known), None

        start = admissible(target), jnp.asarray(True)
        (corrected, known), _ = lax.scan(improve, start, length=iterations)
        cases = (fit.ok & ~known, Status.NO_SOLUTION), (fit.ok, Status.OK)
        status = first_status(*cases, otherwise=fit.status)
        chosen = {name: jnp.where(fit.ok, corrected[name], block) for name, block in given.items()}
        blanked = {name: blank_failed(status, block) for name, block in chosen.items()}
        return fit.replace(**blanked, status=status, loglik=None)

    size = chunk_size(y.shape[-1] * reps, POOLED)
    cells = _numbered(y.shape[:-1])
    corrected: Fit = map_batch(Partial(one, key), size, y=(y, 1), cell=(cells, 0))
    return corrected
