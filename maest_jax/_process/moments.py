"""What the coefficients imply: autocovariances, weights and the spectrum."""

from functools import partial

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float

from .._kernels.levinson import ar_autocovariances, step_down
from .._kernels.polynomials import convolve, lag_products, monic
from .._kernels.recursion import divide
from .._machinery.arrays import epsilon, matmul, resize, unless_nan
from .._machinery.batching import STREAMING, chunk_size, map_batch
from .._machinery.compiling import compiled
from .._machinery.shapes import Flag
from .checks import Numbers, whole_number
from .seasons import as_regular, with_differencing

MAX_HORIZON = 1_000_000


def is_stationary(reflections: Float[Array, " p"], margin: float = 1.0) -> Flag:
    """Whether an AR is stationary by a margin that leaves its likelihood a few correct digits."""
    shares = (1 - reflections) * (1 + reflections)
    return jnp.all(shares > 0) & (jnp.prod(shares) > margin * epsilon(reflections) ** 0.8)


def filter_autocovariances(
    gamma: Float[Array, " given"], tail: Float[Array, " order"], lags: int
) -> Float[Array, " lags"]:
    """Autocovariances after a finite filter, from `lags + len(tail) + 1` of them before it."""
    order = len(tail)
    products = lag_products(monic(tail), order)
    two_sided = jnp.concatenate([gamma[order:0:-1], gamma])
    filtered = convolve(jnp.concatenate([products[:0:-1], products]), two_sided)
    return filtered[2 * order :][: lags + 1]


def unit_autocovariances(
    ar: Float[Array, " p"], ma: Float[Array, " q"], lags: int
) -> Float[Array, " lags"]:
    """Autocovariances 0..lags of one stationary process with unit innovation variance."""
    if len(ar) == 0:
        return resize(lag_products(monic(ma), len(ma)), lags + 1)
    of_ar = ar_autocovariances(step_down(-ar), max(lags + len(ma), len(ar)))
    return filter_autocovariances(of_ar, ma, lags)


def ratio_weights(
    numerator: Float[Array, " m"], denominator: Float[Array, " n"], lags: int
) -> Float[Array, " lags"]:
    """The tail of the power series of a ratio of polynomials, given by their tails."""
    return divide(resize(monic(numerator), lags + 1), denominator)[1:]


def autocovariances(
    *,
    ma: Numbers = (),
    ar: Numbers = (),
    sigma2: Numbers = 1.0,
    lags: int = 20,
    seasonal_ma: Numbers | None = (),
    seasonal_ar: Numbers | None = (),
    period: int = 1,
    d: int = 0,
    seasonal_d: int = 0,
) -> Float[Array, "... lags+1"]:
    """Theoretical autocovariances of an ARMA process, at lags 0 to `lags`.

    Parameters
    ----------
    ma, ar : (..., q), (..., p)
        Coefficients. Where `ar` is not stationary the result is NaN.
    sigma2 : (...)
        Innovation variance.
    lags : int
        The longest lag.
    seasonal_ma, seasonal_ar : (..., Q), (..., P)
        The coefficients at multiples of `period`, as factors of `ma` and `ar`.
    period, d, seasonal_d : int
        An integrated series has no autocovariances, so these are of its differences.

    References
    ----------
    Brockwell and Davis, Time Series: Theory and Methods; as in statsmodels' `arma_acovf`.

    Examples
    --------
    >>> import maest_jax as mx
    >>> print(mx.autocovariances(ma=[0.5], sigma2=4.0, lags=2))
    [5. 2. 0.]
    """
    lags = whole_number("lags", lags, most=MAX_HORIZON)
    season = seasonal_ar, seasonal_ma, period, d, seasonal_d
    _, (ar, ma, sigma2) = as_regular(ar, ma, season, sigma2=sigma2)
    return _autocovariances(ar, ma, sigma2, lags)


@compiled("lags")
def _autocovariances(ar: Array, ma: Array, sigma2: Array, lags: int) -> Array:
    def known(ar: Array, ma: Array, sigma2: Array) -> Array:
        stationary = is_stationary(step_down(-ar))
        gamma = unit_autocovariances(jnp.where(stationary, ar, 0), ma, lags)
        return jnp.where(stationary, sigma2 * gamma, jnp.nan)

    def one(ar: Array, ma: Array, sigma2: Array) -> Array:
        return unless_nan(known, ar, ma, sigma2)

    return map_batch(one, chunk_size(lags, STREAMING), ar=(ar, 1), ma=(ma, 1), sigma2=(sigma2, 0))


