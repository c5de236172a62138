"""Feeding a panel to the estimators that need complete series."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import PyTree

from .._estimators.autoregressive import burg, ols, specify_autoregression, yule_walker
from .._estimators.css import css, specify_css
from .._estimators.durbin import durbin, specify_durbin
from .._estimators.frame import Padding, Specification, estimate
from .._estimators.hannan_rissanen import hannan_rissanen, specify_hannan_rissanen
from .._estimators.innovations_algorithm import innovations_algorithm, specify_innovations
from .._estimators.moments import moments, specify_moments
from .._estimators.restricted import restricted, specify_restricted
from .._estimators.result import Fit, Status, with_seasons_joined
from .._estimators.whittle import specify_whittle, whittle
from .._likelihoods.interface import Sample
from .._process.checks import TooShortError
from .._process.differencing import difference
from .._process.model import Model
from .._running.executables import call
from .._tables.panel import Panel
from .chunks import Chunk, collect, cut, padded_widths
from .float32 import fit_in_float32
from .padding import pad_columns

ESTIMATORS: dict[str, tuple[Callable[..., Fit], Callable[..., Specification]]] = {
    "durbin": (durbin, specify_durbin),
    "restricted": (restricted, specify_restricted),
    "moments": (moments, specify_moments),
    "css": (css, specify_css),
    "hannan_rissanen": (hannan_rissanen, specify_hannan_rissanen),
    "innovations_algorithm": (innovations_algorithm, specify_innovations),
    "whittle": (whittle, specify_whittle),
    "ols": (ols, partial(specify_autoregression, "ols")),
    "burg": (burg, partial(specify_autoregression, "burg")),
    "yule_walker": (yule_walker, partial(specify_autoregression, "yule_walker")),
}

_OF_THE_MODEL = {"p", "q", "d", "seasonal_order", "include_mean"}
_RENAMED = {"order": "ar_order"}  # in `fit`, which has an `order` of its own


def bind(method: str, model: Model, options: dict[str, object]) -> Callable[[int], Specification]:
    """Its specification at any length; or an error that names a method for this model."""
    estimator, specify = ESTIMATORS[method]
    defaults = with_defaults(estimator, {})
    if (model.seasonal_p or model.seasonal_q) and "seasonal_order" not in defaults:
        raise ValueError(
            f"method={method!r} cannot fit seasonal AR or MA terms; method='mle' can, as can "
            f"{_taking('seasonal_order')}."
        )
    orders = {"p": model.p, "q": model.q}
    for name, order in orders.items():
        if order and name not in defaults:
            raise ValueError(
                f"method={method!r} needs {name} = 0 in `order`. Mixed models are fitted by 'mle', "
                f"{_taking('p', 'q')}."
            )
    accepted = {_RENAMED.get(name, name): name for name in defaults.keys() - _OF_THE_MODEL}
    check_options(method, options, set(accepted))
    options = {accepted[name]: value for name, value in options.items()}
    orders = {name: order for name, order in orders.items() if name in defaults}
    arguments = defaults | orders | options | {"include_mean": model.include_mean}
    if model.seasonal_p or model.seasonal_q:  # the series come differenced
        arguments["seasonal_order"] = model.seasonal_p, 0, model.seasonal_q, model.period
    return partial(specify, **arguments)


def _taking(*arguments: str) -> str:
    """The names of the methods that have these arguments."""
    signatures = {name: with_defaults(estimator, {}) for name, (estimator, _) in ESTIMATORS.items()}
    return ", ".join(
        repr(name) for name, defaults in signatures.items() if defaults.keys() >= {*arguments}
    )


def with_defaults(estimator: Callable[..., Fit], options: Mapping[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(estimator).parameters
    return {
        name: parameter.default for name, parameter in parameters.items() if name != "y"
    } | dict(options)


def check_options(method: str, options: Mapping[str, object], accepted: set[str]) -> None:
    for name in options.keys() - accepted:
        raise ValueError(
            f"method={method!r} has no option `{name}`; it takes {sorted(accepted) or 'none'}."
        )


def run_closed_form(
    specification_for: Callable[[int], Specification],
    panel: Panel,
    model: Model,
    progress: bool,
    dtype: str,
) -> Fit:
    """A series too short for the estimator gets a status, unless they all are."""
    offsets = panel.offsets
    lost = len(model.differencing)
    counts: PyTree = np.maximum(panel.lengths - lost, 0).astype(np.int32)
    orders: PyTree = _long_orders(specification_for, counts, lost)
    rows = np.flatnonzero(orders >= 0)
    widths = padded_widths(panel.lengths[rows])
    full = np.array_equal(widths, panel.lengths[rows])

    def work(chunk: Chunk) -> Fit:
        block: Any = difference(chunk.read(panel.values, offsets, panel.lengths), model)
        paddings = None
        if not full:
            block = pad_columns(block, chunk.width)  # so that every d shares one compilation
            filled = chunk.fill(chunk.rows, chunk.rows[0])
            paddings = Padding(counts[filled], orders[filled])
        specification = specification_for(block.shape[1])
        run = partial(call, specification, partial(estimate, specification), small=chunk.small)

        def fit_samples(samples: Sample) -> Fit:
            return with_seasons_joined(run(samples.values, paddings, x64=dtype == "float64"))

        samples = Sample(block, length=None if paddings is None else paddings.length)
        if dtype == "float64":
            return fit_samples(samples)
        return fit_in_float32(fit_samples, model, samples)

    fit: Fit = collect(work, cut(rows, panel.lengths, widths), len(panel), progress)
    status = np.where(orders >= 0, fit.status, Status.TOO_SHORT).astype(np.int32)
    return fit.replace(status=status, n_obs=counts)


def _long_orders(
    specification_for: Callable[[int], Specification], counts: np.ndarray, lost: int
) -> np.ndarray:
    """Each series' own, or 0 if the method has none; -1 for a series that is too short."""
    distinct, places = np.unique(counts, return_inverse=True)
    orders = np.full(len(distinct), -1, np.int32)
    refusal = None
    for place, count in enumerate(distinct.tolist()):
        try:
            orders[place] = specification_for(count).long_order
        except TooShortError as error:
            refusal = error
    if orders.max() < 0:
        raise ValueError(f"{refusal}" + (f" Differencing used up {lost} more." if lost else ""))
    return orders[places]
