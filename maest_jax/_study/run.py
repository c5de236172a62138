"""`study`: running a design."""

import contextlib
import functools
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
import numpy.typing as npt

from .._analysis.monte_carlo import Estimator
from .._process.checks import normal_quantile, whole_number
from .._running import archives, limits
from .._running.devices import Pending, check_executor, in_order, parallel_map
from .._running.progress import progress_bar
from .checkpoint import RESULT, Checkpoint
from .claim import claim
from .design import (
    Design,
    Laws,
    describe,
    identity,
    is_known,
    make_design,
    make_laws,
    make_processes,
)
from .measures import Metric, Program
from .results import Study
from .tables import COLUMNS, Group
from .tally import merge
from .tiles import Piece, Task, Tile, make_task, run_task, tile_shapes, tiles

if TYPE_CHECKING:
    from distributed import Client

MAX_ESTIMATORS = 64
_Function = TypeVar("_Function")


def study(
    estimators: Mapping[str, Estimator],
    *,
    ma: npt.ArrayLike = (),
    ar: npt.ArrayLike = (),
    n_obs: int | Sequence[int],
    reps: int,
    seed: int = 0,
    sigma2: npt.ArrayLike = 1.0,
    mean: npt.ArrayLike = 0.0,
    innovations: Laws = "normal",
    metrics: Mapping[str, Metric] | None = None,
    level: float = 0.95,
    keep_estimates: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: "Client | None" = None,
    chunk_size: int | None = None,
    dtype: npt.DTypeLike = "float64",
    progress: bool = True,
) -> Study:
    """A Monte Carlo study: true parameters × sample sizes × laws × replications × estimators.

    All estimators see the same series, whose draws depend only on the seed, the cell and the
    replication. Failed fits are counted and left out of the averages, never redrawn.

    Parameters
    ----------
    estimators : dict
        Pure functions from one series to a `Fit`, by name: `{"durbin": partial(mx.durbin, q=2)}`.
    ma, ar : (processes, q), (processes, p)
        The true coefficients, paired row by row; see `grid`. An `ma` of shape (processes, q, k, k)
        makes the processes vector ones.
    n_obs : int or sequence of int
    reps, seed : int
    sigma2, mean
        One for all processes, or one for each.
    innovations : str, callable, or a list or dict of them
        "normal", "t", "skewed", or a pure sampler `(key, shape)` of mean 0 and variance 1.
    metrics : dict, optional
        Pure functions `(fit, truth)`, averaged like the bias. `truth` has `ar`, `ma`, `sigma2` and
        `mean`. Each returns a number, or one for each coefficient.
    level : float
        Of the intervals whose coverage is reported.
    keep_estimates : bool
        Keep every replication's estimates. Otherwise memory does not grow with `reps`.
    checkpoint : path, optional
        A folder. The same call goes on from it after an interruption.
    executor : dask.distributed.Client, optional
        By default the work is spread over the local cores or devices.
    chunk_size : int, optional
        Series in one unit of work; by default what suits the device. Results agree to rounding.
    dtype : {"float64", "float32"}
    progress : bool
    """
    estimators = _named_functions("estimators", estimators)
    metrics = _named_functions("metrics", metrics or {})
    whole_number("the number of estimators", len(estimators), 1, MAX_ESTIMATORS)
    for name in metrics:
        if name in COLUMNS or name.startswith("true_") or name.endswith("_mcse"):
            raise ValueError(f"The metric name {name!r} is taken by a column of the results.")
    check_executor(executor)
    laws = make_laws(innovations)
    design = make_design(make_processes(ar, ma, sigma2, mean), n_obs, laws, reps, seed, dtype)
    z = normal_quantile(level)
    if keep_estimates:
        coefficients = design.processes.ar[0].size + design.processes.ma[0].size
        _check_raw_size(design, len(estimators) * (coefficients + 1))
    settings = {
        "estimators": [[name, describe(function)] for name, function in estimators.items()],
        "metrics": [[name, describe(function)] for name, function in metrics.items()],
        "level": float(level),
        "keep_estimates": bool(keep_estimates),
    }

    if chunk_size is not None:
        chunk_size = whole_number("chunk_size", chunk_size, 1, 1 << 24)
    shapes = tile_shapes(design, chunk_size)
    functions: list[Callable[..., object]] = [*estimators.values(), *metrics.values()]

    def program(law: str, size: int, width: int) -> Program:
        own, fixed = [*functions, laws[law]], (size, width, z, bool(keep_estimates))
        key = Program, tuple(map(identity, own)), tuple(metrics), fixed
        return Program(key, all(map(is_known, own)), estimators, metrics, laws[law], *fixed)

    with contextlib.nullcontext() if checkpoint is None else claim(checkpoint) as folder:
        store = None if folder is None else Checkpoint(folder, design, settings, shapes)
        groups = _run(design, program, shapes, store, executor, progress)
        result = Study(design, settings, groups, archives.versions(), laws)
        if folder is not None:
            result.save(folder / RESULT)
    return result


