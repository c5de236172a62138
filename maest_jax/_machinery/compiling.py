"""Tracing and compiling: `jax.jit` with quicker options, and work shared between estimators."""

import contextlib
import contextvars
import functools
import inspect
import os
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax
from jax.extend.core import get_opaque_trace_state
from jax.stages import Wrapped
from jaxtyping import PyTree

from . import command_buffers
from .forks import is_forked, refuse_if_forked
from .memory_maps import MemoryMaps
from .portable import on_any_platform
from .targets import (
    Target,
    chosen_target,
    cpu_devices,
    on_cpu,
    settled_target,
    target,
    target_of_arguments,
    tracing_for,
)
from .tracers import is_outermost, within_mesh_of
from .xla_options import are_known

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_VECTOR_WIDTH = "xla_cpu_prefer_vector_width"

_memo: contextvars.ContextVar[list[Any] | None] = contextvars.ContextVar("memo", default=None)
_older_emitters = contextvars.ContextVar("older_emitters", default=False)
_maps = MemoryMaps()
_config: Any = jax.config


def is_jax_0_10_on_cpu() -> bool:
    """The version that Python 3.11 gets. Its CPU backend needs hints that later ones do not."""
    return jax.__version_info__[:2] == (0, 10) and on_cpu()


def compiler_options(optimise: bool = True) -> dict[str, Any]:
    """Without `optimise`, CPU code compiles in half the time and runs about five times slower.

    Nothing else compiles much sooner: not XLA's fast-compile preset, narrower vectors, fewer LLVM
    modules, or tracing a function before `vmap` sees it. LLVM's level 1 saves a seventh at most.
    """
    options: dict[str, Any] = {}
    if is_jax_0_10_on_cpu():
        options["xla_cpu_use_fusion_emitters"] = False  # a third less time, for code as fast
    if on_cpu() and _takes_wide_vectors():
        options[_VECTOR_WIDTH] = 512  # a fifth less time in a search, on a CPU that has them
    if not optimise and on_cpu():
        options["xla_backend_optimization_level"] = 0
    if target().loops_on_device:
        options |= command_buffers.OPTIONS
    return options


@functools.cache
def _takes_wide_vectors() -> bool:
    """A user's own width in XLA_FLAGS stands."""
    refuse_if_forked()
    is_free = _VECTOR_WIDTH not in os.environ.get("XLA_FLAGS", "")
    return is_free and any(are_known({_VECTOR_WIDTH: 512}, cpu) for cpu in cpu_devices()[:1])


@contextlib.contextmanager
def tracing_for_older_emitters() -> Iterator[None]:
    """For code that will get `compiler_options`, or be a fused loop: on JAX 0.10, both use them."""
    token = _older_emitters.set(is_jax_0_10_on_cpu())
    try:
        yield
    finally:
        _older_emitters.reset(token)


def vectorises_sums() -> bool:
    """A CPU's newer emitters add up floating-point numbers strictly in order, one at a time."""
    return _older_emitters.get() or not on_cpu()


def compiled(
    *static: str,
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """`jax.jit` with these static arguments, by the code path of the device that it runs on.

    JAX takes compiler options only for the outermost call.
    """

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        @functools.cache
        def outermost(device_kind: Target) -> Wrapped:
            traced = _compiling_anew()(function)
            jitted = jax.jit(traced, static_argnames=static, compiler_options=compiler_options())
            return _maps.watch(jitted)

        @functools.cache
        def nested(older_emitters: bool) -> Wrapped:
            # As a decorator, the context also gives JAX a function to keep another trace for.
            traced = tracing_for_older_emitters()(function) if older_emitters else function
            return jax.jit(traced, static_argnames=static)

        portable = jax.jit(_portable(function, static), static_argnames=static)

        @functools.wraps(function)
        def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
            if _memo.get() is not None:  # a jit of its own would hide what it shares
                return function(*args, **kwargs)
            if _config.jax_disable_jit:  # our loops are traced, and cannot run in Python
                with jax.disable_jit(False):
                    return call(*args, **kwargs)
            if is_outermost():
                _maps.release_if_due()
                device_kind = chosen_target() or target_of_arguments((args, kwargs))
                with tracing_for(device_kind):
                    results: Returned = outermost(device_kind)(*args, **kwargs)
                # A tiny program that the parent compiled runs in the caller's thread, and works.
                if is_forked() and not all(leaf.is_ready() for leaf in jax.tree.leaves(results)):
                    refuse_if_forked()
                return results
            refuse_if_forked()
            if (settled := settled_target((args, kwargs))) is None:
                return portable(*args, **kwargs)
            with tracing_for(settled), within_mesh_of((args, kwargs)):
                return nested(_older_emitters.get())(*args, **kwargs)

        return call

    return decorate


@contextlib.contextmanager
def _compiling_anew() -> Iterator[None]:
    refuse_if_forked()
    with _maps.counting(), tracing_for_older_emitters():
        yield


def _portable(function: Callable[..., PyTree], static: tuple[str, ...]) -> Callable[..., PyTree]:
    @functools.wraps(function)
    def call(*args: PyTree, **kwargs: PyTree) -> PyTree:
        arguments = inspect.signature(function).bind(*args, **kwargs).arguments
        settings = {name: arguments.pop(name) for name in static if name in arguments}
        return on_any_platform(lambda arrays: function(**arrays, **settings), arguments)

    return call


@contextlib.contextmanager
def sharing() -> Iterator[None]:
    """While tracing inside this block, `shared` functions run once for the same arguments."""
    token = _memo.set([])
    try:
        yield
    finally:
        _memo.reset(token)


def shared(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Mark costly work that estimators of the same series have in common; see `sharing`."""

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        memo = _memo.get()
        if memo is None:
            return function(*args, **kwargs)
        leaves, structure = jax.tree.flatten((args, kwargs))
        identities = [
            ("array", id(leaf)) if isinstance(leaf, jax.Array) else leaf for leaf in leaves
        ]
        key = function, structure, identities, get_opaque_trace_state()
        for known, _, result in memo:
            if known == key:
                return result
        result = function(*args, **kwargs)
        memo.append((key, leaves, result))  # holding the arrays keeps their ids theirs
        return result

    return call
