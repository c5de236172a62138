"""Cutting a panel, with its gaps, regressors and unequal lengths, into likelihoods' samples."""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._machinery.shapes import Tree
from .._process.likelihood import Sample, least_sine_length
from .._process.model import Model
from .._tables.panel import Panel
from .chunks import Chunk, collect, cut, find_extents, padded_widths
from .differencing import constant_differences, difference
from .fills import fill, plan_fills

_FEW = 16
_LEAST_FILL = 0.45
_ONLY_ROUNDING = 1e-10  # of a regressor, which differencing has then removed


class _Gaps(enum.IntEnum):
    NONE = 0
    FILLED = 1
    FILTERED = 2


class Job(NamedTuple):
    """A chunk of series, ready for the likelihood."""

    model: Model  # with the differencing that is still to do
    samples: Sample  # of NumPy arrays
    chunk: Chunk
    shifts: np.ndarray  # to add to the log-likelihoods

    def own(self, rows: np.ndarray | None, filler: float = 0) -> Any:
        """Its share of an array with a row for each series of the panel."""
        return None if rows is None else self.chunk.fill(rows[self.chunk.rows], filler)


def run_jobs(
    work: Callable[[Job], Tree],
    panel: Panel,
    model: Model,
    progress: bool,
    height: int | None = None,
) -> Tree:
    """`work` on each chunk, as a pytree of all their rows.

    A complete series is differenced here, as is one whose few gaps are filled. Any other takes
    Kalman's filter, which differences it exactly. Jobs of one `height` share their shapes.
    """
    extents, lost = find_extents(panel), len(model.differencing)
    offsets, fills = panel.offsets + extents.starts, plan_fills(panel, extents, model)
    kinds = np.where(fills.rows, _Gaps.FILLED, np.where(extents.gaps, _Gaps.FILTERED, _Gaps.NONE))
    chunks: list[Chunk] = []
    is_full, by_filter = {}, {}
    for kind in _Gaps:
        rows, by_kalman = np.flatnonzero(kinds == kind), kind == _Gaps.FILTERED
        lengths = extents.lengths[rows]
        widths = padded_widths(np.maximum(lengths, lost + 2), may_be_full=height is None)
        is_full[kind] = height is None and bool(np.all(widths == lengths))
        for width in np.unique(widths):
            own_lengths = lengths[widths == width] - lost
            by_filter[kind, width] = by_kalman or _filter_suits(own_lengths, width, model)
        columns = model.regressors + fills.columns * (kind == _Gaps.FILLED)
        cost = 1 + model.size**2 // 16 + model.filter_size(by_kalman) // 16 + columns // 2
        chunks += cut(rows, extents.lengths, widths, cost, height)

    def run(chunk: Chunk) -> Tree:
        rows, kind = chunk.rows, _Gaps(kinds[chunk.rows[0]])
        columns = chunk.read(panel.values, offsets, extents.lengths)[:, None]
        lengths = chunk.fill(extents.lengths[rows].astype(np.int32), 0)
        if panel.regressors is not None:
            stretch = extents.starts[rows], extents.lengths[rows]
            own = panel.regressors.gather(rows, *stretch, chunk.width)
            columns = np.concatenate([columns, chunk.fill(own, np.nan)], axis=1)
        remaining = model if kind == _Gaps.FILTERED else model.after_differencing
        if kind == _Gaps.FILLED:
            columns = fill(columns, lengths, fills.columns)
            remaining = remaining._replace(fills=fills.columns)
        if kind == _Gaps.FILTERED:
            samples = _with_gaps(columns, lengths, model)
        else:
            padded = None if is_full[kind] else lengths
            samples = _complete(columns, padded, model, by_filter[kind, chunk.width])
        return work(Job(remaining, samples, chunk, chunk.fill(fills.shifts[rows], 0)))

    return collect(run, chunks, len(panel), progress)


def _filter_suits(lengths: np.ndarray, width: int, model: Model) -> bool:
    """For complete series that are padded to one width, all of which the sine basis would visit."""
    too_short = (lengths > 1) & (lengths < least_sine_length(*model.lags))
    mostly_padding = len(lengths) > _FEW and lengths.mean() < _LEAST_FILL * width
    return bool(too_short.any() or mostly_padding)


def _complete(columns: Any, lengths: Any, model: Model, by_filter: bool) -> Sample:
    (height, count, width), lost = columns.shape, len(model.differencing)
    differences: Any = difference(columns.reshape(-1, width), model).reshape(height, count, -1)
    if lost and count > 1:
        before = np.fmax.reduce(np.abs(columns[:, 1:]), 2, initial=0)
        after = np.fmax.reduce(np.abs(differences[:, 1:]), 2, initial=0)
        differences[:, 1:][np.isfinite(before) & (after < _ONLY_ROUNDING * before)] = 0
    if lengths is not None:
        # To the same width, so that every d shares one compilation.
        differences = np.pad(differences, [(0, 0), (0, 0), (0, lost)])
        differences[(lengths > 0) & (lengths <= lost), :, 0] = 0  # too short, which is not empty
        lengths = np.where(lengths > 0, np.maximum(lengths - lost, 1), 0).astype(np.int32)
    regressors = differences[:, 1:] if count > 1 else None
    return Sample(differences[:, 0], None, lengths, by_filter, regressors=regressors)


def _with_gaps(columns: Any, lengths: Any, model: Model) -> Sample:
    """A series whose differences are constant is made constant, so that screening sees it."""
    block, lost = columns[:, 0], len(model.differencing)
    observed: Any = ~np.isnan(block)
    if lost:
        enough = observed.sum(axis=1) >= lost + model.least_length
        constant = enough & ~np.isnan(constant_differences(block, model))
        block = np.where(constant[:, None] & np.isfinite(block), 0, block)
    regressors = columns[:, 1:] if columns.shape[1] > 1 else None
    return Sample(block, observed, lengths, by_filter=True, regressors=regressors)