def _run(
    design: Design,
    program: Callable[[str, int, int], Program],
    shapes: list[list[int]],
    store: Checkpoint | None,
    executor: "Client | None",
    progress: bool,
) -> list[Group]:
    shapes = shapes if store is None else store.shapes
    groups = zip(design.groups, shapes, strict=True)
    programs = [program(*group, width) for group, (_, width) in groups]

    def task(tile: Tile) -> Task:
        return make_task(design, programs[tile.group], tile, shapes[tile.group][0])

    work = functools.partial(_work, task, executor)
    if store is not None:
        _verify(store, tiles(design, shapes), work, programs)
    return _accumulate(design, tiles(design, shapes), work, store, progress)


def _named_functions(name: str, functions: Mapping[str, _Function]) -> dict[str, _Function]:
    is_named = isinstance(functions, Mapping) and all(isinstance(key, str) for key in functions)
    if not (is_named and all(map(callable, functions.values()))):
        raise ValueError(
            f"`{name}` must be a dict from names to functions, such as "
            f"{{'durbin': partial(mx.durbin, q=2)}}."
        )
    return dict(functions)


def _check_raw_size(design: Design, columns: int) -> None:
    memory = limits.memory()
    series = design.n_cells * design.reps
    size = series * columns * np.dtype(design.dtype).itemsize
    if size > memory / 2:
        raise ValueError(
            f"Keeping the estimates of {series:,} series takes at least {size / 1e9:,.1f} GB, more "
            f"than half of this machine's {memory / 1e9:,.1f} GB. Leave `keep_estimates` off; "
            "`Study.series` regenerates any replication."
        )


class _Ready(NamedTuple):
    """Stands in for the future of a piece that is already known."""

    piece: Piece

    def result(self) -> Piece:
        return self.piece

    def cancel(self) -> None:
        """There is nothing to stop."""


_Pieces = contextlib.AbstractContextManager[Iterator[Piece]]
Work = Callable[[Iterable[Tile], Checkpoint | None], _Pieces]


@contextlib.contextmanager
def _work(
    task: Callable[[Tile], Task],
    executor: "Client | None",
    wanted: Iterable[Tile],
    store: Checkpoint | None,
) -> Iterator[Iterator[Piece]]:
    """The pieces in the order of their tiles, so that rounding is always the same."""

    def stored(tile: Tile) -> Piece | None:
        return None if store is None else store.load(tile)

    if executor is None:
        with parallel_map(lambda tile: stored(tile) or run_task(task(tile)), wanted) as pieces:
            yield pieces
    else:

        def submit(tile: Tile) -> Pending[Piece]:
            piece = stored(tile)
            return _Ready(piece) if piece else executor.submit(run_task, task(tile), pure=False)

        ordered = in_order(submit, wanted, lambda: 4 * max(sum(executor.nthreads().values()), 2))
        with contextlib.closing(ordered) as pieces:
            yield pieces


def _verify(store: Checkpoint, every: Iterable[Tile], work: Work, programs: list[Program]) -> None:
    """Recompute one stored tile of each group."""
    samples: dict[int, tuple[Tile, Piece]] = {}
    for tile in every if store.has_pieces else ():
        if tile.group not in samples and (piece := store.load(tile)):
            samples[tile.group] = tile, piece
    with work([tile for tile, _ in samples.values()], None) as pieces:
        for (tile, stored), fresh in zip(samples.values(), pieces, strict=True):
            program = programs[tile.group]
            is_ours_alone = functools.partial(_is_ours_alone, program)
            store.verify(stored, fresh, list(program.estimators), is_ours_alone)


def _is_ours_alone(program: Program, column: str) -> bool:
    owner, measure = column.split("/", 1)
    estimator = list(program.estimators.values())[int(owner)]
    known = is_known(estimator) and is_known(program.innovations)
    return known and not measure.startswith("metric")


def _empty_group(design: Design, like: Piece) -> Group:
    moments, _, columns = like.arrays["tallies"].shape
    raw = like.arrays.get("raw")
    if raw is not None:
        _check_raw_size(design, raw.shape[2])
        raw = np.empty((design.n_processes, design.reps, raw.shape[2]), raw.dtype)
    return Group(like.layout, np.zeros((moments, design.n_processes, columns)), raw)


def _accumulate(
    design: Design, every: Iterable[Tile], work: Work, store: Checkpoint | None, progress: bool
) -> list[Group]:
    groups: list[Group] = []
    ahead, behind = itertools.tee(every)
    total = design.n_cells * design.reps
    with progress_bar(total, progress) as advance, work(ahead, store) as pieces:
        for tile, piece in zip(behind, pieces, strict=True):
            if store is not None and not piece.is_stored:
                store.store(tile, piece)
            tallies, raw = piece.arrays["tallies"], piece.arrays.get("raw")
            if tile.group == len(groups):
                groups.append(_empty_group(design, piece))
            group, rows = groups[tile.group], slice(tile.processes.start, tile.processes.stop)
            group.tallies[:, rows] = merge(group.tallies[:, rows], tallies)
            if group.raw is not None:
                group.raw[rows, tile.reps.start : tile.reps.stop] = raw
            advance(tile.size)
    return groups
