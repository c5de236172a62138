"""The vector MA."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
import statsmodels.api as sm
from numpy.testing import assert_allclose

import maest_jax as mx
from maest_jax import Status

# Neither symmetric nor commuting, with correlated innovations.
MA = np.array([[[0.5, 0.4], [-0.1, 0.2]], [[0.1, -0.3], [0.25, 0.0]]])
SIGMA2 = np.array([[1.0, 0.6], [0.6, 2.0]])


def draw(rng, count, length, ma=MA):
    shocks = rng.multivariate_normal([0, 0], SIGMA2, (count, length + len(ma)))
    return sum(
        shocks[:, len(ma) - lag :][:, :length] @ block.T
        for lag, block in enumerate([np.eye(2), *ma])
    )


def dense_covariance(length, ma):
    weights = sum(
        np.kron(np.eye(length, length + len(ma), len(ma) - lag), block)
        for lag, block in enumerate([np.eye(2), *ma])
    )
    return weights @ np.kron(np.eye(length + len(ma)), SIGMA2) @ weights.T


def varmax(y, ma, sigma2):
    with reference.quietly():
        model = sm.tsa.VARMAX(y, order=(0, len(ma)), trend="n", tolerance=0)
        model.ssm.tolerance = 0
        return model.filter(
            np.r_[np.hstack(ma).ravel(), np.linalg.cholesky(sigma2)[np.tril_indices(2)]]
        )


@pytest.mark.parametrize("ma", [MA, 3 * MA, np.stack([-np.eye(2), 0 * SIGMA2])])
def test_likelihood_and_forecasts_match_dense_algebra_and_varmax(rng, ma):
    y = draw(rng, 1, 50, ma)[0]
    value, peer = mx.vector.loglik(y, ma=ma, sigma2=SIGMA2), varmax(y, ma, SIGMA2)
    assert_allclose(
        value,
        [reference.gaussian_loglik(y.ravel(), dense_covariance(50, ma)), peer.llf],
        rtol=0,
        atol=1e-8,
    )
    forecast = mx.vector.forecast(y, mx.Fit(ma=ma, sigma2=SIGMA2), steps=4)
    assert_allclose(forecast.mean, peer.get_forecast(4).predicted_mean, atol=1e-8)
    assert_allclose(forecast.stderr, peer.get_forecast(4).se_mean, atol=1e-8)


def test_moments_and_simulation():
    expected = dense_covariance(4, MA)
    assert_allclose(
        mx.vector.autocovariances(ma=MA, sigma2=SIGMA2, lags=3).reshape(8, 2),
        expected[:, :2],
        atol=1e-12,
    )
    y = np.asarray(mx.vector.simulate(jax.random.key(0), 4, ma=MA, sigma2=SIGMA2, shape=100_000))
    assert_allclose(np.cov(y.reshape(-1, 8).T), expected, atol=0.04)
    responses = mx.vector.impulse_response(ma=MA, sigma2=SIGMA2, lags=3)
    assert_allclose(
        responses,
        varmax(y[0], MA, SIGMA2).impulse_responses(3, 0, orthogonalized=True)[..., None] * [1, 0]
        + responses * np.array([[[0.0, 1.0]]]),
        atol=1e-12,
    )


def test_lapack_never_gets_a_batch(rng):
    """Two batched calls at once deadlock two cores; see `triangular`."""
    y = draw(rng, 3, 60)
    gradient = jax.jit(jax.grad(lambda y: mx.vector.restricted(y, q=1, whiten=True).ma.sum()))
    calls = [line for line in gradient.lower(y).as_text().splitlines() if "@lapack_" in line]
    assert calls
    assert not any(re.search(r"tensor<\d+x\d+x\d+x", line) for line in calls)


def test_long_var_matches_statsmodels(rng):
    y = draw(rng, 1, 100)[0]
    fit, peer = mx.vector.ols(y, p=7, include_mean=False), sm.tsa.VAR(y).fit(7, trend="n")
    assert_allclose(fit.ar, peer.coefs, atol=1e-10)
    assert_allclose(fit.sigma2, peer.sigma_u)


def test_restricted_follows_its_formulas(rng):
    y = draw(rng, 1, 200)[0] * [1, 5]
    peer = sm.tsa.VAR(y).fit(20, trend="n")
    phi, g = (
        np.r_[np.zeros((1, 2, 2)), peer.coefs],
        np.diag(np.linalg.inv(peer.endog_lagged.T @ peer.endog_lagged)),
    )
    responses, regressors = (
        np.vstack(phi[5:]),
        -np.vstack([np.hstack([phi[m - 1], phi[m - 2]]) for m in range(5, 21)]),
    )
    fit, selector = mx.vector.restricted(y, q=2, ar_order=20, include_mean=False), np.eye(2, 4)
    for column in range(2):
        s2 = np.linalg.lstsq(regressors, responses[:, column])[1][0] / (32 - 4)
        prior = selector.T / (g[column] * np.diag(peer.sigma_u))
        cov = np.linalg.inv(regressors.T @ regressors / s2 + prior @ selector)
        assert_allclose(
            fit.ma[..., column].ravel(),
            cov @ (regressors.T @ responses[:, column] / s2 + prior @ phi[1][:, column]),
            atol=1e-9,
        )
        assert_allclose(fit.cov[column::2, column::2], cov, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "options"),
    [("durbin", {"ar_method": "ols"}), ("restricted", {}), ("mle", {"effort": 0})],
)
def test_one_variable_is_the_univariate_estimator(rng, name, options):
    y = 4 + reference.arma(rng, 200, [0.5, 0.3])
    several, one = getattr(mx.vector, name)(y[:, None], q=2), getattr(mx, name)(y, q=2, **options)
    for field in ("ma", "mean", "sigma2"):
        assert_allclose(getattr(several, field).ravel(), getattr(one, field).ravel(), atol=1e-6)
    assert_allclose(several.stderr[:2], one.stderr[:2], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "options"),
    [("durbin", {}), ("restricted", {"whiten": True, "ar_order": 12, "first_row": 1}), ("mle", {})],
)
def test_consistency_equivariance_and_statuses(rng, name, options):
    y, scale = draw(rng, 40, 250), np.array([1e6, 1])
    extra = [y[0] * scale, y[0] * [1, 0], y[0, :, :1] * [1, 2], y[0] * [1, np.nan]]
    short = getattr(mx.vector, name)(np.concatenate([y, extra]), q=2, **options)
    long = getattr(mx.vector, name)(draw(rng, 16, 2250), q=2, **options)
    assert short.status[40:].tolist() == [
        Status.OK,
        Status.CONSTANT,
        Status.SINGULAR,
        Status.NONFINITE,
    ]
    assert_allclose(np.asarray(short.ma[40]) / np.outer(scale, 1 / scale), short.ma[0], atol=1e-6)
    errors = [np.sqrt(np.mean((np.asarray(ma) - MA) ** 2)) for ma in (short.ma[:40], long.ma)]
    assert 2.2 < errors[0] / errors[1] < 4.5
    assert errors[1] < 0.035 < 0.3 < np.sqrt(np.mean((np.asarray(long.ma).mT - MA) ** 2))
    assert_allclose(np.sqrt(np.mean(long.stderr[:, :8] ** 2)), errors[1], rtol=0.3)


@pytest.mark.slow
def test_a_non_invertible_start_is_flipped_and_gradients_are_right(rng):
    y, direction = draw(rng, 1, 80, MA[:1])[0], rng.standard_normal((80, 2))
    start = mx.Fit(ma=np.linalg.inv(MA[0]).T[None])

    @jax.jit
    def evaluate(y):
        def total(y):
            fits = (
                mx.vector.mle(y, q=1, start=start),
                mx.vector.durbin(y, q=1),
                mx.vector.restricted(y, q=1),
            )
            return sum(
                jnp.sum(fit.ma**2) + jnp.sum(fit.sigma2) + fit.mean[0] for fit in fits
            ), fits[0]

        return jax.value_and_grad(total, has_aux=True)(y)

    (_, fit), gradient = evaluate(y)
    assert fit.ok
    assert np.abs(np.linalg.eigvals(fit.ma[0])).max() <= 1
    assert_allclose(
        fit.loglik,
        varmax(y - np.asarray(fit.mean), np.asarray(fit.ma), np.asarray(fit.sigma2)).llf,
        atol=1e-7,
    )
    difference = evaluate(y + 1e-5 * direction)[0][0] - evaluate(y - 1e-5 * direction)[0][0]
    assert_allclose(np.sum(gradient * direction), difference / 2e-5, rtol=1e-5)


@pytest.mark.slow
def test_macrodata_is_fitted_at_least_as_well_as_by_varmax():
    growth = (
        100
        * np.log(sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]])
        .diff()
        .dropna()
    )
    result = mx.vector.fit(growth, q=1)
    with reference.quietly():
        peer = sm.tsa.VARMAX(growth.to_numpy(), order=(0, 1)).fit(disp=False, maxiter=30)
    assert result.loglik >= peer.llf - 1e-6
    assert "realinv: ma1 of realcons" in result.summary()
    assert (
        result.to_frame().query("equation == 'realinv' and shock == 'realcons'").estimate.item()
        == result.ma[0, 2, 1]
    )
    assert_allclose(result.forecast(3).mean[-1], result.mean)
    assert result.forecast(3).to_frame().series.unique().tolist() == list(growth)
    assert_allclose(result.impulse_response(2)[1], result.ma[0])


def test_too_long_an_order_names_the_largest():
    with pytest.raises(ValueError, match="largest allowed is 24"):
        mx.vector.durbin(np.ones((100, 3)), q=1, ar_order=25)
    with pytest.raises(ValueError, match="variables last"):
        mx.vector.durbin(np.ones((2, 100)), q=1)


@pytest.mark.slow
def test_the_search_finds_maxima_that_the_pilot_misses(rng):
    y = np.diff(draw(rng, 40, 31, MA[:1]), axis=1)
    fit, starts = mx.vector.mle(y, q=1), rng.uniform(-0.7, 0.7, (13, 40, 1, 2, 2))
    starts[0] = np.nan
    local = mx.vector.mle(np.broadcast_to(y, (13, *y.shape)), q=1, start=mx.Fit(ma=starts)).loglik
    assert np.any(fit.loglik > local[0] + 0.01)
    assert np.all(fit.loglik > local.max(axis=0) - 0.01)
