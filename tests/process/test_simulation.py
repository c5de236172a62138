"""Drawing series."""

import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import linalg, stats

import maest_jax as mx


@pytest.mark.parametrize(("ar", "ma"), [((), (0.5, 1.3)), ((1.2, -0.5, 0.2), (0.4,))])
def test_simulation_is_stationary_from_the_first_value(ar, ma):
    process = {"ar": ar, "ma": ma, "sigma2": 2.0, "mean": 5.0}
    y = np.asarray(mx.simulate(jax.random.key(0), 6, **process, shape=100_000))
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
