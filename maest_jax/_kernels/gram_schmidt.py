"""Gram-Schmidt on the matrix of some columns' inner products, which is its LDL' factorisation.

Every array has a last axis of series, as in `columns`.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from .._machinery.arrays import epsilon, row_of
from .._machinery.unrolling import scan

Matrix = Float[Array, "columns columns lanes"]

# Rounding can leave nothing of a column, or less. So it keeps this many epsilons of its size.
_LEAST_SHARE = 16


class Orthogonal(NamedTuple):
    combinations: Matrix  # each column less its regression on those that were cleared before it
    products: Matrix  # of the combinations, on the diagonal and among those that were not cleared


def orthogonalise(products: Matrix, cleared: int) -> Orthogonal:
    """Clear each of the first so many columns from all later ones. A column may be all zeros."""
    rows, columns = places(len(products))
    floors = _LEAST_SHARE * epsilon(products) * diagonal(products)

    # One tableau holds both results: the combinations grow above its diagonal.
    def clear(tableau: Matrix, place: Array) -> tuple[Matrix, None]:
        cut = partial(lax.dynamic_slice_in_dim, allow_negative_indices=False)
        column = cut(tableau, place, 1, axis=1)
        size = jnp.maximum(cut(column, place, 1), row_of(floors, place)[None, None])
        is_later = columns > place
        shares = jnp.where(is_later, column.swapaxes(0, 1), 0) / jnp.where(size > 0, size, 1)
        own_row = jnp.where(is_later, -shares, jnp.where(columns == place, size, tableau))
        return jnp.where(rows == place, own_row, tableau - column * shares), None

    tableau, _ = scan(clear, products, np.arange(cleared, dtype=np.int32))
    identity = np.asarray(rows == columns, tableau.dtype)
    return Orthogonal(jnp.where((rows < columns) & (rows < cleared), tableau, identity), tableau)


def places(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each entry of a matrix."""
    numbers = np.arange(size, dtype=np.int32)
    return numbers[:, None, None], numbers[None, :, None]


def diagonal(matrix: Matrix) -> Float[Array, "columns lanes"]:
    return matrix.reshape(-1, matrix.shape[-1])[:: len(matrix) + 1]
