"""Timing."""

import resource
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import maest_jax as mx

jax.config.update("jax_enable_x64", True)


class Timing(NamedTuple):
    result: Any
    seconds: float  # the best of the later calls
    first_extra: float  # what the first call took beyond that: tracing and compiling


def once(function: Callable[[], Any]) -> tuple[Any, float]:
    warnings.simplefilter("ignore")  # the peers' own, which their imports switch on
    began = time.perf_counter()
    result = jax.block_until_ready(function())
    return result, time.perf_counter() - began


def timed(function: Callable[[], Any], repeats: int = 3) -> Timing:
    result, first = once(function)
    best = min(once(function)[1] for _ in range(repeats))
    return Timing(result, best, max(first - best, 0))


def series(count: int, length: int = 400, ma: Any = (0.5, 0.3)) -> np.ndarray:
    return np.asarray(mx.simulate(jax.random.key(0), length, ma=ma, shape=count))


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
