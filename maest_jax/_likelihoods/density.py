"""`loglik`: the exact likelihood at given parameters, in the data's units."""

import warnings
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Float, PyTree

from .._kernels.levinson import step_down
from .._machinery.batching import STREAMING, chunk_size, map_batch
from .._machinery.compiling import compiled
from .._machinery.derivatives import differentiated_as
from .._process.checks import Numbers, as_mask, warn_of_a_trailing_axis
from .._process.differencing import plain_differences
from .._process.errors import loglik_terms, one_step_errors
from .._process.model import Model
from .._process.moments import is_stationary
from .._process.seasons import as_regular, require_differences
from .choice import Use, choose_route
from .interface import Likelihood, Sample


class _Series(NamedTuple):
    """All that does not depend on the parameters, so that many of them can share it."""

    likelihood: Likelihood  # of (y - centre) / spread
    centre: Array
    spread: Array
    usable: Array
    empty: Array


def loglik(
    y: Numbers,
    *,
    ma: Numbers = (),
    ar: Numbers = (),
    mean: Numbers = 0.0,
    sigma2: Numbers | None = None,
    mask: Numbers | None = None,
    seasonal_ma: Numbers | None = (),
    seasonal_ar: Numbers | None = (),
    period: int = 1,
    d: int = 0,
    seasonal_d: int = 0,
    pointwise: bool = False,
) -> Float[Array, "..."]:
    """The exact Gaussian log-likelihood of a seasonal ARIMA process, in time linear in T.

    Parameters
    ----------
    y : (..., T)
        The series, with time along the last axis.
    ma, ar : (..., q), (..., p)
        `ma` need not be invertible. Batch axes of all arguments broadcast.
    mean : (...)
        The mean of the process.
    sigma2 : (...), optional
        By default it is concentrated out: set to its maximum-likelihood value.
    mask : (..., T), optional
        True where `y` was observed. What `y` holds elsewhere is ignored.
    seasonal_ma, seasonal_ar : (..., Q), (..., P)
        The coefficients at multiples of `period`, as factors of `ma` and `ar`.
    period, d, seasonal_d : int
        With differences at lag 1 and at lag `period`, `mean` is theirs, and the likelihood is
        conditional on the values that they use up.
    pointwise : bool
        Give each value's log-density given those before it, which add up to the whole. A value
        that is missing, or that differencing uses up, has 0.

    Returns
    -------
    (...), or (..., T) if `pointwise`
        NaN, with a zero gradient, where an input is not finite, `ar` is not stationary or
        `sigma2` is not positive.

    References
    ----------
    R's help page for `arima` describes the same likelihood.

    Examples
    --------
    >>> import maest_jax as mx
    >>> terms = mx.loglik([1.0, 3.0, 4.0], d=1, sigma2=1.0, pointwise=True)
    >>> print(*(f"{term:.2f}" for term in terms))
    0.00 -2.92 -1.42
    """
    variance = 1.0 if sigma2 is None else sigma2
    season = seasonal_ar, seasonal_ma, period, d, seasonal_d
    seasons, (ar, ma, y, mean, variance) = as_regular(
        ar, ma, season, y=y, mean=mean, sigma2=variance
    )
    require_differences(y.shape[-1] if y.ndim else 0, seasons, 1, "`loglik`")
    warn_of_a_trailing_axis(y)
    _warn_if_one_for_each_time("mean", mean, y, "For a mean that varies, pass y - mean as `y`.")
    _warn_if_one_for_each_time("sigma2", variance, y, "The variance cannot vary in time.")
    arguments = y, ar, ma, mean, None if sigma2 is None else variance, as_mask(mask, y)
    if pointwise or (mask is not None and not seasons.is_plain):
        return _by_errors(*arguments, seasons, bool(pointwise))
    return _loglik(*arguments, seasons)


def _warn_if_one_for_each_time(name: str, values: Array, y: Array, advice: str) -> None:
    if values.shape == y.shape and y.shape[-1] != 1:
        warnings.warn(
            f"`{name}` has the shape of `y`, {y.shape}, but all its axes are batch axes: each of "
            f"its values gives a likelihood of a whole series. {advice}",
            stacklevel=3,
        )


def _with_axes(
    ar: Array, ma: Array, mean: Array, sigma2: Array | None
) -> dict[str, tuple[Array | None, int]]:
    return {"ar": (ar, 1), "ma": (ma, 1), "mean": (mean, 0), "sigma2": (sigma2, 0)}


