"""Feeding a panel to the estimators that need complete series, one length at a time."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from .._estimators.autoregressive import burg, ols, yule_walker
from .._estimators.css import css
from .._estimators.durbin import durbin
from .._estimators.hannan_rissanen import hannan_rissanen
from .._estimators.moments import moments
from .._estimators.restricted import restricted
from .._estimators.result import Fit, Status
from .._process.checks import TooShortError
from .._process.model import Model
from .batches import Chunk, collect, cut
from .devices import call
from .exact import difference
from .panel import Panel

ESTIMATORS: dict[str, Callable[..., Fit]] = {
    estimator.__name__: estimator
    for estimator in (durbin, restricted, moments, css, hannan_rissanen, ols, burg, yule_walker)
}


def bind(method: str, model: Model, options: dict[str, Any]) -> partial[Fit]:
    """The estimator for this model, or an error that names one that can fit it."""
    estimator = ESTIMATORS[method]
    accepted = inspect.signature(estimator).parameters
    if model.seasonal_p or model.seasonal_q:
        raise ValueError(f"method={method!r} cannot fit seasonal AR or MA terms; method='mle' can.")
    orders = {"p": model.p, "q": model.q}
    for name, order in orders.items():
        if order and name not in accepted:
            raise ValueError(
                f"method={method!r} needs {name} = 0 in `order`. 'mle', 'css', 'hannan_rissanen' "
                "and 'moments' fit mixed models."
            )
    check_options(method, options, accepted.keys() - {"y", "p", "q", "include_mean"})
    orders = {name: order for name, order in orders.items() if name in accepted}
    return partial(estimator, **orders, include_mean=model.include_mean, **options)


def check_options(method: str, options: dict[str, Any], accepted: set[str]) -> None:
    for name in options.keys() - accepted:
        raise ValueError(
            f"method={method!r} has no option `{name}`; it takes {sorted(accepted) or 'none'}."
        )


def run_closed_form(estimator: partial[Fit], panel: Panel, model: Model, progress: bool) -> Fit:
    """A series too short for the estimator gets a status, unless they all are."""
    offsets, lost = panel.offsets, len(model.differencing)
    usable, refusal = [], None
    for length in np.unique(panel.lengths):
        try:
            with jax.enable_x64(True):
                jax.eval_shape(
                    estimator, jax.ShapeDtypeStruct((0, max(int(length) - lost, 0)), float)
                )
            usable.append(length)
        except TooShortError as error:
            refusal = error
    if not usable:
        raise ValueError(
            f"{refusal}" + (f" Differencing used up {lost} more." if lost else "")
        ) from None

    def work(chunk: Chunk) -> tuple[np.ndarray, Fit]:
        differences = difference(chunk.read(panel.values, offsets, panel.lengths), model)
        return chunk.rows, call(
            (estimator.func, tuple(estimator.keywords.items())),
            estimator,
            differences,
            small=chunk.small,
        )

    long_enough = np.isin(panel.lengths, usable)
    rows = np.flatnonzero(long_enough)
    fit: Fit = collect(work, cut(rows, panel.lengths, panel.lengths[rows]), len(panel), progress)
    status = np.where(long_enough, fit.status, Status.TOO_SHORT).astype(np.int32)
    return fit.replace(status=status, n_obs=np.maximum(panel.lengths - lost, 0).astype(np.int32))
