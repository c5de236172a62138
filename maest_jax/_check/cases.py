"""What is checked: each function, and what dense algebra must say of its result."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import numpy.typing as npt
from jax import Array
from numpy import ndarray
from scipy import signal

from .. import vector
from .._estimators.autoregressive import burg, ols, select_ar, yule_walker
from .._estimators.css import css
from .._estimators.durbin import durbin
from .._estimators.hannan_rissanen import hannan_rissanen
from .._estimators.innovations_algorithm import innovations_algorithm
from .._estimators.mle import mle
from .._estimators.moments import moments
from .._estimators.restricted import restricted
from .._estimators.result import Fit, Rows
from .._estimators.select_ma import select_ma
from .._estimators.whittle import whittle
from .._likelihoods.density import loglik
from . import dense

_Sides = tuple[npt.ArrayLike, npt.ArrayLike]
# From one series and its fit: a value that the fit holds, and the same by dense algebra.
Comparison = Callable[[ndarray, Rows], _Sides]

LENGTH = 400
AR, MA = np.array([0.3, -0.2]), np.array([0.4, 0.2])
_SEEN = np.arange(LENGTH) % 7 != 3


class Case(NamedTuple):
    function: Callable[[Array], Fit]
    compare: Comparison
    is_vector: bool = False
    is_search: bool = False  # its loops run until they converge


def draw(count: int, is_vector: bool) -> ndarray:
    noise = np.random.default_rng(0).standard_normal((count, LENGTH + 2, 1 + is_vector))
    if is_vector:
        return (noise[:, 1:] + noise[:, :-1] @ np.array([[0.4, -0.1], [0.2, 0.3]]))[:, 1:]
    series: ndarray = signal.lfilter(np.r_[1, MA], 1, noise[..., 0])[:, 2:]
    return series


def _centred(y: ndarray) -> ndarray:
    return y - y.mean(axis=0)


def _by(estimate: Callable[[ndarray, int], ndarray]) -> Comparison:
    def compare(y: ndarray, fit: Rows) -> _Sides:
        order = len(fit.ar) if fit.p is None else fit.p
        return fit.ar[:order], estimate(_centred(y), order)

    return compare


def _durbin(y: ndarray, fit: Rows) -> _Sides:
    q = len(fit.ma) if fit.q is None else fit.q
    return fit.ma[:q], dense.durbin(_centred(y), q, fit.ar_order)


def _hannan_rissanen(y: ndarray, fit: Rows) -> _Sides:
    return fit.ma, dense.hannan_rissanen(_centred(y), len(fit.ma), fit.ar_order)


def _restricted(y: ndarray, fit: Rows) -> _Sides:
    columns = _centred(y).reshape(len(y), -1)
    return fit.ma.ravel(), dense.vector_restricted(columns, fit.ar_order).ravel()


def _moments(y: ndarray, fit: Rows) -> _Sides:
    implied = fit.sigma2 * dense.lag_products(np.r_[1, fit.ma], len(fit.ma))
    return implied, dense.lag_products(_centred(y), len(fit.ma)) / len(y)


def _css(y: ndarray, fit: Rows) -> _Sides:
    return fit.sigma2, np.mean(signal.lfilter(1, np.r_[1, fit.ma], y - fit.mean) ** 2)


def _innovations(y: ndarray, fit: Rows) -> _Sides:
    return fit.ma, dense.innovations(_centred(y), fit.ar_order)[: len(fit.ma)]


def _whittle(y: ndarray, fit: Rows) -> _Sides:
    return fit.sigma2, dense.whittle_variance(y, dense.covariance(len(y), fit.ar, fit.ma))


def compare_likelihood(y: ndarray, fit: Rows, seen: slice | ndarray = slice(None)) -> _Sides:
    covariance = fit.sigma2 * dense.covariance(len(y), fit.ar, fit.ma)[seen][:, seen]
    return fit.loglik / len(y), dense.log_density(y[seen] - fit.mean, covariance) / len(y)


def _vector_likelihood(y: ndarray, fit: Rows) -> _Sides:
    covariance = dense.vector_covariance(len(y), fit.ar.sum(axis=0), fit.ma[0], fit.sigma2)
    return fit.loglik / len(y), dense.log_density((y - fit.mean).ravel(), covariance) / len(y)


def _evaluated(y: Array, mask: ndarray | None) -> Fit:
    """`loglik` at fixed parameters, in the form of a fit."""
    ar, ma = (jax.numpy.asarray(values, y.dtype) for values in (AR, MA))

    def one(y: Array) -> Fit:
        return Fit(ar=ar, ma=ma, loglik=loglik(y, ar=ar, ma=ma, sigma2=1.0, mask=mask))

    return jax.vmap(one)(y)


def _score(y: Array) -> Fit:
    """The gradient of `loglik` for each observation, in the place of `ma`."""
    gradient = jax.grad(lambda ma, y: loglik(y, ma=ma, sigma2=1.0) / len(y))
    return jax.vmap(lambda y: Fit(ma=gradient(jax.numpy.asarray(MA, y.dtype), y)))(y)


def _dense_score(y: ndarray, fit: Rows, step: float = 1e-5) -> _Sides:
    def at(ma: ndarray) -> float:
        return dense.log_density(y, dense.covariance(len(y), AR[:0], ma)) / len(y)

    return fit.ma, [(at(MA + move) - at(MA - move)) / (2 * step) for move in step * np.eye(2)]


CASES = {
    "ols": Case(partial(ols, p=30), _by(dense.ols)),
    "yule_walker": Case(partial(yule_walker, p=30), _by(dense.yule_walker)),
    "burg": Case(partial(burg, p=30), _by(dense.burg)),
    "select_ar": Case(select_ar, _by(dense.burg)),
    "durbin": Case(partial(durbin, q=2), _durbin),
    "select_ma": Case(partial(select_ma, max_q=3), _durbin),
    "restricted": Case(partial(restricted, q=1), _restricted),
    "moments": Case(partial(moments, q=2), _moments),
    "hannan_rissanen": Case(partial(hannan_rissanen, q=2), _hannan_rissanen),
    "innovations_algorithm": Case(partial(innovations_algorithm, q=2), _innovations),
    "whittle": Case(partial(whittle, q=2), _whittle, is_search=True),
    "css": Case(partial(css, q=2), _css, is_search=True),
    "mle": Case(partial(mle, q=2), compare_likelihood, is_search=True),
    "loglik_arma": Case(partial(_evaluated, mask=None), compare_likelihood),
    "loglik_gaps": Case(partial(_evaluated, mask=_SEEN), partial(compare_likelihood, seen=_SEEN)),
    "loglik_gradient": Case(_score, _dense_score),
    "vector.ols": Case(partial(vector.ols, p=4), _by(lambda x, p: dense.var(x, p)[0]), True),
    "vector.durbin": Case(
        partial(vector.durbin, q=1),
        lambda y, fit: (fit.ma[0], dense.vector_durbin(_centred(y), fit.ar_order)),
        True,
    ),
    "vector.restricted": Case(partial(vector.restricted, q=1), _restricted, True),
    "vector.mle": Case(partial(vector.mle, q=1), _vector_likelihood, True, is_search=True),
    "vector.mle_varma": Case(
        partial(vector.mle, p=1, q=1, ma_form="diagonal", effort=0),
        _vector_likelihood,
        True,
        is_search=True,
    ),
}
