"""An accelerator's loops are JAX's own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from examples import assert_same_on_both
from jax import lax

from maest_jax._machinery import unrolling
from maest_jax._machinery.arrays import delay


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
