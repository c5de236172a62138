"""Compiling each program once: for a process, in bounded memory, and for a machine, on disk."""

import collections
import contextlib
import math
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.stages import Compiled, Lowered
from jaxtyping import PyTree

from .._machinery.compiling import compiler_options, tracing_for_older_emitters
from .._machinery.fingerprint import source_is_as_imported
from .._machinery.forks import refuse_if_forked
from .._machinery.memory_maps import are_maps_scarce
from .._machinery.targets import Target, target_of, tracing_for
from . import linking, stopwatch, store
from .clusters import current_executor, submit, wait_on_cluster
from .devices import (
    THREADS_AN_ACCELERATOR,
    current_device,
    interruptibly,
    require_float64,
)
from .keys import stored_name
from .progress import compiling
from .threads import stop_if_unwanted

Program = Callable[..., PyTree] | Lowered

_MOST_EXECUTABLES = 32  # for each device
# Unoptimised code is replaced once it has run this long, which is about what optimising costs.
_PATIENT_SECONDS = 3.0
# An allocator is slow to give up, so a program that ran out of memory is not retried for this long.
_SHORTAGE_SECONDS = 60.0

_executables: collections.OrderedDict[Hashable, "_Executable"] = collections.OrderedDict()
_listing = threading.Lock()
_turns: dict[jax.Device, threading.Semaphore] = {}


class DeviceMemoryError(MemoryError):
    """A program does not fit on its device."""


def call(
    key: Hashable,
    function: Program,
    *args: PyTree,
    small: bool = False,
    x64: bool = True,
    on_device: bool = False,
) -> PyTree:
    """`function(*args)` on this thread's device or cluster; as NumPy, unless left `on_device`.

    Equal keys must mean equal functions, in every process.
    `small` work starts on code that is quick to compile, until optimising it would have paid.
    """
    refuse_if_forked()
    stop_if_unwanted()
    work = partial(_call_here, key, function, args, small, x64, on_device)
    if (executor := current_executor()) is not None:
        return wait_on_cluster(executor, submit(executor, work))
    return interruptibly(work)


def _call_here(
    key: Hashable,
    function: Program,
    args: tuple[PyTree, ...],
    small: bool,
    x64: bool,
    on_device: bool,
) -> PyTree:
    device = current_device()
    target = target_of(device)
    with settled(x64):
        leaves, structure = jax.tree.flatten(args)
        types = tuple((like.shape, like.dtype) for like in map(jax.typeof, leaves))
        signature = key, device, target, x64, structure, types
        with _listing:
            if signature not in _executables:
                name = stored_name(signature, device) if store.is_on() else None
                _executables[signature] = _Executable(name, device, target)
                _make_room(device)
            _executables.move_to_end(signature)
            executable = _executables[signature]
        results = executable.run(function, args, small)
        return results if on_device else jax.tree.map(np.asarray, results)


def _make_room(device: jax.Device) -> None:
    """Drop the programs that have been unused for longest.

    A CPU's program takes hundreds of memory maps, so many CPU devices cannot each have their limit.
    """
    own = [signature for signature, held in _executables.items() if held.device == device]
    if len(own) > _MOST_EXECUTABLES:
        del _executables[own[0]]
    elif len(_executables) > _MOST_EXECUTABLES and are_maps_scarce():
        _executables.popitem(last=False)


def forget_shortages() -> None:
    """Each job does this first, since memory may have been freed after the one before."""
    with _listing:
        for executable in _executables.values():
            executable.short_until = -math.inf


def seconds_by_device() -> collections.defaultdict[jax.Device, float]:
    """How long each has run the programs that it still holds."""
    spent: collections.defaultdict[jax.Device, float] = collections.defaultdict(float)
    with _listing:
        for executable in _executables.values():
            spent[executable.device] += executable.seconds
    return spent


def is_shortage(error: Exception) -> bool:
    return isinstance(error, DeviceMemoryError) or "RESOURCE_EXHAUSTED" in str(error)


def needed_memory(compiled: Compiled) -> int:
    """By the compiler's account, in bytes."""
    sizes = compiled.memory_analysis()
    kinds = ("argument", "output", "temp") if sizes else ()
    return sum(getattr(sizes, f"{kind}_size_in_bytes") for kind in kinds)


def allowed_memory(target: Target) -> int:
    return target.memory // THREADS_AN_ACCELERATOR


