"""The kind of device that code is being traced for, which chooses between equivalent code paths."""

import functools
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import jax
from jaxtyping import PyTree

from . import command_buffers
from .tracers import mesh_of

VARIABLE = "MAEST_JAX_TARGET"

_UNKNOWN_MEMORY = 12 << 30  # what JAX takes of a card with 16 GB
_STAND_IN_MEMORY = 4 << 30  # of a CPU that stands in for a card; several may share one machine

_config: Any = jax.config
_chosen = jax.make_user_context(None)  # unlike a ContextVar, it is in the key of JAX's caches


class Target(NamedTuple):
    is_cpu: bool
    memory: int = 0  # of an accelerator, in bytes
    loops_on_device: bool = False  # whether loops are compiled into command buffers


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


def cpu_devices() -> list[jax.Device]:
    """There are none if JAX_PLATFORMS leaves the CPU out."""
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:
        return []


def is_forced() -> bool:
    """Whether the user has asked that every device take an accelerator's path."""
    setting = os.environ.get(VARIABLE, "")
    if setting not in ("", "accelerator"):
        raise ValueError(f"{VARIABLE} must be 'accelerator', or not be set; it is {setting!r}.")
    return bool(setting)


def stand_in() -> Target | None:
    """The path that this process would have a CPU take, if that is not its own."""
    return chosen_target() or (Target(False, _STAND_IN_MEMORY) if is_forced() else None)


def target_of(device: jax.Device) -> Target:
    """An accelerator takes its own path. A CPU takes another if that was chosen, or is forced."""
    if device.platform == "cpu" and (chosen_target() or not is_forced()):
        return chosen_target() or CPU
    loops_on_device = command_buffers.are_wanted() and command_buffers.are_accepted(device)
    return Target(False, _memory_of(device), loops_on_device)


@functools.cache
def _memory_of(device: jax.Device) -> int:
    if device.platform == "cpu":
        return _STAND_IN_MEMORY
    # An allocator that does not preallocate reports a limit of 0.
    return int((device.memory_stats() or {}).get("bytes_limit") or _UNKNOWN_MEMORY)


def target_of_arguments(arguments: PyTree) -> Target:
    """Where `jit` would run on these concrete arguments."""
    for leaf in jax.tree.leaves(arguments):
        if isinstance(leaf, jax.Array) and leaf.committed:
            return target_of(next(iter(leaf.sharding.addressable_devices)))
    return target()


def settled_target(arguments: PyTree) -> Target | None:
    """For traced arguments. Returns None if nothing says yet what they will be lowered for."""
    if chosen_target() or is_forced():
        return target()
    mesh = mesh_of(arguments)
    if mesh is None:
        return None
    if mesh.abstract_device is None or mesh.abstract_device.device_kind == _default_kind():
        return target()
    return CPU if mesh.abstract_device.device_kind == "cpu" else ACCELERATOR


def _default_kind() -> str:
    return str(default_devices()[0].device_kind)