@compiled("seasons", "pointwise")
def _by_errors(
    y: Array,
    ar: Array,
    ma: Array,
    mean: Array,
    sigma2: Array | None,
    mask: Array | None,
    seasons: Model,
    pointwise: bool,
) -> Array:
    def one(y: Array, mask: Array | None, sigma2: Array | None, **process: Array) -> Array:
        terms = loglik_terms(one_step_errors(y, mask, **process, seasons=seasons), sigma2)
        return terms if pointwise else terms.sum()

    parameters = _with_axes(ar, ma, mean, sigma2)
    size = chunk_size(y.shape[-1], STREAMING)
    return map_batch(jax.checkpoint(one), size, y=(y, 1), mask=(mask, 1), **parameters)


@compiled("seasons")
def _loglik(
    y: Array,
    ar: Array,
    ma: Array,
    mean: Array,
    sigma2: Array | None,
    mask: Array | None,
    seasons: Model,
) -> Array:
    y = plain_differences(y, seasons)
    size = chunk_size(y.shape[-1], STREAMING)
    lags = ar.shape[-1], ma.shape[-1]
    parameters = _with_axes(ar, ma, mean, sigma2)
    if y.ndim == 1 and (mask is None or mask.ndim == 1):
        prepare = partial(_prepare, p=lags[0], q=lags[1], use=Use.SLOPES)
        series = map_batch(prepare, size, y=(y, 1), mask=(mask, 1))
        return map_batch(Partial(_evaluate, series), size, **parameters)

    def one(y: Array, mask: Array | None, **parameters: PyTree) -> Array:
        return (_by_either if lags[0] else partial(_by_one, Use.VALUE))(y, mask, parameters)

    # In reverse mode, store one chunk's pass and not them all.
    return map_batch(jax.checkpoint(one), size, y=(y, 1), mask=(mask, 1), **parameters)


def _by_one(use: Use, y: Array, mask: Array | None, parameters: dict[str, PyTree]) -> Array:
    lags = len(parameters["ar"]), len(parameters["ma"])
    return _evaluate(_prepare(y, mask, *lags, use), **parameters)


# With an AR part, the best route depends on whether a derivative is taken.
_by_either = differentiated_as(partial(_by_one, Use.SLOPES), partial(_by_one, Use.VALUE))


def _prepare(y: Array, mask: Array | None, p: int, q: int, use: Use) -> _Series:
    seen = lax.stop_gradient(y)
    low = seen.min(initial=jnp.inf, where=mask)
    high = seen.max(initial=-jnp.inf, where=mask)
    usable = jnp.isfinite(seen).all(where=mask) & (low <= high)
    centre, spread = (jnp.where(usable, high / 2 + sign * low / 2, 0) for sign in (1, -1))
    x = jnp.where(usable if mask is None else usable & mask, y - centre, 0)
    unit = jnp.where(spread > 0, spread, 1)
    model = Model(p, q, include_mean=False)
    sample = Sample(x / unit, None if mask is None else mask | ~usable)
    likelihood = choose_route(model, sample, use).route.of(model, sample)
    return _Series(likelihood, centre, spread, usable, low > high)


def _evaluate(series: _Series, ar: Array, ma: Array, mean: Array, sigma2: Array | None) -> Array:
    likelihood, centre, spread, usable, empty = series
    admissible = jnp.isfinite(mean + ma.sum()) & is_stationary(step_down(-lax.stop_gradient(ar)))
    admissible &= usable & ((spread > 0) | (mean != centre)) if sigma2 is None else sigma2 > 0
    valid = admissible & usable

    offset = jnp.where(valid, mean - centre, 1)
    scale = lax.stop_gradient(jnp.maximum(spread, jnp.abs(offset)))
    scale = jnp.where(scale > 0, scale, 1)
    shrink = jnp.where(spread > 0, spread, 1) / scale
    shift = offset / scale
    values = jax.tree.map(
        lambda x, one: shrink * x - shift * one, likelihood.values, likelihood.ones()
    )
    ar, ma = jnp.where(valid, ar, 0), jnp.where(valid, ma, 0)
    result = replace(likelihood, values=values).least_squares(ar, ma)
    if sigma2 is None:
        value = result.loglik - result.n_obs * jnp.log(scale)
    else:
        sigma2 = jnp.where(valid, sigma2, 1)
        squares = result.sum_of_squares * (scale / jnp.sqrt(sigma2)) ** 2
        constant_part = result.n_obs * jnp.log(2 * jnp.pi * sigma2)
        value = -(constant_part + result.log_determinant + squares) / 2
    # No observation at all has probability 1, but gives no variance to concentrate out.
    return jnp.where(valid, value, jnp.where(empty & admissible, 0, jnp.nan))
