"""The compiled part of a study: simulate a tile of cells by replications, estimate, and tally."""

import dataclasses
import itertools
from collections.abc import Callable, Hashable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from .._analysis.approximation import fit_error
from .._analysis.monte_carlo import (
    Estimator,
    align,
    apply,
    key_of,
    larger_orders,
    pad_coefficients,
    replicate,
)
from .._estimators.result import Fit, Status
from .._kernels.wilson import invertible_twin
from .._machinery.batching import STREAMING, chunk_size, map_chunks
from .._machinery.compiling import sharing
from .._process.innovations import Sampler
from .._process.simulation import Process
from .tally import tally

Metric = Callable[[Fit, Process], Array]

_COUNTED_STATUSES = 10  # stored tallies have a column for each


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Layout:
    """What the columns of a tally are. A pair of estimators is named by both their numbers."""

    orders: tuple[tuple[int, int], ...]  # for each estimator, padded to the truth's
    measures: tuple[tuple[str, int], ...]  # "estimator/measure" and its number of columns

    def columns(self) -> dict[str, slice]:
        ends = itertools.accumulate(width for _, width in self.measures)
        both = zip(self.measures, ends, strict=True)
        return {name: slice(end - width, end) for (name, width), end in both}


@dataclasses.dataclass(frozen=True, eq=False)
class Program:
    """What is the same for every tile of a group."""

    key: Hashable  # equal keys may share an executable
    is_ours: bool  # holds no function of the user's, so that it may be stored
    estimators: dict[str, Estimator]
    metrics: dict[str, Metric]
    innovations: Sampler
    n_obs: int
    reps: int  # in a tile
    z: float
    keep_estimates: bool

    def __call__(
        self, seed: Array, cells: Array, processes: Process, first_rep: Array, count: Array
    ) -> tuple[Layout, dict[str, Array]]:
        """Replications beyond `count` only fill the tile up."""
        key, offsets = key_of(seed), jnp.arange(self.reps, dtype=jnp.uint32)
        twins = processes.ma if processes.mean.ndim > 1 else jax.vmap(invertible_twin)(processes.ma)

        def replication(
            cell: Array, process: Process, twin: Array, rep: Array
        ) -> tuple[Layout, Array, Array]:
            y = replicate(key, cell, rep, process, self.n_obs, self.innovations)
            return self._measure(y, process, twin)

        for_each_rep = partial(jnp.repeat, repeats=self.reps, axis=0)
        rows = jax.tree.map(for_each_rep, (cells, processes, twins))
        rows += (jnp.tile(first_rep + offsets, len(cells)),)
        layout, values, raw = map_chunks(replication, rows, chunk_size(self.n_obs, STREAMING))
        values, raw = (own.reshape(len(cells), self.reps, own.shape[1]) for own in (values, raw))
        counted = jnp.where((offsets < count)[None, :, None], values, jnp.nan)
        tallies = jax.vmap(tally, out_axes=1)(counted)
        return layout, {"tallies": tallies} | ({"raw": raw} if self.keep_estimates else {})

    def _measure(self, y: Array, process: Process, twin: Array) -> tuple[Layout, Array, Array]:
        with sharing():
            fits = [
                apply(estimator, y, f"estimators[{name!r}]")
                for name, estimator in self.estimators.items()
            ]
        own = [self._of_fit(fit, process, twin) for fit in fits]
        named = {
            f"{number}/{name}": values
            for number, measures in enumerate(own)
            for name, values in measures.items()
        }
        errors = [_true_errors(fit, process) for fit in fits]
        for a, b in itertools.combinations(range(len(fits)), 2):
            named[f"{a},{b}/bias"] = errors[a] - errors[b]
            named[f"{a},{b}/mse"] = errors[a] ** 2 - errors[b] ** 2
            if "model_error" in own[a]:
                named[f"{a},{b}/model_error"] = own[a]["model_error"] - own[b]["model_error"]
        columns = [jnp.ravel(values).astype(y.dtype) for values in named.values()]
        orders = tuple(larger_orders(fit, process) for fit in fits)
        layout = Layout(orders, tuple(zip(named, map(len, columns), strict=True)))
        raw = [jnp.append(align(fit, process)[0], fit.status.astype(y.dtype)) for fit in fits]
        return layout, jnp.concatenate(columns), jnp.concatenate(raw)

    def _of_fit(self, fit: Fit, process: Process, twin: Array) -> dict[str, Array]:
        """One replication's values; NaN leaves one out of its average."""
        estimate, truth = align(fit, process)
        error = jnp.where(fit.ok, estimate - truth, jnp.nan)
        measures = {
            "bias": error,
            "mse": error**2,
            "status": _counted_as(fit.status) == jnp.arange(_COUNTED_STATUSES, dtype=jnp.int32),
        }
        if fit.intervals is not None:
            ends = jnp.asarray(fit.intervals, error.dtype)
            if ends.ndim != 2 or ends.shape[1] != 2:
                raise ValueError(f"A Fit's `intervals` must be (parameters, 2), not {ends.shape}.")
            lower, upper = (_aligned("intervals", end, fit, process) for end in ends.T)
            known, covers = ~jnp.isnan(error + upper - lower), (lower <= truth) & (truth <= upper)
            measures["coverage"] = _where_known(known, covers, error)
            measures["width"] = jnp.where(known, upper - lower, jnp.nan)
        elif fit.stderr is not None:
            half = self.z * _aligned("stderr", fit.stderr, fit, process)
            known = jnp.isfinite(error + half)
            measures["coverage"] = _where_known(known, jnp.abs(error) <= half, error)
            measures["width"] = jnp.where(known, 2 * half, jnp.nan)
        if process.mean.ndim == 0:
            excess = fit_error(fit.ar, fit.ma, process.ar, twin, fit.status)
            excess = jnp.where(fit.ok, excess, jnp.nan)
            measures["model_error"] = jnp.where(jnp.isinf(excess), jnp.nan, excess)
            measures["noninvertible_rate"] = _where_known(fit.ok, jnp.isinf(excess), error)
        for name, order, padded in (("p", fit.p, fit.ar), ("q", fit.q, fit.ma)):
            if order is not None:
                possible = jnp.arange(len(padded) + 1, dtype=jnp.int32)
                chosen = jnp.asarray(order, jnp.int32) == possible
                measures[f"order {name}"] = _where_known(fit.ok, chosen, error)
        for name, metric in self.metrics.items():
            value = jnp.asarray(metric(fit, process), error.dtype)
            if value.shape not in ((), error.shape):
                raise ValueError(
                    f"The metric {name!r} must return one number, or one for each coefficient, not "
                    f"shape {value.shape}."
                )
            measures[f"metric {name}"] = jnp.where(fit.ok, value, jnp.nan)
        return measures


