"""The search finds the global maximum."""

import itertools

import jax
import numpy as np
import optax
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import optimize

import maest_jax as mx
from maest_jax import Status
from maest_jax._estimators.preparation import Given, prepare
from maest_jax._likelihoods.choice import choose_route
from maest_jax._likelihoods.filtered import Filtered
from maest_jax._likelihoods.interface import Sample
from maest_jax._likelihoods.presample import Presample
from maest_jax._process.model import Model
from maest_jax._search.lattice import Options, search
from maest_jax._search.plan import make_plan

pytestmark = pytest.mark.slow


def many_start_maximum(y, p, q, rng, starts, mask=None):
    """With scipy's optimiser, on the likelihood that test_process checks."""

    def cost(point):
        ar = -reference.from_reflections(np.tanh(point[:p]) * 0.9999)
        return -float(mx.loglik(y, ar=ar, ma=point[p:-1], mean=point[-1], mask=mask))

    points = np.column_stack([rng.uniform(-1, 1, (starts, p + q)), np.full(starts, y.mean())])
    return -min(optimize.minimize(cost, point, method="BFGS").fun for point in points)


@pytest.mark.parametrize("length", [30, 50, 100])
def test_ma1_is_the_maximum_of_a_dense_grid(rng, length):
    y = np.concatenate([reference.arma(rng, (300, length), [theta]) for theta in (-1.0, -0.7, 0.3)])
    # The short series makes one compilation serve all lengths.
    result = mx.fit([*y, y[0, :20]], (0, 0, 1), include_mean=False)
    # The sine transform diagonalises an MA(1)'s covariance.
    angles = np.pi * np.arange(1, length + 1) / (length + 1)
    thetas = np.linspace(-1, 1, 4001)[:, None]
    power = 2 / (length + 1) * (y @ np.sin(np.outer(np.arange(1, length + 1), angles))) ** 2
    spectrum = 1 + thetas**2 + 2 * thetas * np.cos(angles)
    sigma2 = power @ (1 / spectrum).T / length
    grid = -(length * (np.log(2 * np.pi * sigma2) + 1) + np.log(spectrum).sum(axis=1)) / 2
    assert_allclose(result.loglik[:-1], grid.max(axis=1), rtol=0, atol=1e-3)
    assert result.ok.all()
    assert (np.abs(result.ma) <= 1).all()
    piled_up = np.mean(result.status[:300] == Status.BOUNDARY)
    assert abs(piled_up - 0.65) < 4 * np.sqrt(0.65 * 0.35 / 300)


@pytest.mark.parametrize(
    ("make", "p", "q"),
    [
        (lambda rng: np.diff(rng.standard_normal(101)), 0, 1),
        (lambda rng: np.diff(rng.standard_normal(101)), 0, 2),
        (lambda rng: reference.arma(rng, 200, ar=[0.99]), 0, 1),
        (lambda rng: np.eye(1, 40, 17)[0], 0, 1),
        (lambda rng: rng.standard_normal(18), 0, 5),
        (lambda rng: rng.standard_normal(20), 3, 1),
        (lambda rng: rng.standard_normal(100), 2, 2),
    ],
)
def test_awkward_series_get_the_maximum(rng, make, p, q):
    y = make(rng)
    result = mx.fit(y, (p, 0, q))
    assert result.ok
    assert reference.largest_inverse_root(result.ma) <= 1 + 1e-9
    at_the_estimate = mx.loglik(y, ar=result.ar, ma=result.ma, mean=result.mean)
    assert_allclose(result.loglik, at_the_estimate, atol=1e-6)
    assert result.loglik > many_start_maximum(y, p, q, rng, 6) - 1e-3


