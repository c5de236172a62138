"""Drawing series from an ARMA process."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from .._kernels.blocks import block_colour
from .._kernels.levinson import ar_start, step_down
from .._kernels.polynomials import convolve, monic
from .._kernels.recursion import divide
from .._machinery.arrays import resize, stored
from .._machinery.batching import STREAMING, chunk_size, map_batch
from .._machinery.compiling import compiled
from .checks import Numbers, as_coefficients, as_floats, whole_number
from .innovations import Sampler, normal
from .moments import is_stationary

MAX_SIMULATED_VALUES = 1 << 34


class Process(NamedTuple):
    """The true parameters of one cell. A vector process has matrices, and an empty `ar`."""

    ar: Float[Array, "p *variables"]
    ma: Float[Array, "q *variables"]
    sigma2: Float[Array, "*variables"]
    mean: Float[Array, "..."]

    def realise(self, noise: Float[Array, "time+q *variables"]) -> Float[Array, "time *variables"]:
        """The series that this unit white noise drives."""
        if self.mean.ndim:
            return self.mean[None] + block_colour(noise, self.ma, self.sigma2)
        return self.mean + jnp.sqrt(self.sigma2) * colour(noise, self.ar, self.ma)


def colour(
    noise: Float[Array, " draws"], ar: Float[Array, " p"], ma: Float[Array, " q"]
) -> Float[Array, "draws-q"]:
    """A stationary series from unit white noise, which is longer by `len(ma)`."""
    order = len(ar)
    if order:
        reflections = step_down(-ar)
        stationary = is_stationary(reflections)
        padded = resize(noise, max(len(noise), order))
        head = ar_start(jnp.where(stationary, reflections, 0), padded[:order])
        tail = jnp.where(stationary, -ar, 0)
        driven = jnp.concatenate([convolve(monic(tail), head, order), padded[order:]])
        noise = jnp.where(stationary, divide(driven, tail)[: len(noise)], jnp.nan)
    return stored(convolve(monic(ma), noise, len(noise))[len(ma) :])


def draw_noise(key: Array, shape: tuple[int, ...], like: Array, innovations: Sampler) -> Array:
    if innovations is normal:
        drawn: Array = stored(normal(key, shape, like.dtype))
        return drawn
    noise = jnp.asarray(innovations(key, shape))
    if noise.shape != shape:
        raise ValueError(
            f"`innovations(key, shape)` returned shape {noise.shape} when asked for {shape}."
        )
    return noise.astype(like.dtype)


def simulate(
    key: Array,
    n_obs: int,
    *,
    ma: Numbers = (),
    ar: Numbers = (),
    sigma2: Numbers = 1.0,
    mean: Numbers = 0.0,
    shape: int | Sequence[int] = (),
    innovations: Callable[[Array, tuple[int, ...]], Array] = normal,
) -> Float[Array, "... n_obs"]:
    """Draw from an ARMA process, stationary from the first value, with no burn-in.

    Parameters
    ----------
    key : JAX random key
    n_obs : int
    ma, ar, sigma2, mean : (..., q), (..., p), (...), (...)
        `ma` need not be invertible. Where `ar` is not stationary the series is NaN.
    shape : tuple of int
        The batch shape, which broadcasts against the parameters' as in `jax.random`.
    innovations : callable
        `innovations(key, shape)` draws independent values of mean 0 and variance 1; see
        `student_t` and `skewed`. With other than normal ones and an AR part, the first values have
        the stationary mean and covariances, but not exactly the stationary higher moments.
    """
    ma, ar, sigma2, mean = as_floats(ma=ma, ar=ar, sigma2=sigma2, mean=mean)
    process = Process(as_coefficients("ar", ar), as_coefficients("ma", ma), sigma2, mean)
    return draw(key, process, (), n_obs, shape, innovations)


def draw(
    key: Array,
    processes: Process,
    variables: tuple[int, ...],
    n_obs: int,
    shape: int | Sequence[int],
    innovations: Sampler,
) -> Float[Array, "..."]:
    """A batch of series, each of whose values has the shape `variables`: () or (k,)."""
    n_obs = whole_number("n_obs", n_obs, least=1)
    both = zip(processes, _own_axes(variables), strict=True)
    batch = _batch_shape(shape, [field.shape[: field.ndim - own] for field, own in both])
    if (values := math.prod((*batch, n_obs, *variables))) > MAX_SIMULATED_VALUES:
        raise ValueError(
            f"{values:,} values are more than the {MAX_SIMULATED_VALUES:,} that one call draws. "
            "`study` simulates any number in bounded memory."
        )
    return _draw(key, processes, variables, n_obs, batch, innovations)


def _own_axes(variables: tuple[int, ...]) -> tuple[int, int, int, int]:
    """Of each of a process's fields; those before them are the batch's."""
    return (3, 3, 2, 1) if variables else (1, 1, 0, 0)


def _batch_shape(shape: int | Sequence[int], parameters: list[tuple[int, ...]]) -> tuple[int, ...]:
    given = shape if isinstance(shape, Sequence) else [shape]
    axes = tuple(whole_number("shape", axis) for axis in given)
    try:
        return jnp.broadcast_shapes(axes, *parameters)
    except ValueError:
        raise ValueError(
            f"`shape` {axes} must broadcast against the parameters' batch shapes {parameters}."
        ) from None


@compiled("variables", "n_obs", "batch", "innovations")
def _draw(
    key: Array,
    processes: Process,
    variables: tuple[int, ...],
    n_obs: int,
    batch: tuple[int, ...],
    innovations: Sampler,
) -> Array:
    def one(noise: Array, **fields: Array) -> Array:
        return Process(**fields).realise(noise)

    axes = _own_axes(variables)
    q = processes.ma.shape[-axes[1]]
    noise = draw_noise(key, (*batch, n_obs + q, *variables), processes.ma, innovations)
    fields = dict(zip(Process._fields, zip(processes, axes, strict=True), strict=True))
    size = chunk_size(math.prod((n_obs, *variables)), STREAMING)
    return map_batch(one, size, noise=(noise, 1 + len(variables)), **fields)
