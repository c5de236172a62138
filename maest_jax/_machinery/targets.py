"""The kind of device that code is being traced for, which chooses between equivalent code paths."""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import jax
from jaxtyping import PyTree

_UNKNOWN_MEMORY = 12 << 30  # what JAX takes of a card with 16 GB

_config: Any = jax.config
_chosen = jax.make_user_context(None)  # unlike a ContextVar, it is in the key of JAX's caches


class Target(NamedTuple):
    is_cpu: bool
    memory: int = 0  # of an accelerator, in bytes


CPU = Target(is_cpu=True)
ACCELERATOR = Target(is_cpu=False, memory=_UNKNOWN_MEMORY)

tracing_for: Callable[[Target | None], AbstractContextManager[None]] = _chosen


def chosen_target() -> Target | None:
    """The one that `tracing_for` has settled, if any."""
    chosen: Target | None = _chosen.value
    return chosen


def target() -> Target:
    return chosen_target() or target_of(default_devices()[0])


def on_cpu() -> bool:
    return target().is_cpu


def default_devices() -> list[jax.Device]:
    """All that `jax_default_device` allows, which may name one device or a platform."""
    default = _config.jax_default_device
    if default is None or isinstance(default, str):
        return jax.local_devices(backend=default)
    return [default]


@functools.cache
def target_of(device: jax.Device) -> Target:
    if device.platform == "cpu":
        return CPU
    return Target(False, (device.memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY))


def target_of_arguments(arguments: PyTree) -> Target:
    """Where `jit` would run on these concrete arguments."""
    for leaf in jax.tree.leaves(arguments):
        if isinstance(leaf, jax.Array) and leaf.committed:
            return target_of(next(iter(leaf.sharding.addressable_devices)))
    return target()
