"""What every pure estimator promises: statuses, invariance, precision, batching and gradients."""

import logging
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

import maest_jax as mx
from maest_jax import Status
from maest_jax._machinery import batching

ESTIMATORS = {
    "ols": partial(mx.ols, p=20),
    "yule_walker": partial(mx.yule_walker, p=3),
    "burg": partial(mx.burg, p=14),
    "select_ar": mx.select_ar,
    "durbin": partial(mx.durbin, q=2),
    "durbin_ols": partial(mx.durbin, q=2, ar_method="ols"),
    "restricted": partial(mx.restricted, q=2),
    "moments": partial(mx.moments, q=2),
    "hannan_rissanen": partial(mx.hannan_rissanen, q=1, p=1),
    "css": partial(mx.css, q=1, p=1, backcast=True),
    "select_ma": partial(mx.select_ma, max_q=3),
    "mle": partial(mx.mle, q=2),
}
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)


def series(count):
    return 2 + reference.arma(np.random.default_rng(1), (count, 120), [0.5, 0.15])


def estimates(fit):
    return jnp.concatenate([fit.ar, fit.ma, fit.mean[..., None], fit.sigma2[..., None]], axis=-1)


@each_estimator
def test_statuses_invariance_and_gradients(estimator):
    """One batch and one compilation serve all three."""
    (x, other), step = series(2), 1e-5
    direction = np.random.default_rng(2).standard_normal(120)
    bad = [np.where(np.arange(120) == 7, value, x) for value in (np.nan, np.inf)]
    shifted = [x + step * direction, x - step * direction]
    y = np.stack([x, 1e12 * x, 1e-12 * x, x + 1e8, *shifted, other, *bad, np.full(120, 0.1)])

    def loss(y):
        fit = estimator(y)
        values = estimates(fit)
        weights = jnp.cos(jnp.arange(values.shape[-1], dtype=float))[None]
        totals = jnp.where(fit.ok, jnp.sum(weights * values**2, axis=-1), 0)
        return totals.sum(), (fit, totals)

    gradient, (fit, totals) = jax.jit(jax.grad(loss, has_aux=True))(y)
    assert fit.status.tolist() == [Status.OK] * 7 + [Status.NONFINITE] * 2 + [Status.CONSTANT]
    coefficients = np.asarray(estimates(fit))[:, :-2]
    assert_allclose(coefficients[1:4], coefficients[[0, 0, 0]], atol=1e-6)
    assert_allclose(fit.sigma2[1:4] / fit.sigma2[0], [1e24, 1e-24, 1], rtol=1e-6)
    assert np.isnan(coefficients[7:]).all()
    assert_allclose(gradient[0] @ direction, (totals[4] - totals[5]) / (2 * step), rtol=1e-5)
    assert_array_equal(gradient[7:], 0)


