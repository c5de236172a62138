"""In float32 `loglik` is right or NaN, and a NaN spoils no gradient."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import maest_jax as mx

slow = pytest.mark.slow


def walks(rng, count):
    return np.float32(rng.standard_normal((count, 96)).cumsum(axis=1))


def in_float64(y, **coefficients):
    """By Kalman's filter, which shares nothing with the presample form."""
    wide = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float64), coefficients)
    return mx.loglik(np.float64(y), **wide, mask=np.ones(y.shape, bool))


@pytest.mark.parametrize(
    ("p", "q"), [(2, 2), *(pytest.param(*order, marks=slow) for order in [(1, 4), (4, 1), (4, 4)])]
)
def test_it_is_seldom_nan_or_wrong_at_what_a_network_emits(p, q, rng):
    y = walks(rng, 4000)
    ar = mx.to_stationary(np.float32(rng.normal(0, 1.5, (len(y), p))))
    ma = mx.to_invertible(np.float32(rng.normal(0, 1.5, (len(y), q))))
    found = mx.loglik(y, ar=ar, ma=ma)
    assert found.dtype == np.float32
    exact = mx.loglik(np.float64(y), ar=np.float64(ar), ma=np.float64(ma))
    is_right = np.abs(np.subtract(found, exact)) <= 1
    assert np.mean(~is_right) <= 0.005
    assert np.mean(~is_right & ~np.isnan(found)) <= 0.001
    assert np.nanmedian(np.abs(np.subtract(found, in_float64(y, ar=ar, ma=ma)))) < 1e-3


@pytest.mark.heavy
@pytest.mark.parametrize("angle", [0.02, 0.1, 1.0, 3.1])
def test_ar_roots_next_to_the_circle_keep_the_value_and_the_slope(angle, rng):
    y = walks(rng, 1)[0]
    ar = np.float32([2 * 0.995 * np.cos(angle), -(0.995**2)])
    ma = np.float32([0.5, -0.3])
    value, slope = jax.value_and_grad(lambda ar: mx.loglik(y, ar=ar, ma=ma))(ar)
    assert_allclose(value, reference.loglik(*map(np.float64, (y, ma, ar))), atol=0.01)
    exact = jax.grad(lambda ar: in_float64(y, ar=ar, ma=ma))(np.float64(ar))
    assert_allclose(slope, exact, rtol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"sigma2": 1.0}, marks=slow),
        pytest.param({"mask": np.arange(96) != 7}, marks=slow),
        pytest.param({"pointwise": True}, marks=slow),
    ],
    ids=["whole", "given variance", "gaps", "pointwise"],
)
def test_a_nan_has_a_zero_gradient_in_every_input(options, rng):
    y = walks(rng, 500)
    y[0, 3] = np.nan
    free = np.float32(rng.normal(0, 3, (len(y), 4)))

    def total(shared, free, y):
        ar = mx.to_stationary(shared * free[:, :2])
        values = mx.loglik(y, ar=ar, ma=mx.to_invertible(shared * free[:, 2:]), **options)
        return jnp.where(jnp.isfinite(values), values, 0).sum(), values

    slopes, values = jax.jit(jax.grad(total, (0, 1, 2), has_aux=True))(np.float32(1), free, y)
    failed = np.isnan(values).reshape(len(y), -1).any(axis=1)
    assert 1 < failed.sum() < 0.9 * len(y)
    assert all(np.isfinite(slope).all() for slope in slopes)
    assert not np.any(slopes[1][failed])
    assert not np.any(slopes[2][failed])
    # Reverse mode runs a filter again, whose rounding may then just tip a value into NaN.
    is_filtered = "mask" in options or "pointwise" in options
    assert np.asarray(slopes[2])[~failed].any(axis=1).mean() >= (0.99 if is_filtered else 1)


@pytest.mark.parametrize("ma", [[0.5, 0.3], pytest.param([0.5, 0.3, 0.2], marks=slow)])
def test_a_long_series_keeps_its_digits(ma, rng):
    y = np.float32(reference.arma(rng, 1_000_000, ma))
    assert_allclose(mx.loglik(y, ma=np.float32(ma)), in_float64(y, ma=ma), rtol=1e-6)
