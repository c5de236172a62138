"""One-step predictions and forecasts, exact in finite samples."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._kernels.filters import Prediction
from .._kernels.levinson import step_down
from .._machinery.arrays import resize
from .._machinery.loops import across_lanes
from .._machinery.unrolling import scan
from .likelihood import choose_filter, mean_regressor
from .moments import is_stationary


class Predictions(NamedTuple):
    """Each value's mean and variance given the observed values before it."""

    mean: Array
    variance: Array  # in units of sigma2


def predict(
    y: Array,
    observed: Array,
    ar: Array,
    ma: Array,
    mean: Array,
    differencing: np.ndarray,
    steps: int = 0,
) -> Predictions:
    """Predictions for every time of `y` and `steps` more; NaN while nothing pins the level down."""
    length = len(y) + steps
    finite = jnp.isfinite(jnp.concatenate([jnp.where(observed, y, 0), ma, mean[None]])).all()
    valid = finite & is_stationary(step_down(-lax.stop_gradient(ar)))
    ar, ma, mean = map(partial(_or_zero, valid), (ar, ma, mean))
    observed = resize(observed & valid, length)
    y = resize(y, length)
    level = mean * mean_regressor(y, differencing)
    filter_ = choose_filter(ar, ma, 1, True, differencing)
    centred = jnp.where(observed, y - level, 0)

    def run(model: Any, start: Any, values: Array, observed: Array) -> Prediction:
        step = lambda state, now: filter_.step(model, state, *now)  # noqa: E731
        return scan(step, start, ((values,), observed))[1]

    made = across_lanes(run, filter_.model, filter_.start, centred, observed)
    known = made.proper & valid
    return jax.tree.map(
        lambda leaf: jnp.where(known, leaf, jnp.nan),
        Predictions(made.means[0] + level, 1 / made.precision),
    )


def _or_zero(valid: Array, value: Array) -> Array:
    return jnp.where(valid, value, 0)
