"""What JAX is tracing, asked by its public names alone."""

import contextlib
import functools
import threading
from collections.abc import Callable
from typing import TypeVar

import jax
from jax.extend.core import get_opaque_trace_state
from jax.sharding import AbstractMesh
from jaxtyping import PyTree

Returned = TypeVar("Returned")


def is_tracer(value: object) -> bool:
    """A tracer is the one kind of array that cannot say where it is stored."""
    if not isinstance(value, jax.Array):
        return False
    try:
        _ = value.is_fully_addressable
    except (jax.errors.ConcretizationTypeError, AttributeError):
        return True
    return False


def mesh_of(arrays: PyTree) -> AbstractMesh | None:
    """The mesh of devices that encloses this call, or else that of these arrays."""
    leaves = (leaf for leaf in jax.tree.leaves(arrays) if isinstance(leaf, jax.Array))
    meshes = jax.sharding.get_abstract_mesh(), *(jax.typeof(leaf).sharding.mesh for leaf in leaves)
    return next((mesh for mesh in meshes if not mesh.empty), None)


def within_mesh_of(arrays: PyTree) -> contextlib.AbstractContextManager[object]:
    """Constants that are made inside it have the arrays' mesh, which `vmap` needs to join them."""
    mesh = mesh_of(arrays)
    if mesh is None or not mesh.explicit_axes:
        return contextlib.nullcontext()
    return jax.sharding.use_abstract_mesh(mesh)


def is_outermost() -> bool:
    """Whether no transformation, such as `jit` or `vmap`, encloses this call."""
    return get_opaque_trace_state() == _untraced_state()


@functools.cache
def _untraced_state() -> object:
    return outside_any_context(get_opaque_trace_state)


def outside_any_context(function: Callable[[], Returned]) -> Returned:
    """A new thread starts outside every transformation and mesh that this one is in."""
    results: list[Returned] = []
    thread = threading.Thread(target=lambda: results.append(function()))
    thread.start()
    thread.join()
    return results[0]
