"""Exact maximum likelihood: R's values, covariances and statuses."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

import maest_jax as mx
from maest_jax import Status

heavy = partial(pytest.param, marks=pytest.mark.heavy)
AIRLINE = (0, 1, 1), (0, 1, 1, 12)
# R 4.2's arima with a tight tolerance: coefficients, standard errors, sigma2 and log-likelihood.
R_FITS = [
    ("lh", ((0, 0, 2),), [0.67316, 0.37533, 2.40155], [0.1326, 0.1291, 0.1244], 0.18217, -27.5303),
    ("Nile", ((0, 1, 1),), [-0.73294], [0.1143], 20599.9, -632.5456),
    ("lh", ((1, 0, 1),), [0.45220, 0.19817, 2.41008], [0.1769, 0.1705, 0.1358], 0.192312, -28.7620),
    (
        "LakeHuron",
        ((1, 0, 1),),
        [0.74490, 0.32059, 579.05545],
        [0.0777, 0.1135, 0.3501],
        0.47494,
        -103.2453,
    ),
    heavy(
        "presidents",
        ((1, 0, 1),),
        [0.86287, -0.10918, 56.07499],
        [0.0597, 0.1018, 5.2205],
        84.723,
        -416.3151,
    ),
    heavy("presidents", ((0, 1, 1),), [-0.19325], [0.0925], 89.0993, -415.1436),
    ("AirPassengers", AIRLINE, [-0.40182, -0.55694], [0.0896, 0.0731], 0.0013481, 244.6965),
    ("USAccDeaths", AIRLINE, [-0.43027, -0.55273], [0.1228, 0.1784], 99352.6, -425.4411),
]


@pytest.mark.parametrize(("name", "orders", "coefficients", "stderr", "sigma2", "loglik"), R_FITS)
def test_fits_match_r(name, orders, coefficients, stderr, sigma2, loglik):
    y = reference.dataset(name)
    result = mx.fit(np.log(y) if name == "AirPassengers" else y, *orders, cov="observed")
    assert result.status == Status.OK
    assert_allclose(result.to_frame()[result.parameters].iloc[0], coefficients, rtol=0, atol=1e-3)
    assert_allclose(result.loglik, loglik, rtol=0, atol=1e-3)
    assert_allclose(result.sigma2, sigma2, rtol=1e-4)
    assert_allclose(result.stderr, stderr, rtol=2e-3)
    assert (result.cov == result.cov.T).all()
    k = len(coefficients) + 1
    n = result.n_obs
    penalties = np.array([2 * k, 2 * k + 2 * k * (k + 1) / (n - k - 1), k * np.log(n)])
    assert_allclose([result.aic, result.aicc, result.bic], penalties - 2 * result.loglik)


def test_units_do_not_change_coefficients_or_t_ratios(rng):
    y = reference.arma(rng, 150, [0.4], [0.5])
    in_other_units = y, 5e7 + 1e3 * y, 1e-6 * (1 + 0.01 * y)
    fits = [mx.fit(values, (1, 0, 1), cov="observed") for values in in_other_units]
    for fit in fits[1:]:
        assert_allclose([fit.ar, fit.ma], [fits[0].ar, fits[0].ma], atol=1e-7)
        assert_allclose(fit.stderr[:2], fits[0].stderr[:2], rtol=1e-6)


@pytest.mark.parametrize(
    ("y", "status"),
    [
        (np.full(20, 3.3), Status.CONSTANT),
        (np.arange(1.0, 101), Status.CONSTANT),
        (0.1 * np.arange(100), Status.CONSTANT),
        heavy(np.where(np.arange(50) == 9, np.nan, np.arange(50.0)), Status.CONSTANT),
        heavy(np.full(30, np.nan), Status.NONFINITE),
        heavy(np.r_[1.0, 3, np.inf, 2, 5, 4], Status.NONFINITE),
        heavy(np.r_[np.nan, np.nan, 1, 2], Status.TOO_SHORT),
        heavy(np.r_[np.nan, np.nan, np.nan, 2], Status.TOO_SHORT),
    ],
)
def test_degenerate_series_get_their_status(y, status):
    with pytest.warns(mx.FitWarning, match=status.name):
        assert mx.fit(y, (0, 1, 1), cov="observed").status == status


@pytest.mark.heavy
def test_expected_covariance_and_its_warnings(rng):
    y = np.stack([reference.arma(rng, 400, [0.4], [0.6]), reference.arma(rng, 400, [-0.5], [0.5])])
    fit = mx.mle(y, p=1, q=1, effort=0)
    phi, theta = float(fit.ar[0, 0]), float(fit.ma[0, 0])
    information = [
        [1 / (1 - phi**2), 1 / (1 + phi * theta)],
        [1 / (1 + phi * theta), 1 / (1 - theta**2)],
    ]
    assert_allclose(fit.cov[0, :2, :2], np.linalg.inv(information) / 400)
    long_run = fit.sigma2[0] * ((1 + theta) / (1 - phi)) ** 2
    assert_allclose(fit.cov[0, 2, 2], long_run / 400, rtol=0.02)
    assert fit.cov_ok.tolist() == [True, False]
    on_circle = mx.fit(np.diff(np.diff(y[1])), (0, 0, 1))
    assert (on_circle.status, on_circle.cov_ok) == (Status.BOUNDARY, False)


@pytest.mark.heavy
def test_seasonal_gaps_and_drift_match_statsmodels():
    y = np.log(reference.dataset("AirPassengers"))[::3].copy()
    y[[2, 17, 18, 40]] = np.nan
    result = mx.fit(y, (1, 0, 0), (0, 1, 1, 4), include_mean=True, effort=0)
    with reference.quietly():
        model = ARIMA(y, order=(1, 0, 0), seasonal_order=(0, 1, 1, 4), trend="t")
        model.initialize_default(approximate_diffuse_variance=1e4)
        peer = model.filter([result.mean / 4, *result.ar, *result.seasonal_ma, result.sigma2])
    proper = ~np.isnan(y) & (peer.forecasts_error_cov[0, 0] < 100)
    assert result.n_obs == proper.sum() == 40
    assert_allclose(result.loglik, peer.llf_obs[proper].sum(), atol=1e-3)
    forecast = result.forecast(6)
    expected = peer.get_forecast(6)
    assert_allclose(forecast.mean, expected.predicted_mean, rtol=1e-5)
    assert_allclose(forecast.stderr, expected.se_mean, rtol=1e-4)


@pytest.mark.slow
def test_a_batch_of_many_chunks_has_the_derivatives_of_a_small_one(rng):
    y = reference.arma(rng, (1100, 40), [0.5], [0.4])

    def loss(y):
        fit = mx.mle(y, p=1, q=1, effort=0)
        return jnp.where(fit.ok, fit.ma[:, 0] + fit.sigma2 + fit.mean, 0)[:4].sum()

    slope_and_curvature = jax.jit(lambda y: jax.jvp(jax.grad(loss), (y,), (jnp.sin(y),)))
    for large, small in zip(slope_and_curvature(y), slope_and_curvature(y[:4]), strict=True):
        assert_allclose(large[:4], small, rtol=1e-5, atol=1e-8)
        assert not large[4:].any()
