"""What JAX is tracing, asked by its public names alone."""

import functools
import threading

import jax
from jax.extend.core import get_opaque_trace_state
from jax.sharding import AbstractMesh
from jaxtyping import PyTree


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


def is_outermost() -> bool:
    """Whether no transformation, such as `jit` or `vmap`, encloses this call."""
    return get_opaque_trace_state() == _untraced_state()


@functools.cache
def _untraced_state() -> object:
    """A new thread starts outside every transformation, even if this one is inside some."""
    states = []
    thread = threading.Thread(target=lambda: states.append(get_opaque_trace_state()))
    thread.start()
    thread.join()
    return states[0]
