"""`fit(dtype="float32")` gives float64's results to four digits, whatever the data's units."""

import warnings

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

import maest_jax as mx
from maest_jax._running import devices

RNG = np.random.default_rng(0)
Y = reference.arma(RNG, (3, 90), [0.5])
TIMES = np.arange(90.0)
# Seconds since 1970 have no digits left in float32.
EXOG = np.column_stack([1.7e9 + TIMES, 1e-9 * RNG.standard_normal(90)])
WITH_GAPS = np.where(np.isin(TIMES, [3, 7, 8, 9, 11, 23, 50]), np.nan, Y)
WITH_A_GAP = np.where(TIMES == 9, np.nan, 1e6 + Y.cumsum(axis=1))


def both(data, *args, **options):
    with warnings.catch_warnings(action="ignore", category=mx.FitWarning):
        return [mx.fit(data, *args, **options, dtype=dtype) for dtype in ("float32", "float64")]


def assert_alike(single, double):
    """Estimates agree within a thousandth of their standard errors."""
    assert_array_equal(single.status, double.status)
    frames = single.to_frame(), double.to_frame()
    estimates = [frame[double.parameters].to_numpy() for frame in frames]
    slack = 1e-3 * np.nan_to_num(double.stderr) + 1e-12 * np.abs(np.nan_to_num(estimates[1]))
    assert np.isclose(*estimates, rtol=0, atol=slack, equal_nan=True).all()
    for name in ("sigma2", "stderr"):
        assert_allclose(getattr(single, name), getattr(double, name), rtol=2e-4)
    if double.loglik is not None:
        assert_allclose(single.loglik, double.loglik, rtol=0, atol=1e-3)
        scales = double.stderr[..., None] * double.stderr[..., None, :]
        assert np.isclose(single.cov, double.cov, 0, 1e-3 * np.nan_to_num(scales), True).all()


def test_levels_units_and_failures_are_float64s():
    last_bit = 0.1 + np.spacing(0.1) * (TIMES % 2)
    infinite = np.where(TIMES == 5, np.inf, Y[0])
    data = [Y[0], 1e9 + Y[1], 1e60 * Y[2], 1e-60 * Y[0, :50], last_bit, infinite, Y[0, :1]]
    single, double = both(data, (1, 0, 0), method="yule_walker")
    assert_alike(single, double)
    assert single.ar.dtype == np.float64
    assert_array_equal(single.ar.astype(np.float32), single.ar)
    assert single.ok.tolist() == [True] * 4 + [False] * 3


def test_a_device_without_float64_fits_in_float32(monkeypatch):
    expected = mx.fit(Y, (1, 0, 0), method="yule_walker").ar
    monkeypatch.setattr(devices, "_WITHOUT_FLOAT64", ("cpu",))
    found = mx.fit(Y, (1, 0, 0), method="yule_walker", dtype=np.float32).ar
    assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("dtype", ["float16", "single precision", int])
def test_another_dtype_is_refused(dtype):
    with pytest.raises(ValueError, match="must be float64 or float32"):
        mx.fit(Y, dtype=dtype)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "order", "options"),
    [
        (
            [
                1e3 * TIMES + 1e12 * EXOG[:, 1] + Y[0],
                Y[1],
                3 * TIMES + 1e11 * EXOG[:, 1],
                0 * TIMES + 4,
            ],
            (0, 0, 1),
            {"exog": EXOG, "reml": True, "cov": "observed"},
        ),
        (1e7 + WITH_GAPS, (1, 0, 1), {"fixed": {"ar1": 0.1}}),
        (1e8 + Y.cumsum(axis=1), (0, 1, 1), {"method": "durbin", "refine": True}),
        (np.tile(WITH_A_GAP, (40, 1)), (0, 1, 1), {"exog": Y[0, ::-1]}),
        (100 + WITH_GAPS + TIMES**2, (1, 2, 0), {}),
    ],
    ids=["regressors", "gaps and a fixed value", "refined", "filled gaps", "filtered gaps"],
)
def test_exact_fits(data, order, options, tmp_path):
    single, double = both(data, order, effort=0, **options)
    assert_alike(single, double)
    single.save(tmp_path / "fit.npz")
    assert_array_equal(mx.load_result(tmp_path / "fit.npz").loglik, single.loglik)


@pytest.mark.slow
def test_forecasts_and_intervals_keep_the_datas_level():
    single, double = both(1e9 + Y, (0, 0, 1), effort=0)
    assert_allclose(single.forecast(2).mean, double.forecast(2).mean, rtol=0, atol=1e-3)
    intervals = (result.conf_int(method="profile") for result in (single, double))
    assert_allclose(*intervals, rtol=0, atol=1e-3)
