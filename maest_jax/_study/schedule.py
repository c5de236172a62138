"""The units of work: rectangles of cells by replications, and the programs that each group gets."""

import collections
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._machinery.batching import POOLED, chunk_size
from .._machinery.targets import CPU, Target
from .._running.devices import Workforce
from .design import Design
from .estimating import Route

# Padding costs a series up to three times its time, and a program of its own some seconds. They
# break even near this many values of one length; measured with `durbin`, `css` and `mle`.
_LARGE_VALUES = 1 << 24
# A lone length is padded up to here, so that other studies share its program.
_SMALL_VALUES = 1 << 21
_NARROWEST = 256
# Added to a width that is a power of two, whose rows would compete for the same lines of the cache.
_OFF_THE_POWER = 8


class Tile(NamedTuple):
    number: int
    run: int
    group: int
    cells: range  # among the group's
    reps: range
    leads: bool  # it is its group's first in its run

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.cells), len(self.reps)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Run(NamedTuple):
    """The replications that one call added to a study, from the end of the run before it."""

    reps: int  # of the study, with this run
    shapes: list[list[int]]  # each group's tiles: cells and replications
    routes: list[Route]


class Load(NamedTuple):
    """A group's part of a run."""

    cells: int
    reps: int
    route: Route
    work: int  # on one series, in values

    def most_series(self, target: Target) -> int:
        # Small tiles keep every core busy in a small study. Large ones cost less for each series.
        return chunk_size(self.work, POOLED if self.route.shares else POOLED // 4, target)

    def tile_size(self, workforce: Workforce) -> int:
        """Accelerators get as few tiles as give each thread the same number."""
        most = self.most_series(workforce.target)
        if workforce.target.is_cpu:
            return most
        series = self.cells * self.reps
        count = workforce.threads * math.ceil(series / most / workforce.threads)
        # A tile that is smaller than a CPU's would not repay compiling for another device.
        return max(math.ceil(series / count), min(self.most_series(CPU), most))

    def shape(self, size: int) -> list[int]:
        width = _balanced(self.reps, size)
        return [_balanced(self.cells, size // width), width]


def group_loads(design: Design, done: int, sizes: list[tuple[int, int]]) -> list[Load]:
    """`sizes` has the length of each group's data, and the work on them in values."""
    reps = design.reps - done
    series: collections.Counter[int] = collections.Counter()
    for cells, (length, _) in zip(design.groups, sizes, strict=True):
        series[length] += len(cells) * reps
    widths = _padded_widths(series)
    loads = []
    for cells, (length, work) in zip(design.groups, sizes, strict=True):
        padded_work = work * widths[length] // max(length, 1) if widths[length] else work
        is_large = not widths[length] and series[length] * work > _LARGE_VALUES
        loads.append(Load(len(cells), reps, Route(widths[length], is_large), padded_work))
    return loads


def plan_run(design: Design, loads: list[Load], tile_sizes: list[int]) -> Run:
    shapes = [load.shape(size) for load, size in zip(loads, tile_sizes, strict=True)]
    return Run(design.reps, shapes, [load.route for load in loads])


def _padded_widths(series: dict[int, int]) -> dict[int, int]:
    """From the longest down, each length joins the widest program that it can afford."""
    widths = {}
    width = 0
    for length in sorted(series, reverse=True):
        padded = max(1 << (length - _OFF_THE_POWER - 1).bit_length(), _NARROWEST) + _OFF_THE_POWER
        affordable = (
            wide for wide in (width, padded) if 0 < series[length] * wide <= _LARGE_VALUES
        )
        widths[length] = next(affordable, 0)
        width = widths[length] or width
    members = collections.Counter(widths.values())
    is_alone = {length: members[width] == 1 for length, width in widths.items()}
    return {
        length: 0 if is_alone[length] and series[length] * width > _SMALL_VALUES else width
        for length, width in widths.items()
    }


def _balanced(total: int, most: int) -> int:
    """The size of the fewest equal parts, so that little of the last is filler."""
    return math.ceil(total / math.ceil(total / max(most, 1)))


def tiles(design: Design, runs: Sequence[Run]) -> Iterator[Tile]:
    """By run, then group, then cell, then replication."""
    number = done = 0
    for place, run in enumerate(runs):
        for group, (height, width) in enumerate(run.shapes):
            count = len(design.groups[group])
            for row in range(0, count, height):
                for rep in range(done, run.reps, width):
                    cells = range(count)[row : row + height]
                    reps = range(run.reps)[rep : rep + width]
                    yield Tile(number, place, group, cells, reps, (row, rep) == (0, done))
                    number += 1
        done = run.reps
