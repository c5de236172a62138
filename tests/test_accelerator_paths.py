"""An accelerator's code paths, run on the CPU, give the numbers of the CPU's own."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

import maest_jax as mx
from maest_jax._kernels.burg import burg_reflections
from maest_jax._machinery import pool, unrolling
from maest_jax._machinery.arrays import delay
from maest_jax._machinery.targets import ACCELERATOR, CPU, tracing_for

slow = partial(pytest.param, marks=pytest.mark.slow)
Y = 2 + reference.arma(np.random.default_rng(1), (3, 126), [0.5, 0.15])
SEEN = np.arange(126) % 9 != 4


def assert_same_on_both(function, *args, atol=1e-9):
    results = []
    for target in (CPU, ACCELERATOR):
        with tracing_for(target):
            results.append(jax.tree.leaves(jax.jit(function)(*args)))
    for on_cpu, on_accelerator in zip(*results, strict=True):
        assert np.isfinite(on_cpu).all()
        assert_allclose(on_accelerator, on_cpu, rtol=atol, atol=atol)


def vector(function, **options):
    return lambda y: function(y.reshape(3, -1, 2), **options)


FUNCTIONS = {
    "durbin": partial(mx.durbin, q=2),
    "restricted": partial(mx.restricted, q=2, ar_order=45),
    "loglik_arma": lambda y: mx.loglik(y, ar=y[:, :2] / 9, ma=y[:, :2] / 5),
    "vector_loglik": vector(mx.vector.loglik, ma=np.array([[[0.5, 0.1], [0.2, 0.3]]]), sigma2=2.0),
}
SLOW_FUNCTIONS = {
    "forecast": lambda y: mx.forecast(y, mx.Fit(ma=y[:, :1] / 5), steps=3, d=1, mask=SEEN),
    "simulate": lambda y: mx.simulate(jax.random.key(0), 33, ar=y[:, :2] / 9, ma=y[:, :3]),
    "long_state": lambda y: mx.loglik(y, ma=y[:, :12] / 30, mask=SEEN),
    "select_ar": mx.select_ar,
    "select_ma": partial(mx.select_ma, max_q=3),
    "moments": partial(mx.moments, q=2),
    "hannan_rissanen": partial(mx.hannan_rissanen, q=1, p=1),
    "model_error": lambda y: mx.model_error(mx.burg(y, p=14), ma=y[:, :2] / 5),
    "vector_restricted": vector(mx.vector.restricted, q=1),
}
SEARCHES = {
    "css": partial(mx.css, q=1, p=1, backcast=True),
    "mle": partial(mx.mle, q=2),
    "mle_with_gaps": partial(mx.mle, q=1, mask=SEEN, effort=0, include_mean=False),
    "vector_mle": vector(mx.vector.mle, q=1),
}


@pytest.mark.parametrize(
    "function",
    [*FUNCTIONS.values(), *map(slow, SLOW_FUNCTIONS.values())],
    ids=[*FUNCTIONS, *SLOW_FUNCTIONS],
)
def test_values_and_gradients(function):
    def total(y):
        result = function(y)
        parts = (result.ar, result.ma, result.sigma2) if isinstance(result, mx.Fit) else result
        return sum(jnp.sin(leaf).sum() for leaf in jax.tree.leaves(parts)), result

    assert_same_on_both(jax.grad(total, has_aux=True), Y, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("function", SEARCHES.values(), ids=SEARCHES)
def test_searches(function):
    assert_same_on_both(function, Y, atol=1e-6)


def test_burgs_blocks_keep_the_lattices_digits(rng):
    noise, time = rng.standard_normal(120), np.arange(120)
    waves = np.sin(time) + np.sin(2.2 * time) + np.cos(0.3 * time)
    periodic = np.tile(noise[:12], 10)
    y = np.stack([noise.cumsum().cumsum(), waves + 1e-5 * noise, periodic + 1e-4 * noise])
    assert_same_on_both(jax.vmap(partial(burg_reflections, order=43)), y)


def test_burgs_blocks_take_any_length(rng):
    def reflections(x, length):
        own = jnp.arange(40, dtype=jnp.int32) < length
        return jnp.where(own[1:21], burg_reflections(jnp.where(own, x, 0), 20, length), 0)

    lengths = np.arange(2, 41, dtype=np.int32)
    assert_same_on_both(jax.vmap(reflections), rng.standard_normal((39, 40)), lengths)


@pytest.mark.parametrize("reverse", [False, True])
def test_a_step_on_entries_is_the_step_on_arrays(rng, reverse):
    def step(state, row):
        matrix, count = state
        spread = lax.pad(row, 1.0, [(-1, 1, 1)])[::2]
        moved = delay(matrix.T, -1)[::-1] + jnp.outer(row, jnp.concatenate([spread[1:], row[:1]]))
        moved = jnp.where(moved > 0, jnp.tanh(moved), moved / 3).reshape(9).reshape(3, 3)
        return (moved, count + 1), (moved.sum(axis=0), jnp.sort(row)[count % 3], row[:0].sum())

    def loop(rows):
        return unrolling.scan(step, (jnp.eye(3), jnp.int32(0)), rows, reverse=reverse)

    assert_same_on_both(jax.vmap(loop), rng.standard_normal((2, 23, 3)))


def test_a_fold_stops_after_the_longest_length(rng):
    def total(values, length):
        def step(time, state, value):
            return jnp.where(time < length, state / 2 + value, state)

        return unrolling.fold(step, jnp.zeros(()), values, length)

    lengths = np.array([0, 1, 10, 11, 37], np.int32)
    assert_same_on_both(jax.vmap(total), rng.standard_normal((5, 37)), lengths)


@pytest.fixture(scope="module")
def countdown():
    def step(state, size):
        return state[0] - size[0], state[1] + 1

    def one(number, size):
        return pool.pooled_loop(lambda state: state[0] > 0, step, (number, 0 * number), size, 64)[1]

    with pytest.MonkeyPatch.context() as patch, tracing_for(ACCELERATOR):
        patch.setattr(pool, "_LEAST_LOAD", 2)
        lowered = jax.jit(jax.vmap(one)).lower(np.zeros(40), np.ones((40, 1)))
    assert lowered.as_text().count("stablehlo.while") == 2
    return lowered.compile()


@given(st.lists(st.integers(0, 50), min_size=40, max_size=40))
def test_a_narrowing_pool_finishes_every_task(countdown, numbers):
    sizes = 1.0 + np.arange(40) % 3
    assert_array_equal(
        countdown(np.array(numbers, float), sizes[:, None]), np.ceil(numbers / sizes)
    )
