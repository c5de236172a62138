"""Data and settings that tests in several files share."""

import contextlib
import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import reference
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import maest_jax as mx
from maest_jax._machinery.targets import ACCELERATOR, CPU, tracing_for
from maest_jax._study import running

ESTIMATORS = {
    "ols": partial(mx.ols, p=20),
    "yule_walker": partial(mx.yule_walker, p=3),
    "burg": partial(mx.burg, p=14),
    "select_ar": mx.select_ar,
    "durbin": partial(mx.durbin, q=2),
    "durbin_ols": partial(mx.durbin, q=2, ar_method="ols"),
    "restricted": partial(mx.restricted, q=2),
    "moments": partial(mx.moments, q=2),
    "hannan_rissanen": partial(mx.hannan_rissanen, q=1, p=1),
    "css": partial(mx.css, q=1, p=1, backcast=True),
    "whittle": partial(mx.whittle, q=1, p=1),
    "innovations_algorithm": partial(mx.innovations_algorithm, q=2),
    "select_ma": partial(mx.select_ma, max_q=3),
    "mle": partial(mx.mle, q=2),
}


def series(count):
    return 2 + reference.arma(np.random.default_rng(1), (count, 120), [0.5, 0.15])


def estimates(fit):
    return jnp.concatenate([fit.ar, fit.ma, fit.mean[..., None], fit.sigma2[..., None]], axis=-1)


def assert_same_on_both(function, *args, atol=1e-9):
    results = []
    for target in (CPU, ACCELERATOR):
        with tracing_for(target):
            results.append(jax.tree.leaves(jax.jit(function)(*args)))
    for on_cpu, on_accelerator in zip(*results, strict=True):
        assert np.isfinite(on_cpu).all()
        assert_allclose(on_accelerator, on_cpu, rtol=atol, atol=atol)


MONTHS = pd.date_range("2001-01-31", periods=60, freq="ME")


def wide_frame():
    values = reference.arma(np.random.default_rng(0), (2, 60), [-0.4]).cumsum(axis=1)
    return pd.DataFrame(np.rint(100 * values.T), MONTHS, ["a", "<b>"])


DATES = pd.date_range("2019-01-01", periods=30, freq="MS")
VALUES = np.round(1000 + 100 * np.random.default_rng(0).standard_normal((30, 2)).cumsum(axis=0), 2)
VALUES[4, 1] = np.nan


def text(
    separator=",", date="%Y-%m-%d", number="{:.2f}".format, missing="", header=("date", "Café", "b")
):
    rows = [
        [day.strftime(date), *(missing if np.isnan(value) else number(value) for value in row)]
        for day, row in zip(DATES, VALUES, strict=True)
    ]
    return "".join(separator.join(row) + "\n" for row in ([header] if header else []) + rows)


def vectors(size, limit):
    return st.lists(st.floats(-limit, limit), min_size=size, max_size=size).map(np.array)


YULE_WALKER = partial(mx.yule_walker, p=1)
SMALL = {"ar": [[0.2], [0.5], [0.8]], "n_obs": 30, "reps": 40, "seed": 3, "chunk_size": 16}
MA = np.array([[[0.5, 0.4], [-0.1, 0.2]], [[0.1, -0.3], [0.25, 0.0]]])
AR = np.array([[[0.5, -0.2], [0.3, 0.6]], [[0.1, 0.2], [-0.2, 0.15]]])
SIGMA2 = np.array([[1.0, 0.6], [0.6, 2.0]])


def draw(rng, count, length, ma=MA):
    shocks = rng.multivariate_normal([0, 0], SIGMA2, (count, length + len(ma)))
    blocks = enumerate([np.eye(2), *ma])
    return sum(shocks[:, len(ma) - lag :][:, :length] @ block.T for lag, block in blocks)


def record_tiles(monkeypatch):
    """A list that gains the number of each tile that a study computes from now on."""
    computed = []
    compute = running.run_task

    def recorded(task):
        computed.append(task.tile.number)
        return compute(task)

    monkeypatch.setattr(running, "run_task", recorded)
    return computed


@contextlib.contextmanager
def two_workers(**settings):
    """A client of two processes on this machine. The settings are their environment's."""
    from distributed import Client, LocalCluster  # which is slow to import

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, env=settings, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def python_blocks(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))


def first_correlation(y):
    rho = jnp.sum(y[1:] * y[:-1]) / jnp.sum(y * y)
    return mx.Fit(ma=jnp.where(y[0] > 1, jnp.nan, rho)[None], stderr=jnp.array([0.15]))
