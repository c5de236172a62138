"""`loglik` for MA roots on and outside the unit circle, against dense algebra and the filter."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

import maest_jax as mx
from maest_jax._likelihoods.filtered import Filtered
from maest_jax._likelihoods.interface import Sample
from maest_jax._likelihoods.presample import Presample
from maest_jax._likelihoods.sines import InSines
from maest_jax._machinery.targets import ACCELERATOR, CPU, tracing_for
from maest_jax._process.model import Model


@pytest.fixture(
    params=[CPU, pytest.param(ACCELERATOR, marks=pytest.mark.heavy)], ids=["cpu", "card"]
)
def device_kind(request):
    """A pure MA takes the presample form on the one, and the sine basis on the other."""
    with tracing_for(request.param):
        yield


def on_frequency(k, length):
    """An MA(2) whose spectrum is zero at the k-th of so many evenly spaced frequencies."""
    return [-2 * np.cos(np.pi * k / (length + 1)), 1.0]


def with_roots(*inverse_roots):
    return np.poly(inverse_roots)[1:].real


ROOTS = {
    "on the circle": on_frequency(8, 15),
    "outside": [0.4, -1.2, 0.7],
    "on it and outside": with_roots(1, -2.5, 0.3),
    "a pair on it, and one outside": with_roots(1j, -1j, 1.7),
    "each other's reciprocals": with_roots(2, 0.5, -0.4),
}


def dense_loglik(y, ma, mean):
    gamma = jnp.correlate(*[jnp.append(1.0, ma)] * 2, "full")[len(ma) :]
    covariance = jax.scipy.linalg.toeplitz(jnp.pad(gamma, (0, len(y) - len(gamma))))
    return jax.scipy.stats.multivariate_normal.logpdf(y, mean + 0 * y, covariance)


@pytest.mark.parametrize(("p", "q", "length"), [(0, 1, 1), (0, 3, 2), (0, 5, 30), (1, 3, 21)])
@pytest.mark.parametrize("device_kind", [CPU, ACCELERATOR], ids=["cpu", "card"])
@given(seed=st.integers(0, 10_000))
def test_any_roots_give_the_dense_value(p, q, length, device_kind, seed):
    rng = np.random.default_rng(seed)
    y = rng.standard_normal(length)
    ma = rng.uniform(-1.5, 1.5, q)
    ar = -reference.from_reflections(rng.uniform(-0.8, 0.8, p))
    expected = reference.loglik(y, ma, ar, 0.3, 1.7)
    with tracing_for(device_kind):
        found = mx.loglik(y, ma=ma, ar=ar, mean=0.3, sigma2=1.7)
    assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.usefixtures("device_kind")
def test_a_root_on_the_circle_at_every_frequency(dtype, rng):
    y = rng.standard_normal(21)
    mas = np.array([on_frequency(k, 21) for k in range(23)])
    values = mx.loglik(y.astype(dtype), ma=mas.astype(dtype))
    expected = [reference.loglik(y, ma) for ma in mas]
    assert values.dtype == dtype
    assert_allclose(values, expected, rtol=1e-11 if dtype == np.float64 else 2e-4)


@pytest.mark.usefixtures("device_kind")
def test_several_roots_on_the_circle_and_repeated(rng):
    y = rng.standard_normal(19)
    pairs = [(3, 5), (4, 4), (3, 4), (10, 10)]
    mas = [np.convolve(*([1, *on_frequency(k, 19)] for k in pair))[1:] for pair in pairs]
    expected = [reference.loglik(y, ma) for ma in mas]
    assert_allclose(mx.loglik(y, ma=np.array(mas)), expected, rtol=1e-9)


@pytest.mark.parametrize("ma", ROOTS.values(), ids=ROOTS)
@pytest.mark.usefixtures("device_kind")
def test_every_gradient_is_the_dense_one(ma, rng):
    arguments = rng.standard_normal(15), np.array(ma), np.float64(0.2)

    def ours(y, ma, mean):
        return mx.loglik(y, ma=ma, mean=mean, sigma2=1.0)

    found, expected = (jax.jit(jax.grad(f, (0, 1, 2)))(*arguments) for f in (ours, dense_loglik))
    assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-8, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("name", ROOTS)
@pytest.mark.usefixtures("device_kind")
def test_the_hessian_is_the_dense_one(name, rng):
    y = rng.standard_normal(15)
    ma = np.array(ROOTS[name])
    found = jax.jit(jax.hessian(lambda ma: mx.loglik(y, ma=ma, sigma2=1.0)))(ma)
    # Beside a root outside, the twin's iteration finds one on the circle to half the digits.
    rtol = 1e-5 if "on it" in name else 1e-7
    assert_allclose(found, jax.hessian(dense_loglik, 1)(y, ma, 0.0), rtol=rtol, atol=1e-8)


@pytest.mark.parametrize(("p", "q", "length"), [(0, 2, 23), (1, 2, None)])
@pytest.mark.parametrize("route", [Presample, InSines])
def test_all_results_and_their_slopes_are_the_filters(route, p, q, length, rng):
    values = np.where(np.arange(32) < (length or 32), rng.standard_normal(32), 0)
    point = np.array([0.6] * p), np.array(on_frequency(5, length or 32)), values
    direction = tuple(rng.standard_normal(len(part)) * (part != 0) for part in point)

    def regression(route, ar, ma, values):
        sample = Sample(values, None, length and jnp.int32(length))
        return route.of(Model(p, q), sample).least_squares(jnp.append(-ar, ma))

    def results(route):
        both = jax.jit(partial(jax.jvp, partial(regression, route)))(point, direction)
        return np.hstack([leaf.ravel() for leaf in jax.tree.leaves(both)])

    assert_allclose(results(route), results(Filtered), rtol=1e-8, atol=1e-10)


@pytest.mark.usefixtures("device_kind")
def test_a_long_series(rng):
    ma = [-1.4, 0.42]
    length = 20_011
    y = reference.arma(rng, length, ma)
    bands = np.repeat(reference.autocovariances(2, ma)[:, None], length, axis=1)
    factor = linalg.cholesky_banded(bands, lower=True)
    squares = y @ linalg.cho_solve_banded((factor, True), y)
    expected = -(length * np.log(2 * np.pi) + squares) / 2 - np.log(factor[0]).sum()
    assert_allclose(mx.loglik(y, ma=ma, sigma2=1.0), expected, rtol=1e-12)


@pytest.mark.heavy
def test_a_seasonal_fit_reports_the_dense_likelihood(rng):
    rows = [reference.arma(rng, n, np.convolve([1, 0.4], [1, 0, 0, 0, -1])[1:]) for n in (40, 57)]
    result = mx.fit(rows, (0, 0, 1), (0, 0, 1, 4))
    for place, y in enumerate(rows):
        ma = np.convolve([1, *result.ma[place]], [1, 0, 0, 0, *result.seasonal_ma[place]])[1:]
        expected = reference.loglik(y, ma, mean=result.mean[place])
        assert_allclose(result.loglik[place], expected, rtol=1e-10)
