"""Closed-form starting values for the iterative estimators, and when one start is enough."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._kernels.levinson import levinson, step_down, step_up
from .._kernels.linear import restrict, solve_positive
from .._kernels.polynomials import lag_products, monic
from .._machinery.arrays import delay, first, matmul, resize
from .._process.information import all_stable, polynomial_covariance
from .._process.model import Model

# A pure MA or AR needs only one start if its `lack_of_fit` is below this.
MOST_LACK_OF_FIT = 6.0

# A root more than this / n_obs inside the unit circle is taken to hide no optimum on it.
_CLEARANCE = 30.0


class Pilot(NamedTuple):
    """A cheap long autoregression."""

    tail: Array
    sigma2: Array
    order: Array


def pilot_order(size: Any) -> Any:
    """For a model with this many regular coefficients."""
    return 16 + 2 * size


def fit_pilot(x: Array, count: Array, size: int, own_size: Array | None = None) -> Pilot:
    """By Yule-Walker, which takes zeros for gaps and padding as they are."""
    products = lag_products(x, pilot_order(size))
    fitted_size = size if own_size is None else own_size
    order = jnp.minimum(jnp.floor(jnp.maximum(count / 3, fitted_size)), pilot_order(fitted_size))
    reflections = first(order, levinson(products))
    return Pilot(step_up(reflections), products[0] / count * jnp.prod(1 - reflections**2), order)


def settling_length(model: Model) -> float:
    """From which length one start may be enough. The pilot does not reach a season's lags."""
    return math.inf if model.seasonal_p or model.seasonal_q else 100.0 + 25 * model.size


def probing_length(model: Model) -> float:
    """From which length a probe of a smaller order may rule out its rivals."""
    return 50.0 + 15 * model.size


def lack_of_fit(pilot: Pilot, count: Array, log_variance: Array) -> Array:
    """By how much a model with this residual variance fits worse than the pilot does.

    It is their likelihood ratio, in standard deviations of a χ² with the pilot's order. Where it
    is small, any rival optimum would have nearly the same spectrum.
    """
    ratio = count * (log_variance - jnp.log(pilot.sigma2))
    return (ratio - pilot.order) / jnp.sqrt(2 * pilot.order)


def is_clear_of_the_circle(
    model: Model, tails: Array, count: Array, clearance: float = _CLEARANCE
) -> Array:
    """Whether every root is `clearance / count` inside it, and so hides no optimum on it."""
    return all_stable(model, tails, jnp.maximum(1 - clearance / count, 0.01))


def explains(model: Model, tails: Array, pilot: Pilot, count: Array, log_variance: Array) -> Array:
    """Whether it fits a long series as well as the pilot does, with roots clear of the circle."""
    fits = lack_of_fit(pilot, count, log_variance) < MOST_LACK_OF_FIT
    return fits & (count >= settling_length(model)) & is_clear_of_the_circle(model, tails, count)


def pilot_start(pilot: Pilot, model: Model) -> tuple[Array, Array]:
    """The tails of the regular AR and MA polynomials nearest the pilot, both stable."""
    ar, ma = reduce_order(pilot.tail, jnp.ones(model.p, bool), jnp.ones(model.q, bool))
    return pull_inside(ar, 0.98), pull_inside(ma, 0.98)


def reduce_order(long_tail: Array, free_ar: Array, free_ma: Array) -> tuple[Array, Array]:
    """The tails of the ARMA that best matches a long AR, with zeros where they are not free.

    The MA polynomial times the long one should end after the AR order. Least squares on the rest
    of that product is Durbin's second stage when there is no AR part.
    """
    p, q = len(free_ar), len(free_ma)
    polynomial = monic(long_tail)
    lagged = jnp.stack([delay(polynomial, lag - 1, len(long_tail) + q) for lag in range(q + 1)])
    rest = jnp.where(resize(free_ar, lagged.shape[1])[None], 0, lagged)
    gram = matmul(rest, rest.T)
    ma, _ = solve_positive(restrict(gram[1:, 1:], free_ma), jnp.where(free_ma, -gram[0, 1:], 0))
    return jnp.where(free_ar, matmul(monic(ma), lagged[:, :p]), 0), ma


def spread_evenly(size: int, number: int) -> np.ndarray:
    """A point of a Kronecker sequence in the unit cube, by the generalised golden ratio."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (size + 1))
    return (0.5 + (number + 1) * ratio ** -np.arange(1.0, size + 1)) % 1


def pull_inside(tail: Array, limit: Array | float, gains: Array | float = 1.0) -> Array:
    """A stable polynomial near this one: its reflection coefficients times `gains`, clipped."""
    return step_up(jnp.clip(gains * step_down(tail), -limit, limit))


def initial_covariance(tail: Array, order: Array | None, count: Array) -> Array:
    """A positive-definite guess at one polynomial's covariance, for any root."""
    return polynomial_covariance(pull_inside(tail, 1 - 1 / (1 + jnp.sqrt(count))), order) / count
