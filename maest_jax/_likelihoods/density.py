"""`loglik`: the exact likelihood at given parameters, in the data's units."""

import warnings
from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from .._kernels.levinson import step_down
from .._machinery.arrays import epsilon
from .._machinery.batching import IN_CACHE, STREAMING, chunk_size, map_batch
from .._machinery.compiling import compiled
from .._machinery.derivatives import keep, recomputing, still_where_nan
from .._machinery.shapes import Scalar
from .._process.checks import Numbers, as_mask, warn_of_a_trailing_axis
from .._process.differencing import plain_differences
from .._process.errors import loglik_terms, one_step_errors
from .._process.model import Model, join
from .._process.seasons import as_factors, require_differences
from .choice import choose_route
from .interface import Likelihood, Sample

_FACTORS = "ar", "ma", "seasonal_ar", "seasonal_ma"
# A log-likelihood is NaN if rounding may have changed it by more than this, and by more than the
# next number of epsilons of its sum of squares.
_MOST_ERROR = 0.25
_MOST_ROUNDINGS = 1e3
_LEAST_CHECKED_EPSILON = 1e-10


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
        NaN, with a zero gradient, where an input is not finite, `ar` is not stationary,
        `sigma2` is not positive, or roots next to the unit circle leave too few correct digits.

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
    seasons, factors, (y, mean, variance) = as_factors(
        ar, ma, season, y=y, mean=mean, sigma2=variance
    )
    require_differences(y.shape[-1] if y.ndim else 0, seasons, 1, "`loglik`")
    warn_of_a_trailing_axis(y)
    _warn_if_one_for_each_time("mean", mean, y, "For a mean that varies, pass y - mean as `y`.")
    _warn_if_one_for_each_time("sigma2", variance, y, "The variance cannot vary in time.")
    given = None if sigma2 is None else variance
    value: Array = _loglik(y, as_mask(mask, y), mean, given, factors, seasons, bool(pointwise))
    return value


def _warn_if_one_for_each_time(name: str, values: Array, y: Array, advice: str) -> None:
    if values.shape == y.shape and y.shape[-1] != 1:
        warnings.warn(
            f"`{name}` has the shape of `y`, {y.shape}, but all its axes are batch axes: each of "
            f"its values gives a likelihood of a whole series. {advice}",
            stacklevel=3,
        )


@compiled("seasons", "pointwise")
def _loglik(
    y: Array,
    mask: Array | None,
    mean: Array,
    sigma2: Array | None,
    factors: list[Array],
    seasons: Model,
    pointwise: bool,
) -> Array:
    model = seasons._replace(p=factors[0].shape[-1], q=factors[1].shape[-1])
    by_errors = pointwise or (mask is not None and len(model.differencing) > 0)
    method = partial(_by_errors, pointwise=pointwise) if by_errors else _whole

    def one(y: Array, mask: Array | None, mean: Array, sigma2: Array | None, **own: Array) -> Array:
        tails = model.flip_signs(join(own[name] for name in _FACTORS if name in own))
        value: Array = still_where_nan(partial(method, model))(y, mask, tails, mean, sigma2)
        return value

    # Reverse mode then stores one chunk's pass and not them all.
    is_recomputed = by_errors or _route(model, y, mask).is_recomputed
    return map_batch(
        recomputing(one) if is_recomputed else one,
        chunk_size(y.shape[-1], STREAMING if is_recomputed else IN_CACHE),
        y=(y, 1),
        mask=(mask, 1),
        mean=(mean, 0),
        sigma2=(sigma2, 0),
        **{name: (factor, 1) for name, factor in zip(_FACTORS, factors, strict=False)},
    )


def _route(model: Model, y: Array, mask: Array | None) -> type[Likelihood]:
    """For one series, or a batch."""
    return choose_route(
        model, Sample(jnp.zeros(y.shape[-1], y.dtype), mask), is_for_a_fit=False
    ).route


def _by_errors(
    model: Model,
    y: Array,
    mask: Array | None,
    tails: Array,
    mean: Scalar,
    sigma2: Scalar | None,
    pointwise: bool,
) -> Array:
    errors = one_step_errors(y, mask, *model.expand(tails), mean, model.only_differencing)
    terms = loglik_terms(errors, sigma2)
    total = terms.sum()
    is_trusted = jnp.isfinite(total)
    # In float32 the filter can lose its digits unseen, where the presample form keeps them.
    if mask is None and epsilon(y) > _LEAST_CHECKED_EPSILON:
        whole = _whole(model, *lax.stop_gradient((y, mask, tails, mean, sigma2)))
        allowed = 2 * _MOST_ERROR + _MOST_ROUNDINGS * epsilon(y) * jnp.abs(terms).sum()
        is_trusted &= keep(jnp.abs(total - whole) < allowed)  # a second pass may round otherwise
    return jnp.where(is_trusted, terms if pointwise else total, jnp.nan)


def _whole(
    model: Model, y: Array, mask: Array | None, tails: Array, mean: Scalar, sigma2: Scalar | None
) -> Scalar:
    y = plain_differences(y, model)
    model = model.after_differencing
    seen, centre, coefficients = lax.stop_gradient((y, mean, tails))
    low = seen.min(initial=jnp.inf, where=mask)
    high = seen.max(initial=-jnp.inf, where=mask)
    usable = jnp.isfinite(seen).all(where=mask) & (low <= high)
    reflections = join(map(step_down, model.split(coefficients)[::2]))
    admissible = jnp.isfinite(centre + coefficients.sum()) & jnp.all(jnp.abs(reflections) < 1)
    admissible &= usable & ((low != centre) | (high != centre)) if sigma2 is None else sigma2 > 0
    valid = admissible & usable

    scale = jnp.maximum(high - centre, centre - low)
    scale = jnp.where(valid & (scale > 0), scale, 1)
    x = jnp.where(
        valid if mask is None else valid & mask, (y - mean) / scale, jnp.where(valid, 0, 1)
    )
    sample = Sample(x, None if mask is None else mask | ~valid)
    likelihood = _route(model, x, mask).of(model, sample)
    result, rounding = likelihood.for_any_roots(jnp.where(valid, tails, 0))
    if sigma2 is None:
        squares = result.n_obs
        value = result.loglik - result.n_obs * jnp.log(scale)
    else:
        sigma2 = jnp.where(valid, sigma2, 1)
        squares = result.sum_of_squares * (scale / jnp.sqrt(sigma2)) ** 2
        constant_part = result.n_obs * jnp.log(2 * jnp.pi * sigma2)
        value = -(constant_part + result.log_determinant + squares) / 2
    share = jnp.maximum(rounding.of_squares - _MOST_ROUNDINGS * epsilon(x), 0)
    valid &= rounding.of_log_determinant + jnp.abs(squares) * share < 2 * _MOST_ERROR
    valid &= jnp.isfinite(value)
    # No observation at all has probability 1, but gives no variance to concentrate out.
    return jnp.where(valid, value, jnp.where((low > high) & admissible, 0, jnp.nan))