def ma_to_ar(
    ma: Numbers,
    *,
    lags: int,
    ar: Numbers = (),
    seasonal_ma: Numbers | None = (),
    seasonal_ar: Numbers | None = (),
    period: int = 1,
    d: int = 0,
    seasonal_d: int = 0,
) -> Float[Array, "... lags"]:
    """The first `lags` coefficients of the AR(∞) form of an MA or ARMA process.

    They have the sign of `ar` and no leading 1, and grow without bound if `ma` is not invertible.
    The seasonal arguments are `simulate`'s, and the form is that of the undifferenced series.

    Examples
    --------
    >>> import maest_jax as mx
    >>> print(mx.ma_to_ar([0.5], lags=3))
    [ 0.5   -0.25   0.125]
    """
    season = seasonal_ar, seasonal_ma, period, d, seasonal_d
    seasons, (ar, ma) = as_regular(ar, ma, season)
    lags = whole_number("lags", lags, most=MAX_HORIZON)
    return -_ratio_weights(-with_differencing(ar, seasons.differencing), ma, lags)


def ar_to_ma(
    ar: Numbers,
    *,
    lags: int,
    ma: Numbers = (),
    seasonal_ma: Numbers | None = (),
    seasonal_ar: Numbers | None = (),
    period: int = 1,
    d: int = 0,
    seasonal_d: int = 0,
) -> Float[Array, "... lags"]:
    """The first `lags` coefficients of the MA(∞) form of an AR or ARMA process.

    This is the impulse response without its leading 1.
    The seasonal arguments are `simulate`'s, and the form is that of the undifferenced series.

    Examples
    --------
    >>> import maest_jax as mx
    >>> print(mx.ar_to_ma([0.5], lags=3))
    [0.5   0.25  0.125]
    """
    season = seasonal_ar, seasonal_ma, period, d, seasonal_d
    seasons, (ar, ma) = as_regular(ar, ma, season)
    lags = whole_number("lags", lags, most=MAX_HORIZON)
    return _ratio_weights(ma, -with_differencing(ar, seasons.differencing), lags)


@compiled("lags")
def _ratio_weights(numerator: Array, denominator: Array, lags: int) -> Array:
    def one(numerator: Array, denominator: Array) -> Array:
        return unless_nan(partial(ratio_weights, lags=lags), numerator, denominator)

    size = chunk_size(lags, STREAMING)
    return map_batch(one, size, numerator=(numerator, 1), denominator=(denominator, 1))


def spectral_density(
    frequencies: Numbers,
    *,
    ma: Numbers = (),
    ar: Numbers = (),
    sigma2: Numbers = 1.0,
    seasonal_ma: Numbers | None = (),
    seasonal_ar: Numbers | None = (),
    period: int = 1,
    d: int = 0,
    seasonal_d: int = 0,
) -> Float[Array, "... frequencies"]:
    """The spectral density of an ARMA process, whose integral over (-π, π) is its variance.

    Parameters
    ----------
    frequencies : (n,)
        In radians per observation.
    ma, ar, sigma2 : (..., q), (..., p), (...)
        The coefficients, and the innovations' variance.
    seasonal_ma, seasonal_ar : (..., Q), (..., P)
        The coefficients at multiples of `period`, as factors of `ma` and `ar`.
    period, d, seasonal_d : int
        An integrated series has no spectral density, so this is of its differences.

    Examples
    --------
    >>> import math
    >>> import maest_jax as mx
    >>> density = mx.spectral_density([0.0, math.pi], ma=[0.5], sigma2=2 * math.pi)
    >>> print(density.round(2))
    [2.25 0.25]
    """
    season = seasonal_ar, seasonal_ma, period, d, seasonal_d
    others = {"frequencies": frequencies, "sigma2": sigma2}
    _, (ar, ma, frequencies, sigma2) = as_regular(ar, ma, season, **others)
    if frequencies.ndim != 1:
        raise ValueError(f"`frequencies` must have one axis, not shape {frequencies.shape}.")
    return _spectral_density(frequencies, ar, ma, sigma2)


@compiled()
def _spectral_density(frequencies: Array, ar: Array, ma: Array, sigma2: Array) -> Array:
    size = chunk_size(len(frequencies), STREAMING)
    one = Partial(_density_of_one, frequencies)
    return map_batch(one, size, ar=(ar, 1), ma=(ma, 1), sigma2=(sigma2, 0))


def _density_of_one(frequencies: Array, ar: Array, ma: Array, sigma2: Array) -> Array:
    def power(tail: Array) -> Array:
        angles = jnp.outer(frequencies, jnp.arange(len(tail) + 1, dtype=tail.dtype))
        return matmul(jnp.cos(angles), monic(tail)) ** 2 + matmul(jnp.sin(angles), monic(tail)) ** 2

    def density(ar: Array, ma: Array, sigma2: Array) -> Array:
        return sigma2 / (2 * jnp.pi) * power(ma) / power(-ar)

    return unless_nan(density, ar, ma, sigma2)
