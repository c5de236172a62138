"""Broersen's model error: the excess prediction error of one model on another's data."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from .._kernels.polynomials import convolve, monic
from .._machinery.arrays import delay, resize, safe_divide
from .._machinery.loops import fused_scan
from .._machinery.shapes import Scalar


def excess_error(
    fitted_ar: Float[Array, " fitted_p"],
    fitted_ma: Float[Array, " fitted_q"],
    ar: Float[Array, " p"],
    ma: Float[Array, " q"],
) -> Scalar:
    """For an invertible `ma`; infinite unless `fitted_ma` is invertible and `ar` stationary."""
    numerator = convolve(monic(-fitted_ar), monic(ma))
    denominator = convolve(monic(-ar), monic(fitted_ma))
    return _filtered_variance(numerator, denominator) - 1


def _filtered_variance(numerator: Float[Array, " m"], denominator: Float[Array, " n"]) -> Scalar:
    """The variance of unit white noise through a rational filter, by Åström's recursion."""
    size = max(len(numerator), len(denominator))

    def step(
        carry: tuple[Array, Array, Array], _: None
    ) -> tuple[tuple[Array, Array, Array], tuple[Array, Array]]:
        polynomial, mirror, remainder = carry  # the last two have their highest power first
        reflection = safe_divide(mirror[0], polynomial[0])
        stable = jnp.abs(reflection) < 1
        reflection = jnp.where(stable, reflection, 0)
        share = safe_divide(remainder[0], polynomial[0])
        lowered = (
            polynomial - reflection * mirror,
            delay(mirror - reflection * polynomial, -1),
            delay(remainder - share * polynomial, -1),
        )
        return lowered, (share * remainder[0], stable)

    denominator = resize(denominator, size)
    start = denominator, denominator[::-1], resize(numerator, size)[::-1]
    _, (terms, stable) = fused_scan(step, start, length=size)
    return jnp.where(stable[:-1].all(), terms.sum(), jnp.inf)
