"""The forms of `presample` for one series, with derivatives of any order.

Reverse mode through a loop would store every step, and compile hundreds of kernels. So each rule
here finds its Jacobian first, and is then a plain product, which is trivial to transpose.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, PyTree

from .._machinery.arrays import FEW_TERMS
from .._machinery.derivatives import differentiated_as, moving
from .._machinery.loops import across_lanes, as_one_lane
from .._machinery.targets import on_cpu
from .presample_forms import Data, Forms, Wanted, evaluate

Tails = Float[Array, " lags"]  # of φ, and then of θ
Found = TypeVar("Found")


@jax.custom_jvp
def forms(tails: Tails, data: Data) -> tuple[Array, Array | None]:
    """The `values` and the `errors` of `Forms`. The errors have no derivative."""
    found = _across_lanes(partial(evaluate, wanted=Wanted.VALUES), tails, _fastest(data))
    return found.values, found.errors


@partial(forms.defjvp, symbolic_zeros=True)
def _forms_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    changes = _changes_of_columns(tangents[1])
    if changes:
        found = _in_any_mode(partial(evaluate, wanted=Wanted.SLOPES_IN_THE_DATA), *primals)
        values, slopes, errors = found.values, found.slopes, found.errors
        change = _times(tangents[0], slopes) + _change_by_the_data(found, primals[1], changes)
    else:
        values, slopes, errors = _with_slopes(*primals)
        change = _times(tangents[0], slopes)
    return (values, errors), (change, jax.tree.map(jnp.zeros_like, errors))


@jax.custom_jvp
def _with_slopes(tails: Tails, data: Data) -> tuple[Array, Array | None, Array | None]:
    found = _across_lanes(partial(evaluate, wanted=Wanted.SLOPES), tails, _fastest(data))
    return found.values, found.slopes, found.errors


@partial(_with_slopes.defjvp, symbolic_zeros=True)
def _with_slopes_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    changes = _changes_of_columns(tangents[1])
    wanted = Wanted.SLOPES_IN_THE_DATA if changes else Wanted.SLOPES

    found, jacobian = _in_any_mode(partial(_with_jacobian, wanted), *primals)
    of_values = _times(tangents[0], found.slopes)
    of_slopes = _times(tangents[0], jacobian.slopes)
    if changes:
        # Mixed partial derivatives commute, so we differentiate the change that the data bring
        # with respect to the tails.
        by_the_data = partial(_change_by_the_data, data=primals[1], changes=changes)
        of_values += by_the_data(found)
        of_slopes += _each(lambda row: jax.jvp(by_the_data, (found,), (row,))[1], jacobian)
    still = jax.tree.map(jnp.zeros_like, found.errors)
    return (found.values, found.slopes, found.errors), (of_values, of_slopes, still)


def _with_jacobian(wanted: Wanted, tails: Float[Array, "lags lanes"], data: Data) -> PyTree:
    """The `Forms`, and their slopes in the tails along a new first axis."""

    def along(direction: Array) -> tuple[Forms, Forms]:
        change = jnp.broadcast_to(direction[:, None], tails.shape)
        return jax.jvp(partial(evaluate, data=data, wanted=wanted), (tails,), (change,))

    return jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(tails), dtype=tails.dtype))


def _across_lanes(run: Callable[[Array, Data], Found], tails: Tails, data: Data) -> Found:
    batching = partial(across_lanes, forward_only=True) if data.in_place else as_one_lane
    found: Found = batching(run, tails, data)
    return found


def _fastest(data: Data) -> Data:
    return replace(data, in_place=on_cpu())


def _in_any_mode(run: Callable[[Array, Data], Found], tails: Tails, data: Data) -> Found:
    """By the fastest loops, unless a further derivative is taken, which may be in reverse mode."""
    plainly = partial(_across_lanes, run)
    either = differentiated_as(plainly, lambda tails, data: plainly(tails, _fastest(data)))
    return either(tails, data)


def _times(tangent: PyTree, jacobian: PyTree) -> Array:
    """The change that this change of the tails brings."""
    if not moving(tangent):
        return jnp.zeros(jacobian.shape[1:], jacobian.dtype)
    return jnp.sum(jacobian * jnp.expand_dims(tangent, range(1, jacobian.ndim)), axis=0)


def _changes_of_columns(tangent: Data) -> dict[int, Array]:
    """By their places. A constant column is never a variable."""
    return {place: change for place, change in moving(tangent.columns).items() if change.ndim}


def _change_by_the_data(found: Forms, data: Data, changes: dict[int, Array]) -> Array:
    """A form u'Mv changes by du'Mv + dv'Mu, and the determinant not at all."""
    assert found.applied is not None
    assert found.weights is not None
    halves = sum(
        jnp.outer(found.weights[place], _each(partial(_inner, change), found.applied.T))
        for place, change in changes.items()
    )
    both = halves + jnp.transpose(halves)
    return jnp.pad(both.ravel() if data.integrated is None else jnp.diagonal(both), (1, 0))


def _inner(a: Array, b: Array) -> Array:
    return jnp.sum(a * b)


def _each(function: Callable[[PyTree], Array], rows: PyTree) -> Array:
    """`vmap`. A few rows are written out, as its transpose would be a slow sum along them."""
    count = len(jax.tree.leaves(rows)[0])
    if not 0 < count <= FEW_TERMS:
        return jax.vmap(function)(rows)
    return jnp.stack([function(jax.tree.map(itemgetter(row), rows)) for row in range(count)])