def _turn_on(device: jax.Device, target: Target) -> contextlib.AbstractContextManager[object]:
    """Only as many programs run on a card as its memory is divided for, whatever the threads."""
    if target.is_cpu:
        return contextlib.nullcontext()
    return _turns.setdefault(device, threading.Semaphore(THREADS_AN_ACCELERATOR))


@contextlib.contextmanager
def settled(x64: bool) -> Iterator[None]:
    """The settings under which programs for this thread's device are traced and run.

    One random stream everywhere; and no debugging, which would stop at the NaN that pads.
    """
    device = current_device()
    if x64:
        require_float64(device)
    with (
        jax.enable_x64(x64),
        tracing_for(target_of(device)),
        jax.default_prng_impl("threefry2x32"),
        jax.threefry_partitionable(True),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
    ):
        yield


def _copy_of(function: Callable[..., PyTree], unique: bool) -> Callable[..., PyTree]:
    """JAX keeps an executable as long as its function lives, so it gets one that does not."""

    def program(*args: PyTree) -> PyTree:
        return function(*args)

    if unique:  # one taken from JAX's own cache would be serialised without its kernels
        program.__name__ += uuid.uuid4().hex
    return program


class _Executable:
    def __init__(self, name: str | None, device: jax.Device, target: Target) -> None:
        self._name = name
        self.device = device
        self._target = target
        self._compiled: Any = None
        self._optimised = False
        self.seconds = 0.0
        self._lock = threading.Lock()  # threads would otherwise each compile their own
        self._shortage = ""
        self.short_until = -math.inf

    def run(self, function: Program, args: tuple[PyTree, ...], small: bool) -> PyTree:
        if time.monotonic() >= self.short_until:
            try:
                return self._run(function, jax.device_put(args, self.device), small)
            except (jax.errors.JaxRuntimeError, ValueError) as error:
                if not is_shortage(error):
                    raise
                self._shortage = str(error)
                self.short_until = time.monotonic() + _SHORTAGE_SECONDS
        raise DeviceMemoryError(self._shortage)

    def _run(self, function: Program, args: tuple[PyTree, ...], small: bool) -> PyTree:
        with self._lock:
            optimise = not (small and self._target.is_cpu) or self.seconds > _PATIENT_SECONDS
            if self._compiled is None or (optimise and not self._optimised):
                with stopwatch.spending(stopwatch.COMPILING):
                    self._compiled, self._optimised = self._obtain(function, args, optimise)
        if not self._target.is_cpu:
            needed = needed_memory(self._compiled)
            allowed = allowed_memory(self._target)
            if needed > allowed:
                raise DeviceMemoryError(f"it needs {needed:,} bytes, and may have {allowed:,}.")
        with _turn_on(self.device, self._target), stopwatch.spending(stopwatch.RUNNING):
            stop_if_unwanted()
            began = time.perf_counter()
            results = jax.block_until_ready(self._compiled(*args))
            self.seconds += time.perf_counter() - began
        return results

    def _obtain(
        self, function: Program, args: tuple[PyTree, ...], optimise: bool
    ) -> tuple[Compiled, bool]:
        for optimised in (True,) if optimise else (True, False):
            if (loaded := self._load(optimised)) is not None:
                return loaded, optimised
        with compiling(), tracing_for_older_emitters():
            if isinstance(function, Lowered):
                lowered = function
            else:
                lowered = jax.jit(_copy_of(function, unique=self._name is not None)).lower(*args)
            stop_if_unwanted()
            compiled = lowered.compile(compiler_options(optimise))
        if self._name is not None:
            self._save(compiled, optimise, linking.external_calls(lowered.as_text()))
        return compiled, optimise

    def _key(self, optimised: bool) -> str:
        return f"{self._name}-{'optimised' if optimised else 'quick'}"

    def _load(self, optimised: bool) -> Compiled | None:
        if self._name is None or (content := store.load(self._key(optimised))) is None:
            return None
        with contextlib.suppress(Exception):  # whatever is wrong with it, compiling will do
            from jax.experimental.serialize_executable import deserialize_and_load

            calls, (payload, inputs, outputs) = pickle.loads(content)
            linking.make_ready(calls)
            return deserialize_and_load(payload, inputs, outputs, self.device.client, [self.device])
        return None

    def _save(self, compiled: Compiled, optimised: bool, calls: list[str]) -> None:
        if linking.can_be_stored(calls) and source_is_as_imported():
            with contextlib.suppress(Exception):  # not every backend, or JAX, can serialise
                from jax.experimental.serialize_executable import serialize

                content = pickle.dumps((calls, serialize(compiled)))
                store.save(self._key(optimised), content)
