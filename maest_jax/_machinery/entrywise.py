"""Evaluating a traced function of small arrays on their entries, each a value of its own.

Shifts, slices and outer products are then resolved while tracing. What is left is arithmetic on
scalars, which `vmap` turns into contiguous vectors of one shape, and XLA into one kernel.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from itertools import islice
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct, lax
from jax.extend.core import Literal
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

Entries = np.ndarray  # of objects: a scalar Array for each entry

_ELEMENTWISE = {"add", "sub", "mul", "div", "neg", "abs", "integer_pow", "max", "min", "select_n"}
_ELEMENTWISE |= {"eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not", "convert_element_type"}


class UnknownEquationError(Exception):
    """JAX may rename a primitive's parameters in any release, or add some."""


class Arrangement(NamedTuple):
    """Where in a pytree of arrays each of a list of scalars belongs."""

    structure: PyTreeDef
    leaves: list[ShapeDtypeStruct]  # shapes and dtypes

    @classmethod
    def of(cls, tree: PyTree) -> "Arrangement":
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, leaves)

    def entries(self, scalars: Sequence[Array]) -> list[Entries]:
        remaining = iter(scalars)
        return [arrange(list(islice(remaining, leaf.size)), leaf) for leaf in self.leaves]

    def tree(self, scalars: Sequence[Array]) -> PyTree:
        return jax.tree.unflatten(self.structure, map(join, self.entries(scalars), self.leaves))


def by_entry(function: Callable[..., PyTree], *args: PyTree) -> PyTree:
    """`function(*args)`, evaluated on the entries."""
    traced, likes = jax.make_jaxpr(function, return_shape=True)(*args)
    constants, arguments = (list(map(split, jax.tree.leaves(own))) for own in (traced.consts, args))
    try:
        return Arrangement.of(likes).tree(flatten(evaluate(traced, constants, arguments)))
    except UnknownEquationError:
        return function(*args)


def flatten(arrays: Iterable[Entries]) -> list[Array]:
    return [scalar for entries in arrays for scalar in entries.flat]


def split(array: Array) -> Entries:
    flat = jnp.ravel(array)
    return arrange([lax.index_in_dim(flat, i, keepdims=False) for i in range(len(flat))], array)


def arrange(scalars: Sequence[Array], like: Array | Entries | ShapeDtypeStruct) -> Entries:
    return np.fromiter(scalars, object, len(scalars)).reshape(np.shape(like))


def join(entries: Entries, like: ShapeDtypeStruct) -> Array:
    return jnp.array(list(entries.flat), like.dtype).reshape(entries.shape)


def evaluate(jaxpr: Any, constants: list[Entries], arguments: list[Entries]) -> list[Entries]:
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], constants + arguments, strict=True))

    def read(atom: Any) -> Entries:
        is_literal = isinstance(atom, Literal)
        return split(jnp.asarray(atom.val, atom.aval.dtype)) if is_literal else values[atom]

    for equation in jaxpr.eqns:
        try:
            results = _apply(equation, [read(atom) for atom in equation.invars])
        except (AttributeError, LookupError, TypeError) as error:
            raise UnknownEquationError from error
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _apply(equation: Any, operands: list[Entries]) -> list[Entries]:
    if not equation.outvars:  # such as the `unstack` of an empty array
        return []
    primitive = equation.primitive
    settings = equation.params
    like = equation.outvars[0].aval
    if primitive.name == "jit":
        inner = settings["jaxpr"]
        return evaluate(inner, [split(one) for one in inner.consts], operands)
    if primitive.name in _REARRANGEMENTS and all(operand.size for operand in operands):
        moved = _REARRANGEMENTS[primitive.name](*operands, **settings)
        results = moved.reshape(len(equation.outvars), *like.shape)
        return [results[place, ...] for place in range(len(results))]
    if primitive.name in _ELEMENTWISE:
        bind = partial(primitive.bind, **settings)
        columns = (np.broadcast_to(operand, like.shape).flat for operand in operands)
        return [arrange(list(map(bind, *columns)), like)]
    arrays = map(join, operands, (atom.aval for atom in equation.invars))
    whole = primitive.bind(*arrays, **primitive.get_bind_params(settings))
    return [split(result) for result in (whole if primitive.multiple_results else [whole])]


def _slice(
    x: Entries,
    start_indices: Sequence[int],
    limit_indices: Sequence[int],
    strides: Sequence[int] | None,
) -> Entries:
    ranges: Any = *map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...
    return x[ranges]


def _broadcast(
    x: Entries, shape: Sequence[int], broadcast_dimensions: Sequence[int], **_: object
) -> Entries:
    new = [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]
    return np.broadcast_to(np.expand_dims(x, new), shape)


def _pad(x: Entries, filler: Entries, padding_config: Sequence[tuple[int, int, int]]) -> Entries:
    for axis, (before, after, between) in enumerate(padding_config):
        rows = np.moveaxis(x, axis, 0)
        places = before + (between + 1) * np.arange(len(rows))
        length = before + len(rows) + between * max(len(rows) - 1, 0) + after
        kept = (places >= 0) & (places < length)
        padded = np.broadcast_to(filler, (length, *rows.shape[1:])).copy()
        padded[places[kept]] = rows[kept]
        x = np.moveaxis(padded, 0, axis)
    return x


def _sum(x: Entries, axes: Sequence[int], **_: object) -> Entries:
    last = np.moveaxis(x, axes, range(-len(axes), 0))
    rows = last.reshape(-1, np.prod(last.shape[x.ndim - len(axes) :], dtype=int))
    return arrange([reduce(operator.add, row) for row in rows], rows[:, 0])


_REARRANGEMENTS: dict[str, Callable[..., Entries]] = {
    "slice": _slice,
    "broadcast_in_dim": _broadcast,
    "pad": _pad,
    "reduce_sum": _sum,
    "squeeze": lambda x, **_: x,
    "reshape": lambda x, dimensions, **_: x.transpose(dimensions) if dimensions else x,
    "transpose": lambda x, permutation: x.transpose(permutation),
    "rev": lambda x, dimensions: np.flip(x, dimensions),
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "stack": lambda *parts, axis: np.stack(parts, axis),
    "unstack": lambda x, axis: np.moveaxis(x, axis, 0),
}
