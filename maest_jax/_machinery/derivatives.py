"""Cheaper derivatives than JAX would find by itself. Every mode and every order still works."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name
from jax.custom_derivatives import SymbolicZero
from jaxtyping import PyTree

from .shapes import Tree

_Adjoint = Callable[[Array, PyTree, PyTree], Array]  # of x, the settings and the cotangent
_COSTLY = "maest_jax.costly"


def keep(value: Tree) -> Tree:
    """Mark a costly result, which `recomputing` is to store."""
    return checkpoint_name(value, _COSTLY)


def constant(value: Tree) -> Tree:
    """A costly result that has no derivative of its own."""
    return keep(lax.stop_gradient(value))


def recomputing(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """In reverse mode, compute again all that is not marked by `keep`.

    A chunk's work arrays are then used while they are in the cache, and not stored for the batch.
    """
    policy = jax.checkpoint_policies.save_only_these_names(_COSTLY)
    return jax.checkpoint(function, policy=policy, prevent_cse=False)


def moving(tangents: PyTree) -> dict[int, Array]:
    """The tangents that are not symbolic zeros, by their place among the leaves."""
    numbered = enumerate(jax.tree.leaves(tangents))
    return {place: change for place, change in numbered if not isinstance(change, SymbolicZero)}


def jvp_of_moving(
    function: Callable[..., PyTree], primals: PyTree, changes: dict[int, Array]
) -> PyTree:
    """`jax.jvp` along these `moving` tangents alone, so that the others cost nothing."""
    of_moving, point = _of_moving(function, primals, changes)
    return jax.jvp(of_moving, (point,), (changes,))


def _of_moving(
    function: Callable[..., PyTree], primals: PyTree, changes: dict[int, Array]
) -> tuple[Callable[[dict[int, Array]], PyTree], dict[int, Array]]:
    """The function of the moving leaves alone, and their values."""
    leaves, structure = jax.tree.flatten(primals)

    def of_moving(moved: dict[int, Array]) -> PyTree:
        return function(*jax.tree.unflatten(structure, (dict(enumerate(leaves)) | moved).values()))

    return of_moving, {place: leaves[place] for place in changes}


@jax.custom_jvp
def with_derivative_of(twin: Tree, value: Tree) -> Tree:
    """`value`, which equals `twin`. Only a derivative causes the twin to be computed."""
    return value


with_derivative_of.defjvp(lambda primals, tangents: (with_derivative_of(*primals), tangents[0]))


def differentiated_as(
    twin: Callable[..., Tree], function: Callable[..., Tree]
) -> Callable[..., Tree]:
    """`function`; but under a derivative its equal `twin`, which is not even traced otherwise."""

    def rule(primals: PyTree, tangents: PyTree) -> PyTree:
        return jvp_of_moving(twin, primals, moving(tangents))

    either = jax.custom_jvp(function)
    either.defjvp(rule, symbolic_zeros=True)
    return either


def derivative_apart(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """`recomputing`, with a forward pass that spares what a rule finds along with the value."""

    def rule(primals: PyTree, tangents: PyTree) -> PyTree:
        return apart(*primals), jvp_of_moving(recomputing(function), primals, moving(tangents))[1]

    apart = jax.custom_jvp(function)
    apart.defjvp(rule, symbolic_zeros=True)
    return apart


def still_where_nan(function: Callable[..., Array]) -> Callable[..., Array]:
    """A function of one series, whose derivative is zero if its result holds a NaN.

    Reverse mode would otherwise pass NaN to every input, and so to any that all series share.
    """

    def rule(primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
        changes = moving(tangents)
        value, linear = jax.linearize(*_of_moving(function, primals, changes))

        def cleared(change: Array) -> Array:
            return jnp.where(jnp.isnan(value).any(), 0, change)

        return value, cleared(linear(jax.tree.map(cleared, changes)))

    guarded = jax.custom_jvp(function)
    guarded.defjvp(rule, symbolic_zeros=True)
    return guarded


def known_value(
    function: Callable[[Array, PyTree], Tree],
    value: Tree,
    x: Array,
    settings: PyTree = None,
    adjoint: _Adjoint | None = None,
) -> Tree:
    """`function(x, settings)`, whose value is known by a faster way, with its derivative in `x`.

    `adjoint(x, settings, cotangent)` is the faster way for reverse mode. All three must get every
    traced value through their arguments.
    """
    return _known_value(function, adjoint, constant(value), x, lax.stop_gradient(settings))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _known_value(
    function: Callable[[Array, PyTree], PyTree],
    adjoint: _Adjoint | None,
    value: PyTree,
    x: PyTree,
    settings: PyTree,
) -> PyTree:
    return value


@_known_value.defjvp
def _known_value_jvp(
    function: Callable[[Array, PyTree], PyTree],
    adjoint: _Adjoint | None,
    primals: PyTree,
    tangents: PyTree,
) -> tuple[PyTree, PyTree]:
    value, x, settings = primals

    def slope(change: PyTree) -> PyTree:
        return jax.jvp(lambda x: function(x, settings), (x,), (change,))[1]

    if adjoint is None:
        change = jax.checkpoint(slope)(tangents[1])
    else:
        change = _with_transpose(slope, partial(adjoint, x, settings), tangents[1], value)
    return _known_value(function, adjoint, *primals), change


def _with_transpose(
    linear: Callable[[PyTree], PyTree],
    transpose: Callable[[PyTree], PyTree],
    x: Array,
    like: PyTree,
) -> PyTree:
    """`linear(x)`, as the second half of the solution of [[1, 0], [-linear, 1]] u = (x, 0).

    Only a linear solve lets us give JAX a transpose without losing forward mode.
    """

    def add(a: PyTree, b: PyTree, operation: Callable[[Array, Array], Array] = jnp.add) -> PyTree:
        return jax.tree.map(operation, a, b)

    zero = 0 * x[0]  # all of the right-hand side must depend on `x`
    return lax.custom_linear_solve(
        lambda u: (u[0], add(u[1], linear(u[0]), jnp.subtract)),
        (x, jax.tree.map(lambda leaf: jnp.broadcast_to(zero, leaf.shape), like)),
        lambda _, b: (b[0], add(b[1], linear(b[0]))),
        lambda _, b: (add(b[0], transpose(b[1])), b[1]),
    )[1]
