"""Cutting a panel, with its gaps, regressors and unequal lengths, into likelihoods' samples."""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._likelihoods.interface import Sample
from .._machinery.shapes import Tree
from .._process.differencing import difference, difference_regressors
from .._process.model import Model
from .._tables.panel import Panel
from .chunks import Chunk, collect, cut, find_extents, padded_widths
from .constants import constant_differences
from .fills import fill, plan_fills
from .rounding import float32_noise, snapped, without_residues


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


class Shapes(NamedTuple):
    """What several calls of `run_jobs` agree on, so as to share their programs."""

    height: int  # of a chunk
    height_with_gaps: int
    impulses: int | None = None


def run_jobs(
    work: Callable[[Job], Tree],
    panel: Panel,
    model: Model,
    progress: bool,
    shapes: Shapes | None = None,
) -> Tree:
    """`work` on each chunk, as a pytree of all their rows.

    A complete series is differenced here, as is one whose few gaps are filled. Any other takes
    Kalman's filter, which differences it exactly.
    """
    extents = find_extents(panel)
    lost = len(model.differencing)
    offsets = panel.offsets + extents.starts
    fills = plan_fills(panel, extents, model, shapes.impulses if shapes else None)
    kinds = np.where(fills.rows, _Gaps.FILLED, np.where(extents.gaps, _Gaps.FILTERED, _Gaps.NONE))
    chunks: list[Chunk] = []
    is_full = {}
    for kind in _Gaps:
        rows = np.flatnonzero(kinds == kind)
        by_kalman = kind == _Gaps.FILTERED
        lengths = extents.lengths[rows]
        height = None if shapes is None else shapes.height_with_gaps if kind else shapes.height
        widths = padded_widths(np.maximum(lengths, lost + 2), may_be_full=height is None)
        is_full[kind] = height is None and bool(np.all(widths == lengths))
        columns = model.regressors + fills.columns * (kind == _Gaps.FILLED)
        cost = 1 + model.size**2 // 16 + model.filter_size(by_kalman) // 16 + columns // 2
        chunks += cut(rows, extents.lengths, widths, cost, height)

    def run(chunk: Chunk) -> Tree:
        rows = chunk.rows
        kind = _Gaps(kinds[chunk.rows[0]])
        columns = chunk.read(panel.values, offsets, extents.lengths)[:, None]
        lengths = chunk.fill(extents.lengths[rows].astype(np.int32), 0)
        if panel.regressors is not None:
            stretch = extents.starts[rows], extents.lengths[rows]
            regressors = without_residues(panel.regressors.gather(rows, *stretch, chunk.width))
            columns = np.concatenate([columns, chunk.fill(regressors, np.nan)], axis=1)
        remaining = model if kind == _Gaps.FILTERED else model.after_differencing
        if kind == _Gaps.FILLED:
            columns = fill(columns, lengths, fills.columns)
            remaining = remaining._replace(fills=fills.columns)
        if kind == _Gaps.FILTERED:
            samples = _with_gaps(columns, lengths, model)
        else:
            padded = None if is_full[kind] else lengths
            samples = _complete(columns, padded, model)
        return work(Job(remaining, samples, chunk, chunk.fill(fills.shifts[rows], 0)))

    return collect(run, chunks, len(panel), progress)


def _complete(columns: Any, lengths: Any, model: Model) -> Sample:
    count = columns.shape[1]
    lost = len(model.differencing)
    differences: Any = difference(columns[:, :1], model)
    if count > 1:
        given = columns[:, 1:]
        changes = snapped(difference_regressors(given, model), float32_noise(given))
        differences = np.hstack([differences, changes])
    if lengths is not None:
        # To the same width, so that every d shares one compilation.
        differences = np.pad(differences, [(0, 0), (0, 0), (0, lost)])
        differences[(lengths > 0) & (lengths <= lost), :, 0] = 0  # too short, which is not empty
        lengths = np.where(lengths > 0, np.maximum(lengths - lost, 1), 0).astype(np.int32)
    regressors = differences[:, 1:] if count > 1 else None
    return Sample(differences[:, 0], None, lengths, regressors)


def _with_gaps(columns: Any, lengths: Any, model: Model) -> Sample:
    """A series whose differences are constant is made constant, so that screening sees it."""
    block = columns[:, 0]
    lost = len(model.differencing)
    observed: Any = ~np.isnan(block)
    if lost:
        enough = observed.sum(axis=1) >= lost + model.least_length
        constant = enough & ~np.isnan(constant_differences(block, model))
        block = np.where(constant[:, None] & np.isfinite(block), 0, block)
    regressors: Any = None
    if columns.shape[1] > 1:
        regressors = snapped(columns[:, 1:], float32_noise(columns[:, 1:]))
    return Sample(block, observed, lengths, regressors)
