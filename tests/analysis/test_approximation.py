"""The model error, and the best approximations."""

import numpy as np
import reference
from examples import vectors
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import linalg, signal

import maest_jax as mx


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
            reflected = [1 / root.conjugate() if abs(root) > 1 else root for root in roots]
            twin = np.poly(reflected).real[1:]
            assert_allclose(mx.model_error(mx.Fit(ma=twin), ma=ma), 0, atol=1e-9)


def test_best_approximations():
    gamma = reference.autocovariances(4, [0.8, 0.3])
    best = mx.best_ar(p=4, ma=[0.8, 0.3])
    assert_allclose(best.ar, linalg.solve_toeplitz(gamma[:4], gamma[1:]))
    assert_allclose(best.sigma2, 1 + mx.model_error(best, ma=[0.8, 0.3]))

    best = mx.best_ma(q=1, ar=[0.7], sigma2=2.0)
    candidates = np.linspace(0, 0.95, 9501)
    impulse = np.eye(1, 500)[0]
    responses = [signal.lfilter([1], np.convolve([1, -0.7], [1, b]), impulse) for b in candidates]
    errors = np.sum(np.square(responses), axis=1)
    assert_allclose(best.ma, candidates[np.argmin(errors)], atol=1e-4)
    assert_allclose(best.sigma2, 2 * min(errors), rtol=1e-7)
