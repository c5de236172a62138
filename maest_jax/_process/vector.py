"""The vector MA process y[t] = mean + e[t] + Σ ma[j] e[t - j - 1], with Var e = sigma2."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from .._kernels.banded import banded_loglik
from .._kernels.blocks import block_autocovariances, inverse_gram, with_identity
from .._kernels.linear import invert_positive
from .._kernels.triangular import cholesky
from .._machinery.arrays import einsum, matmul, resize
from .._machinery.batching import STREAMING, chunk_size, map_batch
from .._machinery.compiling import compiled
from .checks import Numbers, as_floats, require_length, whole_number
from .innovations import Sampler, normal
from .moments import MAX_HORIZON
from .simulation import Process, draw

MAX_VARIABLES = 32


def as_vector_series(y: Numbers) -> Array:
    (array,) = as_floats(y=y)
    if array.ndim < 2 or not 1 <= array.shape[-1] <= MAX_VARIABLES:
        raise ValueError(
            f"`y` must have shape (..., T, k), with the 1 to {MAX_VARIABLES} variables last, not "
            f"{array.shape}."
        )
    return array


def as_process(
    ma: Numbers, sigma2: Numbers | None, mean: Numbers = 0.0, **others: Numbers
) -> tuple[Array, ...]:
    """`ma`, `sigma2`, `mean` and the others as arrays of one dtype, the first three checked."""
    variance = 1.0 if sigma2 is None else sigma2
    ma, variance, mean, *rest = as_floats(ma=ma, sigma2=variance, mean=mean, **others)
    if ma.ndim < 3 or ma.shape[-1] != ma.shape[-2]:
        raise ValueError(f"`ma` must have shape (..., q, k, k), not {ma.shape}.")
    k = ma.shape[-1]
    variance = variance * jnp.eye(k, dtype=ma.dtype) if variance.ndim == 0 else variance
    mean = jnp.full(k, mean) if mean.ndim == 0 else mean
    if variance.shape[-2:] != (k, k) or mean.shape[-1] != k:
        raise ValueError(
            f"With {k} variables, `sigma2` must have shape (..., {k}, {k}) and `mean` (..., {k}), "
            f"not {variance.shape} and {mean.shape}."
        )
    return ma, variance, mean, *rest


def check_variables(y: Array, ma: Array) -> None:
    if as_vector_series(y).shape[-1] != ma.shape[-1]:
        raise ValueError(f"`y` has {y.shape[-1]} variables, but `ma` is for {ma.shape[-1]}.")
    require_length(y.shape[-2], 1, "A vector MA")


def screen(y: Array, ma: Array, sigma2: Array, mean: Array) -> tuple[Array, Array, Array]:
    """The centred series and the autocovariances, both harmless unless the inputs are valid."""
    _, positive = invert_positive(lax.stop_gradient(sigma2))
    valid = jnp.isfinite(y - mean[None]).all() & jnp.isfinite(ma).all() & positive
    sigma2 = jnp.where(valid, (sigma2 + sigma2.T) / 2, jnp.eye(len(mean), dtype=y.dtype))
    gamma = block_autocovariances(jnp.where(valid, ma, 0), sigma2)
    return jnp.where(valid, y - mean[None], 0), gamma, valid


def loglik(y: Numbers, *, ma: Numbers, sigma2: Numbers, mean: Numbers = 0.0) -> Float[Array, "..."]:
    """The exact Gaussian log-likelihood of a vector MA, invertible or not, in O(T k³ q²).

    Parameters
    ----------
    y : (..., T, k)
    ma, sigma2, mean : (..., q, k, k), (..., k, k), (..., k)

    Returns
    -------
    (...)
        NaN, with a zero gradient, where an input is not finite or `sigma2` not positive definite.
    """
    ma, sigma2, mean, y = as_process(ma, sigma2, mean, y=y)
    check_variables(y, ma)
    return _loglik(y, ma, sigma2, mean)


@compiled()
def _loglik(y: Array, ma: Array, sigma2: Array, mean: Array) -> Array:
    def one(y: Array, ma: Array, sigma2: Array, mean: Array) -> Array:
        x, gamma, valid = screen(y, ma, sigma2, mean)
        return jnp.where(valid, banded_loglik(x, gamma), jnp.nan)

    size = chunk_size(y.shape[-2] * y.shape[-1], STREAMING)
    parameters = {"ma": (ma, 3), "sigma2": (sigma2, 2), "mean": (mean, 1)}
    return map_batch(jax.checkpoint(one), size, y=(y, 2), **parameters)


def simulate(
    key: Array,
    n_obs: int,
    *,
    ma: Numbers,
    sigma2: Numbers | None = None,
    mean: Numbers = 0.0,
    shape: int | Sequence[int] = (),
    innovations: Sampler = normal,
) -> Float[Array, "... n_obs k"]:
    """Draw from a vector MA, stationary from the first value. `sigma2` defaults to the identity.

    The arguments are those of the univariate `simulate`, with the shapes of `loglik`.
    """
    ma, sigma2, mean = as_process(ma, sigma2, mean)
    no_ar = jnp.zeros((0, *ma.shape[-2:]), ma.dtype)
    return draw(key, Process(no_ar, ma, sigma2, mean), mean.shape[-1:], n_obs, shape, innovations)


def autocovariances(
    *, ma: Numbers, sigma2: Numbers | None = None, lags: int = 20
) -> Float[Array, "... lags+1 k k"]:
    """Cov(y[t + h], y[t]) for h = 0 to `lags`. `sigma2` defaults to the identity."""
    lags = whole_number("lags", lags, most=MAX_HORIZON)
    ma, sigma2, _ = as_process(ma, sigma2)
    return _autocovariances(ma, sigma2, lags)


@compiled("lags")
def _autocovariances(ma: Array, sigma2: Array, lags: int) -> Array:
    def one(ma: Array, sigma2: Array) -> Array:
        return resize(block_autocovariances(ma, sigma2), lags + 1)

    return map_batch(one, chunk_size(lags, STREAMING), ma=(ma, 3), sigma2=(sigma2, 2))


def impulse_response(
    *, ma: Numbers, sigma2: Numbers | None = None, lags: int = 20
) -> Float[Array, "... lags+1 k k"]:
    """The response of variable i to a shock in j, at (..., lag, i, j).

    Given `sigma2`, the shocks are orthogonal and of one standard deviation, by its Cholesky factor.
    """
    lags = whole_number("lags", lags, most=MAX_HORIZON)
    ma, sigma2, _ = as_process(ma, sigma2)
    return _impulse_response(ma, sigma2, lags)


@compiled("lags")
def _impulse_response(ma: Array, sigma2: Array, lags: int) -> Array:
    def one(ma: Array, sigma2: Array) -> Array:
        responses = einsum("jab,bc->jac", with_identity(ma), cholesky(sigma2))
        return resize(responses, lags + 1)

    return map_batch(one, chunk_size(lags, STREAMING), ma=(ma, 3), sigma2=(sigma2, 2))


def expected_covariance(ma: Array, sigma2: Array, count: int) -> tuple[Array, Array]:
    """The inverse information of the flattened, invertible `ma`, and whether it exists."""
    precision, positive = invert_positive(sigma2)
    rows, regular = invert_positive(inverse_gram(ma, precision, 4 * count))
    return jnp.kron(rows, precision) / count, positive & regular


def mean_covariance(ma: Array, sigma2: Array, count: int) -> Array:
    total = with_identity(ma).sum(axis=0)
    covariance = matmul(total, matmul(sigma2, total.T)) / count
    return (covariance + covariance.T) / 2
