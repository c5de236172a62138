"""From the passes' sums to the determinant and the quadratic forms of `presample`, with slopes.

Every array in `evaluate` has a last axis of series.
"""

import enum
import operator
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from .._kernels.columns import Lags, add_up, along_diagonals
from .._kernels.gram_schmidt import Matrix, Orthogonal, diagonal, orthogonalise
from .._machinery.arrays import epsilon
from .._process.model import Model
from .interface import pytree, static
from .presample_correction import Correction
from .presample_passes import Combinations, Passes
from .presample_stream import MOST_COLUMNS, MOST_LAGS, Stream

# Up to this many presample values are made orthogonal twice, at a cost that grows with its square.
_MOST_REFINED = 5


@pytree
class Data:
    """The columns of a likelihood, and which of their forms are wanted."""

    columns: list[Array]  # a constant one is a scalar
    length: Array | None
    model: Model = static()
    # None asks for the matrix of all columns' forms. A number asks for the sizes of so many first
    # columns and of the last, each made orthogonal to those before it.
    integrated: int | None = static()
    in_place: bool = static(default=False)


class Wanted(enum.IntEnum):
    """Each with those before it."""

    VALUES = 0
    SLOPES = 1
    SLOPES_IN_THE_DATA = 2


class Forms(NamedTuple):
    values: Float[Array, "1+forms"]  # log det G, and then the forms
    # The rounding error of log det G, and that of the first column's form as a share.
    errors: Float[Array, "2"] | None = None
    slopes: Float[Array, "lags 1+forms"] | None = None  # in the tails
    applied: Float[Array, "time combinations"] | None = None  # Mv for each form's combination v
    weights: Float[Array, "columns combinations"] | None = None  # of the columns in those


def evaluate(tails: Float[Array, "lags lanes"], data: Data, wanted: Wanted) -> Forms:
    period = data.model.period
    factors = [dict(enumerate(tail, 1)) for tail in data.model.split(tails)]
    factors[2:] = [{period * lag: a for lag, a in one.items()} for one in factors[2:]]
    ar, ma = _multiply(*factors[0::2]), _multiply(*factors[1::2])
    m = max([1, *ar, *ma])
    arguments = ar, ma, data.columns, data.length
    is_small = m <= MOST_LAGS and len(data.columns) <= MOST_COLUMNS
    has_pairs = data.integrated is None and len(data.columns) > 1
    most_wanted = Wanted.VALUES if has_pairs else Wanted.SLOPES
    streams = is_small and wanted <= most_wanted
    main = Stream(*arguments) if streams else Passes.of(*arguments, data.in_place)
    early = Correction.of(ar, ma, data.in_place) if ar else None

    products = main.first_products()
    if early is not None:
        products -= early.first_products(len(products))
    errors = None
    if data.integrated is None:
        found, sizes, errors = _refined(main, early, products)
        combinations = found.combinations[:, m:]
        forms = found.products.reshape(-1, tails.shape[-1])
    else:
        found = orthogonalise(products, len(products) - 1)
        every = diagonal(found.products)
        sizes = every[:m]
        forms = jnp.concatenate([every[m : m + data.integrated], every[-1:]])
        integrated = found.combinations[:, m : m + data.integrated]
        combinations = jnp.concatenate([integrated, found.combinations[:, -1:]], axis=1)
    log_determinant = _log_product(sizes)[None]
    if wanted == Wanted.VALUES:
        return Forms(jnp.concatenate([log_determinant, forms]), errors)

    pair = _each_with_each if data.integrated is None else operator.mul
    impulses = found.combinations[:m, :m] * lax.rsqrt(sizes)[None]
    weights = along_diagonals(_product(impulses, impulses.swapaxes(0, 1)), upwards=True)
    if isinstance(main, Stream):
        sloped, applied = main.slopes(impulses, combinations), None
    else:
        sloped, applied = main.backwards(weights, combinations, pair)
    if early is not None:
        sloped = jax.tree.map(jnp.subtract, sloped, early.slopes(weights, combinations, pair))
    values = jnp.concatenate([log_determinant, sloped.sums])
    rows = [
        add_up([of[lag], *(a[None] * of[lag + shift] for shift, a in factors[block ^ 2].items())])
        for block, of in enumerate([sloped.of_ar, sloped.of_ma] * 2)
        for lag in factors[block]
    ]
    slopes = 2 * jnp.array(rows, tails.dtype).reshape(len(tails), *values.shape)
    if wanted == Wanted.SLOPES:
        return Forms(values, errors, slopes)
    return Forms(values, errors, slopes, applied, combinations[m:])


def _multiply(a: Lags, b: Lags) -> Lags:
    terms = [*a.items(), *b.items(), *((i + j, a[i] * b[j]) for i in a for j in b)]
    lags = sorted({lag for lag, _ in terms})
    return {lag: add_up(term for own, term in terms if own == lag) for lag in lags}


def _refined(
    main: Passes | Stream, early: Correction | None, products: Matrix
) -> tuple[Orthogonal, Array, Array]:
    """The columns' products without the presample values; the sizes of those; and the errors.

    Summing the products of nearly orthogonal combinations again restores the digits that the first
    sums lost by cancellation.
    """
    m = main.presample
    rough = orthogonalise(products, m)
    kept = 0 if m <= _MOST_REFINED else m
    combinations = rough.combinations[:, kept:]
    excess = 0 * products[kept:, kept:] if early is None else early.products(combinations)
    again = orthogonalise(main.products(combinations) - excess, m - kept)
    cleared = _product(combinations, again.combinations)
    combinations = jnp.concatenate([rough.combinations[:, :kept], cleared], axis=1)
    sizes = jnp.concatenate([diagonal(rough.products)[:kept], diagonal(again.products)])

    # A combination's terms may be far larger than itself, and so may what F subtracts.
    norms = jnp.sqrt(jnp.abs(diagonal(lax.stop_gradient(products))))
    terms = _product(norms[None], jnp.abs(lax.stop_gradient(combinations)))[0]
    large = jnp.concatenate([terms[:kept] ** 2, diagonal(lax.stop_gradient(excess))])
    scales = lax.stop_gradient(jnp.where(terms > 0, jnp.abs(sizes), 1))
    errors = epsilon(sizes) * (terms * lax.rsqrt(scales) + large / scales)
    errors = jnp.stack([add_up(errors[:m]), errors[m]])
    return Orthogonal(combinations, again.products[m - kept :, m - kept :]), sizes[:m], errors


def _log_product(sizes: Float[Array, "m lanes"]) -> Float[Array, " lanes"]:
    """A logarithm costs as much as many products, but a long product could overflow."""
    parts = (sizes[start : start + 4] for start in range(0, len(sizes), 4))
    return add_up(jnp.log(reduce(operator.mul, part)) for part in parts)


def _product(a: Array, b: Combinations) -> Array:
    return add_up(a[:, inner, None] * b[None, inner] for inner in range(len(b)))


def _each_with_each(a: Array, b: Array) -> Array:
    """The symmetric products of two sets of columns, along one axis."""
    products = a[..., :, None, :] * b[..., None, :, :]
    halves = (products + products.swapaxes(-2, -3)) / 2
    return halves.reshape(*halves.shape[:-3], a.shape[-2] ** 2, a.shape[-1])
