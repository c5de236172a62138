"""Feeding a panel to the estimators that need complete series."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from jaxtyping import PyTree

from .._estimators.autoregressive import autoregression_recipe, burg, ols, yule_walker
from .._estimators.css import css, css_recipe
from .._estimators.durbin import durbin, durbin_recipe
from .._estimators.frame import Recipe, Span, estimate
from .._estimators.hannan_rissanen import hannan_rissanen, hannan_rissanen_recipe
from .._estimators.moments import moments, moments_recipe
from .._estimators.restricted import restricted, restricted_recipe
from .._estimators.result import Fit, Status
from .._process.checks import TooShortError
from .._process.model import Model
from .._running.executables import call
from .._tables.panel import Panel
from .chunks import Chunk, collect, cut, padded_widths
from .differencing import difference
from .padding import pad_columns

ESTIMATORS: dict[str, tuple[Callable[..., Fit], Callable[..., Recipe]]] = {
    "durbin": (durbin, durbin_recipe),
    "restricted": (restricted, restricted_recipe),
    "moments": (moments, moments_recipe),
    "css": (css, css_recipe),
    "hannan_rissanen": (hannan_rissanen, hannan_rissanen_recipe),
    "ols": (ols, partial(autoregression_recipe, "ols")),
    "burg": (burg, partial(autoregression_recipe, "burg")),
    "yule_walker": (yule_walker, partial(autoregression_recipe, "yule_walker")),
}


def bind(method: str, model: Model, options: dict[str, object]) -> Callable[[int], Recipe]:
    """The recipe for each length of series, or an error that names a method for this model."""
    estimator, make_recipe = ESTIMATORS[method]
    parameters = inspect.signature(estimator).parameters
    defaults = {name: given.default for name, given in parameters.items() if name != "y"}
    if model.seasonal_p or model.seasonal_q:
        raise ValueError(f"method={method!r} cannot fit seasonal AR or MA terms; method='mle' can.")
    orders = {"p": model.p, "q": model.q}
    for name, order in orders.items():
        if order and name not in defaults:
            raise ValueError(
                f"method={method!r} needs {name} = 0 in `order`. 'mle', 'css', 'hannan_rissanen' "
                "and 'moments' fit mixed models."
            )
    check_options(method, options, defaults.keys() - {"p", "q", "include_mean"})
    orders = {name: order for name, order in orders.items() if name in defaults}
    arguments = defaults | orders | options | {"include_mean": model.include_mean}
    return partial(make_recipe, **arguments)


def check_options(method: str, options: Mapping[str, object], accepted: set[str]) -> None:
    for name in options.keys() - accepted:
        raise ValueError(
            f"method={method!r} has no option `{name}`; it takes {sorted(accepted) or 'none'}."
        )


def run_closed_form(
    recipe_for: Callable[[int], Recipe], panel: Panel, model: Model, progress: bool
) -> Fit:
    """A series too short for the estimator gets a status, unless they all are."""
    offsets, lost = panel.offsets, len(model.differencing)
    counts: PyTree = np.maximum(panel.lengths - lost, 0).astype(np.int32)
    orders: PyTree = _long_orders(recipe_for, counts, lost)
    rows = np.flatnonzero(orders >= 0)
    widths = padded_widths(panel.lengths[rows])
    full = np.array_equal(widths, panel.lengths[rows])

    def work(chunk: Chunk) -> Fit:
        block, spans = difference(chunk.read(panel.values, offsets, panel.lengths), model), None
        if not full:
            block = pad_columns(block, chunk.width)  # so that every d shares one compilation
            filled = chunk.fill(chunk.rows, chunk.rows[0])
            spans = Span(counts[filled], orders[filled])
        recipe = recipe_for(block.shape[1])
        return call(recipe, partial(estimate, recipe), block, spans, small=chunk.small)

    fit: Fit = collect(work, cut(rows, panel.lengths, widths), len(panel), progress)
    status = np.where(orders >= 0, fit.status, Status.TOO_SHORT).astype(np.int32)
    return fit.replace(status=status, n_obs=counts)


def _long_orders(recipe_for: Callable[[int], Recipe], counts: np.ndarray, lost: int) -> np.ndarray:
    """Each series' own, or 0 if the method has none; -1 for a series that is too short."""
    distinct, places = np.unique(counts, return_inverse=True)
    orders, refusal = np.full(len(distinct), -1, np.int32), None
    for place, count in enumerate(distinct.tolist()):
        try:
            orders[place] = recipe_for(count).long_order
        except TooShortError as error:
            refusal = error
    if orders.max() < 0:
        raise ValueError(f"{refusal}" + (f" Differencing used up {lost} more." if lost else ""))
    return orders[places]
