"""Burg's recursion several orders to a pass, for a device on which passes are all that costs.

The errors of the next few orders are short filters of the present ones, so their sums of products
follow from one Gram matrix of shifted errors. That cancels digits as the errors shrink, so a series
ends a block where they have shrunk much, and makes up for it with further blocks at the end.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from .._machinery.arrays import delay, first, resize, select
from .._machinery.entrywise import by_entry
from .._machinery.reductions import sums
from .._machinery.shapes import Count, Scalar
from .lattice import best_reflection, mix, realign
from .levinson import Pair
from .regression import pairs, symmetric

# How many orders one pass over the prediction errors advances.
BLOCK = 5
# Within a block the errors' energy is updated by subtraction. Once it falls below this share of its
# first value, too many digits have cancelled.
_LEAST_SHARE = 1 / 32


class _State(NamedTuple):
    errors: Pair
    reflections: Float[Array, " max_order"]
    order: Count


def reflections_in_blocks(errors: Pair, count: Count, order: int) -> Float[Array, " order"]:
    """From the first `count` pairs of errors, which zeros follow. It has no derivative."""
    state = _State(errors, jnp.zeros(order, errors[0].dtype), jnp.int32(0))
    # Unrolled, the errors alternate between buffers, where one block would copy them back.
    state = lax.fori_loop(0, -(-order // BLOCK), lambda _, s: _block(s, count), state, unroll=2)
    return lax.while_loop(lambda s: s.order < order, lambda s: _block(s, count), state).reflections


class _Gram(NamedTuple):
    """Sums of products of the errors, shifted by 0, 1, ... places."""

    forward: Float[Array, "shifts shifts"]
    cross: Float[Array, "shifts shifts"]
    backward: Float[Array, "shifts shifts"]

    @classmethod
    def of(cls, products: Sequence[Scalar]) -> "_Gram":
        """From those of each pair of columns: the forward errors' shifts, then the backward's."""
        whole = symmetric(products, 2 * BLOCK, products[0])
        return cls(whole[:BLOCK, :BLOCK], whole[:BLOCK, BLOCK:], whole[BLOCK:, BLOCK:])

    def raised(self, k: Scalar) -> "_Gram":
        """At the next order, with one shift fewer."""
        forward, cross, backward = self
        mixed = k * (cross + cross.T)
        return _Gram(
            (forward + mixed + k * k * backward)[1:, 1:],
            (cross + k * (forward + backward) + k * k * cross.T)[1:, :-1],
            (backward + mixed + k * k * forward)[:-1, :-1],
        )


class _Orders(NamedTuple):
    """What a block has found."""

    reflections: Float[Array, " block"]
    accurate: Count  # how many of them are
    filters: Pair  # take the shifted errors to the forward, and to the backward, ones of that order


def _orders(products: Sequence[Scalar], ends: Pair, count: Count) -> _Orders:
    """`ends` are the `count` pairs of errors that the products leave out."""
    gram = _Gram.of(products)
    ahead, behind = ends
    units = np.eye(2, dtype=ahead.dtype)
    forward, backward = (resize(jnp.asarray(unit[None]), BLOCK + 1) for unit in units)
    reflections = []
    orders = jnp.int32(0)
    accurate = jnp.asarray(True)
    least = _LEAST_SHARE * (gram.forward[0, 0] + gram.backward[0, 0])
    for step in range(BLOCK):
        cross = gram.cross[0, 0] + sum(ahead * behind)
        energy = gram.forward[0, 0] + gram.backward[0, 0] + sum(ahead * ahead + behind * behind)
        accurate &= ~(energy < least)
        reflection = best_reflection(cross, energy)
        gram = gram.raised(reflection)
        ahead, behind = realign(mix((ahead, behind), reflection), count - step)
        raised = mix((forward, backward), reflection)
        forward, backward = select(accurate, (delay(raised[0]), raised[1]), (forward, backward))
        reflections.append(reflection)
        orders += accurate.astype(jnp.int32)
    return _Orders(jnp.stack(reflections), orders, (forward.T.ravel(), backward.T.ravel()))


def _block(state: _State, first_count: Count) -> _State:
    count = first_count - state.order
    shifted = [[delay(side, -shift) for shift in range(BLOCK + 1)] for side in state.errors]
    # The Gram matrix covers the times that every order has. The last few run the lattice itself.
    common = jnp.maximum(count - (BLOCK - 1), 0)
    columns = [first(common, column) for side in shifted for column in side[:BLOCK]]
    products = sums(*(columns[a] * columns[b] for a, b in pairs(len(columns))))
    ends = tuple(lax.dynamic_slice_in_dim(side, common, BLOCK - 1) for side in state.errors)
    found = by_entry(_orders, products, ends, count - common)

    # A later block overwrites what is not accurate.
    reflections = state.reflections
    places = jnp.arange(len(reflections), dtype=jnp.int32)
    for step, reflection in enumerate(found.reflections):
        reflections = jnp.where(places == state.order + step, reflection, reflections)
    order = state.order + found.accurate

    def filtered(weights: Float[Array, " shifts"]) -> Array:
        terms = zip(weights, shifted[0] + shifted[1], strict=True)
        total = sum((weight * column for weight, column in terms), jnp.zeros((), weights.dtype))
        return first(first_count - order, total)

    forward, backward = map(filtered, found.filters)
    return _State((forward, backward), reflections, order)
