"""Profile intervals, against dense grids and refits."""

import itertools
from functools import partial

import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

import maest_jax as mx

slow = pytest.mark.slow
DROP = stats.chi2.ppf(0.95, 1) / 2
LINE = np.linspace(-1, 1, 1001)


def on_a_grid(y, ars, mas, reml=False):
    """Each series' hulls, for the coefficients and the mean; and whether each point is inside."""
    count = y.shape[1] - reml
    rows = []
    for ar, ma in zip(ars, mas, strict=True):
        covariance = linalg.toeplitz(reference.autocovariances(y.shape[1] - 1, ma, ar))
        factor = linalg.cholesky(covariance, lower=True)
        columns = np.vstack([np.ones(y.shape[1]), y]).T
        one, *white = linalg.solve_triangular(factor, columns, lower=True).T
        mean = white @ one / (one @ one)
        squares = np.sum((white - np.outer(mean, one)) ** 2, axis=1)
        penalty = np.log(np.diag(factor)).sum() + reml * np.log(one @ one) / 2
        loglik = -count / 2 * np.log(squares) - penalty
        rows.append([loglik, mean, squares / (one @ one)])
    loglik, mean, spread = np.moveaxis(rows, 1, 0)
    slack = loglik - loglik.max(axis=0) + DROP
    half = np.sqrt(spread * np.expm1(2 * np.maximum(slack, 0) / count))
    values = [(own[:, None] + 0 * mean,) * 2 for own in np.hstack([ars, mas]).T]
    values.append((mean - half, mean + half))
    ends = [
        [low.min(0, where=slack >= 0, initial=9), high.max(0, where=slack >= 0, initial=-9)]
        for low, high in values
    ]
    return np.moveaxis(ends, 2, 0), slack >= 0


@slow
@pytest.mark.parametrize("reml", [False, True])
def test_an_ma1s_are_the_hull_of_a_dense_grid(rng, reml):
    y = np.vstack([reference.arma(rng, (40, 30), [ma]) for ma in (-1, -0.7, -0.4, 0.2, 0.9)])
    expected, inside = on_a_grid(y, np.zeros((len(LINE), 0)), LINE[:, None], reml)
    y = np.vstack([y, np.full(30, np.nan)])
    found = np.asarray(mx.confidence_intervals(y, mx.mle(y, q=1, reml=reml)))
    assert_allclose(found[:-1], expected, atol=0.003)
    assert np.isnan(found[-1]).all()
    assert_array_equal(np.abs(found[:-1, 0]) == 1, np.abs(expected[:, 0]) == 1)
    pieces = np.sum(np.diff(inside, axis=0, prepend=False) & inside, axis=0)
    assert reml or pieces.max() > 1


@slow
def test_an_ma2s_are_too_and_have_gradients(rng):
    processes = [0.5, 0.3], [-1.4, 0.45], [0, -0.8]
    y = np.vstack([reference.arma(rng, (4, 40), ma) for ma in processes])
    triangle = [[a * (1 + b), b] for a, b in itertools.product(LINE[::10], repeat=2)]
    # A peak on the circle is too sharp for the grid, and the drop counts from its top.
    grid = np.vstack([triangle, mx.mle(y, q=2).ma])

    def total(y):
        intervals = mx.confidence_intervals(y, mx.mle(jax.lax.stop_gradient(y), q=2))
        return intervals[0].sum(), intervals

    evaluate = jax.jit(jax.value_and_grad(total, has_aux=True))
    step = 1e-3 * rng.standard_normal(y.shape)
    (_, found), gradient = evaluate(y)
    beyond = (found - on_a_grid(y, grid[:, :0], grid)[0]) * np.array([[[-1.0, 1]]])
    assert -0.003 < beyond.min() < beyond.max() < 0.04  # the grid's spacing
    change = evaluate(y + step)[0][0] - evaluate(y - step)[0][0]
    assert_allclose(np.sum(gradient * step), change / 2, rtol=0.02)


@slow
def test_an_arma_whose_estimate_is_on_the_unit_circle_has_them(rng):
    processes = ([-0.7], [0.95]), ([-1], [0.4])
    y = np.vstack([reference.arma(rng, (200, 50), ma, ar) for ma, ar in processes])
    fit = mx.mle(y, p=1, q=1, reml=True)
    found = np.asarray(mx.confidence_intervals(y, fit))
    assert not np.isnan(found).any()

    at_a_unit_root = np.asarray(fit.ar[:, 0] > 0.9999)
    assert at_a_unit_root.sum() > 20
    line = np.sin(np.pi / 2 * LINE[::10])
    estimates = np.hstack([fit.ar, fit.ma])[at_a_unit_root]
    grid = np.vstack([list(itertools.product(0.99999 * line, line)), estimates])
    expected = on_a_grid(y[at_a_unit_root], grid[:, :1], grid[:, 1:], reml=True)[0]
    beyond = (found[at_a_unit_root] - expected)[:, :2] * np.array([[[-1.0, 1]]])
    assert -0.003 < beyond.min() < beyond.max() < 0.04  # the grid's spacing


@slow
def test_fixing_a_seasonal_models_coefficient_at_an_end_costs_the_drop():
    fit = partial(mx.fit, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12))
    y = reference.dataset("USAccDeaths")
    result = fit(y)
    ends = result.conf_int(method="profile")
    assert ends[1, 0] == -1
    refits = fit([y] * 3, fixed={"ma1": [*ends[0], result.ma[0]]})
    assert_allclose(result.loglik - refits.loglik, [DROP, DROP, 0], atol=2e-3)
    assert refits.conf_int()[0, 0].tolist() == [ends[0, 0]] * 2
    assert "intervals='profile'" in result.summary()
    assert "lower and upper: 95% profile" in result.summary(intervals="profile")
    curve = result.plot_profile("ma1").axes[0].lines[0]
    assert_allclose(np.interp(ends[0], *curve.get_data()), -DROP, atol=0.01)


@slow
def test_chosen_orders_get_their_own_models_intervals(rng):
    noise = rng.standard_normal(60)
    y = np.stack([noise, reference.arma(rng, 60, [0.8]), reference.arma(rng, 60, ar=[0.7])])
    result = mx.select(y, 1, 1, 0, "bic")
    assert result.order.tolist() == [[0, 0, 0], [0, 0, 1], [1, 0, 0]]
    found = result.conf_int(method="profile")
    line = LINE[5:-5, None]
    none = np.zeros((len(LINE) - 10, 0))
    assert_array_equal(found[[0, 0, 1, 2], [0, 1, 0, 1]], 0)
    assert_allclose(found[1, 1:], on_a_grid(y[1:2], none, line)[0][0], atol=0.011)
    assert_allclose(found[2, [0, 2]], on_a_grid(y[2:], line, none)[0][0], atol=0.003)
    assert len(result.conf_int_frame()) == 5
    assert mx.select(y, 1, 2, 0, "bic").conf_int(0.9999, "profile")[1, 1, 1] == 1
