"""The one rule that differentiates every solver: the implicit function theorem.

If `condition(x, data) = 0` at a solution, then `dx = -J⁻¹ ∂condition/∂data · ddata`, with `J` the
Jacobian in `x`. No iteration is stored or replayed, and the rule applies again to its own result,
which gives higher derivatives.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, PyTree

from .._machinery.arrays import matmul
from .._machinery.derivatives import constant, with_derivative_of
from .._machinery.shapes import Flag
from .linear import solve

Condition = Callable[[Array, PyTree], Array]
Inverse = Callable[[PyTree, Array], Array]


class _Rule(NamedTuple):
    condition: Condition
    inverse: Inverse | None
    quick: Condition | None
    recompute: bool


def implicit(
    condition: Condition,
    solution: Float[Array, " size"],
    data: PyTree,
    valid: Flag,
    inverse: Inverse | None = None,
    factors: PyTree = None,
    quick: Condition | None = None,
    recompute: bool = True,
) -> Float[Array, " size"]:
    """`solution`, now with its derivative with respect to `data`; zero unless `valid`.

    The Jacobian is formed densely, unless `inverse(factors, vector)` can apply the inverse of a
    symmetric one. `condition` must be finite at the solution, valid or not. `quick` is the same
    condition in a form that is faster in forward mode, and need not have another. Unless it is to
    `recompute` the condition, reverse mode stores every series' intermediate values.
    """
    solution, factors = constant((solution, factors))
    return _root(_Rule(condition, inverse, quick, recompute), solution, data, valid, factors)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(
    rule: _Rule, solution: Float[Array, " size"], data: PyTree, valid: Flag, factors: PyTree
) -> Float[Array, " size"]:
    return solution


@_root.defjvp
def _root_jvp(rule: _Rule, primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    condition, inverse, quick, recompute = rule
    _, data, valid, factors = primals
    root = _root(rule, *primals)
    identity = jnp.eye(len(root), dtype=root.dtype)

    def by_solving(jacobian: Array, change: Array) -> tuple[Array, Array]:
        inverted, regular = solve(jnp.where(valid, jacobian, identity), identity)
        return root, jnp.where(valid & regular, -matmul(inverted, change), 0)

    if not recompute:  # one linearisation then serves for both
        _, linear = jax.linearize(condition, root, data)
        still = jax.tree.map(_zero_like, tangents[1])
        # By rows, since a column would multiply every value of the data by a change of zero.
        row = jax.linear_transpose(lambda change: linear(change, still), root)
        (jacobian,) = jax.vmap(row)(identity)
        return by_solving(jacobian, linear(jnp.zeros_like(root), tangents[1]))

    _, change = jax.jvp(partial(jax.checkpoint(condition), root), (data,), (tangents[1],))
    if inverse is None:
        jacobian = jax.jacfwd(condition)(root, data)
        if quick is not None:
            known = constant(jax.jacfwd(quick)(*lax.stop_gradient((root, data))))
            jacobian = with_derivative_of(jacobian, known)
        return by_solving(jacobian, change)

    def apply_jacobian(vector: Array) -> Array:
        return jax.jvp(lambda x: condition(x, data), (root,), (vector,))[1]

    def solve_jacobian(_: object, vector: Array) -> Array:
        assert inverse is not None
        return inverse(factors, vector)

    step = lax.custom_linear_solve(apply_jacobian, change, solve_jacobian, symmetric=True)
    return root, jnp.where(valid, -step, 0)


def _zero_like(tangent: Any) -> Any:
    """An integer's tangent has a dtype that only NumPy can make."""
    return np.zeros(tangent.shape, tangent.dtype)
