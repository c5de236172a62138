"""Reverse mode has code of its own. It must agree with forward mode and with differences."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import maest_jax as mx

ESTIMATORS = {
    "burg": partial(mx.durbin, q=2),
    "least squares": partial(mx.restricted, q=2),
    "yule_walker": partial(mx.hannan_rissanen, q=2, p=1),
    "recursion": partial(mx.css, q=2, p=1),
    "presample form": partial(mx.mle, q=2, effort=0),
}


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
def test_both_modes_give_the_slope_of_every_result(estimator, rng):
    y = 1 + reference.arma(rng, (3, 150), [0.6, 0.3], [0.5])
    direction = rng.standard_normal(150)

    def total(y):
        fit = estimator(y)
        values = jnp.hstack([fit.ar, fit.ma, fit.stderr, fit.mean[:, None], fit.sigma2[:, None]])
        return jnp.sum(values * jnp.cos(jnp.arange(values.shape[1], dtype=float))[None])

    directions = np.tile(direction, (3, 1))
    step = 1e-3  # a solver's own error is about 1e-9
    along = jax.jit(lambda y: jax.jvp(total, (y,), (directions,)))
    totals = [along(y + multiple * step * directions)[0] for multiple in (-2, -1, 1, 2)]
    difference = np.dot([1, -8, 8, -1], totals) / (12 * step)
    assert_allclose(along(y)[1], difference, rtol=1e-5)
    assert_allclose(np.sum(jax.jit(jax.grad(total))(y) * directions), along(y)[1], rtol=1e-8)
