"""The process with known parameters, against dense algebra and statsmodels."""

import jax
import mpmath
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, linalg, signal, stats
from statsmodels.tsa import arima_process, stattools

import maest_jax as mx


def vectors(size, limit):
    return st.lists(st.floats(-limit, limit), min_size=size, max_size=size).map(np.array)


@pytest.mark.parametrize(
    "ma",
    [(0.5, 0.3), (-0.5, -0.5), (0.0, 1.0), (-1.4, 0.42), (0.0, 1.2), (-2.5, 1.0), (30.0, -7.0)],
)
def test_ma_likelihood_is_the_dense_one(rng, ma):
    y = 3 + reference.arma(rng, 400, ma)
    assert_allclose(
        mx.loglik(y, ma=ma, mean=3.0), reference.loglik(y, ma, mean=3), rtol=0, atol=1e-9
    )
    assert_allclose(
        mx.loglik(y, ma=ma, mean=3.0, sigma2=1.7),
        reference.loglik(y, ma, mean=3, sigma2=1.7),
        rtol=0,
        atol=1e-9,
    )


@given(vectors(3, 0.9), vectors(2, 2.0), st.integers(0, 1000))
def test_arma_likelihood_is_the_dense_one_with_and_without_gaps(reflections, ma, seed):
    rng, ar = np.random.default_rng(seed), -reference.from_reflections(reflections)
    y = reference.arma(rng, 40, ma, ar)
    expected = reference.loglik(y, ma, ar)
    assert_allclose(mx.loglik(y, ma=ma, ar=ar), expected, rtol=1e-7)
    y[rng.random(40) < 0.3] = np.nan
    assert_allclose(
        mx.loglik(y, ma=ma, ar=ar, mask=~np.isnan(y)), reference.loglik(y, ma, ar), rtol=1e-7
    )


def test_long_polynomials_take_the_array_path(rng):
    ma, ar = np.convolve([1, -0.4], np.r_[1, np.zeros(23), -0.6])[1:], np.r_[np.zeros(11), 0.5]
    y = reference.arma(rng, (3, 120), ma, ar)
    assert_allclose(
        mx.loglik(y, ma=ma, ar=ar), [reference.loglik(row, ma, ar) for row in y], rtol=1e-11
    )


def test_long_polynomials_in_a_wide_batch(rng):
    """XLA hands large reductions to a library, which a fused loop cannot call."""
    ar = rng.uniform(-0.05, 0.05, (5000, 14))
    gamma = jax.vmap(lambda ar: mx.autocovariances(ar=ar, lags=20))(ar)
    assert_allclose(gamma[-1], reference.autocovariances(20, ar=ar[-1]), atol=1e-12)
    y = jax.vmap(lambda key, ar: mx.simulate(key, 20, ar=ar))(
        jax.random.split(jax.random.key(0), 5000), ar
    )
    assert_allclose(y.var(), gamma[:, 0].mean(), rtol=0.03)


def precise_loglik(y, ar, theta):
    """ARMA(2,1) with unit variance, in 60 digits."""
    with mpmath.workdps(60):
        a, b, theta = map(mpmath.mpf, (*ar, theta))
        system = mpmath.matrix([[1, -a, -b], [-a, 1 - b, 0], [-b, -a, 1]])
        gamma = list(mpmath.lu_solve(system, [1 + theta * (a + theta), theta, 0]))
        while len(gamma) < len(y):
            gamma.append(a * gamma[-1] + b * gamma[-2])
        covariance = mpmath.matrix(
            [[gamma[abs(i - j)] for j in range(len(y))] for i in range(len(y))]
        )
        x = mpmath.matrix(y.tolist())
        squares = (x.T * mpmath.lu_solve(covariance, x))[0]
        return float(
            -(len(y) * mpmath.log(2 * mpmath.pi) + mpmath.log(mpmath.det(covariance)) + squares) / 2
        )


