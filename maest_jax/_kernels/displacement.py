"""The inverse of a Toeplitz or nearly Toeplitz matrix, held as a few vectors and applied by FFT."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from .._machinery.arrays import first
from .._machinery.shapes import Count
from .polynomials import fft_size


class Inverse(NamedTuple):
    """Σ L(left) L(right)' over the rows, where L makes a lower triangular Toeplitz matrix."""

    left: Float[Array, "terms size"]
    right: Float[Array, "terms size"]
    order: Count | None  # of the leading block that is meant; None for all


def within(order: Count | None, vector: Float[Array, " size"]) -> Float[Array, " size"]:
    return vector if order is None else first(order, vector)


def apply_inverse(inverse: Inverse, vector: Float[Array, " size"]) -> Float[Array, " size"]:
    length = len(vector)
    size = fft_size(2 * length)
    spectrum = jnp.fft.rfft(within(inverse.order, vector), size)
    halfway = jnp.fft.irfft(jnp.fft.rfft(inverse.right, size).conj() * spectrum[None], size)
    products = jnp.fft.rfft(inverse.left, size) * jnp.fft.rfft(halfway[:, :length], size)
    return within(inverse.order, jnp.fft.irfft(sum(products), size)[:length])
