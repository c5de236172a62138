"""Filtering by the reciprocal of a polynomial, starting from zeros."""

from collections.abc import Sequence
from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, PyTree

from .._machinery.arrays import delay, resize
from .._machinery.loops import across_lanes
from .._machinery.shapes import Scalar
from .._machinery.unrolling import scan
from .polynomials import convolve, monic
from .regression import pairs


def divide(x: Float[Array, " time"], tail: Float[Array, " order"]) -> Float[Array, " time"]:
    """The series that the polynomial with this tail filters into `x`."""
    if len(tail) == 0:
        return x

    def recurse(x: Array, tail: Array, reverse: bool = False) -> Array:
        return scan(partial(_step, tail), jnp.zeros_like(tail), x, reverse=reverse)[1]

    # As a linear system, whose derivatives are further passes of the same loop.
    return lax.custom_linear_solve(
        lambda output: convolve(monic(tail), output, len(x)),
        x,
        lambda _, right: across_lanes(recurse, right, tail),
        lambda _, right: across_lanes(partial(recurse, reverse=True), right, tail),
    )


def products_after_dividing(
    columns: Sequence[Float[Array, " time"]],
    tail: Float[Array, " order"],
    skipped: int,
    counted: Bool[Array, " later"] | None,
) -> list[Scalar]:
    """For each of the `pairs` of divided columns, the sum of its products after the `skipped`.

    Of those, `counted` may mark some. No column is stored, which rules out reverse mode.
    """

    def recurse(columns: Sequence[Array], tail: Array, counted: Array | None) -> list[Array]:
        def step(carry: PyTree, now: tuple[Sequence[Array], Array | None]) -> tuple[PyTree, None]:
            states, outputs = zip(*map(partial(_step, tail), carry[0], now[0]), strict=True)
            if now[1] is not None:
                outputs = tuple(jnp.where(now[1], output, 0) for output in outputs)
            products = (outputs[a] * outputs[b] for a, b in pairs(len(columns)))
            return (states, list(map(jnp.add, carry[1], products))), None

        states = (jnp.zeros_like(tail),) * len(columns)
        zeros = [0 * tail[0]] * len(pairs(len(columns)))
        if skipped:
            early = [column[:skipped] for column in columns]
            (states, _), _ = scan(step, (states, zeros), (early, None))
        late = [column[skipped:] for column in columns]
        totals: list[Array] = scan(step, (states, zeros), (late, counted))[0][1]
        return totals

    tail = resize(tail, max(len(tail), 1))
    products: list[Array] = across_lanes(recurse, columns, tail, counted, forward_only=True)
    return products


def _step(
    tail: Float[Array, "order *lanes"],
    pending: Float[Array, "order *lanes"],
    value: Float[Array, "*lanes"],
) -> tuple[Float[Array, "order *lanes"], Float[Array, "*lanes"]]:
    output = value - pending[0]
    return delay(pending, -1) + tail * output[None], output
