"""Feeding a panel, with its gaps and unequal lengths, to the exact likelihood."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._estimators.mle import maximise
from .._estimators.result import Fit
from .._process.likelihood import Sample, least_sine_length
from .._process.model import Model
from .._running.executables import call
from .._search.plan import Plan, make_plan
from .._search.rounds import Options
from .._search.starts import settling_length
from .._tables.panel import Panel
from .chunks import Chunk, collect, cut, find_extents, padded_widths
from .differencing import constant_differences, difference
from .padding import pad_columns, pad_tails, shared_model, unpad
from .stages import maximise_in_stages

_FEW = 16
_LEAST_FILL = 0.45
_Rows = tuple[Any, Any, Any]  # the fields of a batch of Samples


class Job(NamedTuple):
    """A chunk of series, ready for the likelihood."""

    model: Model  # with the differencing that is still to do
    samples: Sample  # of NumPy arrays
    rows: np.ndarray
    small: bool


def fit_exact(
    panel: Panel, model: Model, cov: str, effort: int, progress: bool, starts: np.ndarray | None
) -> Fit:
    shortest = panel.lengths.min() - len(model.differencing)

    def work(job: Job) -> Fit:
        own, samples, plan, tails = job.model, job.samples, None, None
        if starts is not None:
            tails = np.full((len(samples.values), model.size), np.nan)
            tails[: len(job.rows)] = starts[job.rows]
        shared = shared_model(own) if job.small and samples.length is not None else None
        if shared is None and starts is None and own.size and shortest >= settling_length(own):
            return maximise_in_stages(own, samples, cov, effort, job.small)
        if shared is not None:
            has_mean: Any = np.full(len(samples.values), own.include_mean)
            samples = replace(samples, by_filter=True, has_mean=has_mean)
            plan = make_plan(shared, effort, False, own.orders)
            tails = None if tails is None else pad_tails(tails, own, shared)

        def batched(samples: Sample, tails: Any, plan: Plan | None) -> Fit:
            return maximise(shared or own, samples, cov, Options(effort), tails, plan)

        key = maximise, shared or own, cov, effort
        fit: Fit = call(key, batched, samples, tails, plan, small=job.small)
        return fit if shared is None else unpad(fit, own, shared)

    fits: Fit = run_exact(work, panel, model, progress)
    return fits


def run_exact(work: Callable[[Job], Any], panel: Panel, model: Model, progress: bool) -> Any:
    """`work` on each chunk, as a pytree of all their rows.

    A complete series is differenced here; one with gaps takes the Kalman filter, which differences
    it exactly.
    """
    extents = find_extents(panel)
    offsets, lost = panel.offsets + extents.starts, len(model.differencing)

    chunks: list[Chunk] = []
    is_full, by_filter = {}, {}
    for gaps in (False, True):
        rows = np.flatnonzero(extents.gaps == gaps)
        lengths = extents.lengths[rows]
        widths = padded_widths(np.maximum(lengths, lost + 2))
        is_full[gaps] = bool(np.all(widths == lengths))
        for width in np.unique(widths):
            own_lengths = lengths[widths == width] - lost
            by_filter[gaps, width] = gaps or _filter_suits(own_lengths, width, model)
        cost = 1 + model.size**2 // 16 + model.filter_size(gaps) // 16
        chunks += cut(rows, extents.lengths, widths, cost)

    def run(chunk: Chunk) -> Any:
        gaps = bool(extents.gaps[chunk.rows[0]])
        block = chunk.read(panel.values, offsets, extents.lengths)
        lengths = chunk.fill(extents.lengths[chunk.rows].astype(np.int32), 0)
        if gaps:
            own, fields = model, _with_gaps(block, lengths, model)
        else:
            own = model.after_differencing
            fields = _complete(block, None if is_full[gaps] else lengths, model)
        samples = Sample(*fields, by_filter[gaps, chunk.width])
        return work(Job(own, samples, chunk.rows, chunk.small))

    return collect(run, chunks, len(panel), progress)


def _filter_suits(lengths: np.ndarray, width: int, model: Model) -> bool:
    """For complete series that are padded to one width, all of which the sine basis would visit."""
    too_short = (lengths > 1) & (lengths < least_sine_length(*model.lags))
    mostly_padding = len(lengths) > _FEW and lengths.mean() < _LEAST_FILL * width
    return bool(too_short.any() or mostly_padding)


def _complete(block: np.ndarray, lengths: np.ndarray | None, model: Model) -> _Rows:
    differences, lost = difference(block, model), len(model.differencing)
    if lengths is None:
        return differences, None, None
    padded = pad_columns(differences, block.shape[1])  # so that every d shares one compilation
    padded[(lengths > 0) & (lengths <= lost), 0] = 0  # too short, which is not the same as empty
    return padded, None, np.where(lengths > 0, np.maximum(lengths - lost, 1), 0).astype(np.int32)


def _with_gaps(block: np.ndarray, lengths: np.ndarray, model: Model) -> _Rows:
    """A series whose differences are constant is made constant, so that screening sees it."""
    observed, lost = ~np.isnan(block), len(model.differencing)
    if lost:
        enough = observed.sum(axis=1) >= lost + model.least_length
        constant = enough & ~np.isnan(constant_differences(block, model))
        block = np.where(constant[:, None] & np.isfinite(block), 0, block)
    return block, observed, lengths
