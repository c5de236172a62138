"""Working through a study's tiles, here or on a cluster, and adding up their results."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._machinery.targets import CPU
from .._running import limits
from .._running.clusters import cluster_threads, submit, wait_on_cluster
from .._running.executables import forget_shortages
from .._running.progress import progress_bar
from .._running.threads import Outcome, Pending, in_order
from .._running.workforce import parallel_map, workforce
from .batch import Batch, Cells
from .checkpoint import Checkpoint
from .design import Design
from .drawing import data_sizes
from .layout import Group
from .pacing import paced, seconds_a_series
from .schedule import Run, Tile, group_loads, plan_run, tiles
from .storage import Errors
from .tiles import Experiment, Piece, Task, absorb, make_task, run_task
from .verifying import verify

if TYPE_CHECKING:
    from distributed import Client


class Totals(NamedTuple):
    groups: list[Group]
    seconds: np.ndarray
    errors: Errors


def run_experiment(
    design: Design,
    experiment: Experiment,
    store: Checkpoint | None,
    executor: "Client | None",
    tile_size: int | None,
    progress: bool,
) -> Totals:
    forget_shortages()
    runs = [] if store is None else store.runs
    work = functools.partial(_pieces, design, experiment, runs, executor)

    def compute(wanted: Iterable[Tile]) -> list[Piece]:
        with work(wanted, None) as pieces:
            return list(pieces)

    with progress_bar(design.n_cells * design.reps, progress) as advance:
        if store is not None:
            verify(store, design, experiment, compute)
        if (done := runs[-1].reps if runs else 0) < design.reps:
            runs.append(_plan(design, experiment, done, executor, tile_size, store is not None))

        groups: dict[int, Group] = {}
        seconds = np.zeros((len(experiment.estimators), 2))
        errors: Errors = {}
        ahead, behind = itertools.tee(tiles(design, runs))
        with work(ahead, store) as pieces:
            for tile, piece in zip(behind, pieces, strict=True):
                if store is not None and not piece.is_stored:
                    store.store(tile, piece)
                if tile.leads and piece.results.raw is not None:
                    check_kept_size(design, piece.results.raw.shape[2])
                shape = len(design.groups[tile.group]), design.reps
                whole = groups.get(tile.group)
                groups[tile.group] = absorb(whole, shape, piece.results, tile.cells, tile.reps)
                seconds += np.nan_to_num(piece.seconds)
                for place, first in piece.errors.items():
                    errors.setdefault(place, first)
                advance(tile.size)
    return Totals(list(groups.values()), seconds, errors)


def check_kept_size(design: Design, columns: int) -> None:
    memory = limits.memory()
    series = design.n_cells * design.reps
    size = series * columns * np.dtype(design.dtype).itemsize
    if size > memory / 2:
        raise ValueError(
            f"Keeping the estimates of {series:,} series takes at least {size / 1e9:,.1f} GB, more "
            f"than half of this machine's {memory / 1e9:,.1f} GB. Leave `keep_estimates` off; "
            "`Study.series` regenerates any replication."
        )


def _plan(
    design: Design,
    experiment: Experiment,
    done: int,
    executor: "Client | None",
    tile_size: int | None,
    is_stored: bool,
) -> Run:
    firsts = [Cells.of(design, cells[:1]) for cells in design.groups]
    batches = [Batch(experiment.token, cell, 1, range(1), 1) for cell in firsts]
    loads = group_loads(design, done, data_sizes(experiment.generator, batches))
    if tile_size is not None:
        return plan_run(design, loads, [tile_size] * len(loads))
    on_a_cpu = [load.most_series(CPU) for load in loads]
    small = plan_run(design, loads, on_a_cpu)
    if experiment.has_host_functions:  # they take the time, and run on a CPU
        return small
    available = workforce(executor)
    sizes = [load.tile_size(available) for load in loads]
    if is_stored:
        trials = [
            Tile(0, 0, group, range(height), range(width), leads=True)
            for group, (height, width) in enumerate(small.shapes)
            if sizes[group] > on_a_cpu[group]
        ]
        task = functools.partial(make_task, design, experiment, small)
        with _outcomes(seconds_a_series, trials, task, experiment, executor) as timed:
            for trial, seconds in zip(trials, timed, strict=True):
                sizes[trial.group] = paced(sizes[trial.group], seconds)
    return plan_run(design, loads, sizes)


def _pieces(
    design: Design,
    experiment: Experiment,
    runs: list[Run],
    executor: "Client | None",
    wanted: Iterable[Tile],
    store: Checkpoint | None,
) -> contextlib.AbstractContextManager[Iterator[Piece]]:
    def task(tile: Tile) -> Task:
        return make_task(design, experiment, runs[tile.run], tile)

    stored = _nothing if store is None else store.load
    return _outcomes(run_task, wanted, task, experiment, executor, stored)


def _nothing(tile: Tile) -> None:
    return None


@contextlib.contextmanager
def _outcomes(
    work: Callable[[Task], Outcome],
    wanted: Iterable[Tile],
    task: Callable[[Tile], Task],
    experiment: Experiment,
    executor: "Client | None",
    stored: Callable[[Tile], Outcome | None] = _nothing,
) -> Iterator[Iterator[Outcome]]:
    """In the order of their tiles, so that rounding is always the same."""

    def here(tile: Tile) -> Outcome:
        return stored(tile) or work(task(tile))

    if executor is not None:

        def start(tile: Tile) -> Pending[Outcome]:
            if (outcome := stored(tile)) is None:
                return submit(executor, functools.partial(work, task(tile)))
            ready: Future[Outcome] = Future()
            ready.set_result(outcome)
            return ready

        wait = functools.partial(wait_on_cluster, executor)
        ordered = in_order(start, wanted, lambda: 4 * max(cluster_threads(executor), 2), wait)
        with contextlib.closing(ordered) as outcomes:
            yield outcomes
    elif experiment.has_host_functions:  # on the caller's thread, as R and much else need
        yield map(here, wanted)
    else:
        with parallel_map(here, wanted) as parallel:
            yield parallel
