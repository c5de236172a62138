"""Forecasts and one-step predictions for a panel."""

from typing import Any, NamedTuple, Self

import jax
import numpy as np
import pandas as pd
from jax import Array

from .._estimators.result import Status
from .._process.model import Model
from .._process.prediction import predict
from .._running.executables import call
from .._tables.panel import Panel, gather
from .chunks import Chunk, collect, cut, find_extents, padded_widths
from .differencing import constant_differences
from .padding import pad_columns, shared_model


class Parameters(NamedTuple):
    """A row for each series, with the seasonal factors multiplied out."""

    ar: np.ndarray
    ma: np.ndarray
    mean: np.ndarray
    sigma2: np.ndarray


def predict_panel(
    panel: Panel,
    model: Model,
    parameters: Parameters,
    statuses: np.ndarray,
    steps: int,
    progress: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Means and standard errors of `steps` values after each series; with 0, of its own."""
    starts = find_extents(panel).starts  # the filter begins at the first observation
    offsets, lengths = panel.offsets + starts, panel.lengths - starts

    def one(y: Array, ar: Array, ma: Array, mean: Array) -> Any:
        return predict(y, y == y, ar, ma, mean, model.differencing)

    def work(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
        rows, block = chunk.rows, chunk.read(panel.values, offsets, lengths)
        ar, ma, mean, sigma2 = (field[rows] for field in parameters)
        constant = statuses[rows] == Status.CONSTANT
        if constant.any():  # white noise of variance zero about the constant
            mean[constant] = constant_differences(block[: len(rows)][constant], model)
            ar[constant], ma[constant], sigma2[constant] = 0, 0, 0
        if chunk.small and (shared := shared_model(model)) is not None:
            ar, ma = pad_columns(ar, shared.p), pad_columns(ma, shared.q)
        filled = (chunk.fill(field, 0) for field in (ar, ma, mean))
        means, variances = call(
            (predict, model.d, model.seasonal_d, model.period),
            jax.vmap(one),
            block,
            *filled,
            small=chunk.small,
        )
        if steps:
            places = lengths[rows, None] + np.arange(steps)
        else:
            places = np.arange(panel.lengths[rows].max()) - starts[rows, None]
        known = (places >= 0) & (places < lengths[rows, None] + steps)
        means, variances = (
            np.where(
                known,
                np.take_along_axis(values[: len(rows)], places.clip(0, chunk.width - 1), 1),
                np.nan,
            )
            for values in (means, variances)
        )
        return means, np.sqrt(sigma2[:, None] * variances)

    state = parameters.ar.shape[1] + parameters.ma.shape[1] + len(model.differencing)
    chunks = cut(
        np.arange(len(panel)),
        lengths,
        padded_widths(lengths + steps),
        cost=4 + state * state // 128,
    )
    predictions: tuple[np.ndarray, np.ndarray] = collect(work, chunks, len(panel), progress)
    return predictions


class OneStep(NamedTuple):
    """Rows padded with NaN to the longest series."""

    fitted: np.ndarray
    residuals: np.ndarray
    standardised: np.ndarray

    @classmethod
    def of(
        cls,
        panel: Panel,
        model: Model,
        parameters: Parameters,
        statuses: np.ndarray,
        progress: bool,
    ) -> Self:
        fitted, stderr = predict_panel(panel, model, parameters, statuses, 0, progress)
        residuals = gather(panel.values, panel.offsets, panel.lengths, fitted.shape[1]) - fitted
        return cls(fitted, residuals, residuals / np.where(stderr > 0, stderr, np.nan))

    def to_frame(self, panel: Panel) -> pd.DataFrame:
        present = np.arange(self.fitted.shape[1]) < panel.lengths[:, None]
        columns = panel.long_columns(0 * panel.lengths, panel.lengths) | {"value": panel.values}
        names = "fitted", "residual", "standardised_residual"
        return pd.DataFrame(
            columns | {name: values[present] for name, values in zip(names, self, strict=True)}
        )
