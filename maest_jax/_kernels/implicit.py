"""The one rule that differentiates every solver: the implicit function theorem.

If `condition(x, data) = 0` at a solution, then `dx = -J⁻¹ ∂condition/∂data · ddata`, with `J` the
Jacobian in `x`. No iteration is stored or replayed, and the rule applies again to its own result,
which gives higher derivatives.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, PyTree

from .._machinery.arrays import matmul
from .._machinery.derivatives import constant, with_derivative_of
from .._machinery.shapes import Flag
from .linear import solve

Condition = Callable[[Array, PyTree], Array]
Inverse = Callable[[PyTree, Array], Array]


def implicit(
    condition: Condition,
    solution: Float[Array, " size"],
    data: PyTree,
    valid: Flag,
    inverse: Inverse | None = None,
    factors: PyTree = None,
    quick: Condition | None = None,
) -> Float[Array, " size"]:
    """`solution`, now with its derivative with respect to `data`; zero unless `valid`.

    The Jacobian is formed densely, unless `inverse(factors, vector)` can apply the inverse of a
    symmetric one. `condition` must be finite at the solution, valid or not. `quick` is the same
    condition in a form that is faster in forward mode, and need not have another.
    """
    solution, factors = constant((solution, factors))
    return _root(condition, inverse, quick, solution, data, valid, factors)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _root(
    condition: Condition,
    inverse: Inverse | None,
    quick: Condition | None,
    solution: Float[Array, " size"],
    data: PyTree,
    valid: Flag,
    factors: PyTree,
) -> Float[Array, " size"]:
    return solution


@_root.defjvp
def _root_jvp(
    condition: Condition,
    inverse: Inverse | None,
    quick: Condition | None,
    primals: PyTree,
    tangents: PyTree,
) -> tuple[Array, Array]:
    _, data, valid, factors = primals
    root = _root(condition, inverse, quick, *primals)
    # Recomputed in reverse mode: a batch would otherwise store every series' intermediate values.
    _, change = jax.jvp(partial(jax.checkpoint(condition), root), (data,), (tangents[1],))
    if inverse is None:
        identity = jnp.eye(len(root), dtype=root.dtype)
        jacobian = jax.jacfwd(condition)(root, data)
        if quick is not None:
            known = constant(jax.jacfwd(quick)(*lax.stop_gradient((root, data))))
            jacobian = with_derivative_of(jacobian, known)
        inverted, regular = solve(jnp.where(valid, jacobian, identity), identity)
        return root, jnp.where(valid & regular, -matmul(inverted, change), 0)

    def apply_jacobian(vector: Array) -> Array:
        return jax.jvp(lambda x: condition(x, data), (root,), (vector,))[1]

    def solve_jacobian(_: object, vector: Array) -> Array:
        return inverse(factors, vector)

    step = lax.custom_linear_solve(apply_jacobian, change, solve_jacobian, symmetric=True)
    return root, jnp.where(valid, -step, 0)
