"""Running our own estimators for a study, by programs that many studies and lengths can share."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from .._estimators.frame import Padding, estimate
from .._estimators.mle import COVARIANCES, maximise, mle
from .._estimators.moments import check_orders
from .._estimators.preparation import Given
from .._estimators.result import Fit, with_seasons_apart
from .._likelihoods.interface import Sample
from .._machinery.batching import POOLED, STREAMING, chunk_size, map_chunks
from .._machinery.compiling import sharing
from .._machinery.diverting import SHARING_A_LONG_AR
from .._panels.closed_form import ESTIMATORS, with_defaults
from .._process.checks import MAX_EFFORT, one_of, whole_number
from .._process.differencing import difference
from .._process.model import Model
from .._process.seasons import model_to_fit
from .._running.executables import call
from .._search.lattice import Options
from .batch import Batch

_SPECIFIERS = dict(ESTIMATORS.values())
_LEAST_HEIGHT = 64


class Call(NamedTuple):
    """One of our estimators with its options, which are plain values."""

    estimator: Callable[..., Fit]
    options: tuple[tuple[str, Any], ...]

    @property
    def key(self) -> tuple[Any, str]:
        """By the options' text, since 1 and True are equal and only one may be valid."""
        return self.estimator, repr(self.options)

    @property
    def fits_a_long_ar(self) -> bool:
        return self.estimator in SHARING_A_LONG_AR

    def fit(self, y: Array) -> Fit:
        return self.estimator(y, **dict(self.options))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Request:
    """A user's function has come to a call of one of our estimators."""

    y: Any
    call: Call = dataclasses.field(metadata={"static": True})


def fit_together(calls: Sequence[Call], y: Any, batch: Batch) -> list[Fit]:
    """By one program for this length, in which they fit each long autoregression once."""

    def one(y: Array) -> list[Fit]:
        with sharing():
            return [estimator.fit(y) for estimator in calls]

    def program(y: Array) -> list[Fit]:
        size = chunk_size(math.prod(y.shape[1:]), STREAMING // 2)
        fits: list[Fit] = map_chunks(one, (y,), size)
        return fits

    key = fit_together, tuple(estimator.key for estimator in calls)
    fits: list[Fit] = call(key, program, y, x64=batch.x64, on_device=True)
    return fits


def fit_alone(request: Request, batch: Batch, padded_width: int) -> Fit:
    """With a `padded_width`, by a program that takes the length as an argument if there is one."""
    y, estimator_call = request.y, request.call
    if (
        y.ndim == 2
        and y.shape[1] <= padded_width
        and (padded := _padded(estimator_call, y.shape[1], padded_width))
    ):
        return _in_blocks(padded, np.asarray(y), batch, padded_width)
    fit: Fit = call(estimator_call.key, estimator_call.fit, y, x64=batch.x64, on_device=True)
    return fit


class _Padded(NamedTuple):
    key: Any
    function: Callable[[Array, Padding], Fit]
    long_order: int  # at the series' own length
    differencing: Model  # which comes before the padding


def _padded(estimator_call: Call, length: int, width: int) -> _Padded | None:
    """None also for options that the estimator refuses, so that it gets to say why."""
    try:
        options = with_defaults(estimator_call.estimator, dict(estimator_call.options))
        if estimator_call.estimator is mle:
            return _padded_mle(length, **options)
        if estimator_call.estimator not in _SPECIFIERS:
            return None
        order = _SPECIFIERS[estimator_call.estimator](length, **options).long_order
        specification = _SPECIFIERS[estimator_call.estimator](width, **options)
    except (TypeError, ValueError):
        return None
    differenced = specification._replace(differencing=None)
    function = functools.partial(estimate, differenced)
    return _Padded(differenced, function, order, specification.differencing or Model())


def _padded_mle(
    length: int,
    q: int,
    p: int,
    cov: str,
    effort: int,
    include_mean: bool | None,
    reml: bool,
    d: int,
    seasonal_order: Sequence[int] | None,
    **arrays: Any,
) -> _Padded | None:
    model = model_to_fit(*check_orders(p, q), d, seasonal_order, include_mean)._replace(
        reml=bool(reml)
    )
    one_of("cov", cov, COVARIANCES)
    options = Options(whole_number("effort", effort, most=MAX_EFFORT))
    is_short = length < model.least_length + len(model.differencing)
    if is_short or any(value is not None for value in arrays.values()):
        return None

    def function(block: Array, paddings: Padding) -> Fit:
        samples = Sample(block, None, paddings.length)
        fit = maximise(model.after_differencing, samples, cov, options, Given())
        return with_seasons_apart(fit.replace(reml=model.reml), model)

    return _Padded((_padded_mle, model, cov, options.effort), function, 0, model)


def _in_blocks(padded: _Padded, y: np.ndarray, batch: Batch, width: int) -> Fit:
    """The blocks have one of a few heights, whatever the numbers of cells and replications."""
    y = difference(y, padded.differencing)
    rows = batch.wanted.ravel()
    length = y.shape[1]
    fitting = 1 << chunk_size(width, POOLED // 4).bit_length() - 1
    height = min(fitting, max(4 ** math.ceil(math.log2(batch.size) / 2), _LEAST_HEIGHT))
    paddings: Any = (np.full(height, number, np.int32) for number in (length, padded.long_order))
    paddings = Padding(*paddings)

    def fit_block(start: int) -> PyTree:
        of_block = rows[start : start + height]
        block = np.zeros((height, width), y.dtype)  # a row of zeros is screened out, and not fitted
        block[: len(of_block), :length] = y[of_block]
        return call(padded.key, padded.function, block, paddings, x64=batch.x64)

    fit: Fit = batch.gather(map(fit_block, range(0, len(rows), height)), rows)
    return fit
