"""One quick case of each feature whose other tests are slow."""

import jax
import numpy as np
import reference
from numpy.testing import assert_allclose
from scipy import optimize, stats

import maest_jax as mx

Y = reference.arma(np.random.default_rng(0), 80, [0.6])


def best_ma(y):
    """The maximum of the dense likelihood of an MA(1) without a mean: its place and its value."""
    found = optimize.minimize_scalar(
        lambda ma: -reference.loglik(y, [ma]), bounds=(-1, 1), options={"xatol": 1e-10}
    )
    return found.x, -found.fun


def test_select_finds_an_ma():
    result = mx.select(Y.cumsum(), max_p=0, max_q=1, effort=0)
    assert result.order.tolist() == [0, 1, 1]
    assert_allclose([*result.ma, result.loglik], best_ma(Y[1:]), atol=1e-6)


def test_auto_finds_a_difference():
    result = mx.auto(Y.cumsum(), p=0, q=1, include_mean=False)
    assert result.order.tolist() == [0, 1, 1]
    assert_allclose([*result.ma, result.loglik], best_ma(Y[1:]), atol=1e-5)


def test_regressors_get_generalised_least_squares(rng):
    exog = np.column_stack([np.arange(80.0), rng.standard_normal(80)])
    y = 5 + exog @ [0.1, 2.0] + Y
    result = mx.fit(y, (0, 0, 1), exog=exog, effort=0)
    loglik, effects, sigma2 = reference.regression(y, np.c_[np.ones(80), exog], result.ma)
    found = result.loglik, result.mean, *result.beta, result.sigma2
    assert_allclose(found, [loglik, *effects, sigma2], rtol=1e-8)
    assert abs(result.ma[0] - 0.6) < 3 * result.stderr[0]


def test_a_profile_interval_ends_where_the_likelihood_has_dropped():
    fit = mx.mle(Y, q=1, include_mean=False, effort=0)
    lower, upper = np.asarray(mx.confidence_intervals(Y, fit))[0]
    assert lower < fit.ma[0] < upper
    drops = [best_ma(Y)[1] - reference.loglik(Y, [end]) for end in (lower, upper)]
    assert_allclose(drops, stats.chi2.ppf(0.95, 1) / 2, atol=2e-3)


def test_the_gradient_of_mle_is_that_of_the_dense_maximum(rng):
    gradient = jax.jit(jax.grad(lambda y: mx.mle(y, q=1, include_mean=False, effort=0).ma[0]))(Y)
    step = 1e-3 * rng.standard_normal(80)
    change = best_ma(Y + step)[0] - best_ma(Y - step)[0]
    assert_allclose(2 * gradient @ step, change, rtol=1e-3)
