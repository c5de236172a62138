"""The name under which an executable is stored: a digest of all that could change it."""

import contextlib
import dataclasses
import functools
import hashlib
import os
import platform
import sys
import types
from collections.abc import Hashable
from pathlib import Path

import jax

from .._machinery.fingerprint import engine_fingerprint

_VARIABLES = "XLA_FLAGS", "LIBTPU_INIT_ARGS"
# A JAX setting with one of these in its name changes no program. The signature names the device.
_WITHOUT_EFFECT = "_log", "cache", "dump", "explain", "default_device"
_PROCESSOR_FIELDS = "model name", "flags", "Features", "CPU implementer", "CPU part", "cpu\t", "isa"


def stored_name(signature: Hashable, device: jax.Device) -> str:
    settings = {
        name: value
        for name, value in jax.config.values.items()
        if not any(word in name for word in _WITHOUT_EFFECT)
    }
    parts = (
        engine_fingerprint(),
        sys.version,
        _processor(),
        device.client.platform_version,
        device.device_kind,
        jax.device_count(),
        [os.environ.get(name) for name in _VARIABLES],
        sorted(settings.items()),
        _spelled_out(signature),
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _spelled_out(value: object) -> object:
    """With names for functions, whose `repr` holds an address and no module."""
    if isinstance(value, tuple):
        return type(value).__name__, *map(_spelled_out, value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return type(value).__name__, dataclasses.astuple(value)
    if isinstance(value, types.FunctionType):
        return value.__module__, value.__qualname__
    return value


@functools.cache
def _processor() -> list[str]:
    """XLA compiles for the instructions of this one, and a home folder may serve several."""
    with contextlib.suppress(OSError):
        lines = set(Path("/proc/cpuinfo").read_text().splitlines())
        if fields := sorted(line for line in lines if line.startswith(_PROCESSOR_FIELDS)):
            return fields
    return [platform.machine(), platform.processor(), platform.node()]