@pytest.mark.parametrize(
    "roots",
    [(0.9999997, 0), (-0.9999997, 0.5), (0.9999997, 0.6), (0.9999997j, -0.9999997j)],
)
@pytest.mark.parametrize("masked", [False, True])
def test_likelihood_next_to_an_ar_unit_root(rng, roots, masked):
    ar = -np.poly(roots).real[1:]
    y = reference.arma(rng, 30, [0.4], ar)
    value = mx.loglik(y, ar=ar, ma=[0.4], sigma2=1.0, mask=np.ones(30, bool) if masked else None)
    assert_allclose(value, precise_loglik(y, ar, 0.4), rtol=0, atol=1e-6)


@pytest.mark.parametrize("root", [0.99, 0.999, 0.9999])
def test_a_double_ar_root_keeps_the_documented_accuracy(rng, root):
    ar = -np.poly([root, root])[1:]
    y, variance = reference.arma(rng, 30, [0.4], ar), 1.4**2 * (1 + root**2) / (1 - root**2) ** 3
    error = mx.loglik(y, ar=ar, ma=[0.4], sigma2=1.0) - precise_loglik(y, ar, 0.4)
    assert abs(error) < len(y) * np.finfo(float).eps * variance


def test_likelihood_is_nan_where_it_does_not_exist(rng):
    y = rng.standard_normal((4, 30))
    y[1, 3] = np.inf
    values = mx.loglik(y, ar=[[0.5], [0.5], [1.0], [0.5]], sigma2=[1.0, 1.0, 1.0, -1.0])
    assert np.isnan(values).tolist() == [False, True, True, True]


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_likelihood_neither_overflows_nor_underflows(rng, scale):
    y = reference.arma(rng, 20_000, [0.5])
    assert_allclose(
        mx.loglik(scale * y, ma=[2.0]), mx.loglik(y, ma=[0.5]) - len(y) * np.log(scale), rtol=1e-12
    )


@given(vectors(2, 0.9), vectors(3, 2.0))
def test_autocovariances_and_weights_match_statsmodels(reflections, ma):
    ar = -reference.from_reflections(reflections)
    polynomials = np.r_[1, -ar], np.r_[1, ma]
    assert_allclose(
        mx.autocovariances(ar=ar, ma=ma, sigma2=2.0, lags=8),
        2 * reference.autocovariances(8, ma, ar),
        rtol=1e-9,
        atol=1e-9,
    )
    assert_allclose(
        mx.ar_to_ma(ar, ma=ma, lags=14), arima_process.arma2ma(*polynomials, 15)[1:], atol=1e-10
    )
    assert_allclose(
        mx.ma_to_ar(ma, ar=ar, lags=14),
        -arima_process.arma2ar(*polynomials, 15)[1:],
        rtol=1e-9,
        atol=1e-9,
    )


def test_spectral_density_integrates_to_the_variance():
    frequencies = np.linspace(0, np.pi, 2001)
    density = mx.spectral_density(frequencies, ar=[0.6], ma=[0.3, -0.2], sigma2=2.0)
    assert_allclose(
        2 * integrate.simpson(density, x=frequencies),
        2 * reference.autocovariances(0, [0.3, -0.2], [0.6])[0],
    )


@pytest.mark.parametrize(("ar", "ma"), [((), (0.5, 1.3)), ((1.2, -0.5, 0.2), (0.4,))])
def test_simulation_is_stationary_from_the_first_value(ar, ma):
    y = np.asarray(
        mx.simulate(jax.random.key(0), 6, ar=ar, ma=ma, sigma2=2.0, mean=5.0, shape=100_000)
    )
    expected = 2 * linalg.toeplitz(reference.autocovariances(5, ma, ar))
    assert_allclose(np.cov(y.T), expected, atol=4.5 * np.sqrt(2 / len(y)) * expected[0, 0])
    assert_allclose(y.mean(axis=0), 5, atol=4.5 * np.sqrt(expected[0, 0] / len(y)))


def test_simulation_broadcasts_parameters_against_the_shape():
    y = mx.simulate(jax.random.key(0), 10, ar=[[0.5], [1.0]], shape=(3, 2))
    assert y.shape == (3, 2, 10)
    assert np.isfinite(y[:, 0]).all()
    assert np.isnan(y[:, 1]).all()
    with pytest.raises(ValueError, match="must broadcast"):
        mx.simulate(jax.random.key(0), 10, ar=[[0.5], [0.1]], shape=3)
    with pytest.raises(ValueError, match="bounded memory"):
        mx.simulate(jax.random.key(0), 10**6, shape=10**6)


