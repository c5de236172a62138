"""Letting a study run an estimator of ours apart from the user's function that calls it.

Compiled inside that function, the estimator would be compiled again for every edit and every
length of series.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import get_opaque_trace_state

from .tracers import is_tracer

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Diversion = Callable[[Callable[..., Any], Array, dict[str, Any]], Any]  # estimator, series, options

SHARING_A_LONG_AR: set[Callable[..., Any]] = set()

_diversion: contextvars.ContextVar[tuple[Diversion, object] | None] = contextvars.ContextVar(
    "diversion", default=None
)


@contextlib.contextmanager
def diverting_to(diversion: Diversion) -> Iterator[None]:
    """For calls at this level of tracing: not those under a further `jit`, `vmap` or `grad`."""
    token = _diversion.set((diversion, get_opaque_trace_state()))
    try:
        yield
    finally:
        _diversion.reset(token)


def divertible(
    series_axes: int = 1, fits_a_long_ar: bool = True
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Mark an estimator. A call is diverted if it has one series, and only plain options.

    A large study runs those that fit a long autoregression in one program, where they share it.
    """

    def decorate(estimator: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        @functools.wraps(estimator)
        def call(*args: Arguments.args, **options: Arguments.kwargs) -> Returned:
            diversion, level = _diversion.get() or (None, None)
            if diversion is not None and len(args) == 1 and level == get_opaque_trace_state():
                series: Any = args[0]
                if _is_one_series(series, series_axes) and all(map(is_plain, options.values())):
                    fit: Returned = diversion(call, series, options)
                    return fit
            return estimator(*args, **options)

        if fits_a_long_ar:
            SHARING_A_LONG_AR.add(call)
        return call

    return decorate


def is_plain(value: object) -> bool:
    """Whether its `repr` says all about it."""
    if type(value) is tuple:
        return all(map(is_plain, value))
    return isinstance(value, bool | int | float | str | np.number | np.bool_ | None)


def _is_one_series(y: Any, axes: int) -> bool:
    return is_tracer(y) and y.ndim == axes and y.dtype in (jnp.float32, jnp.float64)
