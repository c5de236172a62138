"""The screen for maxima that fit the noise."""

import jax
import numpy as np
import pytest

import maest_jax as mx
from maest_jax import Status
from maest_jax._estimators.soundness import Flaw, find_flaw
from maest_jax._process.model import Model

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("ar", "ma", "differenced", "flaw"),
    [
        (0.7, (0.3, 0), False, Flaw.NONE),
        (0.995, (0.3, 0), False, Flaw.AR_ROOT),
        (0.5, (-1, 0), False, Flaw.MA_ROOT),
        (0.5, (-1, 0), True, Flaw.NONE),
        (0.2, (-1.5, 0.5), True, Flaw.NONE),
        (0.2, (1, 0), True, Flaw.MA_ROOT),
        (0.2, (-2, 1), True, Flaw.MA_ROOT),
        (0.6, (-0.55, 0), False, Flaw.COMMON_FACTOR),
    ],
)
def test_the_screen(ar, ma, differenced, flaw):
    screen = jax.jit(find_flaw, static_argnums=0)
    free = np.array([True, True, ma[1] != 0])
    differences = np.array([differenced, False])
    assert screen(Model(1, 2), np.r_[-ar, ma], np.float64(100), free, differences) == flaw


@slow
def test_the_screen_keeps_select_from_fitting_noise(rng):
    y = rng.standard_normal((60, 80))
    plain, screened = (mx.select(y, 1, 1, 0, screen=screen) for screen in (False, True))
    assert np.any(plain.status == Status.BOUNDARY)
    assert np.all(screened.status == Status.OK)
    assert set(screened.candidates().query("chosen")["flaw"]) == {""}
    assert ("screen=True" in plain.summary(), "screen=True" in screened.summary()) == (True, False)
