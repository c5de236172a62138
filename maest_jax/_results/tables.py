"""A result's tables and summaries."""

from typing import Any

import numpy as np
import pandas as pd

from .._estimators.result import CRITERIA, Status, information_criterion
from .._process.model import Model
from .._reports import summary
from .record import Record, collinear_names, regressor_labels


def parameter_names(record: Record) -> list[str]:
    model = record.models.largest
    return model.parameter_names(regressor_labels(record.panel, model))


def status_names(codes: np.ndarray) -> np.ndarray:
    return np.array([status.name for status in Status])[codes]


def estimates(record: Record) -> pd.DataFrame:
    models, fit = record.models, record.models.fit
    is_alike = record.candidates is None and np.all(models.orders == models.largest.orders)
    columns = {} if is_alike else _order_columns(models.structure, models.largest)
    if models.lambdas is not None:
        columns["boxcox"] = models.lambdas
    for place, (name, values) in enumerate(
        zip(parameter_names(record), models.estimates.T, strict=True)
    ):
        columns[name] = values
        if fit.stderr is not None:
            columns[f"{name}_stderr"] = fit.stderr[:, place]
    for name in ("sigma2", "loglik", *CRITERIA, "n_obs", "cov_ok"):
        if (values := getattr(fit, name)) is not None:
            columns[name] = values
    columns["status"] = status_names(fit.status)
    if (collinear := collinear_names(record)) is not None and collinear.any():
        columns["collinear"] = collinear
    return pd.DataFrame(columns, record.panel.names)


def candidates(record: Record) -> pd.DataFrame:
    if record.candidates is None:
        raise ValueError("Only a result of `select` has candidates.")
    (orders, chosen, logliks, statuses), models = record.candidates, record.models
    structure = np.repeat(models.structure, len(orders), axis=0)
    structure[:, :4] = np.tile(orders, (len(chosen), 1))
    n_params = structure[:, :4].sum(axis=1) + structure[:, -1] + models.largest.regressors + 1
    n_obs = np.repeat(models.fit.n_obs, len(orders))
    columns = _order_columns(structure, models.largest) | {"loglik": logliks.ravel()}
    for name in CRITERIA:
        columns[name] = information_criterion(name, logliks.ravel(), n_obs, n_params)
    columns["status"] = status_names(statuses.ravel())
    columns["chosen"] = (
        (chosen[:, None] == np.arange(len(orders))) & models.fit.ok[:, None]
    ).ravel()
    return pd.DataFrame(columns, record.panel.names.repeat(len(orders)))


def summarise(record: Record, row: int | None) -> summary.Summary:
    """Of one series in full, or of the whole panel."""
    names, frame, models = parameter_names(record), estimates(record), record.models
    heading = title(record, row), summary.what_was_read(record.panel, row)
    if row is None:
        return summary.of_panel(*heading, frame, names)
    used = [name for name, is_used in zip(names, models.is_used[row], strict=True) if is_used]
    return summary.of_series(
        *heading, frame.iloc[row], used, [names[place] for place in models.fixed]
    )


def title(record: Record, row: int | None) -> str:
    panel, models = record.panel, record.models
    model = models.largest if row is None else models.of_series(row)
    name = f"ARIMA({model.p},{model.d},{model.q})"
    if model.period > 1:
        name += f"({model.seasonal_p},{model.seasonal_d},{model.seasonal_q})[{model.period}]"
    if row is None and (record.candidates or np.any(models.orders != model.orders)):
        name = f"up to {name}"
    name = f"regression with {name} errors" if model.regressors else name
    subject = f"{len(panel):,} series" if row is None else panel.label(row)
    return f"{subject}: {name} by {record.method}"


def _order_columns(structure: np.ndarray, largest: Model) -> dict[str, Any]:
    places = {"p": 0, "d": 4, "q": 1} | ({"P": 2, "D": 5, "Q": 3} if largest.period > 1 else {})
    return {name: structure[:, place] for name, place in places.items()}
