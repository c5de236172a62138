"""A primitive that stands for a function, and traces it only if it is ever lowered.

Transformations only wrap that function. JAX has no public way to give a primitive its rules, so
this module may fail to import on a later JAX. `portable.py` then does without it.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive, unmapped_aval
from jax.interpreters.ad import Zero, is_undefined_primal, primitive_jvps, primitive_transposes
from jax.interpreters.batching import primitive_batchers
from jax.interpreters.mlir import lower_fun, register_lowering
from jax.sharding import PartitionSpec
from jaxtyping import PyTree

from .targets import Target, tracing_for

_deferred = Primitive("deferred")
_deferred.multiple_results = True


class Deferred(NamedTuple):
    function: Callable[..., Sequence[Array]]
    results: tuple[Any, ...]  # abstract values
    target: Target
    x64: bool

    def bind(self, *operands: Array) -> list[Array]:
        results: list[Array] = _deferred.bind(*operands, call=self)
        return results

    def of(self, function: Callable[..., Sequence[Array]], results: Iterable[Any]) -> "Deferred":
        return self._replace(function=function, results=tuple(results))


def _run(*operands: Array, call: Deferred) -> Sequence[Array]:
    with tracing_for(call.target), jax.enable_x64(call.x64):
        return call.function(*operands)


def _batch(
    operands: Sequence[Array], axes: Sequence[int | None], call: Deferred
) -> tuple[list[Array], list[int]]:
    pairs = zip(operands, axes, strict=True)
    mapped, place = next((operand, axis) for operand, axis in pairs if axis is not None)
    part = jax.typeof(mapped).sharding.spec[place]
    function = jax.vmap(call.function, tuple(axes))
    if part is not None:
        function = partial(_on_shards, function, axes, part)
    results = (unmapped_aval(mapped.shape[place], 0, one, part) for one in call.results)
    return call.of(function, results).bind(*operands), [0] * len(call.results)


def _on_shards(
    function: Callable[..., Sequence[Array]],
    axes: Sequence[int | None],
    part: Any,
    *operands: Array,
) -> Sequence[Array]:
    """The mapped axis is sharded over `part` of a mesh, so each device maps only its own share."""
    inputs = tuple(
        PartitionSpec() if axis is None else PartitionSpec(*[None] * axis, part) for axis in axes
    )
    names = set(jax.tree.leaves(part))
    shares = jax.shard_map(
        function, in_specs=inputs, out_specs=PartitionSpec(part), axis_names=names, check_vma=False
    )
    results: Sequence[Array] = shares(*operands)
    return results


def _jvp(
    primals: Sequence[Array], tangents: PyTree, call: Deferred
) -> tuple[list[Array], list[PyTree]]:
    """The tangents are a call of their own, so this path computes the values twice."""
    count = len(primals)
    moving = [place for place, change in enumerate(tangents) if not isinstance(change, Zero)]
    is_smooth = (jnp.issubdtype(one.dtype, jnp.inexact) for one in call.results)
    smooth = [place for place, flag in enumerate(is_smooth) if flag]

    def changes(*operands: Array) -> list[Array]:
        values = operands[:count]
        of_moving = partial(_substituted, call.function, values, moving)
        every = jax.jvp(of_moving, [values[place] for place in moving], list(operands[count:]))[1]
        return [every[place] for place in smooth]

    linear = call.of(changes, (call.results[place].to_tangent_aval() for place in smooth))
    found = iter(linear.bind(*primals, *(tangents[place] for place in moving)))
    zeros = (Zero(one.to_tangent_aval()) for one in call.results)
    every = [next(found) if place in smooth else zero for place, zero in enumerate(zeros)]
    return call.bind(*primals), every


def _transpose(cotangents: PyTree, *operands: PyTree, call: Deferred) -> list[Array | None]:
    count = len(operands)
    linear = [place for place, x in enumerate(operands) if is_undefined_primal(x)]
    used = [place for place, x in enumerate(cotangents) if not isinstance(x, Zero)]
    inputs = [operands[place].aval for place in linear]

    def pull_back(*given: Array) -> Sequence[Array]:
        known = iter(given)
        values = [None if place in linear else next(known) for place in range(count)]

        def used_results(*changes: Array) -> list[Array]:
            every = _substituted(call.function, values, linear, *changes)
            return [every[place] for place in used]

        pulled: Sequence[Array] = jax.linear_transpose(used_results, *map(_here, inputs))(
            list(known)
        )
        return pulled

    known = [x for x in operands if not is_undefined_primal(x)]
    found = iter(call.of(pull_back, inputs).bind(*known, *(cotangents[place] for place in used)))
    return [next(found) if place in linear else None for place in range(count)]


def _here(like: Any) -> Any:
    """A type names its mesh, whose axes have become manual if `_on_shards` has come between."""
    mesh = jax.sharding.get_abstract_mesh()
    return like.update(sharding=like.sharding.update(mesh=mesh)) if mesh.manual_axes else like


def _substituted(
    function: Callable[..., PyTree],
    values: Sequence[PyTree],
    places: list[int],
    *substitutes: Array,
) -> PyTree:
    arguments = dict(enumerate(values)) | dict(zip(places, substitutes, strict=True))
    return function(*arguments.values())


_deferred.def_impl(_run)
_deferred.def_abstract_eval(lambda *_, call: call.results)
register_lowering(_deferred, lower_fun(_run))
primitive_batchers[_deferred] = _batch
primitive_jvps[_deferred] = _jvp
primitive_transposes[_deferred] = _transpose
