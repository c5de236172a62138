"""Confidence intervals for a fit's parameters, as a pure function."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from .._estimators.fixed import Fixed, reduce_problem
from .._estimators.preparation import Given
from .._estimators.profiles import profile_intervals
from .._estimators.result import Fit, coefficients_of
from .._machinery.batching import POOLED, chunk_size, concatenate_each, flatten_batch
from .._machinery.compiling import compiled
from .._process.checks import (
    Numbers,
    as_mask,
    as_regressors,
    as_series,
    normal_quantile,
    one_of,
)
from .._process.model import Model
from .._process.seasons import make_model, require_differences


def confidence_intervals(
    y: Numbers,
    fit: Fit,
    level: float = 0.95,
    method: str = "profile",
    *,
    mask: Numbers | None = None,
    exog: Numbers | None = None,
) -> Float[Array, "... parameters 2"]:
    """Intervals for the coefficients, the mean if it was estimated, and `beta`.

    Parameters
    ----------
    y : (..., T)
        The series, with time along the last axis.
    fit : Fit
        Of `y`. It says which model is meant, what is fixed, and whether the likelihood is REML's.
    level : float
        The probability that an interval is to cover, such as 0.95.
    method : {"profile", "wald"}
        A profile interval holds the values at which the best likelihood is within χ²(level) / 2
        of the maximum; if they are in several pieces, their hull. It stays within the invertible
        region, and may end on its edge. Wald's is the estimate ± z standard errors, which near
        the unit circle covers far less often than it should.
    mask, exog : optional
        As they were given to `mle`.

    Returns
    -------
    (..., parameters, 2)
        NaN where the fit failed, as its status says, or where the search for an end did not
        converge. `fit.replace(intervals=...)` makes a `study` report their coverage and width.

    Examples
    --------
    >>> import jax
    >>> import maest_jax as mx
    >>> y = mx.simulate(jax.random.key(0), 100, ma=[0.5], shape=8)
    >>> mx.confidence_intervals(y, mx.mle(y, q=1)).shape  # series; ma1 and the mean; the two ends
    (8, 2, 2)
    """
    if not isinstance(fit, Fit) or fit.stderr is None:
        raise ValueError("`fit` must be a Fit with standard errors, such as `mle` returns.")
    one_of("method", method, ("profile", "wald"))
    y = as_series(y)
    z = normal_quantile(level)
    parameters = _parameters(fit, np.shape(fit.stderr)[-1], y)
    ok = jnp.asarray(fit.ok)[..., None, None]
    if method == "wald":
        half = z * jnp.asarray(fit.stderr, y.dtype)
        return jnp.where(ok, jnp.stack([parameters - half, parameters + half], axis=-1), jnp.nan)

    if np.ndim(fit.sigma2) != np.ndim(fit.status) or fit.p is not None or fit.q is not None:
        raise ValueError(
            "Profile intervals are for one variable and one order. After a choice of orders, use "
            "`select(...).conf_int(method='profile')`."
        )
    exog = as_regressors(exog, y)
    orders = {name: np.shape(block)[-1] for name, block in coefficients_of(fit).items()}
    regressors = 0 if fit.beta is None else fit.beta.shape[-1]
    if regressors != (0 if exog is None else exog.shape[-1]):
        raise ValueError(f"The fit has {regressors} regressors, so `exog` must have as many.")
    has_mean = parameters.shape[-1] > sum(orders.values()) + regressors
    seasonal = (
        orders.get("seasonal_ar", 0),
        fit.seasonal_d,
        orders.get("seasonal_ma", 0),
        fit.period,
    )
    model = make_model((orders["ar"], fit.d, orders["ma"]), seasonal, has_mean)
    fixed = Fixed(model._replace(regressors=regressors, reml=fit.reml), fit.fixed)
    require_differences(y.shape[-1], model, fixed.reduced.least_length, "A profile interval")
    intervals = _profile(y, as_mask(mask, y), exog, jnp.nan_to_num(parameters), z * z / 2, fixed)
    return jnp.where(ok.reshape((1,) * (intervals.ndim - ok.ndim) + ok.shape), intervals, jnp.nan)


def _parameters(fit: Fit, count: int, like: Array) -> Array:
    """In the order of the `count` standard errors."""
    batch = np.shape(fit.status)

    def flattened(field: Array | np.ndarray) -> Array:
        size = math.prod(np.shape(field)[len(batch) :])
        return jnp.asarray(field, like.dtype).reshape(*batch, size)

    given_beta = np.zeros((*batch, 0)) if fit.beta is None else fit.beta
    *coefficients, mean, beta = map(
        flattened, (*coefficients_of(fit).values(), fit.mean, given_beta)
    )
    has_mean = count > sum(block.shape[-1] for block in (*coefficients, beta))
    return concatenate_each([*coefficients, *[mean] * has_mean, beta], 1)


@compiled("drop", "fixed")
def _profile(
    y: Array, mask: Array | None, exog: Array | None, parameters: Array, drop: float, fixed: Fixed
) -> Array:
    def many(parameters: Array, **rows: Any) -> Array:
        values = parameters[:, np.array(fixed.places)] if fixed.places else None
        model, samples, held = reduce_problem(fixed, values=values, **rows)
        starts = jax.vmap(partial(Model.flip_signs, model))(parameters[:, : model.size])
        given = Given(jax.lax.stop_gradient(starts), held)
        found = profile_intervals(model, samples, given, jnp.full(len(starts), drop, y.dtype))
        intervals: Array = fixed.complete_intervals(found, parameters)
        return intervals

    size = chunk_size(y.shape[-1] * (1 + fixed.reduced.regressors), POOLED)
    rows = {"y": (y, 1), "mask": (mask, 1), "exog": (exog, 2), "parameters": (parameters, 1)}
    return flatten_batch(many, size, **rows)
