"""What surrounds every estimator: screening, standardising, batching and compiling."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._machinery.arrays import epsilon, safe_sqrt
from .._machinery.batching import IN_CACHE, chunk_size, map_batch
from .._machinery.compiling import compiled, shared
from .._machinery.derivatives import keep, recomputing
from .._machinery.shapes import Scalar
from .._process.information import mean_variance
from .result import Fit, Status, first_status

_VALUES_KEPT = (Status.NOT_CONVERGED, Status.NOT_INVERTIBLE, Status.NOT_STATIONARY)


class Units(NamedTuple):
    """How a series was standardised, and what screening it found."""

    centre: Array
    scale: Array
    status: Array


class Span(NamedTuple):
    """For a series that zeros pad: its own length and long order. Rules out derivatives."""

    length: Array
    order: Array


class Recipe(NamedTuple):
    """An estimator with its arguments checked, and settled for one length of series.

    `kernel(x, span, **options)` fits a standardised series. Of the options, only "ar_order" may
    depend on the length, and it may not fall as that grows.
    """

    kernel: Callable[..., Fit]
    include_mean: bool
    options: tuple[tuple[str, Hashable], ...]
    cpu_values: int = IN_CACHE

    @property
    def long_order(self) -> int:
        """0 if the estimator has none."""
        return cast(int, dict(self.options).get("ar_order", 0))


def recipe(kernel: Callable[..., Fit], include_mean: bool, /, **options: Hashable) -> Recipe:
    return Recipe(kernel, bool(include_mean), tuple(options.items()))


def length_of(x: Array, span: Span | None) -> Scalar | int:
    return len(x) if span is None else span.length.astype(x.dtype)


def own_order(ar_order: int, span: Span | None) -> Array | int:
    return ar_order if span is None else span.order


@shared
def standardise(
    y: Array, include_mean: Array | bool, valid: Array | None = None
) -> tuple[Array, Units]:
    """Centre `y` and scale it into [-1, 1], with zeros where it is not `valid`.

    An unusable series becomes an impulse, on which everything downstream stays finite.
    """
    count = len(y) if valid is None else valid.sum(dtype=jnp.int32).astype(y.dtype)
    fixed = lax.stop_gradient(y)
    low, high = fixed.min(initial=jnp.inf, where=valid), fixed.max(initial=-jnp.inf, where=valid)
    mean = y.sum(where=valid) / jnp.maximum(count, 1)
    low, high, mean = keep((low, high, mean))
    status = first_status(
        (~jnp.isfinite(mean + (high - low)), Status.NONFINITE),
        (high - low <= 2 * epsilon(y) * jnp.abs(high), Status.CONSTANT),
    )
    good = status == int(Status.OK)
    centre = jnp.where(jnp.isfinite(mean) & include_mean, mean, 0)
    # Every estimator is equivariant, so the scale may count as a constant.
    scale = lax.stop_gradient(jnp.where(good, jnp.maximum(high - centre, centre - low), 1))
    x = (y - centre) * (1 / scale)
    impulse = (jnp.arange(len(y)) == 0).astype(y.dtype)
    x = jnp.where(good, x if valid is None else jnp.where(valid, x, 0), impulse)
    return x, Units(centre, scale, status)


def restore(fit: Fit, units: Units, include_mean: bool) -> Fit:
    """Put a fit of a standardised series back into the data's units, and blank what failed."""
    centre, scale, screened = units
    finite = jnp.isfinite(fit.ar).all() & jnp.isfinite(fit.ma).all()
    own = first_status((~finite & fit.ok, Status.SINGULAR), otherwise=fit.status)
    status = jnp.where(screened == int(Status.OK), own, screened)
    blank = partial(blank_failed, status)

    stderr, cov = fit.stderr, fit.cov
    if stderr is None and cov is not None:
        stderr = safe_sqrt(jnp.diagonal(cov))
    effects = include_mean + (0 if fit.beta is None else len(fit.beta))
    if effects and stderr is not None:
        scales = jnp.where(np.arange(len(stderr))[::-1] < effects, scale, 1)
        stderr, cov = stderr * scales, None if cov is None else cov * jnp.outer(scales, scales)
    loglik = None
    if fit.loglik is not None and fit.n_obs is not None:
        loglik = fit.loglik - fit.n_obs.astype(scale.dtype) * jnp.log(scale)
    constant = (status == int(Status.CONSTANT)) & include_mean
    return fit.replace(
        ar=blank(fit.ar.astype(scale.dtype)),
        ma=blank(fit.ma.astype(scale.dtype)),
        mean=jnp.where(constant, lax.stop_gradient(centre), blank(centre + scale * fit.mean)),
        sigma2=jnp.where(constant, 0, blank(fit.sigma2 * scale * scale)),
        status=status,
        cov_ok=None if stderr is None else is_trusted(fit.cov_ok, stderr, status),
        beta=None if fit.beta is None else blank(scale * fit.beta),
        **jax.tree.map(blank, {"cov": cov, "stderr": stderr, "loglik": loglik}),
        scores=None if fit.scores is None else blank(fit.scores + 2 * jnp.log(scale)),
    )


def blank_failed(status: Array, value: Array) -> Array:
    """`value` where the status is valid; otherwise NaN, or a constant if the status keeps it."""
    kept = jnp.isin(status, jnp.asarray([int(code) for code in _VALUES_KEPT], status.dtype))
    failed = lax.stop_gradient(jnp.where(kept, value, jnp.nan))
    return jnp.where(status <= int(Status.BOUNDARY), value, failed)


def is_trusted(own: Array | None, stderr: Array, status: Array) -> Array:
    trusted = (status == int(Status.OK)) & jnp.isfinite(stderr).all()
    return trusted if own is None else trusted & own


def append_variance(cov: Array, variance: Array) -> Array:
    """Add an uncorrelated last parameter."""
    return jnp.pad(cov, (0, 1)).at[-1, -1].set(variance)


def with_sample_mean(fit: Fit, count: Array | int) -> Fit:
    """Complete the coefficients' covariance, or standard errors, with the sample mean's."""
    ar, ma = fit.ar.astype(fit.sigma2.dtype), fit.ma.astype(fit.sigma2.dtype)
    variance = mean_variance(ar, ma, fit.sigma2, count)
    if fit.cov is not None:
        return fit.replace(cov=append_variance(fit.cov, variance))
    if fit.stderr is not None:
        return fit.replace(stderr=jnp.append(fit.stderr, safe_sqrt(variance)))
    return fit


def estimate(recipe: Recipe, y: Array, spans: Span | None = None) -> Fit:
    """Follow the recipe for each series of `y`."""
    fit: Fit = _estimate(recipe, y, *(spans or (None, None)))
    return fit


@compiled("recipe")
def _estimate(recipe: Recipe, y: Array, length: Array | None, order: Array | None) -> Fit:
    kernel, include_mean, options, cpu_values = recipe

    def one(y: Array, length: Array | None, order: Array | None) -> Fit:
        span = None if length is None or order is None else Span(length, order)
        valid = None if span is None else jnp.arange(len(y), dtype=jnp.int32) < span.length
        x, units = standardise(y, include_mean, valid)
        fit = kernel(x, span, **dict(options))
        fit = with_sample_mean(fit, length_of(x, span)) if include_mean else fit
        return restore(fit, units, include_mean)

    # One series is left bare, so that a study's estimators can share their work on it.
    each = one if y.ndim == 1 else recomputing(one)
    size = chunk_size(y.shape[-1], cpu_values)
    return map_batch(each, size, y=(y, 1), length=(length, 0), order=(order, 0))
