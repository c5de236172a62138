"""Fusing a loop changes no result."""

from functools import partial

import jax
import jax.numpy as jnp
import pytest
from jax import lax
from numpy.testing import assert_allclose

from maest_jax._machinery.loops import across_lanes, by_row


def loop(used, dead, unused):
    def step(_, state):
        return jnp.sin(state[0]) + 1, 2 * state[1]

    return lax.fori_loop(0, 20, step, (used, dead))[0]


@pytest.mark.parametrize("layout", [by_row, across_lanes, partial(across_lanes, forward_only=True)])
@pytest.mark.parametrize(
    "use",
    [
        lambda f, x: f(x, 2.0, jnp.ones(3)),
        lambda f, x: f(1.0, x, jnp.zeros(0)),
        lambda f, x: f(1.0, 2.0, 3.0) + x,
        lambda f, x: jax.jacfwd(lambda x: f(x, x, x))(x * jnp.ones(2)),
        lambda f, x: jax.vmap(jax.vmap(lambda z: f(z, x, 1)))(
            x * jnp.arange(100_000.0).reshape(4, -1)
        ),
    ],
)
def test_a_fused_loop_survives_constant_and_unused_arguments(use, layout):
    result = jax.jit(lambda x: use(partial(layout, loop), x))(0.3)
    assert_allclose(result, use(loop, 0.3), rtol=1e-9, atol=1e-300)
