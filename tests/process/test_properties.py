"""What the coefficients imply, and their free parameters."""

import numpy as np
import reference
from examples import vectors
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import integrate
from statsmodels.tsa import arima_process

import maest_jax as mx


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
    by_peer = arima_process.arma2ma(*polynomials, 15)[1:]
    assert_allclose(mx.ar_to_ma(ar, ma=ma, lags=14), by_peer, atol=1e-10)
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


@given(vectors(4, 3.0))
def test_free_parameters_map_one_to_one_onto_stable_polynomials(free):
    assert reference.largest_inverse_root(mx.to_invertible(free)) < 1
    assert reference.largest_inverse_root(-mx.to_stationary(free)) < 1
    assert_allclose(mx.from_invertible(mx.to_invertible(free)), free, atol=1e-6)
    assert_allclose(mx.from_stationary(mx.to_stationary(free)), free, atol=1e-6)
