"""A result's forecasts and future paths, with its regressors and in the data's units."""

from typing import Any

import numpy as np

from .._panels.boxcox import invert
from .._panels.models import Models
from .._panels.predictions import predict_panel, simulate_panel
from .._process.checks import whole_number
from .._process.moments import MAX_HORIZON
from .._running import limits
from .._tables.exog import future_regressors
from .forecasts import Forecast
from .record import Record

MAX_PATHS = 10_000_000


def forecast(record: Record, steps: int, exog: Any, progress: bool) -> Forecast:
    panel, models, steps = record.panel, record.models, whole_number("steps", steps, 1, MAX_HORIZON)
    regressors = future_regressors(panel, steps, exog)
    means, stderr = predict_panel(panel, models, steps, progress)
    return Forecast(panel, means + _effects(models, regressors), stderr, lambdas=models.lambdas)


def simulate(
    record: Record, steps: int, paths: int, seed: int, exog: Any, progress: bool
) -> np.ndarray:
    panel, models, steps = record.panel, record.models, whole_number("steps", steps, 1, MAX_HORIZON)
    paths, seed = (
        whole_number("paths", paths, 1, MAX_PATHS),
        whole_number("seed", seed, most=2**32 - 1),
    )
    if (size := 8 * len(panel) * paths * steps) > limits.memory() / 4:
        raise ValueError(
            f"{paths:,} paths of {steps:,} steps for {len(panel):,} series take "
            f"{size / 1e9:,.1f} GB, more than a quarter of this machine's memory. Draw fewer at a "
            "time, with other seeds."
        )
    regressors = future_regressors(panel, steps, exog)
    future = simulate_panel(panel, models, steps, paths, seed, progress)
    return invert(future + _effects(models, regressors)[:, None], models.lambdas)


def _effects(models: Models, regressors: np.ndarray | None) -> np.ndarray:
    if regressors is None:
        return np.zeros((1, 1))
    effects: np.ndarray = (regressors @ models.fit.beta[..., None])[..., 0]
    return effects
