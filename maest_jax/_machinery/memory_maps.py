"""JAX keeps every executable, each takes hundreds of memory maps, and Linux allows 65,530."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jax.stages import Wrapped

# Linux allows a process 65,530 memory maps, and each compiled kernel takes some.
_MOST_MAPS = 30_000
_PROGRAMS_BETWEEN_LOOKS = 8


class MemoryMaps:
    """Drops the executables of some jitted functions before the process would crash."""

    def __init__(self) -> None:
        self._functions: list[Any] = []
        self._programs = 0

    def watch(self, jitted: Wrapped) -> Wrapped:
        self._functions.append(jitted)
        return jitted

    @contextlib.contextmanager
    def counting(self) -> Iterator[None]:
        """Around the tracing of a new program."""
        self._programs += 1
        yield

    def release_if_due(self) -> None:
        if self._programs >= _PROGRAMS_BETWEEN_LOOKS:
            self._programs = 0
            for jitted in self._functions if are_maps_scarce() else ():
                jitted.clear_cache()


def are_maps_scarce() -> bool:
    return map_count() > _MOST_MAPS


def map_count() -> int:
    """Of this process; 0 where the system does not say, and sets no such limit."""
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n")
    except OSError:
        return 0
