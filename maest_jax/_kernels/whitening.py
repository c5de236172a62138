"""The sums that a Gaussian likelihood needs from one pass of a filter."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._machinery.loops import across_lanes
from .._machinery.unrolling import fold
from .filters import Columns, Filter
from .regression import pairs


class Whitened(NamedTuple):
    products: Columns  # of the standardised prediction errors, for each pair of columns
    log_determinant: Array
    n_obs: Array


def whiten(
    filter_: Filter,
    columns: Columns,
    observed: Array | None,
    length: Array | None,
    forward_only: bool,
) -> Whitened:
    """Run the filter over the first `length` values, which rules out reverse mode, or over all.

    A column is a vector in time, or a scalar if it is constant.
    """
    arguments = filter_.model, filter_.start, columns, observed, length
    forward_only |= length is not None
    whitened: Whitened = across_lanes(
        partial(_whiten_lanes, filter_.step), *arguments, forward_only=forward_only
    )
    return whitened


def _whiten_lanes(
    advance: Callable[..., Any],
    model: Any,
    start: Any,
    columns: Columns,
    observed: Array | None,
    length: Array | None,
) -> Whitened:
    zero = jnp.zeros(columns[0].shape[1:], columns[0].dtype)
    # One logarithm at the end is far cheaper than one a step, but the product needs rescaling.
    rescale = 2.0 ** (jnp.finfo(zero.dtype).maxexp // 2 - 1)

    def step(time: Array, carry: Any, now: Any) -> Any:
        (state, products, product, rescales, count), (changing, seen) = carry, now
        values = tuple(changing.get(place, column) for place, column in enumerate(columns))
        state, (means, precision, proper) = advance(model, state, values, seen)
        weight = precision
        if seen is not None or length is not None:
            counted = seen & proper if seen is not None else time < jnp.asarray(length)
            weight, precision = jnp.where(counted, weight, 0), jnp.where(counted, precision, 1)
            count = jnp.where(counted, count + 1, count)
        errors = [value - mean for value, mean in zip(values, means, strict=True)]
        products = tuple(
            total + weight * errors[a] * errors[b]
            for total, (a, b) in zip(products, pairs(len(columns)), strict=True)
        )
        small = product < 1 / rescale
        product = product * precision * jnp.where(small, zero + rescale, 1)
        return state, products, product, jnp.where(small, rescales + 1, rescales), count

    changing = {place: column for place, column in enumerate(columns) if column.ndim > 1}
    count = zero + len(columns[0]) if observed is None and length is None else zero
    carry = start, (zero,) * len(pairs(len(columns))), zero + 1, zero, count
    _, products, product, rescales, count = fold(step, carry, (changing, observed), length)
    return Whitened(products, rescales * math.log(rescale) - jnp.log(product), count)
