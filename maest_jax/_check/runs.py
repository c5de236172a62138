"""Running what is checked, and timing it: a pure function, `fit` or a study."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from .._estimators.mle import mle
from .._estimators.result import Fit, Rows, Status
from .._machinery.compiling import compiler_options
from .._machinery.targets import Target, tracing_for
from .._results.fitting import fit
from .._running.devices import interruptibly, local_workforce
from .._running.executables import seconds_by_device
from .._study.run import study
from .cases import LENGTH, MA, Case, draw

# Dense algebra checks this many series.
BY_DENSE_ALGEBRA = 4
# `fit` makes no chunk of fewer series, so fewer would leave a device idle.
_LEAST_SHARE = 16

_Outcome = TypeVar("_Outcome")


class Run(NamedTuple):
    series: list[np.ndarray]  # the first few
    fit: Rows
    seconds: float  # for one series, once compiled
    compiling: float
    devices: int  # that did some of the work


def run_pure(case: Case, count: int, dtype: str, device: jax.Device, target: Target) -> Run:
    y = draw(count, case.is_vector)

    def run() -> Run:
        with jax.enable_x64(dtype == "float64"), tracing_for(target):
            series = jax.device_put(y.astype(dtype), device)
            lower = jax.jit(case.function).lower
            compiled, compiling = _timed(lambda: lower(series).compile(compiler_options()))
            runs = [_timed(lambda: jax.block_until_ready(compiled(series))) for _ in range(3)]
            found = jax.tree.map(np.asarray, runs[0][0])
        best = min(seconds for _, seconds in runs)
        return Run(list(y[:BY_DENSE_ALGEBRA]), found, best / count, compiling, 1)

    return interruptibly(run)


def run_fit(count: int, dtype: str) -> Run:
    """The first series is shorter, so the padded program runs, as for most real panels."""
    series = list(draw(_for_every_thread(count), is_vector=False))
    series[0] = series[0][: LENGTH // 2]

    def work() -> Rows:
        result = fit(series, (0, 0, len(MA)), progress=False, dtype=dtype)
        return result.to_fit().replace(loglik=result.loglik)

    return _run_twice(work, len(series))._replace(series=series[:BY_DENSE_ALGEBRA])


def run_study(count: int, dtype: str) -> Run:
    """It has two sample sizes, which share a padded program. The longer one is checked."""
    reps = _for_every_thread(count)
    studies = []

    def work() -> Rows:
        studies.append(
            study(
                {"mle": _estimates},
                ma=MA,
                n_obs=[LENGTH, LENGTH // 2],
                reps=reps,
                dtype=dtype,
                keep_estimates=True,
                chunk_size=math.ceil(reps / local_workforce().threads),
                progress=False,
            )
        )
        kept = studies[-1].estimates("mle").query("cell == 0").drop(columns="status")
        ma = kept.filter(like="ma[").to_numpy()
        fields = {name: kept[name].to_numpy() for name in ("mean", "sigma2", "loglik")}
        status: Any = np.where(np.isfinite(ma).all(axis=1), Status.OK, Status.NONFINITE)
        return Fit(ar=ma[:, :0], ma=ma, status=status, **fields)

    run = _run_twice(work, 2 * reps)
    return run._replace(series=[studies[0].series(0, rep) for rep in range(BY_DENSE_ALGEBRA)])


def _estimates(y: Array) -> dict[str, Array | None]:
    found = mle(y, q=len(MA))
    return {"ma": found.ma, "mean": found.mean, "sigma2": found.sigma2, "loglik": found.loglik}


def _for_every_thread(count: int) -> int:
    return max(count, _LEAST_SHARE * local_workforce().threads)


def _run_twice(work: Callable[[], Rows], count: int) -> Run:
    """A host function compiles by itself, so that time is what its first call takes longer."""
    with _noting_devices() as devices:
        _, first = _timed(work)
        found, second = _timed(work)
    return Run([], found, second / count, max(first - second, 0), len(devices))


@contextlib.contextmanager
def _noting_devices() -> Iterator[list[jax.Device]]:
    before = seconds_by_device()
    devices: list[jax.Device] = []
    yield devices
    devices += (device for device, spent in seconds_by_device().items() if spent != before[device])


def _timed(work: Callable[[], _Outcome]) -> tuple[_Outcome, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began
