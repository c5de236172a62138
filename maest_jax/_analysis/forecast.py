"""Forecasts from a fit, as pure functions."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._estimators.result import Fit
from .._machinery.arrays import safe_sqrt
from .._machinery.batching import STREAMING, chunk_size, map_batch
from .._machinery.compiling import compiled
from .._process.checks import (
    MAX_LAG,
    Numbers,
    as_coefficients,
    as_floats,
    as_mask,
    as_regressors,
    as_series,
    whole_number,
)
from .._process.model import Model
from .._process.moments import MAX_HORIZON
from .._process.prediction import predict


class Prediction(NamedTuple):
    """Forecasts and their standard errors, which take the parameters as known."""

    mean: Array
    stderr: Array


def forecast(
    y: Numbers,
    fit: Fit,
    *,
    steps: int,
    d: int = 0,
    seasonal_d: int = 0,
    period: int = 1,
    mask: Numbers | None = None,
    exog: Numbers | None = None,
) -> Prediction:
    """Exact finite-sample forecasts of `y`, differentiable in `y` and in the fit.

    Parameters
    ----------
    y : (..., T)
        The series, undifferenced.
    fit : Fit
        An ARMA model of `y` after differencing.
    steps : int
    d, seasonal_d, period : int
        The differences that were taken: `d` at lag 1, and `seasonal_d` at lag `period`.
    mask : (..., T), optional
        True where `y` was observed.
    exog : (..., T + steps, k), optional
        For a fit with regressors: their values, undifferenced, in the past and in the future.

    Returns
    -------
    Prediction
        `mean` and `stderr` of shape (..., steps); NaN where the fit failed or is not stationary.
    """
    names = "y", "fit.ar", "fit.ma", "fit.mean", "fit.sigma2"
    values = as_series(y), fit.ar, fit.ma, fit.mean, fit.sigma2
    y, ar, ma, mean, sigma2 = as_floats(**dict(zip(names, values, strict=True)))
    model = Model(
        d=whole_number("d", d),
        seasonal_d=whole_number("seasonal_d", seasonal_d),
        period=whole_number("period", period, 1),
    )
    whole_number("d + seasonal_d * period", d + seasonal_d * period, most=MAX_LAG)
    ar, ma = as_coefficients("fit.ar", ar), as_coefficients("fit.ma", ma)
    steps, mask = whole_number("steps", steps, 1, MAX_HORIZON), as_mask(mask, y)
    exog = as_regressors(exog, y, y.shape[-1] + steps)
    counts = [0 if own is None else jnp.shape(own)[-1] for own in (fit.beta, exog)]
    if counts[0] != counts[1]:
        raise ValueError(
            f"The fit has {counts[0]} regressors and `exog` has {counts[1]}. It needs their values "
            f"at the {y.shape[-1]} times of `y` and at the {steps} that follow."
        )
    if exog is None:
        return _forecast(y, mask, ar, ma, mean, sigma2, model, steps)
    missing = jnp.isnan(exog).any(axis=-1)
    beta = jnp.asarray(fit.beta, y.dtype)[..., None, :]
    with jax.numpy_rank_promotion("allow"):
        effect = jnp.sum(jnp.where(missing[..., None], 0, exog) * beta, axis=-1)
        effect = jnp.where(missing, jnp.nan, effect)
        errors = y - effect[..., :-steps]
        mask = None if mask is None else mask & ~missing[..., :-steps]
        made = _forecast(errors, mask, ar, ma, mean, sigma2, model, steps)
        return made._replace(mean=made.mean + effect[..., -steps:])


@compiled("model", "steps")
def _forecast(
    y: Array,
    mask: Array | None,
    ar: Array,
    ma: Array,
    mean: Array,
    sigma2: Array,
    model: Model,
    steps: int,
) -> Prediction:
    def one(
        y: Array, mask: Array | None, ar: Array, ma: Array, mean: Array, sigma2: Array
    ) -> Prediction:
        observed = jnp.ones(len(y), bool) if mask is None else mask
        means, variances = predict(y, observed, ar, ma, mean, model.differencing, steps)
        return Prediction(means[-steps:], safe_sqrt(sigma2) * safe_sqrt(variances[-steps:]))

    size = chunk_size(y.shape[-1] + steps, STREAMING)
    prediction: Prediction = map_batch(
        one,
        size,
        y=(y, 1),
        mask=(mask, 1),
        ar=(ar, 1),
        ma=(ma, 1),
        mean=(mean, 0),
        sigma2=(sigma2, 0),
    )
    return prediction
