"""How often each dynamic loop really runs, counted while a CPU takes the accelerator's path."""

import collections
import contextlib
import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
from jax import lax

from maest_jax._machinery.targets import Target, tracing_for

from .compiler import compile_for_a100
from .counting import Cost, Module


def cost_with_real_trips(function: Callable[..., Any], y: Any, target: Target) -> Cost:
    counts: collections.Counter[int] = collections.Counter()
    with _numbered_loops(counts), tracing_for(target):
        jax.block_until_ready(jax.jit(function)(y))
    jax.effects_barrier()
    with _numbered_loops(None):
        text = compile_for_a100(function, (y,), target)[0].as_text()
    return Module(text, lambda source: counts[int(re.findall(r"loop_(\d+)", source)[-1])]).cost()


@contextlib.contextmanager
def _numbered_loops(counts: collections.Counter[int] | None) -> Iterator[None]:
    """Name each loop by its place in the order of tracing, and count its trips if asked to."""
    numbers = itertools.count()

    def numbered(loop: Callable[..., Any]) -> Callable[..., Any]:
        def run(*args: Any, **options: Any) -> Any:
            *bounds, body, start = args
            number = next(numbers)

            def counted(*state: Any) -> Any:
                if counts is not None:
                    jax.debug.callback(lambda: counts.update([number]))
                return body(*state)

            with jax.named_scope(f"loop_{number}"):
                return loop(*bounds, counted, start, **options)

        return run

    jax.clear_caches()
    loops = {name: numbered(getattr(lax, name)) for name in ("while_loop", "fori_loop")}
    with mock.patch.multiple(lax, **loops):
        yield
    jax.clear_caches()