def test_innovation_laws_are_the_stated_ones():
    heavy = np.asarray(mx.student_t(5)(jax.random.key(0), (20_000,)))
    assert stats.kstest(heavy, stats.t(5, scale=np.sqrt(3 / 5)).cdf).pvalue > 1e-3
    lopsided = np.asarray(mx.skewed(-1.0)(jax.random.key(0), (200_000,)))
    assert_allclose([lopsided.mean(), lopsided.var(), stats.skew(lopsided)], [0, 1, -1], atol=0.05)


def test_sample_correlations_match_statsmodels(rng):
    y = reference.arma(rng, 200, [0.5], [0.3])
    assert_allclose(mx.acf(y, lags=20), stattools.acf(y, nlags=20), atol=1e-12)
    assert_allclose(mx.pacf(y, lags=20), stattools.pacf(y, nlags=20, method="ywm"), atol=1e-12)
    y[[3, 50]] = np.nan
    assert_allclose(
        mx.acf(y, lags=3, mask=~np.isnan(y)),
        stattools.acf(y, nlags=3, missing="conservative"),
        atol=1e-12,
    )


@given(vectors(4, 3.0))
def test_free_parameters_map_one_to_one_onto_stable_polynomials(free):
    assert reference.largest_inverse_root(mx.to_invertible(free)) < 1
    assert reference.largest_inverse_root(-mx.to_stationary(free)) < 1
    assert_allclose(mx.from_invertible(mx.to_invertible(free)), free, atol=1e-6)
    assert_allclose(mx.from_stationary(mx.to_stationary(free)), free, atol=1e-6)


@given(vectors(2, 0.8), vectors(2, 0.8), vectors(1, 0.8), vectors(3, 0.8))
def test_model_error_is_the_integral(fitted_ar, fitted_ma, ar, ma):
    tails = [reference.from_reflections(k) for k in (fitted_ar, fitted_ma, ar, ma)]
    a_hat, b_hat, a, b = (np.abs(np.fft.fft(np.r_[1, tail], 8192)) ** 2 for tail in tails)
    error = mx.model_error(mx.Fit(ar=-tails[0], ma=tails[1]), ar=-tails[2], ma=tails[3])
    assert_allclose(error, np.mean(a_hat * b / (a * b_hat)) - 1, rtol=1e-8, atol=1e-10)


def test_model_error_outside_the_invertible_region():
    fits = mx.Fit(ma=np.array([[2.0], [1.0], [0.5], [np.nan]]))
    assert_allclose(mx.model_error(fits, ma=[2.0]), [np.inf, np.inf, 0, np.nan], atol=1e-14)


@given(vectors(2, 3.0), vectors(4, 3.0))
def test_a_non_invertible_truth_counts_as_its_twin(two, four):
    for ma in (two, four):
        roots = np.roots(np.r_[1, ma])
        if np.abs(np.abs(roots) - 1).min() > 1e-3:
            twin = np.poly(
                [1 / root.conjugate() if abs(root) > 1 else root for root in roots]
            ).real[1:]
            assert_allclose(mx.model_error(mx.Fit(ma=twin), ma=ma), 0, atol=1e-9)


def test_best_approximations():
    gamma = reference.autocovariances(4, [0.8, 0.3])
    best = mx.best_ar(p=4, ma=[0.8, 0.3])
    assert_allclose(best.ar, linalg.solve_toeplitz(gamma[:4], gamma[1:]))
    assert_allclose(best.sigma2, 1 + mx.model_error(best, ma=[0.8, 0.3]))

    best = mx.best_ma(q=1, ar=[0.7], sigma2=2.0)
    candidates = np.linspace(0, 0.95, 9501)
    errors = [
        np.sum(signal.lfilter([1], np.convolve([1, -0.7], [1, b]), np.eye(1, 500)[0]) ** 2)
        for b in candidates
    ]
    assert_allclose(best.ma, candidates[np.argmin(errors)], atol=1e-4)
    assert_allclose(best.sigma2, 2 * min(errors), rtol=1e-7)