@pytest.mark.parametrize(
    ("route", "p", "q", "gaps", "effort"),
    [
        (Presample, 0, 3, False, 1),
        (Presample, 1, 3, False, 1),
        (Presample, 1, 2, False, 1),
        (Presample, 1, 1, False, 2),
        (Presample, 2, 3, False, 1),
        (Filtered, 1, 1, True, 1),
    ],
)
def test_every_route_gets_the_maximum(rng, route, p, q, gaps, effort):
    y = np.diff(reference.arma(rng, (2, 41), ar=[0.5]))
    mask = np.arange(40) % 7 != 3 if gaps else None
    assert choose_route(Model(p, q), Sample(y[0], mask)).route is route
    fit = mx.mle(y, p=p, q=q, mask=mask, effort=effort)
    assert fit.ok.all()
    best = [many_start_maximum(row, p, q, rng, 5, mask) for row in y]
    assert (fit.loglik > np.array(best) - 1e-3).all()


def test_only_a_plainly_identified_series_ends_early(rng):
    """A search that ends early leaves the nested models unvisited."""
    model = Model(1, 1)
    plain = reference.arma(rng, (20, 200), [0.35], [0.6])
    cancelling = reference.arma(rng, (20, 200), [-0.4], [0.5])
    on_the_circle = np.diff(reference.arma(rng, (20, 201), ar=[-0.5]))
    problems, _ = jax.jit(lambda y: prepare(model, Sample(y), Given()))(
        np.concatenate([plain, cancelling, on_the_circle])
    )
    follow = jax.jit(lambda plan: search(model, problems, Options(), plan).values)
    plan = make_plan(model, 1, False)
    found = follow(plan)
    ended_early = np.isinf(found[:, 1])
    assert ended_early[:20].mean() >= 0.9
    assert not ended_early[20:].any()
    in_full = follow(plan._replace(settling_length=plan.settling_length + np.inf))
    assert np.isfinite(in_full[:, 1]).all()
    assert_allclose(found[:, -1], in_full[:, -1], atol=1e-8)


@pytest.mark.parametrize("orders", [(0, 2), (2, 0), (2, 2)])
def test_effort_2_never_ends_early_and_effort_0_screens_nothing(orders):
    assert np.isinf(make_plan(Model(*orders), 2, False).settling_length).all()
    assert make_plan(Model(*orders), 0, False).family is None


def test_a_larger_model_never_has_the_lower_likelihood(rng):
    y = np.concatenate([reference.arma(rng, (4, 40)), reference.arma(rng, (4, 40), [-0.9], [0.5])])
    orders = [(0, 1), (0, 2), (0, 5), (2, 2), (3, 1)]
    logliks = {(p, q): np.array([mx.fit(row, (p, 0, q)).loglik for row in y]) for p, q in orders}
    for small, large in itertools.permutations(orders, 2):
        if small[0] <= large[0] and small[1] <= large[1]:
            assert (logliks[large] >= logliks[small] - 1e-6).all()


def test_refining_is_never_worse_than_the_start(rng):
    y = reference.arma(rng, (6, 80), [-1.4, 0.42])
    starts = np.array([[-1.4, 0.42], [0, 1], [-2, 1], [5, 7], [0, 0], [np.nan, 0]])
    fit = mx.mle(y, q=2, start=mx.Fit(ma=starts), include_mean=False)
    assert fit.ok.all()
    assert (fit.loglik[:5] >= mx.loglik(y, ma=starts)[:5]).all()
    assert_allclose(fit.loglik, mx.loglik(y, ma=fit.ma), atol=1e-8)
    assert max(map(reference.largest_inverse_root, fit.ma)) <= 1 + 1e-7
    from_long_ar = mx.mle(y[0], q=2, start=mx.burg(y[0], p=12), include_mean=False)
    assert_allclose(from_long_ar.loglik, fit.loglik[0], atol=1e-6)


@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.adam(0.02)], ids=["lbfgs", "adam"])
def test_optax_reaches_the_same_optimum(optimizer):
    fit = mx.mle(reference.dataset("lh"), q=2, optimizer=optimizer, effort=0)
    assert fit.status == Status.OK
    by_r = [0.67316, 0.37533, 2.40155, -27.5303]
    assert_allclose([*fit.ma, fit.mean, fit.loglik], by_r, atol=1e-4)
