"""Regression with ARMA errors beside statsmodels and rustima, and what a gap costs."""

from functools import partial

import jax
import numpy as np
import rustima
from scipy import signal
from statsmodels.tsa.arima.model import ARIMA

import maest_jax as mx

from .measure import once, table, timed
from .peers import logliks

LENGTH, REGRESSORS = 200, 3
AR, MA = (0.6, -0.2), (0.5, 0.3)


def by_rustima(y: np.ndarray, exog: np.ndarray, p: int, q: int) -> np.ndarray:
    columns = [np.column_stack([np.ones(LENGTH), own]) for own in exog]
    fits = rustima.sarimax_batch_fit(list(y), (p, 0, q), (0, 0, 0, 0), exog_list=columns)
    return np.array([fit["params"][: 1 + REGRESSORS + p + q] for fit in fits])


def by_statsmodels(y: np.ndarray, exog: np.ndarray, p: int, q: int) -> np.ndarray:
    models = (ARIMA(*own, order=(p, 0, q)) for own in zip(y, exog, strict=True))
    return np.array([model.fit(cov_type="none").params[:-1] for model in models])


def regression_row(p: int, q: int, count: int) -> list[object]:
    exog = np.random.default_rng(0).standard_normal((count, LENGTH, REGRESSORS))
    errors = np.asarray(mx.simulate(jax.random.key(0), LENGTH, ar=AR[:p], ma=MA[:q], shape=count))
    y, fit = errors + exog.sum(axis=2), partial(mx.fit, order=(p, 0, q), progress=False)
    plain, ours = timed(partial(fit, errors)), timed(partial(fit, y, exog=exog))
    each = ours.seconds / count
    cells = [f"ARMA({p},{q})", 1e6 * each, ours.seconds / plain.seconds, ours.first_extra]
    for peer, sample in ((by_rustima, 128), (by_statsmodels, 24)):
        found, seconds = once(partial(peer, y[:sample], exog[:sample], p, q))
        mean, beta, coefficients = np.split(found, [1, 1 + REGRESSORS], axis=1)
        left = y[:sample] - np.einsum("stk,sk->st", exog[:sample], beta)
        lead = ours.result.loglik[:sample] - logliks(left, p, np.hstack([coefficients, mean]))
        verdict = f"{np.sum(lead > 0.01)} / {np.sum(lead < -0.01)} of {sample}"
        cells.append(f"{seconds / sample / each:,.0f}×; {verdict}")
    return cells


def gap_row(period: int) -> list[object]:
    seasonal = np.eye(1, period + 1, period)[0]
    ma, ar = (
        np.convolve([1, -a], np.eye(1, period + 1)[0] - b * seasonal)
        for a, b in ((0.4, 0.6), (1, 1))
    )
    y = signal.lfilter(ma, ar, np.random.default_rng(0).standard_normal(1900))
    fit = partial(mx.fit, order=(0, 1, 1), seasonal_order=(0, 1, 1, period), progress=False)
    whole, gapped = (
        timed(partial(fit, own), 1) for own in (y, np.where(np.arange(1900) == 900, np.nan, y))
    )
    first = [own.seconds + own.first_extra for own in (whole, gapped)]
    return [
        period,
        *first,
        first[1] / first[0],
        whole.seconds,
        gapped.seconds,
        gapped.seconds / whole.seconds,
    ]


if __name__ == "__main__":
    header = ["errors", "`fit`, µs a series", "× a fit without them", "first call, s"]
    header += [
        f"{peer} / ours; our likelihood higher / lower" for peer in ("rustima", "statsmodels")
    ]
    rows = [regression_row(*own) for own in ((0, 2, 4096), (1, 1, 2048), (2, 2, 512))]
    table(f"A mean and {REGRESSORS} regressors of each series' own, T = {LENGTH}", header, rows)
    header = [
        "period",
        "first call, s",
        "with a gap",
        "ratio",
        "later calls, s",
        "with a gap",
        "ratio",
    ]
    table(
        "The airline model on 1,900 values, and with one of them missing",
        header,
        list(map(gap_row, (168, 365))),
    )
