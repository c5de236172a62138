"""`loglik`: the exact likelihood at given parameters, in the data's units."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, PyTree

from .._kernels.levinson import step_down
from .._machinery.batching import STREAMING, chunk_size, map_batch
from .._machinery.compiling import compiled
from .._machinery.derivatives import jvp_of_moving, moving
from .checks import Numbers, as_coefficients, as_floats, as_mask, require_length
from .likelihood import Data, Sample, arrange, constant, profile
from .moments import is_stationary


class _Series(NamedTuple):
    """All that does not depend on the parameters, so that many of them can share it."""

    data: Data  # of (y - centre) / spread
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
) -> Float[Array, "..."]:
    """The exact Gaussian log-likelihood of a stationary ARMA process, in time linear in T.

    Parameters
    ----------
    y : (..., T)
    ma, ar : (..., q), (..., p)
        `ma` need not be invertible. Batch axes of all arguments broadcast.
    mean : (...)
    sigma2 : (...), optional
        By default it is concentrated out: set to its maximum-likelihood value.
    mask : (..., T), optional
        True where `y` was observed. What `y` holds elsewhere is ignored.

    Returns
    -------
    (...)
        NaN, with a zero gradient, where an input is not finite, `ar` is not stationary or
        `sigma2` is not positive.
    """
    variance = 1.0 if sigma2 is None else sigma2
    y, ma, ar, mean, variance = as_floats(y=y, ma=ma, ar=ar, mean=mean, sigma2=variance)
    require_length(y.shape[-1] if y.ndim else 0, 1, "`loglik`")
    ar, ma = as_coefficients("ar", ar), as_coefficients("ma", ma)
    return _loglik(y, ar, ma, mean, None if sigma2 is None else variance, as_mask(mask, y))


@compiled()
def _loglik(
    y: Array, ar: Array, ma: Array, mean: Array, sigma2: Array | None, mask: Array | None
) -> Array:
    size, lags = chunk_size(y.shape[-1], STREAMING), (ar.shape[-1], ma.shape[-1])
    parameters = {"ar": (ar, 1), "ma": (ma, 1), "mean": (mean, 0), "sigma2": (sigma2, 0)}
    if y.ndim == 1 and (mask is None or mask.ndim == 1):
        return map_batch(partial(_evaluate, _prepare(y, mask, *lags)), size, **parameters)

    def one(y: Array, mask: Array | None, **own: PyTree) -> Array:
        return (_by_either if lags[0] else partial(_by_one, False))(y, mask, own)

    # In reverse mode, store one chunk's pass and not them all.
    return map_batch(jax.checkpoint(one), size, y=(y, 1), mask=(mask, 1), **parameters)


def _by_one(by_filter: bool, y: Array, mask: Array | None, parameters: dict[str, PyTree]) -> Array:
    lags = len(parameters["ar"]), len(parameters["ma"])
    return _evaluate(_prepare(y, mask, *lags, by_filter), **parameters)


# An AR part costs a second transform, which one evaluation repays only if it has a gradient.
_by_either = jax.custom_jvp(partial(_by_one, True))


@partial(_by_either.defjvp, symbolic_zeros=True)
def _by_either_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    return jvp_of_moving(partial(_by_one, False), primals, moving(tangents))


def _prepare(y: Array, mask: Array | None, p: int, q: int, by_filter: bool = False) -> _Series:
    seen = lax.stop_gradient(y)
    low, high = seen.min(initial=jnp.inf, where=mask), seen.max(initial=-jnp.inf, where=mask)
    usable = jnp.isfinite(seen).all(where=mask) & (low <= high)
    centre, spread = (jnp.where(usable, high / 2 + sign * low / 2, 0) for sign in (1, -1))
    x = jnp.where(usable if mask is None else usable & mask, y - centre, 0)
    unit = jnp.where(spread > 0, spread, 1)
    sample = Sample(x / unit, None if mask is None else mask | ~usable, None, by_filter)
    return _Series(arrange(sample, p, q), centre, spread, usable, low > high)


def _evaluate(series: _Series, ar: Array, ma: Array, mean: Array, sigma2: Array | None) -> Array:
    data, centre, spread, usable, empty = series
    admissible = jnp.isfinite(mean + ma.sum()) & is_stationary(step_down(-lax.stop_gradient(ar)))
    admissible &= usable & ((spread > 0) | (mean != centre)) if sigma2 is None else sigma2 > 0
    valid = admissible & usable

    offset = jnp.where(valid, mean - centre, 1)
    scale = lax.stop_gradient(jnp.maximum(spread, jnp.abs(offset)))
    scale = jnp.where(scale > 0, scale, 1)
    shrink, shift = jnp.where(spread > 0, spread, 1) / scale, offset / scale
    values = jax.tree.map(lambda x, one: shrink * x - shift * one, data.values, constant(data))
    ar, ma = jnp.where(valid, ar, 0), jnp.where(valid, ma, 0)
    result = profile(ar, ma, replace(data, values=values), include_mean=False)
    if sigma2 is None:
        value = result.loglik - result.n_obs * jnp.log(scale)
    else:
        sigma2 = jnp.where(valid, sigma2, 1)
        squares = result.sum_of_squares * (scale / jnp.sqrt(sigma2)) ** 2
        constant_part = result.n_obs * jnp.log(2 * jnp.pi * sigma2)
        value = -(constant_part + result.log_determinant + squares) / 2
    # No observation at all has probability 1, but gives no variance to concentrate out.
    return jnp.where(valid, value, jnp.where(empty & admissible, 0, jnp.nan))
