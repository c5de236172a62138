"""The sums that a Gaussian likelihood needs from one pass of a filter."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, PyTree

from .._machinery.loops import across_lanes
from .._machinery.shapes import Count, Scalar
from .._machinery.unrolling import fold
from .filters import Columns, Filter
from .regression import pairs, symmetric


class Whitened(NamedTuple):
    products: Float[Array, "columns columns"]  # of the standardised prediction errors
    log_determinant: Scalar
    n_obs: Scalar


def whiten(
    filter_: Filter,
    columns: Columns,
    observed: Bool[Array, " time"] | None,
    length: Count | None,
    forward_only: bool,
) -> Whitened:
    """Run the filter over the first `length` values, which rules out reverse mode, or over all.

    A column is a vector in time, or a scalar if it is constant. A filter that is set up for one
    takes any number, as one array: the code for many separate ones grows with their square.
    """
    model, (*shared, states), count = filter_.model, filter_.start, len(columns)
    is_stacked = len(states) < count
    if is_stacked:
        add_axis = partial(jax.tree.map, lambda leaf: leaf[..., None])
        model, shared, observed = add_axis((model, shared, observed))
        states = (jnp.tile(states[0][:, None], (1, count)),)
        columns = (jnp.stack(jnp.broadcast_arrays(*columns), axis=1),)
    arguments = model, (*shared, states), columns, observed, length
    products, log_determinant, n_obs = across_lanes(
        partial(_whiten_lanes, filter_.step),
        *arguments,
        forward_only=forward_only or length is not None,
    )
    if is_stacked:
        return Whitened(products[0], log_determinant[0], n_obs[0])
    return Whitened(symmetric(products, count, n_obs), log_determinant, n_obs)


def _whiten_lanes(
    advance: Callable[..., PyTree],
    model: PyTree,
    start: PyTree,
    columns: Columns,
    observed: Array | None,
    length: Array | None,
) -> tuple[Columns, Array, Array]:
    is_stacked, lanes, dtype = columns[0].ndim == 3, columns[0].shape[-1], columns[0].dtype
    zero = jnp.zeros((1, lanes) if is_stacked else lanes, dtype)
    length = length if length is None else length.reshape(zero.shape)
    # One logarithm at the end is far cheaper than one a step, but the product needs rescaling.
    rescale = 2.0 ** (jnp.finfo(zero.dtype).maxexp // 2 - 1)

    def step(time: Array, carry: PyTree, now: PyTree) -> PyTree:
        (state, products, product, rescales, count), (changing, seen) = carry, now
        values = tuple(changing.get(place, column) for place, column in enumerate(columns))
        state, (means, precision, proper) = advance(model, state, values, seen)
        weight = precision
        if seen is not None or length is not None:
            counted = seen & proper if seen is not None else time < jnp.asarray(length)
            weight, precision = jnp.where(counted, weight, 0), jnp.where(counted, precision, 1)
            count = jnp.where(counted, count + 1, count)
        errors = [value - mean for value, mean in zip(values, means, strict=True)]
        if is_stacked:
            products = (products[0] + (weight * errors[0])[:, None] * errors[0][None],)
        else:
            terms = (weight * errors[a] * errors[b] for a, b in pairs(len(columns)))
            products = tuple(map(jnp.add, products, terms))
        small = product < 1 / rescale
        product = product * precision * jnp.where(small, zero + rescale, 1)
        return state, products, product, jnp.where(small, rescales + 1, rescales), count

    changing = {place: column for place, column in enumerate(columns) if column.ndim > 1}
    count = zero + len(columns[0]) if observed is None and length is None else zero
    nothing = jnp.zeros((*columns[0].shape[1:-1] * 2, lanes), dtype)
    carry = start, (nothing,) * len(pairs(len(columns))), zero + 1, zero, count
    _, products, product, rescales, count = fold(step, carry, (changing, observed), length)
    return products, rescales * math.log(rescale) - jnp.log(product), count
