"""A model's numbers are the same in every way of computing them.

The table covers each pair of levels, and not their whole product. A new path joins it as a level.
"""

import functools
import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import maest_jax as mx
from maest_jax._machinery.targets import CPU, tracing_for
from maest_jax._panels import chunks
from maest_jax._study import schedule

COUNT = 4
LENGTH = 72
PADDING = 20


class Model(NamedTuple):
    ar: tuple = ()
    ma: tuple = ()
    d: int = 0
    seasonal_ma: tuple = ()  # of period 4, and with a seasonal difference

    @property
    def seasonal_order(self):
        return (0, 1, 1, 4) if self.seasonal_ma else None


MODELS = {
    "noise": Model(),
    "AR(1)": Model(ar=(0.6,)),
    "MA(1)": Model(ma=(0.5,)),
    "ARMA(1,1)": Model(ar=(0.6,), ma=(0.4,)),
    "ARIMA(1,2,0)": Model(ar=(0.7,), d=2),
    "airline": Model(ma=(-0.4,), d=1, seasonal_ma=(-0.5,)),
}


class Way(NamedTuple):
    model: str
    entry: str
    padding: str
    mask: str  # over the series' own values
    dtype: str
    path: str

    @property
    def exists(self):
        """Only `fit` pads in front by itself, and a pure function never does."""
        needs_a_mask = {"pure": ("after", "before"), "study": ("before",), "fit": ()}
        return self.mask == "all true" or self.padding not in needs_a_mask[self.entry]


LEVELS = Way(
    model=tuple(MODELS),
    entry=("pure", "fit", "study"),
    padding=("none", "after", "before"),
    mask=("none", "all true"),
    dtype=("float64", "float32"),
    path=("CPU", "accelerator"),
)
WAYS = [
    Way("noise", "pure", "after", "all true", "float64", "accelerator"),
    Way("noise", "fit", "before", "all true", "float32", "CPU"),
    Way("noise", "study", "none", "none", "float64", "CPU"),
    Way("AR(1)", "pure", "none", "none", "float64", "CPU"),
    Way("AR(1)", "fit", "after", "none", "float32", "accelerator"),
    Way("AR(1)", "study", "before", "all true", "float64", "CPU"),
    Way("MA(1)", "pure", "none", "all true", "float32", "accelerator"),
    Way("MA(1)", "fit", "before", "none", "float32", "CPU"),
    Way("MA(1)", "study", "after", "none", "float64", "accelerator"),
    Way("ARMA(1,1)", "pure", "after", "all true", "float64", "CPU"),
    Way("ARMA(1,1)", "fit", "none", "none", "float64", "CPU"),
    Way("ARMA(1,1)", "study", "before", "all true", "float32", "accelerator"),
    Way("ARIMA(1,2,0)", "pure", "before", "all true", "float64", "CPU"),
    Way("ARIMA(1,2,0)", "fit", "after", "none", "float32", "accelerator"),
    Way("ARIMA(1,2,0)", "study", "none", "none", "float64", "CPU"),
    Way("airline", "pure", "none", "none", "float32", "CPU"),
    Way("airline", "fit", "after", "none", "float64", "accelerator"),
    Way("airline", "study", "before", "all true", "float64", "CPU"),
]
LEADING_GAPS = pytest.mark.xfail.with_args(
    reason="In float32, Kalman's filter loses digits where it differences across leading gaps.",
    raises=AssertionError,
)
KNOWN_FAULTS = {
    Way("ARIMA(1,2,0)", "pure", "before", "all true", "float32", "CPU"): LEADING_GAPS(strict=True),
    # This error is near the tolerance, and on JAX 0.10 within it.
    Way("airline", "study", "before", "all true", "float32", "CPU"): LEADING_GAPS,
}
# The search's own precision, and what the manual promises of float32.
TOLERANCES = {"float64": 1e-6, "float32": 2e-4}


def whole_ma(ma, seasonal_ma):
    seasonal = np.r_[1, 0, 0, 0, seasonal_ma] if len(seasonal_ma) else [1]
    return np.convolve(np.r_[1, ma], seasonal)[1:]


def series_of(model):
    """They are multiples of 1/256, so that both precisions get the same data."""
    rng = np.random.default_rng(0)
    y = reference.arma(rng, (COUNT, LENGTH), whole_ma(model.ma, model.seasonal_ma), model.ar)
    y = np.round(256 * y) / 256
    for _ in range(model.d):
        y = y.cumsum(axis=1)
    if model.seasonal_ma:
        y = y.reshape(COUNT, -1, 4).cumsum(axis=1).reshape(y.shape)
    return 100 + y


