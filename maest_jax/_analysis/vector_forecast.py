"""Forecasts from a vector MA."""

import jax.numpy as jnp
from jax import Array

from .._estimators.result import Fit
from .._kernels.banded import banded_predictions
from .._machinery.batching import STREAMING, chunk_size, map_batch
from .._machinery.compiling import compiled
from .._process.checks import Numbers, whole_number
from .._process.moments import MAX_HORIZON
from .._process.vector import as_process, check_variables, screen
from .forecast import Prediction


def forecast(y: Numbers, fit: Fit, *, steps: int) -> Prediction:
    """Exact finite-sample forecasts: `mean` and `stderr` of shape (..., steps, k)."""
    ma, sigma2, mean, y = as_process(fit.ma, fit.sigma2, fit.mean, y=y)
    check_variables(y, ma)
    if jnp.size(fit.ar):
        raise ValueError(
            "`fit` has an autoregressive part, but only vector MA models are forecast."
        )
    return _forecast(y, ma, sigma2, mean, whole_number("steps", steps, 1, MAX_HORIZON))


@compiled("steps")
def _forecast(y: Array, ma: Array, sigma2: Array, mean: Array, steps: int) -> Prediction:
    def one(y: Array, ma: Array, sigma2: Array, mean: Array) -> Prediction:
        x, gamma, valid = screen(y, ma, sigma2, mean)
        means, variances = banded_predictions(x, gamma, steps)
        made = mean[None] + means[-steps:], jnp.sqrt(variances[-steps:])
        return Prediction(*(jnp.where(valid, values, jnp.nan) for values in made))

    size = chunk_size((y.shape[-2] + steps) * y.shape[-1], STREAMING)
    prediction: Prediction = map_batch(
        one, size, y=(y, 2), ma=(ma, 3), sigma2=(sigma2, 2), mean=(mean, 1)
    )
    return prediction
