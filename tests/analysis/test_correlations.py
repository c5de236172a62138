"""Sample correlations."""

import numpy as np
import reference
from numpy.testing import assert_allclose
from statsmodels.tsa import stattools

import maest_jax as mx


def test_sample_correlations_match_statsmodels(rng):
    y = reference.arma(rng, 200, [0.5], [0.3])
    assert_allclose(mx.acf(y, lags=20), stattools.acf(y, nlags=20), atol=1e-12)
    assert_allclose(mx.pacf(y, lags=20), stattools.pacf(y, nlags=20, method="ywm"), atol=1e-12)
    y[[3, 50]] = np.nan
    by_peer = stattools.acf(y, nlags=3, missing="conservative")
    assert_allclose(mx.acf(y, lags=3, mask=~np.isnan(y)), by_peer, atol=1e-12)
