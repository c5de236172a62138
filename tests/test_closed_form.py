"""The estimators that do not maximise a likelihood, against their formulas and published values."""

from functools import partial

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.regression import linear_model
from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen

import maest_jax as mx
from maest_jax import Status


def test_ols_is_lstsq_also_on_ill_conditioned_series(rng):
    noise, time = rng.standard_normal(400), np.arange(400)
    y = np.stack(
        [
            *(
                reference.arma(rng, 400, ma)
                for ma in [(0.5, 0.3), (-1.0,), (-2.0, 1.0), (1.8, 0.81)]
            ),
            noise.cumsum(),
            noise.cumsum().cumsum(),
            time + noise,
            1000 + noise,
            100 * np.sin(time) + noise,
        ]
    )
    fit = mx.ols(y, p=100, include_mean=False)
    assert fit.ok.all()
    for x, ar, sigma2 in zip(y, fit.ar, fit.sigma2, strict=True):
        expected = reference.ols(x, 100)
        assert_allclose(ar, expected, rtol=0, atol=1e-8)
        assert_allclose(
            sigma2, np.sum((x[100:] - reference.lagged(x, 100) @ expected) ** 2) / 200, rtol=1e-8
        )


@pytest.mark.parametrize(("length", "p"), [(3, 1), (9, 4), (41, 20)])
def test_ols_on_the_shortest_series(rng, length, p):
    x = rng.standard_normal(length)
    assert_allclose(mx.ols(x, p=p).ar, reference.ols(x - x.mean(), p), atol=1e-8)


def test_collinear_lags_are_reported():
    time = np.arange(400.0)
    fit = mx.ols(np.stack([np.sin(time), time, (-1) ** time] * 3), p=100, include_mean=False)
    assert (fit.status == Status.SINGULAR).all()
    assert np.isnan(fit.ar).all()


def test_autoregressions_of_lh_match_r():
    lh = reference.dataset("lh")
    assert_allclose(mx.burg(lh, p=3).ar, [0.658791, -0.060807, -0.223373], atol=1e-6)
    fit = mx.yule_walker(lh, p=3)
    assert_allclose(fit.ar, [0.653402, -0.063621, -0.226940], atol=1e-6)
    gamma = mx.autocovariances(ar=fit.ar, lags=2)
    information = np.asarray(gamma)[np.abs(np.subtract.outer(range(3), range(3)))]
    assert_allclose(fit.stderr[:3], np.sqrt(np.diag(np.linalg.inv(information)) / len(lh)))


def long_ar(x, order, method):
    if method == "ols":
        return reference.ols(x, order)
    with reference.quietly():
        if method == "burg":
            return linear_model.burg(x, order, demean=False)[0]
        return linear_model.yule_walker(x, order, "mle", demean=False)[0]


def fsic(x, highest, method, centred):
    count, orders = len(x), np.arange(1, highest + 1)
    reflections = np.array([long_ar(x, order, method)[-1] for order in orders])
    v = 1 / (count + 1 - orders) if method == "burg" else (count - orders) / (count * (count + 2))
    v = np.r_[centred / count, v]
    return (
        np.log(np.mean(x**2) * np.cumprod(np.r_[1, 1 - reflections**2]))
        + np.cumprod((1 + v) / (1 - v))
        - 1
    )


@pytest.mark.parametrize("method", ["burg", "yule_walker", "ols"])
def test_durbin_follows_its_formulas(rng, method):
    y = 7 + reference.arma(rng, (4, 61), [0.9, 0.6])
    fit = mx.durbin(y, q=2, ar_method=method)
    for x, ma, order in zip(y - y.mean(axis=1, keepdims=True), fit.ma, fit.ar_order, strict=True):
        best = np.argmin(fsic(x, 30, "burg" if method == "ols" else method, True))
        assert int(order) == min(2 + 2 * best, 30)
        assert_allclose(
            ma,
            reference.durbin_second_stage(np.r_[1, -long_ar(x, int(order), method)], 2),
            atol=1e-9,
        )
    without = mx.durbin(
        y[0], q=2, ar_method=method, ar_order=12, include_lag0=False, include_mean=False
    )
    assert_allclose(
        without.ma, reference.durbin_second_stage(long_ar(y[0], 12, method), 2), atol=1e-8
    )


@pytest.mark.parametrize("first_row", [5, 3, 1])
def test_restricted_follows_its_formulas(rng, first_row):
    x = reference.arma(rng, 120, [0.5, 0.3])
    design, phi = reference.lagged(x, 30), reference.ols(x, 30)
    prior = np.sum((x[30:] - design @ phi) ** 2) / 60 * np.linalg.inv(design.T @ design)[0, 0]
    padded, rows = np.r_[0, -1, phi], np.arange(first_row, 31) + 1
    response, regressors = padded[rows], -np.column_stack([padded[rows - 1], padded[rows - 2]])
    s2 = np.linalg.lstsq(regressors, response)[1][0] / (len(rows) - 2)
    cov = np.linalg.inv(regressors.T @ regressors / s2 + np.diag([1 / prior, 0]))
    fit = mx.restricted(x, q=2, first_row=None if first_row == 5 else first_row, include_mean=False)
    assert_allclose(fit.ma, cov @ (regressors.T @ response / s2 + [phi[0] / prior, 0]), atol=1e-10)
    assert_allclose(fit.cov, cov, atol=1e-12)


