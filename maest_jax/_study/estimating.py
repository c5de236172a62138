"""Running a study's estimators on a batch, each by programs of its own.

A user's function is traced until it calls one of our estimators. The program so far ends there,
with the series that it would have passed. We fit those, and trace the function again with that fit
in hand; and so on until it returns. So `lambda y: mle(y, q=1)` compiles nothing of its own, and an
edit around the call compiles only what was edited.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jax import Array
from jaxtyping import PyTree

from .._estimators.result import Fit
from .._machinery.diverting import diverting_to
from .._running import stopwatch
from .._running.devices import current_device, device_map, interruptibly
from .._running.limits import cpu_workers
from . import hosts
from .batch import Batch, replication_key
from .fitting import Call, Request, fit_alone, fit_together
from .functions import KEY, Bound, tracing
from .outputs import as_output

_Item = TypeVar("_Item")
_Made = TypeVar("_Made")


class Route(NamedTuple):
    """How a group runs our estimators. The results are the same to rounding."""

    padded_width: int = 0  # of programs that serve all shorter series; 0 for its own length's
    shares: bool = False  # estimators of one series are compiled together


class Estimated(NamedTuple):
    outputs: list[PyTree]  # for each estimator; a host function's are `Attempts`
    seconds: np.ndarray  # (estimators, 2)
    messages: list[dict[int, str]]  # of the rows that raised


def run_estimators(
    estimators: Mapping[str, Bound], batch: Batch, data: PyTree, route: Route, may_compile: bool
) -> Estimated:
    seconds = {name: np.zeros(2) for name in estimators}
    pure = {name: estimator for name, estimator in estimators.items() if not estimator.is_on_host}
    outputs = interruptibly(partial(_run_pure, pure, batch, data, route, seconds, may_compile))
    messages: dict[str, dict[int, str]] = {name: {} for name in estimators}
    for name in (name for name in estimators if name not in pure):
        with stopwatch.adding_to(seconds[name]):
            outputs[name], messages[name] = hosts.estimate(name, estimators[name], batch, data)
    in_order = [outputs[name] for name in estimators]
    return Estimated(in_order, np.array(list(seconds.values())), list(messages.values()))


def _run_pure(
    estimators: Mapping[str, Bound],
    batch: Batch,
    data: PyTree,
    route: Route,
    seconds: dict[str, np.ndarray],
    may_compile: bool,
) -> dict[str, PyTree]:
    fits: dict[str, list[Fit]] = {name: [] for name in estimators}
    outputs: dict[str, PyTree] = {}

    def advance(name: str) -> PyTree:
        with stopwatch.adding_to(seconds[name]):
            return _advance(name, estimators[name], batch, data, fits[name])

    def answer(names: list[str]) -> list[Fit]:
        requests: list[Request] = [outputs[name] for name in names]
        batch.programs.update(f"{name} {outputs[name].call.key[1]}" for name in names)
        spent = np.zeros(2)
        with (
            stopwatch.adding_to(spent),
            tracing(" or ".join(estimators[name].role for name in names)),
        ):
            if len(names) == 1:
                found = [fit_alone(requests[0], batch, route.padded_width)]
            else:
                found = fit_together([request.call for request in requests], requests[0].y, batch)
        for name in names:
            seconds[name] += spent / len(names)
        return found

    each = _on_all_cores if may_compile else _in_turn
    waiting = list(estimators)
    while waiting:
        outputs.update(zip(waiting, each(advance, waiting), strict=True))
        waiting = [name for name in waiting if isinstance(outputs[name], Request)]
        bundles = _bundles({name: outputs[name] for name in waiting}, route.shares)
        for names, found in zip(bundles, each(answer, bundles), strict=True):
            for name, fit in zip(names, found, strict=True):
                fits[name].append(fit)
    return outputs


def _bundles(requests: Mapping[str, Request], shares: bool) -> list[list[str]]:
    """The estimators whose requests one program answers."""
    bundles: dict[int | str, list[str]] = {}
    for name, request in requests.items():
        is_shared = shares and request.call.fits_a_long_ar
        bundles.setdefault(id(request.y) if is_shared else name, []).append(name)
    return list(bundles.values())


def _in_turn(function: Callable[[_Item], _Made], items: Sequence[_Item]) -> list[_Made]:
    return list(map(function, items))


def _on_all_cores(function: Callable[[_Item], _Made], items: Sequence[_Item]) -> list[_Made]:
    with device_map(function, items, cpu_workers(), [current_device()]) as results:
        return list(results)


class _Paused(BaseException):
    """Leaves the user's function, whatever exceptions it catches."""

    def __init__(self, request: Request) -> None:
        self.request = request


def _advance(name: str, estimator: Bound, batch: Batch, data: PyTree, fits: list[Fit]) -> PyTree:
    """Its output; or its next `Request`, if it needs more fits than these."""
    static, traced, codes = batch.factors_of(estimator)
    words = batch.key_words(name) if estimator.takes_key else None

    def one(data: PyTree, fits: list[Fit], traced: dict[str, Array], words: Array | None) -> PyTree:
        known = iter(fits)

        def answer(ours: Callable[..., Fit], y: Array, options: dict[str, Any]) -> Fit:
            if (fit := next(known, None)) is None:
                raise _Paused(Request(y, Call(ours, tuple(sorted(options.items())))))
            return fit

        own_key = {} if words is None else {KEY: replication_key(words)}
        try:
            with diverting_to(answer):
                return as_output(estimator.function(data, **static, **traced, **own_key))
        except _Paused as paused:
            return paused.request

    return batch.map(estimator.role, codes, one, data, fits, traced, words)
