"""One study, for the tests that only read it."""

from functools import partial

import pytest
from examples import first_correlation

import maest_jax as mx


@pytest.fixture(scope="session")
def study():
    estimators = {"selected": partial(mx.select_ma, max_q=2), "own": first_correlation}
    metrics = {"sigma2_ratio": lambda fit, truth: fit.sigma2 / truth.sigma2}
    return mx.study(
        estimators,
        ma=[[0.6], [-0.3]],
        sigma2=2.0,
        n_obs=[40, 20],
        innovations="t",
        reps=50,
        metrics=metrics,
        keep_estimates=True,
        chunk_size=20,
    )
