"""Every route to the likelihood keeps one contract, which dense algebra checks."""

import functools
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, signal

from maest_jax._likelihoods.choice import choose_route
from maest_jax._likelihoods.filtered import Filtered
from maest_jax._likelihoods.interface import Sample
from maest_jax._likelihoods.presample import Presample
from maest_jax._likelihoods.sines import InSines
from maest_jax._machinery.targets import ACCELERATOR, tracing_for
from maest_jax._process.model import Model

slow = partial(pytest.param, marks=pytest.mark.slow)
WIDTH = 23


def stationary(rng, order):
    """With roots within 0.98, since the reference cuts the impulse response off at lag 5,000."""
    tail = reference.from_reflections(rng.uniform(-0.9, 0.9, order))
    return tail * 0.98 ** np.arange(1, order + 1)


class Case(NamedTuple):
    route: type
    model: Model
    length: int | None = None
    gaps: tuple = ()
    constant: float | None = None

    def __repr__(self):
        return f"{self.route.__name__}{self.model.orders}"

    def likelihood(self, columns):
        length = self.length and jnp.int32(self.length)
        observed = jnp.asarray(self.seen) if self.gaps else None
        values, *regressors = jnp.where(self.seen[None], columns, 0)
        sample = Sample(values, observed, length, jnp.stack(regressors) if regressors else None)
        constant = None if self.constant is None else jnp.asarray(self.constant)
        return self.route.of(self.model, sample, constant)

    @property
    def seen(self):
        return (np.arange(WIDTH) < (self.length or WIDTH)) & ~np.isin(np.arange(WIDTH), self.gaps)

    def draw(self, seed):
        """Tails, with MA roots up to a little outside the circle; the series and its regressors."""
        rng = np.random.default_rng(seed)
        blocks = [
            stationary(rng, order) * (1.12 if is_ma else 1) ** np.arange(1, order + 1)
            for order, is_ma in zip(self.model.orders, (False, True) * 2, strict=True)
        ]
        count = 1 + self.model.fills + self.model.regressors
        return np.concatenate(blocks), rng.standard_normal((count, WIDTH))

    def dense(self, tails, columns):
        """The fields of a `Regression`."""
        model = self.model
        ar, ma = (np.asarray(part) for part in model.expand(np.asarray(tails)))
        ones = np.full(WIDTH, 1.0 if self.constant is None else self.constant)
        table = np.column_stack([columns[0], *[ones] * model.include_mean, *columns[1:]])
        covariance = linalg.toeplitz(reference.autocovariances(WIDTH - 1, ma, ar))
        factor = linalg.cholesky(covariance[np.ix_(self.seen, self.seen)], lower=True)
        white = linalg.solve_triangular(factor, table[self.seen], lower=True)
        y, x = white[:, 0], white[:, 1:]
        coefficients = np.linalg.pinv(x) @ y
        squares = np.sum((y - x @ coefficients) ** 2)
        integrated = x[:, [place for place in model.integrated_effects if x[:, place].any()]]
        log_determinant = 2 * np.log(np.diag(factor)).sum()
        log_determinant += np.linalg.slogdet(integrated.T @ integrated)[1]
        count = len(y) - integrated.shape[1]
        loglik = -(count * (np.log(2 * np.pi * squares / count) + 1) + log_determinant) / 2
        return loglik, squares, log_determinant, count, coefficients, x.T @ x

    def dense_slope(self, tails, columns, of_tails, of_columns=0.0, step=2e-5):
        def difference(step):
            ahead = self.dense(tails + step * of_tails, columns + step * of_columns)[0]
            behind = self.dense(tails - step * of_tails, columns - step * of_columns)[0]
            return (ahead - behind) / (2 * step)

        return (4 * difference(step) - difference(2 * step)) / 3