@pytest.mark.slow
@each_estimator
def test_float32_under_vmap_agrees_with_float64(estimator):
    y = series(6)
    single = jax.jit(jax.vmap(estimator))(y.astype(np.float32))
    assert {leaf.dtype.name for leaf in jax.tree.leaves(single)} <= {"float32", "int32", "bool"}
    assert_allclose(estimates(single), estimates(estimator(y)), atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ols", "durbin", "moments", "mle"])
def test_second_derivatives_in_every_nesting(name):
    (x, _), directions = series(2), np.random.default_rng(2).standard_normal((2, 120))

    def total(weights):
        return jnp.sum(estimates(ESTIMATORS[name](x + weights @ directions)) ** 2)

    def derivatives(weights):
        return jax.jacfwd(lambda weights: (jax.grad(total)(weights),) * 2, has_aux=True)(weights)

    points = 1e-5 * np.array([[0, 0], [1, 0], [-1, 0]])
    hessians, gradients = jax.vmap(jax.jit(derivatives))(points)
    assert_allclose(hessians[0, 0], (gradients[1] - gradients[2]) / 2e-5, rtol=1e-5)


def test_gradient_of_ml_near_the_circle_on_it_and_after_a_flip(rng):
    y = reference.arma(rng, (8, 100), [-0.97])
    direction, start = rng.standard_normal(100), mx.Fit(ma=np.array([-1.6]))
    fit = jax.jit(
        lambda y: jax.jvp(
            lambda y: estimates(mx.mle(y, q=1, start=start)),
            (y,),
            (jnp.broadcast_to(direction, y.shape),),
        )
    )
    values, slopes = fit(y)
    on_circle = np.abs(values[:, 0]) > 1 - 1e-5
    assert 0 < on_circle.sum() < len(y)
    differences = (fit(y + 1e-5 * direction)[0] - fit(y - 1e-5 * direction)[0]) / 2e-5
    assert_allclose(slopes[~on_circle], differences[~on_circle], rtol=1e-5)
    assert_allclose(slopes[on_circle, 1:], differences[on_circle, 1:], rtol=1e-5)
    assert_allclose(slopes[on_circle, 0], 0, atol=1e-6)


@pytest.mark.slow
def test_gaps_and_failures_do_not_poison_a_shared_parameter():
    y = series(4)
    y[1, 5:9], y[2], y[3] = np.nan, np.nan, 1.0
    mask, shared = ~np.isnan(y), np.sin(np.arange(120.0))

    @jax.jit
    @jax.value_and_grad
    def loss(weight):
        moved = y + weight * jnp.where(jnp.arange(4)[:, None] < 3, shared[None], 0)
        fit = mx.mle(moved, q=1, mask=mask, effort=0)
        value = mx.loglik(moved, ma=fit.ma + weight, mean=fit.mean, mask=mask)
        ahead = mx.forecast(moved, fit, steps=2, mask=mask)
        extra = mx.model_error(fit, ma=weight[None]) + ahead.mean[:, 0] + ahead.stderr[:, 1]
        return jnp.where(fit.ok, value + extra, 0).sum()

    points = [jnp.asarray(0.7 + step, float) for step in (0, 1e-5, -1e-5)]
    assert_allclose(loss(points[0])[1], (loss(points[1])[0] - loss(points[2])[0]) / 2e-5, rtol=1e-5)


@pytest.mark.slow
def test_gradients_with_respect_to_true_parameters():
    def total(theta):
        process = {"ar": theta[:1], "ma": theta[1:4], "sigma2": theta[4]}
        y = mx.simulate(jax.random.key(0), 30, **process)
        error = mx.model_error(mx.Fit(ma=jnp.array([0.3])), ar=theta[:1], ma=theta[1:4])
        matched = mx.from_autocovariances(mx.autocovariances(lags=4, **process), q=3, p=1)
        return (
            jnp.sum(y**2)
            + mx.loglik(jnp.sin(y), **process)
            + error
            + matched.ma.sum()
            + mx.best_ma(q=1, **process).ma[0]
        )

    theta, direction = np.array([0.5, 0.4, 0.3, 1.5, 2.0]), np.array([1, -2, 1, 3, 1]) * 1e-6
    evaluate = jax.jit(jax.value_and_grad(total))
    assert_allclose(
        evaluate(theta)[1] @ direction,
        (evaluate(theta + direction)[0] - evaluate(theta - direction)[0]) / 2,
        rtol=1e-5,
    )


def test_chunks_and_batch_axes_do_not_change_a_result(monkeypatch):
    y = series(14).reshape(2, 7, 120)
    whole = mx.durbin(y, q=1)
    assert (whole.ma.shape, whole.cov.shape, whole.ok.shape) == ((2, 7, 1), (2, 7, 2, 2), (2, 7))
    chunked = batching.map_chunks(partial(mx.durbin, q=1), (y.reshape(14, 120),), 4)
    assert_allclose(chunked.ma, whole.ma.reshape(14, 1), atol=1e-13)
    assert mx.durbin(y[:0], q=1).ma.shape == (0, 7, 1)


def test_integers_are_promoted_and_a_repeated_call_does_not_compile(caplog):
    counts = (10 * series(2)).astype(np.int32)
    assert_allclose(mx.burg(counts, p=2).ar, mx.burg(counts.astype(float).tolist(), p=2).ar)
    with caplog.at_level(logging.DEBUG, "jax"), jax.log_compiles():
        mx.burg(counts + 1, p=2)
    assert not [
        record
        for record in caplog.records
        if "ompil" in record.getMessage() or "tracing" in record.getMessage()
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mx.ols(np.ones(20), p=10), "at least 21 observations"),
        (lambda: mx.mle(np.ones(3), q=2), "at least 4 observations"),
        (lambda: mx.restricted(np.ones(14), q=2), "at least 15 observations"),
        (lambda: mx.durbin(np.ones(50), q=0), "`q` must be at least 1"),
        (lambda: mx.durbin(np.ones(50), q=1.5), "`q` must be an integer"),
        (lambda: mx.durbin(np.ones(50), q=1, ar_method="lasso"), "`ar_method` must be one of"),
        (lambda: mx.mle(np.ones(500), q=100), "at most 64"),
        (lambda: mx.mle(np.ones(50), q=1, mask=np.ones(49)), "`mask` must have a last axis of 50"),
        (lambda: mx.mle(np.ones(50), q=1, start=[0.5]), "`start` must be a Fit"),
        (lambda: mx.burg(1.0, p=1), "it is a scalar"),
        (lambda: mx.burg(np.ones(9) * 1j, p=1), "must be real"),
        (lambda: mx.loglik(np.ones((3, 9)), ma=np.ones((2, 1))), "must broadcast"),
        (lambda: jax.jit(mx.burg)(np.ones(9), p=1), "static argument"),
    ],
)
def test_static_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
