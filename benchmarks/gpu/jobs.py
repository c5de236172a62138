"""Calls of host functions, and the programs that they really run: padded, and cut for a card."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import maest_jax as mx
from maest_jax._machinery.targets import Target, tracing_for
from maest_jax._running import executables, traced, workforce
from maest_jax._study import running

from .programs import LENGTH, SERIES


def _fit(count: int, length: int, *orders: tuple[int, ...], dtype: str, **options: Any) -> None:
    """The series have ten different lengths."""
    y = np.random.default_rng(0).standard_normal((count, length))
    ragged = [row[number % 10 :] for number, row in enumerate(y)]
    mx.fit(ragged, *orders, **options, dtype=dtype, progress=False)


def _study(names: list[str], dtype: str, **design: Any) -> None:
    estimators = {name: partial(getattr(mx, name), q=2) for name in names}
    mx.study(estimators, **design, dtype=dtype, progress=False)


JOBS = {
    "fit_one": partial(_fit, 1, 100, (0, 1, 1)),
    "fit_short": partial(_fit, 200, 60, (0, 0, 1)),
    "fit_ragged": partial(_fit, 2 * SERIES, LENGTH, (0, 0, 2)),
    "fit_airline": partial(_fit, 2 * SERIES, LENGTH, (0, 1, 1), (0, 1, 1, 12)),
    "fit_durbin": partial(_fit, 2 * SERIES, LENGTH, (0, 0, 2), method="durbin"),
    "study_padded": partial(_study, ["durbin", "mle"], ma=[0.5, 0.3], n_obs=[100, 50], reps=30_000),
    # It is larger than any card.
    "study": partial(
        _study,
        ["durbin", "restricted", "mle"],
        ma=mx.grid([-0.5, 0, 0.5], [-0.3, 0.3]),
        n_obs=LENGTH,
        reps=10_000_000,
    ),
}


class _FirstPartDone(Exception):
    """The job's first chunk or tile has been seen."""


def first_part(job: Callable[[], None], target: Target, run: Callable[[Any, Any], Any]) -> int:
    """Call `run(function, arguments)` for each program of the job's first chunk or tile.

    Returns the number of its series.
    """
    sizes = []
    run_task = running.run_task

    @contextlib.contextmanager
    def first_only(work: Any, parts: Any, *_: Any) -> Iterator[None]:
        part = next(iter(parts))
        sizes.append(getattr(part, "height", None) or part.size)
        work(part)
        raise _FirstPartDone
        yield

    def without_a_probe(task: Any) -> Any:
        return run_task(task._replace(tile=task.tile._replace(leads=False)))

    replacements = [
        (executables, "_call_here", lambda key, function, arguments, *_: run(function, arguments)),
        (traced, "_lowered", lambda function, columns: function),
        (traced, "_digest", lambda lowered, unique: unique),
        (workforce, "device_map", first_only),
        (running, "run_task", without_a_probe),
    ]
    with contextlib.ExitStack() as patches, tracing_for(target):
        for replacement in replacements:
            patches.enter_context(mock.patch.object(*replacement))
        with contextlib.suppress(_FirstPartDone):
            job()
    return sizes[0]
