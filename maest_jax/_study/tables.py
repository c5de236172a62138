"""From tallies to the tables that a study reports."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from .._estimators.result import Status
from .._kernels.blocks import spectral_radius
from .._process import vector
from .._process.information import expected_covariance, on_boundary
from .._process.model import Model
from .._running.executables import call
from .design import Design
from .measures import Layout
from .tally import Estimate, mean_of, variance_of

COLUMNS = (
    "cell", "n_obs", "innovations", "estimator", "parameter", "true", "bias", "variance", "mse",
    "rmse", "coverage", "width", "efficiency", "model_error", "noninvertible_rate", "boundary_rate",
    "failure_rate", "n_ok", "n_failed",
)  # fmt: skip


class Group(NamedTuple):
    """The results for one sample size and law."""

    layout: Layout
    tallies: np.ndarray  # (5, processes, columns)
    raw: np.ndarray | None  # (processes, reps, each estimator's coefficients and then its status)

    def measures(self, owner: int | str) -> dict[str, np.ndarray]:
        prefix = f"{owner}/"
        columns = self.layout.columns().items()
        own = ((name, span) for name, span in columns if name.startswith(prefix))
        return {name.removeprefix(prefix): self.tallies[:, :, span] for name, span in own}


def parameter_names(design: Design, p: int, q: int) -> list[str]:
    entries = [""]
    if design.processes.mean.ndim > 1:
        entries = [f"[{a + 1},{b + 1}]" for a, b in np.ndindex(design.processes.sigma2.shape[1:])]
    lags = [f"ar{lag + 1}" for lag in range(p)] + [f"ma{lag + 1}" for lag in range(q)]
    return [lag + entry for lag in lags for entry in entries]


def true_names(design: Design) -> list[str]:
    return parameter_names(design, design.processes.ar.shape[1], design.processes.ma.shape[1])


def true_values(design: Design) -> pd.DataFrame:
    """A row for each process and a column for each of its coefficients."""
    blocks = [field.reshape(design.n_processes, field[0].size) for field in design.processes[:2]]
    return pd.DataFrame(np.hstack(blocks), columns=true_names(design))


def long_table(
    design: Design,
    group: int,
    keys: Mapping[str, object],
    columns: Mapping[str, np.ndarray | Estimate],
) -> pd.DataFrame:
    """Arrays that broadcast to (processes, entries) as rows, each labelled with its cell."""
    law, n_obs = design.groups[group]
    cells = group * design.n_processes + np.arange(design.n_processes)[:, None]
    named = {"cell": cells, "n_obs": n_obs, "innovations": law, **keys}
    for name, values in columns.items():
        if isinstance(values, Estimate):
            named[name], named[f"{name}_mcse"] = values
        else:
            named[name] = values
    unshaped = (np.asarray(own, object if isinstance(own, str) else None) for own in named.values())
    arrays = np.broadcast_arrays(*unshaped)
    return pd.DataFrame({name: array.ravel() for name, array in zip(named, arrays, strict=True)})


def by_cell(tables: Iterator[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables).sort_values("cell", kind="stable", ignore_index=True)


def main_table(
    design: Design, groups: list[Group], estimators: list[str]
) -> Iterator[pd.DataFrame]:
    truths = true_values(design)
    for number, group in enumerate(groups):
        _, n_obs = design.groups[number]
        bounds = pd.DataFrame(_variance_bounds(design, n_obs), columns=truths.columns)
        for owner, estimator in enumerate(estimators):
            names = parameter_names(design, *group.layout.orders[owner])
            true = truths.reindex(columns=names, fill_value=0.0).to_numpy()
            own_bounds = bounds.reindex(columns=names).to_numpy()
            columns = _report(group.measures(owner), own_bounds, design.reps)
            keys = {"estimator": estimator, "parameter": np.array(names, object), "true": true}
            yield long_table(design, number, keys, columns)


def _report(
    measures: dict[str, np.ndarray], bounds: np.ndarray, reps: int
) -> dict[str, np.ndarray | Estimate]:
    unknown = Estimate(np.array(np.nan), np.array(np.nan))
    means = {name: mean_of(tallied) for name, tallied in measures.items()}
    mse, excess = means["mse"], means.get("model_error", unknown)
    infinite = means.get("noninvertible_rate", unknown)
    with np.errstate(invalid="ignore", divide="ignore"):
        rmse = Estimate(np.sqrt(mse.value), mse.mcse / (2 * np.sqrt(mse.value)))
        efficiency = Estimate(bounds / mse.value, bounds * mse.mcse / mse.value**2)
    counts = status_counts(measures)
    failed = counts[:, Status.BOUNDARY + 1 :].sum(axis=1, keepdims=True)
    error = np.where(infinite.value > 0, np.inf, excess.value)
    model_error = Estimate(error, np.where(infinite.value > 0, np.nan, excess.mcse))
    metrics = [name for name in means if name.startswith("metric ")]
    return {
        "bias": means["bias"],
        "variance": variance_of(measures["bias"]),
        "mse": mse,
        "rmse": rmse,
        "coverage": means.get("coverage", unknown),
        "width": means.get("width", unknown),
        "efficiency": efficiency,
        "model_error": model_error,
        "noninvertible_rate": infinite,
        "boundary_rate": _rate(counts[:, [Status.BOUNDARY]], reps),
        "failure_rate": _rate(failed, reps),
        "n_ok": reps - failed,
        "n_failed": failed,
        **{name.removeprefix("metric "): means[name] for name in metrics},
    }


def status_counts(measures: dict[str, np.ndarray]) -> np.ndarray:
    count, share, *_ = measures["status"]
    return np.rint(count * share).astype(np.int64)


def _rate(count: np.ndarray, reps: int) -> Estimate:
    rate = count / reps
    return Estimate(rate, np.sqrt(rate * (1 - rate) / (reps - 1 or np.nan)))


def _variance_bounds(design: Design, n_obs: int) -> np.ndarray:
    """The Gaussian Cramér-Rao bounds at the true order; NaN for a truth that is not regular."""
    ar, ma, sigma2, mean = design.processes
    if ar.size + ma.size == 0:
        return np.zeros((design.n_processes, 0))

    def bound(ar: Array, ma: Array, sigma2: Array) -> Array:
        if mean.ndim > 1:
            cov, regular = vector.expected_covariance(ma, sigma2, n_obs)
            return jnp.where(regular & (spectral_radius(ma) < 1 - 1e-6), jnp.diagonal(cov), jnp.nan)
        tails, count = jnp.concatenate([-ar, ma]), jnp.asarray(float(n_obs))
        model = Model(len(ar), len(ma))
        cov, _ = expected_covariance(model, tails, count)
        return jnp.where(on_boundary(model, tails, count), jnp.nan, jnp.diagonal(cov))

    key = _variance_bounds, n_obs
    bounds: np.ndarray = call(key, jax.vmap(bound), ar, ma, sigma2, small=True)
    return bounds
