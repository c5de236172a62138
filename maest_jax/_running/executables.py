"""Compiling each program once: for a process, in bounded memory, and for a machine, on disk."""

import collections
import contextlib
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled
from jaxtyping import PyTree

from .._machinery.compiling import compiler_options, tracing_for_older_emitters
from .._machinery.targets import Target, target_of, tracing_for
from . import store
from .devices import THREADS_AN_ACCELERATOR, current_device, current_executor
from .keys import stored_name
from .progress import compiling

_MOST_EXECUTABLES = 32  # each takes hundreds of the 65,530 memory maps that Linux allows
_PATIENT_SECONDS = 3.0  # about what optimising costs

_executables: collections.OrderedDict[Hashable, "_Executable"] = collections.OrderedDict()
_listing = threading.Lock()


class DeviceMemoryError(MemoryError):
    """A program does not fit on its device."""


def call(
    key: Hashable,
    function: Callable[..., PyTree],
    *args: PyTree,
    small: bool = False,
    x64: bool = True,
    ours: bool = True,
) -> PyTree:
    """`function(*args)` on this thread's device or cluster, as NumPy.

    Equal keys must mean equal functions: in every process if it is all `ours`, or else in this one.
    `small` work starts on code that is quick to compile, until optimising it would have paid.
    """
    if (executor := current_executor()) is not None:
        there = partial(call, key, function, *args, small=small, x64=x64, ours=ours)
        return executor.submit(there, pure=False).result()
    device = current_device()
    target = target_of(device)
    with jax.enable_x64(x64), _settled_options(), tracing_for(target):
        leaves, structure = jax.tree.flatten(args)
        types = tuple((own.shape, own.dtype) for own in map(jax.typeof, leaves))
        signature = key, device, target, x64, structure, types
        with _listing:
            if signature not in _executables:
                name = stored_name(signature, device) if ours and store.is_on() else None
                _executables[signature] = _Executable(name, device, target)
                if len(_executables) > _MOST_EXECUTABLES:
                    _executables.popitem(last=False)
            _executables.move_to_end(signature)
            executable = _executables[signature]
        return executable.run(function, args, small)


def forget_shortages() -> None:
    with _listing:
        for executable in _executables.values():
            executable.shortage = None


def needed_memory(compiled: Compiled) -> int:
    """By the compiler's account, in bytes."""
    sizes = compiled.memory_analysis()
    kinds = ("argument", "output", "temp") if sizes else ()
    return sum(getattr(sizes, f"{kind}_size_in_bytes") for kind in kinds)


def allowed_memory(target: Target) -> int:
    return target.memory // THREADS_AN_ACCELERATOR


@contextlib.contextmanager
def _settled_options() -> Iterator[None]:
    """One random stream everywhere; and no debugging, which would stop at the NaN that pads."""
    with (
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
        self._name, self._device, self._target = name, device, target
        self._compiled: Any = None
        self._optimised, self._seconds = False, 0.0
        self._lock = threading.Lock()  # threads would otherwise each compile their own
        self.shortage: str | None = None  # remembered, since an allocator is slow to give up

    def run(self, function: Callable[..., PyTree], args: tuple[PyTree, ...], small: bool) -> PyTree:
        if (shortage := self.shortage) is None:
            try:
                return self._run(function, jax.device_put(args, self._device), small)
            except (jax.errors.JaxRuntimeError, ValueError) as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                shortage = self.shortage = str(error)
        raise DeviceMemoryError(shortage)

    def _run(
        self, function: Callable[..., PyTree], args: tuple[PyTree, ...], small: bool
    ) -> PyTree:
        with self._lock:
            optimise = not (small and self._target.is_cpu) or self._seconds > _PATIENT_SECONDS
            if self._compiled is None or (optimise and not self._optimised):
                self._compiled, self._optimised = self._obtain(function, args, optimise)
        if not self._target.is_cpu:
            needed, allowed = needed_memory(self._compiled), allowed_memory(self._target)
            if needed > allowed:
                raise DeviceMemoryError(f"it needs {needed:,} bytes, and may have {allowed:,}.")
        began = time.perf_counter()
        results = jax.tree.map(np.asarray, self._compiled(*args))
        self._seconds += time.perf_counter() - began
        return results

    def _obtain(
        self, function: Callable[..., PyTree], args: tuple[PyTree, ...], optimise: bool
    ) -> tuple[Compiled, bool]:
        for optimised in (True,) if optimise else (True, False):
            if (loaded := self._load(optimised)) is not None:
                return loaded, optimised
        with compiling(), tracing_for_older_emitters():
            lowered = jax.jit(_copy_of(function, unique=self._name is not None)).lower(*args)
            compiled = lowered.compile(compiler_options(optimise))
        self._save(compiled, optimise)
        return compiled, optimise

    def _key(self, optimised: bool) -> str:
        return f"{self._name}-{'optimised' if optimised else 'quick'}"

    def _load(self, optimised: bool) -> Compiled | None:
        if self._name is None or (content := store.load(self._key(optimised))) is None:
            return None
        with contextlib.suppress(Exception):  # whatever is wrong with it, compiling will do
            payload, inputs, outputs = pickle.loads(content)
            return serialize_executable.deserialize_and_load(
                payload, inputs, outputs, self._device.client, [self._device]
            )
        return None

    def _save(self, compiled: Compiled, optimised: bool) -> None:
        if self._name is not None:
            with contextlib.suppress(Exception):  # not every backend can serialise
                content = pickle.dumps(serialize_executable.serialize(compiled))
                store.save(self._key(optimised), content)
