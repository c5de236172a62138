"""Cutting a panel into a few shapes of chunk, so that it costs a few compilations."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from .._machinery.batching import POOLED, chunk_size
from .._machinery.shapes import Tree
from .._running.clusters import current_executor
from .._running.executables import forget_shortages
from .._running.progress import progress_bar
from .._running.shortage import in_parts
from .._running.workforce import parallel_map, workforce
from .._tables.panel import Panel, gather

# Padding is nearly free: loops stop at the longest series in a batch. Rows of 512 would all
# compete for the same few lines of the cache.
_NARROWEST = 520
# From this many series of one length on, a program for that exact length repays its compiling.
_MANY = 256
# A job of at most this many values spends its time compiling, and so starts unoptimised.
SMALL_VALUES = 1 << 13
# A chunk has at most this many values however large the device, since the host holds it too.
_MOST_VALUES = 1 << 26


class Extents(NamedTuple):
    """Where each series' observations begin, how far they reach, and how many gaps they have."""

    starts: np.ndarray
    lengths: np.ndarray
    gaps: np.ndarray


@dataclasses.dataclass(frozen=True)
class Chunk:
    rows: np.ndarray
    height: int
    width: int
    small: bool  # the whole job is, so that compiling will take longer than running

    def read(
        self, panel_values: np.ndarray, offsets: np.ndarray, lengths: np.ndarray
    ) -> np.ndarray:
        """The chunk's series, padded with NaN to its full shape."""
        block = gather(panel_values, offsets[self.rows], lengths[self.rows], self.width)
        return self.fill(block, np.nan)

    def halves(self) -> list["Chunk"]:
        height = math.ceil(self.height / 2)
        parts = (self.rows[:height], self.rows[height:]) if self.height > 1 else ()
        return [dataclasses.replace(self, rows=rows, height=height) for rows in parts if len(rows)]

    def fill(self, rows: np.ndarray, filler: float) -> np.ndarray:
        missing = self.height - len(rows)
        if not missing:
            return rows
        return np.concatenate([rows, np.full((missing, *rows.shape[1:]), filler, rows.dtype)])


def find_extents(panel: Panel) -> Extents:
    """Missing values at either end only make a series shorter."""
    missing = np.flatnonzero(np.isnan(panel.values))
    offsets = panel.offsets
    rows = np.searchsorted(offsets, missing, side="right") - 1
    counts = np.bincount(rows, minlength=len(panel))
    # The observed values before a missing one: none if it leads its series, and all if it trails.
    before = missing - offsets[rows] - (np.arange(len(missing)) - (counts.cumsum() - counts)[rows])
    is_trailing = before == (panel.lengths - counts)[rows]
    leading = np.bincount(rows[(before == 0) & ~is_trailing], minlength=len(panel))
    trailing = np.bincount(rows[is_trailing], minlength=len(panel))
    return Extents(leading, panel.lengths - leading - trailing, counts - leading - trailing)


def padded_widths(lengths: np.ndarray, may_be_full: bool = True) -> np.ndarray:
    if may_be_full and len(lengths) >= _MANY and np.all(lengths == lengths[0]) and lengths[0] > 0:
        return lengths
    doublings = np.ceil(np.log2(np.maximum(lengths, _NARROWEST) / _NARROWEST)).astype(int)
    return _NARROWEST << np.where(doublings < 8, doublings + doublings % 2, doublings)


def cut(
    rows: np.ndarray,
    lengths: np.ndarray,
    widths: np.ndarray,
    cost: int = 1,
    tallest: int | None = None,
) -> Iterator[Chunk]:
    """Chunks of similar length, of one height for each width. `cost` weighs the work arrays.

    With `tallest`, any number of series has that height if it fits, and so the same program.
    """
    threads, target = workforce(current_executor())
    for width in np.unique(widths):
        members = rows[widths == width]
        members = members[np.argsort(-lengths[members], kind="stable")]
        share = math.ceil(len(members) / threads)
        height = 1 if len(members) == 1 else max(16, 4 ** math.ceil(math.log(share, 4) - 0.5))
        height = tallest or height
        most = chunk_size(int(width) * cost, POOLED // 2, target)
        most = min(most, max(_MOST_VALUES // int(width), 1))
        height = min(height, 1 << most.bit_length() - 1)  # round, so that panels share executables
        small = lengths[members].sum() * cost <= SMALL_VALUES
        for start in range(0, len(members), height):
            yield Chunk(members[start : start + height], height, int(width), small)


def collect(
    work: Callable[[Chunk], Tree], chunks: Iterable[Chunk], count: int, progress: bool
) -> Tree:
    """Run `work` on each chunk, and put the rows of the pytrees that it returns together.

    Where chunks differ in the size of a second axis, the rest is NaN.
    """
    gathered: PyTree = None

    def store(rows: np.ndarray, whole: np.ndarray, part: np.ndarray) -> np.ndarray:
        if part.ndim == 2 and part.shape[1] > whole.shape[1]:
            widths = (0, 0), (0, part.shape[1] - whole.shape[1])
            whole = np.pad(whole, widths, constant_values=np.nan)
        places: Any = rows, *map(slice, part.shape[1:])
        whole[places] = part[: len(rows)]
        return whole

    forget_shortages()
    within_memory = partial(in_parts, work, halve=Chunk.halves)
    with progress_bar(count, progress) as advance, parallel_map(within_memory, chunks) as parts:
        for chunk, result in itertools.chain.from_iterable(parts):
            if gathered is None:
                gathered = jax.tree.map(partial(_blank, count), result)
            gathered = jax.tree.map(partial(store, chunk.rows), gathered, result)
            advance(len(chunk.rows))
    return gathered


def _blank(count: int, like: np.ndarray) -> np.ndarray:
    return np.full((count, *like.shape[1:]), np.nan if like.dtype.kind == "f" else 0, like.dtype)