def numbers_of(fit):
    """One row for each series. The mean and the likelihood are brought to the others' size."""
    blocks = fit.ar, fit.ma, fit.seasonal_ma, fit.stderr
    scalars = jnp.stack([fit.mean / 100, fit.sigma2, fit.loglik / LENGTH], axis=-1)
    return jnp.concatenate([*(block for block in blocks if block is not None), scalars], axis=-1)


def with_padding(way, y):
    widths = {"none": (0, 0), "after": (0, PADDING), "before": (PADDING, 0)}[way.padding]
    return jnp.pad(y, [(0, 0)] * (y.ndim - 1) + [widths], constant_values=jnp.nan)


def by_mle(way, y):
    model = MODELS[way.model]
    orders = {"p": len(model.ar), "q": len(model.ma), "d": model.d}
    if way.mask == "all true":
        y = with_padding(way, y)
        orders["mask"] = ~jnp.isnan(y)
    fit = mx.mle(y, **orders, seasonal_order=model.seasonal_order)
    return jnp.where(fit.ok[..., None], numbers_of(fit), jnp.nan)


def by_fit(way, y):
    model = MODELS[way.model]
    y = np.asarray(with_padding(way, y))
    if way.padding == "none":  # so many series of one length get a program of that length
        y = np.tile(y, (chunks._MANY // COUNT, 1))
    data = np.ma.masked_invalid(y) if way.mask == "all true" else y
    order = len(model.ar), model.d, len(model.ma)
    result = mx.fit(data, order, model.seasonal_order, dtype=way.dtype)
    assert result.ok.all()
    return numbers_of(result)[:COUNT]


def by_study(way, y):
    study = mx.study(
        {"mle": lambda y: by_mle(way, y)},
        generate=lambda key, row: jnp.asarray(y)[row.astype(int)],
        factors={"row": np.arange(float(COUNT))},
        reps=2,
        dtype=way.dtype,
        keep_estimates=True,
    )
    return study.estimates("mle").query("rep == 0").filter(like="value").to_numpy()


ENTRIES = {"pure": by_mle, "fit": by_fit, "study": by_study}


@functools.cache
def expected_of(name):
    with tracing_for(CPU):
        way = Way(name, "pure", "none", "none", "float64", "CPU")
        return np.asarray(by_mle(way, series_of(MODELS[name])))


def pairs_in(ways):
    return {pair for way in ways for pair in itertools.combinations(enumerate(way), 2)}


def test_the_table_covers_every_pair_of_levels():
    every = [way for way in itertools.starmap(Way, itertools.product(*LEVELS)) if way.exists]
    assert {*WAYS, *KNOWN_FAULTS} <= set(every)
    assert pairs_in(every) - pairs_in(WAYS) == set()


@pytest.mark.heavy
@pytest.mark.parametrize(
    "way",
    [*WAYS, *(pytest.param(way, marks=mark) for way, mark in KNOWN_FAULTS.items())],
    ids="-".join,
)
def test_every_way_gives_the_same_numbers(way, monkeypatch):
    monkeypatch.setenv("MAEST_JAX_TARGET", {"CPU": "", "accelerator": "accelerator"}[way.path])
    if way.padding == "none":  # as if the study were too large to pad
        monkeypatch.setattr(schedule, "_SMALL_VALUES", 0)
    found = ENTRIES[way.entry](way, series_of(MODELS[way.model]).astype(way.dtype))
    tolerance = TOLERANCES[way.dtype]
    assert_allclose(found, expected_of(way.model), tolerance, tolerance, equal_nan=False)


@pytest.mark.heavy
@pytest.mark.parametrize("name", MODELS)
def test_those_numbers_have_the_likelihood_of_dense_algebra(name):
    model = MODELS[name]
    differences = np.diff(series_of(model), model.d)
    if model.seasonal_ma:
        differences = differences[:, 4:] - differences[:, :-4]
    ends = np.cumsum([len(model.ar), len(model.ma), len(model.seasonal_ma)])
    for y, row in zip(differences, expected_of(name), strict=True):
        ar, ma, seasonal_ma, (*_, mean, sigma2, loglik) = np.split(row, ends)
        dense = reference.loglik(y, whole_ma(ma, seasonal_ma), ar, 100 * mean, sigma2)
        assert_allclose(LENGTH * loglik, dense, rtol=1e-10)