def _where_known(known: Array, flags: Array, like: Array) -> Array:
    return jnp.where(known, flags.astype(like.dtype), jnp.nan)


def _counted_as(status: Array) -> Array:
    return jnp.where(status < _COUNTED_STATUSES, status, int(Status.SINGULAR))


def _true_errors(fit: Fit, process: Process) -> Array:
    """The errors in the truth's own coefficients, which all estimators have in common."""
    p, q = len(process.ar), len(process.ma)
    errors = pad_coefficients(fit.ar, fit.ma, p, q) - pad_coefficients(process.ar, process.ma, p, q)
    return jnp.where(fit.ok, errors, jnp.nan)


def _aligned(name: str, values: Array, fit: Fit, process: Process) -> Array:
    """With the errors; zero for a coefficient that the estimator fixes at zero."""
    values = jnp.asarray(values, fit.ma.dtype).ravel()
    if len(values) < fit.ar.size + fit.ma.size:
        raise ValueError(
            f"A Fit's `{name}` must have an entry for each of `ar` and `ma`, in that order."
        )
    ar, ma = values[: fit.ar.size], values[fit.ar.size :][: fit.ma.size]
    return align(fit.replace(ar=ar.reshape(fit.ar.shape), ma=ma.reshape(fit.ma.shape)), process)[0]
