"""The estimators' definitions for one series, in dense NumPy that shares nothing with them."""

import numpy as np
from numpy import ndarray
from scipy import linalg, signal


def lagged(x: ndarray, order: int, start: int | None = None) -> ndarray:
    start = order if start is None else start
    return np.column_stack([x[start - lag : len(x) - lag] for lag in range(1, order + 1)])


def ols(x: ndarray, order: int) -> ndarray:
    return linalg.lstsq(lagged(x, order), x[order:])[0]


def lag_products(x: ndarray, lags: int) -> ndarray:
    return np.array([x[lag:] @ x[: len(x) - lag] for lag in range(lags + 1)])


def yule_walker(x: ndarray, order: int) -> ndarray:
    products = lag_products(x, order)
    return linalg.solve(linalg.toeplitz(products[:-1]), products[1:])


def burg(x: ndarray, order: int) -> ndarray:
    polynomial = np.ones(1)
    for _ in range(order):
        windows = np.lib.stride_tricks.sliding_window_view(x, len(polynomial) + 1)
        forward, backward = windows[:, 1:] @ polynomial[::-1], windows[:, :-1] @ polynomial
        reflection = -2 * forward @ backward / (forward @ forward + backward @ backward)
        polynomial = np.r_[polynomial, 0] + reflection * np.r_[0, polynomial[::-1]]
    return -polynomial[1:]


def durbin(x: ndarray, q: int, ar_order: int) -> ndarray:
    return -yule_walker(np.r_[1, -burg(x, ar_order)], q) if q else np.zeros(0)


def hannan_rissanen(x: ndarray, q: int, ar_order: int) -> ndarray:
    residuals = signal.lfilter(np.r_[1, -yule_walker(x, ar_order)], 1, x)
    return linalg.lstsq(lagged(residuals, q, ar_order + q), x[ar_order + q :])[0]


def var(x: ndarray, order: int) -> tuple[ndarray, ndarray]:
    """The coefficient matrices, and the innovations' covariance."""
    k, stacked = x.shape[1], ols(x, order)
    errors = x[order:] - lagged(x, order) @ stacked
    return stacked.reshape(order, k, k).mT, errors.T @ errors / (len(errors) - k * order)


def vector_durbin(x: ndarray, ar_order: int) -> ndarray:
    """Of order 1."""
    ar, sigma2 = var(x, ar_order)
    whitened = linalg.inv(linalg.cholesky(sigma2, lower=True)) @ np.r_[[np.eye(len(sigma2))], -ar]
    following = np.r_[whitened[1:], 0 * whitened[:1]]
    return -linalg.lstsq(np.vstack(whitened), np.vstack(following))[0]


def vector_restricted(x: ndarray, ar_order: int) -> ndarray:
    """Of order 1, and so from the third coefficient on."""
    (ar, sigma2), design = var(x, ar_order), lagged(x, ar_order)
    leading = np.diag(linalg.inv(design.T @ design))
    regressors, columns = -ar[1:-1].reshape(-1, len(sigma2)), []
    for column, responses in enumerate(ar[2:].reshape(-1, len(sigma2)).T):
        variance = linalg.lstsq(regressors, responses)[1] / (len(responses) - len(sigma2))
        prior = np.diag(1 / (leading[column] * np.diag(sigma2)))
        evidence = regressors.T @ responses / variance + prior @ ar[0][:, column]
        columns.append(linalg.solve(regressors.T @ regressors / variance + prior, evidence))
    return np.column_stack(columns)


def covariance(length: int, ar: ndarray, ma: ndarray) -> ndarray:
    weights = signal.lfilter(np.r_[1, ma], np.r_[1, -ar], np.eye(1, 4 * length)[0])
    return linalg.toeplitz(lag_products(weights, length - 1))


def vector_covariance(length: int, ma: ndarray, sigma2: ndarray) -> ndarray:
    """Of order 1."""
    below = np.kron(np.eye(length, k=-1), ma @ sigma2)
    return np.kron(np.eye(length), sigma2 + ma @ sigma2 @ ma.T) + below + below.T


def log_density(x: ndarray, covariance: ndarray) -> float:
    factor = linalg.cholesky(covariance, lower=True)
    white = linalg.solve_triangular(factor, x, lower=True)
    return -(len(x) * np.log(2 * np.pi) + white @ white) / 2 - np.log(np.diag(factor)).sum()
