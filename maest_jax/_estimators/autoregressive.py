"""Autoregressions: least squares, Yule-Walker and Burg, of a given or a selected order."""

import jax.numpy as jnp
from jax import Array

from .._machinery.arrays import safe_sqrt
from .._process.checks import MAX_LAG, Numbers, as_series, one_of, require_length, whole_number
from .._process.information import polynomial_variances
from .frame import Recipe, Span, estimate, length_of, recipe
from .long_ar import (
    AR_CRITERIA,
    LATTICE_METHODS,
    best_order,
    fit_lattice,
    fit_least_squares,
    highest_order,
    least_length,
)
from .result import Fit, Status, first_status


def ols(y: Numbers, *, p: int, include_mean: bool = True) -> Fit:
    """AR(p) by least squares, in O(T log T + p²) and without a design matrix.

    Regresses `y[t]` on its `p` lags for t = p+1..T, without an intercept. Needs T > 2p.

    Parameters
    ----------
    y : (..., T)
    p : int
    include_mean : bool
        Remove the sample mean first.

    Returns
    -------
    Fit
        `sigma2` is the residual sum of squares over T - 2p. The estimate need not be stationary;
        `stderr` is the asymptotic one, and NaN where that does not exist. Collinear lags give
        `SINGULAR`.
    """
    return _fixed_order(y, p, "ols", include_mean)


def yule_walker(y: Numbers, *, p: int, include_mean: bool = True) -> Fit:
    """AR(p) from the sample autocovariances (divisor T). Always stationary.

    Parameters are those of `ols`. `sigma2` has no correction for the order.
    """
    return _fixed_order(y, p, "yule_walker", include_mean)


def burg(y: Numbers, *, p: int, include_mean: bool = True) -> Fit:
    """AR(p) by Burg's method. Always stationary, and far less biased than Yule-Walker.

    Parameters are those of `ols`. `sigma2` is the sample variance times the product of 1 - k²
    over the reflection coefficients k.
    """
    return _fixed_order(y, p, "burg", include_mean)


def select_ar(
    y: Numbers,
    *,
    max_p: int | None = None,
    method: str = "burg",
    criterion: str = "fsic",
    include_mean: bool = True,
) -> Fit:
    """The autoregression whose order minimises a criterion, for each series.

    Parameters
    ----------
    y : (..., T)
    max_p : int, optional
        By default T/2, and at most 100.
    method : {"burg", "yule_walker"}
    criterion : {"fsic", "aic"}
        Broersen's finite-sample criterion stays sound when `max_p` is a large share of T, where
        AIC overfits.
    include_mean : bool

    Returns
    -------
    Fit
        With `ar` zero-padded to `max_p`, the chosen `p`, and `scores` for orders 0 to `max_p`.
    """
    y = as_series(y)
    one_of("method", method, LATTICE_METHODS)
    one_of("criterion", criterion, AR_CRITERIA)
    if max_p is None:
        max_p = highest_order(y.shape[-1])
    else:
        max_p = whole_number("max_p", max_p, 1, MAX_LAG)
    require_length(y.shape[-1], least_length(max_p, method), f"Selecting an AR order up to {max_p}")
    options = {"method": method, "criterion": criterion, "centred": bool(include_mean)}
    return estimate(recipe(_selected, include_mean, max_p=max_p, **options), y)


def _fixed_order(y: Numbers, p: int, method: str, include_mean: bool) -> Fit:
    y = as_series(y)
    return estimate(autoregression_recipe(method, y.shape[-1], p, include_mean), y)


def autoregression_recipe(method: str, count: int, p: int, include_mean: bool) -> Recipe:
    p = whole_number("p", p, most=MAX_LAG)
    require_length(count, least_length(p, method), f"`{method}` with p={p}")
    return recipe(_fixed, include_mean, p=p, method=method)


def _fixed(x: Array, span: Span | None, p: int, method: str) -> Fit:
    count = length_of(x, span)
    if p == 0:
        return _ar_fit(x[:0], jnp.sum(x * x) / count, count)
    if method == "ols":
        tail, sigma2, regular = fit_least_squares(x, p, None, span)
        status = first_status((~regular, Status.SINGULAR))
        return _ar_fit(tail, sigma2, count).replace(status=status)
    return _ar_fit(*fit_lattice(x, p, method, span).raw(p), count)


def _selected(x: Array, span: None, max_p: int, method: str, criterion: str, centred: bool) -> Fit:
    lattice = fit_lattice(x, max_p, method)
    scores = lattice.scores(criterion, len(x), centred)
    p = best_order(scores)
    return _ar_fit(*lattice.raw(p), len(x), p).replace(p=p, scores=scores)


def _ar_fit(tail: Array, sigma2: Array, count: Array | int, order: Array | None = None) -> Fit:
    # No `cov`: at p = 100 it would be 25 times the size of a typical series.
    return Fit(ar=-tail, sigma2=sigma2, stderr=safe_sqrt(polynomial_variances(tail, order) / count))
