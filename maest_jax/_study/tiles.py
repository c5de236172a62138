"""The units of work: rectangles of cells by replications, which any thread or worker can run."""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from .._machinery.batching import POOLED, chunk_size
from .._process.simulation import Process
from .._running.executables import call
from .._running.shortage import in_parts
from .design import Design
from .measures import Layout, Program
from .tally import merge


class Tile(NamedTuple):
    number: int
    group: int
    processes: range
    reps: range

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.processes), len(self.reps)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Piece(NamedTuple):
    """A tile's `tallies`, of shape (5, cells, columns), and its `raw` estimates if kept."""

    layout: Layout
    arrays: dict[str, np.ndarray]
    is_stored: bool = False
    is_current: bool = True  # computed by this very build of the engine


class Task(NamedTuple):
    """All that a worker needs: a seed and parameters, never series."""

    program: Program
    seed: np.uint32
    cells: np.ndarray
    processes: Process
    tile: Tile

    @property
    def arguments(self) -> tuple[PyTree, ...]:
        """Of the program."""
        reps = self.tile.reps
        return self.seed, self.cells, self.processes, np.uint32(reps.start), np.uint32(len(reps))


def tile_shapes(design: Design, series: int | None) -> list[list[int]]:
    """Processes and replications in each group's tiles, balanced so that little is filler."""

    def balanced(total: int, most: int) -> int:
        return math.ceil(total / math.ceil(total / max(most, 1)))

    shapes = []
    for _, n_obs in design.groups:
        size = series or chunk_size(n_obs * design.processes.mean[0].size ** 2, POOLED // 4)
        reps = balanced(design.reps, size)
        shapes.append([balanced(design.n_processes, size // reps), reps])
    return shapes


def tiles(design: Design, shapes: list[list[int]]) -> Iterator[Tile]:
    number = 0
    for group, (height, width) in enumerate(shapes):
        for row in range(0, design.n_processes, height):
            for rep in range(0, design.reps, width):
                processes = range(design.n_processes)[row : row + height]
                yield Tile(number, group, processes, range(design.reps)[rep : rep + width])
                number += 1


def make_task(design: Design, program: Program, tile: Tile, height: int) -> Task:
    rows = np.minimum(tile.processes.start + np.arange(height), design.n_processes - 1)
    cells = (tile.group * design.n_processes + rows).astype(np.uint32)
    return Task(program, np.uint32(design.seed), cells, design.rows(rows), tile)


def run_task(task: Task) -> Piece:
    parts = in_parts(_run_whole, task, _halves)
    if len(parts) == 1:
        return parts[0][1]
    tile, (layout, sample, *_) = task.tile, parts[0][1]
    tallies = np.zeros((len(sample["tallies"]), len(tile.processes), sample["tallies"].shape[2]))
    arrays = {"tallies": tallies}
    if "raw" in sample:
        arrays["raw"] = np.empty_like(sample["raw"], shape=(*tile.shape, sample["raw"].shape[2]))
    for part, piece in parts:
        rows = _within(part.tile.processes, tile.processes)
        reps = _within(part.tile.reps, tile.reps)
        tallies[:, rows] = merge(tallies[:, rows], piece.arrays["tallies"])
        if "raw" in arrays:
            arrays["raw"][rows, reps] = piece.arrays["raw"]
    return Piece(layout, arrays)


def _within(part: range, whole: range) -> slice:
    return slice(part.start - whole.start, part.stop - whole.start)


def _halves(task: Task) -> list[Task]:
    """Of one shape, and so of one program; by cells while there are several."""
    program, tile = task.program, task.tile
    if len(task.cells) > 1:
        height = math.ceil(len(task.cells) / 2)

        def from_row(start: int) -> Task:
            rows = np.minimum(start + np.arange(height), len(task.cells) - 1)
            cells, processes = jax.tree.map(lambda leaf: leaf[rows], (task.cells, task.processes))
            own = tile._replace(processes=tile.processes[start : start + height])
            return task._replace(cells=cells, processes=processes, tile=own)

        return list(map(from_row, range(0, len(tile.processes), height)))
    width = math.ceil(program.reps / 2)
    narrower = dataclasses.replace(program, key=(program.key, width), reps=width)
    starts = range(0, len(tile.reps), width) if program.reps > 1 else ()
    tiles = (tile._replace(reps=tile.reps[start : start + width]) for start in starts)
    return [task._replace(program=narrower, tile=own) for own in tiles]


def _run_whole(task: Task) -> Piece:
    program, tile, x64 = task.program, task.tile, task.processes.ma.dtype == np.float64
    layout, arrays = call(program.key, program, *task.arguments, x64=x64, ours=program.is_ours)
    piece = {"tallies": arrays["tallies"][:, : len(tile.processes)].astype(np.float64)}
    if "raw" in arrays:
        piece["raw"] = arrays["raw"][: len(tile.processes), : len(tile.reps)]
    return Piece(layout, piece)