CASES = [
    Case(Presample, Model(2, 2)),
    Case(Presample, Model(1, 1, regressors=2), length=14, constant=0.0),
    Case(Presample, Model(2, 3, regressors=1, reml=True), length=17),
    Case(Presample, Model(0, 1, reml=True), length=20),
    Case(Presample, Model(1, 1, False, 1, 1, 4)),
    Case(InSines, Model(0, 2, regressors=1, reml=True)),
    Case(Filtered, Model(1, 1, False, 0, 1, 4, regressors=1), length=19),
    Case(Filtered, Model(1, 1), gaps=(0, 7, 8)),
    slow(Case(Presample, Model(5, 2, include_mean=False), length=6)),
    slow(Case(Presample, Model(3, 0))),
    slow(Case(Presample, Model(0, 12), length=9)),
    slow(Case(Presample, Model(0, 0, regressors=1))),
    slow(Case(Presample, Model(1, 2, regressors=1, fills=2))),
    slow(Case(Presample, Model(1, 0, True, 1, 1, 2))),
    slow(Case(Presample, Model(3, 2, True, 2, 1, 2))),
    slow(Case(Presample, Model(0, 0, False, 0, 1, 2))),
    slow(Case(Presample, Model(0, 1, True, 0, 1, 4, fills=1), constant=0.0)),
    slow(Case(Presample, Model(2, 3, regressors=6, reml=True))),
    slow(Case(InSines, Model(1, 3), length=17, constant=0.0)),
    slow(Case(InSines, Model(0, 1, True, 0, 1, 4, fills=1))),
    slow(Case(Filtered, Model(2, 3, regressors=6, reml=True))),
]


@functools.cache
def evaluate(case):
    @jax.jit
    def of(tails, columns):
        likelihood = case.likelihood(columns)
        score = jax.jacfwd(lambda at: (likelihood.for_search().loglik(at),) * 2, has_aux=True)
        return likelihood.regression(tails), likelihood.loglik(tails), *score(tails)

    return of


def assert_is_dense(case, evaluate, seed):
    tails, columns = case.draw(seed)
    regression, loglik, score, with_the_score = evaluate(tails, columns)
    expected = case.dense(tails, columns)
    for found, dense in zip(regression, expected, strict=True):
        assert_allclose(found, dense, rtol=1e-8, atol=1e-9)
    assert_allclose([loglik, with_the_score], expected[0], rtol=1e-9)
    slopes = [case.dense_slope(tails, columns, unit) for unit in np.eye(len(tails))]
    assert_allclose(score, slopes, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("case", CASES, ids=repr)
@given(seed=st.integers(0, 10_000))
def test_the_regression_and_the_score_are_the_dense_ones(case, seed):
    assert_is_dense(case, evaluate(case), seed)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES[:6], ids=repr)
def test_so_are_an_accelerators(case):
    with tracing_for(ACCELERATOR):
        assert_is_dense(case, evaluate.__wrapped__(case), seed=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        Case(Presample, Model(1, 2, regressors=1)),
        Case(Presample, Model(1, 1, True, 0, 1, 4, regressors=1, reml=True)),
        Case(InSines, Model(1, 2, regressors=1)),
        Case(Filtered, Model(1, 2, regressors=1)),
    ],
    ids=repr,
)
def test_the_score_has_derivatives_in_the_tails_and_the_data(case, rng):
    tails, columns = case.draw(3)
    direction = rng.standard_normal(3)

    def slope(tails, columns):
        return jax.jvp(case.likelihood(columns).loglik, (tails,), (direction,))[1]

    of_tails, of_columns = jax.jit(jax.grad(slope, (0, 1)))(tails, columns)
    moves = 1e-4 * rng.standard_normal(3), 1e-4 * rng.standard_normal(columns.shape)
    ahead = case.dense_slope(tails + moves[0], columns + moves[1], direction, step=1e-4)
    behind = case.dense_slope(tails - moves[0], columns - moves[1], direction, step=1e-4)
    found = of_tails @ moves[0] + np.sum(of_columns * moves[1])
    assert_allclose(found, (ahead - behind) / 2, rtol=1e-4)

    plain = jax.jit(jax.grad(lambda x, at: case.likelihood(x).loglik(at)))(columns, tails)
    expected = case.dense_slope(tails, columns, 0 * tails, moves[1], step=1e-2)
    assert_allclose(np.sum(plain * moves[1]), expected, rtol=1e-6)


