"""Running a user's function on many rows, by a program that is known by what it computes.

A name or a source says nothing of the closures and globals that a function reads. So the function
is always traced, and the digest of what it lowers to is the key of its executable.
"""

import collections
import hashlib
import threading
import uuid
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.extend.core import Var, jaxpr_as_fun
from jax.stages import Lowered
from jaxtyping import PyTree

from .._machinery.batching import STREAMING, chunk_size, map_chunks
from .._machinery.compiling import tracing_for_older_emitters
from .._machinery.targets import target_of
from . import linking, stopwatch
from .devices import current_device
from .executables import call, settled
from .progress import compiling

_MOST_TRACES = 256  # for each device

_traces: collections.OrderedDict[Hashable, "_Slot"] = collections.OrderedDict()
_listing = threading.Lock()


class _Trace(NamedTuple):
    digest: str
    program: Lowered | None  # None if the function only passes on some of its arguments
    inputs: list[int]  # the places of the arguments that it takes, or passes on
    structure: Any  # of its results


class _Slot:
    def __init__(self) -> None:
        self.trace: _Trace | None = None
        self.lock = threading.Lock()  # threads would otherwise each trace their own


def map_rows(
    key: Hashable, function: Callable[..., PyTree], *args: PyTree, x64: bool
) -> tuple[PyTree, str]:
    """`vmap(function)(*args)`, left on this thread's device; and the digest of its program.

    Within this process, equal keys must mean equal functions.
    """
    leaves, structure = jax.tree.flatten(args)
    types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    device = current_device()
    signature = key, device, target_of(device), x64, structure, types
    with _listing:
        slot = _traces.setdefault(signature, _Slot())
        _traces.move_to_end(signature)
        if len(_traces) > _MOST_TRACES * jax.local_device_count(device.client):
            _traces.popitem(last=False)
    with slot.lock:
        if slot.trace is None:
            with settled(x64), compiling(), stopwatch.spending(stopwatch.COMPILING):
                slot.trace = _trace(function, args)
    digest, program, inputs, results = slot.trace
    outputs = [leaves[place] for place in inputs]
    if program is not None:
        outputs = call((map_rows, digest), program, *outputs, x64=x64, on_device=True)
    return jax.tree.unflatten(results, outputs), digest


def _trace(function: Callable[..., PyTree], args: tuple[PyTree, ...]) -> _Trace:
    row = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), args)
    with tracing_for_older_emitters():
        # A new function, since JAX would remember its trace of an old one.
        jaxpr, shapes = jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*row)
    results = jax.tree.structure(shapes)
    places = {variable: place for place, variable in enumerate(jaxpr.invars)}
    if not jaxpr.effects and all(
        isinstance(output, Var) and output in places for output in jaxpr.outvars
    ):
        passed_on = [places[variable] for variable in jaxpr.outvars]
        return _Trace(repr(passed_on), None, passed_on, results)

    # Without the arguments that it ignores, one program may serve series of every length.
    leaves = jax.tree.leaves(args)
    read = [*jaxpr.outvars, *(variable for step in jaxpr.eqns for variable in step.invars)]
    used = sorted(
        {places[variable] for variable in read if isinstance(variable, Var) and variable in places}
    )
    used = used or [len(leaves) - 1]  # one must give the number of rows
    made = (variable for step in jaxpr.eqns for variable in step.outvars)
    largest = max((getattr(variable.aval, "size", 1) for variable in made), default=1)
    size = chunk_size(largest, STREAMING // 2)

    def one(*values: Array) -> list[Array]:
        given = dict(zip(used, values, strict=True))
        outputs: list[Array] = jaxpr_as_fun(jaxpr)(*map(given.get, range(len(places))))
        return outputs

    def program(*columns: Array) -> list[Array]:
        outputs: list[Array] = map_chunks(one, columns, size)
        return outputs

    unique = uuid.uuid4().hex  # one taken from JAX's own cache would be stored without its kernels
    program.__name__ += unique
    lowered = _lowered(program, [leaves[place] for place in used])
    return _Trace(_digest(lowered, unique), lowered, used, results)


def _lowered(program: Callable[..., PyTree], columns: list[Any]) -> Lowered:
    """With every argument, since the text does not say which ones JAX would have dropped."""
    placement = jax.sharding.make_single_device_sharding(current_device())
    shapes = (
        jax.ShapeDtypeStruct(like.shape, like.dtype, sharding=placement, weak_type=like.weak_type)
        for like in map(jax.typeof, columns)
    )
    with tracing_for_older_emitters():
        return jax.jit(program, keep_unused=True).lower(*shapes)


def _digest(lowered: Lowered, unique: str) -> str:
    """Of all that decides its results; or `unique` if that cannot be told, as with a callback."""
    text = lowered.as_text().replace(unique, "")
    if not linking.can_be_stored(linking.external_calls(text)):
        return unique
    digest = hashlib.sha256(text.encode())
    # From JAX 0.12 on, a large constant is a hidden argument, whose values the text leaves out.
    # JAX has no public way to read them. Without these private names, the program is not stored.
    constants = getattr(getattr(lowered, "_lowering", None), "const_args", ())
    signature = text.partition("@main")[2].partition("\n")[0]
    if signature.count("%arg") != len(constants) + len(jax.tree.leaves(lowered.args_info)):
        return unique
    for constant in constants:
        is_key = jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    return digest.hexdigest()
