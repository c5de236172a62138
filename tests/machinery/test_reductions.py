"""Reductions that work on the bits of numbers."""

from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from maest_jax._machinery.reductions import log_product_and_sums, padded_length, smallest_places


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("value", [0.7072, 1.4141, 1e-30, 1e30])
def test_a_long_product_neither_overflows_nor_underflows(value, dtype):
    factors = np.full(padded_length(20_000, dtype), value, dtype)
    (logarithm,) = jax.jit(log_product_and_sums)(factors)
    assert_allclose(logarithm, np.log(factors.astype(float)).sum(), rtol=100 * np.finfo(dtype).eps)


def test_the_smallest_places_are_distinct_among_ties(rng):
    values = rng.exponential(size=(2, 40))
    values[1, [3, 17, 39]] = 0
    places = np.stack(jax.jit(partial(smallest_places, count=3))(values), axis=1)
    assert_array_equal(places, np.argsort(values, kind="stable")[:, :3])
