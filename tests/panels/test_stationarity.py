"""The tests that choose the differences."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa import seasonal, stattools

from maest_jax._panels import stationarity


@given(st.integers(0, 99), st.integers(20, 200), st.booleans())
def test_kpss_is_statsmodels_in_a_padded_batch(seed, length, walks):
    y = np.random.default_rng(seed).standard_normal(length)
    y = y.cumsum() if walks else y
    block = np.stack([np.pad(1e9 * y, (2, 200 - length), constant_values=np.nan), np.arange(202.0)])
    with reference.quietly():
        statistic, _, _, limits = stattools.kpss(y, "c", int(3 * np.sqrt(length) / 13))
    assert_allclose(stationarity.kpss(block)[0], statistic)
    assert (limits["5%"], limits["1%"]) == stationarity.KPSS_LIMITS


@pytest.mark.parametrize("period", [4, 7, 12])
def test_seasonal_strength_is_the_classical_decompositions(period):
    y = reference.dataset("USAccDeaths")[:70]
    parts = seasonal.seasonal_decompose(y, period=period)
    count = np.isfinite(parts.trend).sum()
    ratio = np.nanvar(parts.resid) / np.nanvar(y - parts.trend) * (count - 1) / (count - period)
    found = stationarity.seasonal_strength(np.pad(y, 3, constant_values=np.nan)[None], period)
    assert_allclose(found, 1 - ratio)