def exact_loglik(y, ar, ma):
    """Of an ARMA(2,2) without a mean, by Durbin and Levinson's recursion in 60 digits."""
    with mpmath.workdps(60):
        (a1, a2), (m1, m2), y = ([mpmath.mpf(float(x)) for x in part] for part in (ar, ma, y))
        of_ar = [(1 - a2) / ((1 + a2) * ((1 - a2) ** 2 - a1**2))]
        of_ar.append(of_ar[0] * a1 / (1 - a2))
        while len(of_ar) < len(y) + 3:
            of_ar.append(a1 * of_ar[-1] + a2 * of_ar[-2])
        weights = {0: 1 + m1**2 + m2**2, 1: m1 + m1 * m2, 2: m2}
        gamma = [
            sum(weights[abs(j)] * of_ar[abs(lag + j)] for j in range(-2, 3))
            for lag in range(len(y) + 1)
        ]
        predictor = []
        variance = gamma[0]
        squares = 0
        logs = 0
        for time, value in enumerate(y):
            squares += (value - mpmath.fdot(predictor, y[:time][::-1])) ** 2 / variance
            logs += mpmath.log(variance)
            k = (gamma[time + 1] - mpmath.fdot(predictor, gamma[time:0:-1])) / variance
            predictor = [a - k * b for a, b in zip(predictor, predictor[::-1], strict=True)] + [k]
            variance *= 1 - k * k
        return float(-(len(y) * (mpmath.log(2 * mpmath.pi * squares / len(y)) + 1) + logs) / 2)


@functools.partial(jax.jit, static_argnums=0)
def fitted_loglik(route, y, ar, ma):
    return route.of(Model(2, 2, False), Sample(y)).least_squares(jnp.append(-ar, ma)).loglik


# With the bounds in float64 and float32. In float32 no route has digits where there is none.
NEAR_THE_CIRCLE = {
    "a simple MA unit root": ([0.5, 0], [-0.7, -0.3], 1e-9, 1e-2),
    "a complex one": ([0, 0], [-1.2, 1], 1e-9, 1e-2),
    "a double one": ([0, 0], [-2, 1], 1e-9, 1e-1),
    "a double MA root at 0.98": ([0, 0], [-1.96, 0.9604], 1e-9, 1e-2),
    "an AR root at 0.9999997": ([0.9999997, 0], [0.4, 0], 1e-9, 1e-2),
    "a double AR root at 0.999": ([1.998, -0.998001], [0.4, 0], 1e-6, None),
}


@pytest.mark.parametrize("name", NEAR_THE_CIRCLE)
def test_the_presample_form_keeps_its_digits_near_the_circle(name, rng):
    ar, ma, *bounds = NEAR_THE_CIRCLE[name]
    series = signal.lfilter([1, *ma], np.r_[1, -np.array(ar)], rng.standard_normal(5400))[-400:]
    for dtype, bound in zip((np.float64, np.float32), bounds, strict=True):
        if bound is not None:
            arguments = [np.asarray(part, dtype) for part in (series, ar, ma)]
            assert abs(fitted_loglik(Presample, *arguments) - exact_loglik(*arguments)) < bound


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (Model(0, 2), Presample),
        (Model(5, 5, regressors=10), Presample),
        (Model(1, 1, False, 2, 2, 12), Presample),
        (Model(0, 1, False, 0, 1, 52), Filtered),
    ],
)
def test_the_choice_of_a_route(model, expected):
    assert choose_route(model, Sample(np.zeros(200))).route is expected
    with_gaps = choose_route(model, Sample(np.zeros(200), np.ones(200, bool)))
    assert with_gaps.route is Filtered
    assert "gaps" in with_gaps.reason


def test_only_an_accelerator_takes_the_sine_basis():
    whole = Sample(np.zeros(200))
    with tracing_for(ACCELERATOR):
        assert choose_route(Model(1, 3), whole).route is InSines
        assert choose_route(Model(1, 3), whole, is_for_a_fit=False).route is Presample
        assert choose_route(Model(2, 2), whole).route is Presample
        assert choose_route(Model(0, 2), Sample(np.zeros(200), length=50)).route is Presample