@pytest.mark.parametrize(
    ("gamma", "p", "q", "coefficients", "sigma2"),
    [((3, 2.1), 1, 0, [0.7], 1.53), ((10, 5, 1), 2, 0, [0.6, -0.2], 7.2), ((5, 2), 0, 1, [0.5], 4)],
)
def test_worked_examples(gamma, p, q, coefficients, sigma2):
    fit = mx.from_autocovariances(gamma, p=p, q=q)
    assert_allclose([*fit.ar, *fit.ma, fit.sigma2], [*coefficients, sigma2])


def test_autocovariances_that_no_ma_has():
    fit = mx.from_autocovariances(
        [[1, 0.6], [1, 0.5], [1, -0.500001], [0, 0], [-1, 0], [1, np.nan]], q=1
    )
    assert [Status(int(code)).name for code in fit.status] == [
        "NO_SOLUTION",
        "BOUNDARY",
        "NO_SOLUTION",
        "CONSTANT",
        "NO_SOLUTION",
        "NONFINITE",
    ]
    assert_allclose(fit.ma[:3, 0], [np.nan, 1, np.nan], atol=1e-6)


@given(st.floats(0.3, 0.9), st.lists(st.floats(0.05, 0.9), min_size=3, max_size=3))
def test_moments_invert_the_autocovariances(phi, reflections):
    ma = reference.from_reflections(reflections)
    fit = mx.from_autocovariances(2 * reference.autocovariances(4, ma, [phi]), p=1, q=3)
    assert_allclose([*fit.ar, *fit.ma, fit.sigma2], [phi, *ma, 2], atol=1e-6)


def test_moments_of_a_series(rng):
    y = reference.arma(rng, 300, [0.4])
    rho = np.sum((y[1:] - y.mean()) * (y[:-1] - y.mean())) / np.sum((y - y.mean()) ** 2)
    fit, theta = mx.moments(y, q=1), 2 * rho / (1 + np.sqrt(1 - 4 * rho**2))
    assert_allclose([fit.ma[0], fit.sigma2, fit.mean], [theta, y.var() / (1 + theta**2), y.mean()])


def test_hannan_rissanen_matches_statsmodels(rng):
    y = reference.arma(rng, 300, [0.4, 0.2], [0.6])
    expected, _ = hannan_rissanen(y, 1, 2, initial_ar_order=20, unbiased=False)
    fit = mx.hannan_rissanen(y, p=1, q=2, ar_order=20)
    assert_allclose([*fit.ar, *fit.ma, fit.sigma2], expected.params, rtol=1e-9)


def test_css_of_lh_matches_r():
    fit = mx.css(reference.dataset("lh"), q=2)
    assert_allclose([*fit.ma, fit.mean], [0.68598, 0.38939, 2.40192], atol=2e-5)


def test_backforecast_least_squares_is_a_minimum_and_admits_non_invertibility(rng):
    y = reference.arma(rng, (60, 30), [-0.9])
    fit = mx.css(y, q=1, backcast=True, include_mean=False)
    outside = np.abs(fit.ma[:, 0]) >= 1
    assert 0 < outside.sum() < len(y)
    assert (np.asarray(fit.status) == np.where(outside, Status.NOT_INVERTIBLE, Status.OK)).all()
    for x, ma, sigma2 in zip(y, np.asarray(fit.ma), fit.sigma2, strict=True):
        assert_allclose(sigma2, reference.backcast_variance(x, ma))
        assert all(reference.backcast_variance(x, ma + step) > sigma2 for step in (-1e-4, 1e-4))


@pytest.mark.parametrize("method", ["burg", "yule_walker"])
def test_ar_order_selection(rng, method):
    x = 3 * reference.arma(rng, 60, ar=[1.2, -0.6])
    fit = mx.select_ar(x, method=method, include_mean=False)
    assert_allclose(fit.scores, fsic(x, 30, method, False))
    assert int(fit.p) == np.argmin(fit.scores)
    assert_allclose(
        fit.ar, np.pad(long_ar(x, int(fit.p), method), (0, 30 - int(fit.p))), atol=1e-10
    )


def test_ma_order_selection_is_method_b(rng):
    y = 3 * reference.arma(rng, (4, 60), [0.96, 0.6])
    fit = mx.select_ma(y, include_mean=False)
    for row, x in enumerate(y):
        best = np.argmin(fsic(x, 30, "burg", False))
        models = [[]] + [
            reference.durbin_second_stage(np.r_[1, -long_ar(x, min(q + 2 * best, 30), "burg")], q)
            for q in range(1, 7)
        ]
        scores = [np.log(reference.backcast_variance(x, ma)) + 3 * len(ma) / 60 for ma in models]
        q = np.argmin(scores)
        assert_allclose(fit.scores[row], scores)
        assert (int(fit.q[row]), int(fit.best_ar_order[row])) == (q, best)
        assert_allclose(fit.ma[row], np.pad(models[q], (0, 6 - q)), atol=1e-10)


@pytest.mark.parametrize("length", [10, 60])
@pytest.mark.parametrize("estimator", [mx.select_ma, mx.select_ar, partial(mx.durbin, q=2)])
def test_deterministic_series_give_a_model_or_a_status(rng, estimator, length):
    time = np.arange(length)
    fit = estimator(
        np.stack([np.sin(0.7 * time), (-1.0) ** time, time, rng.standard_normal(length)])
    )
    assert fit.ok[-1]
    for row in np.flatnonzero(fit.ok):
        assert np.isfinite([*fit.ar[row], *fit.ma[row], fit.sigma2[row]]).all()
        assert reference.largest_inverse_root(fit.ma[row]) <= 1 + 1e-6
