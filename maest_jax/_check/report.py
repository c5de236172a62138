"""Comparing the default device's results with the CPU's and with dense algebra, and the report."""

import operator
import os
import platform
from collections.abc import Callable, Iterator, Sequence
from importlib import metadata

import jax
import numpy as np

from .. import __version__
from .._estimators.result import Rows
from .._machinery.targets import CPU, cpu_devices, default_devices, target_of, tracing_for
from .._process.checks import one_of, whole_number
from .._running.devices import require_float64
from .cases import CASES, LENGTH, Case, Comparison, compare_likelihood
from .runs import BY_DENSE_ALGEBRA, Run, run_fit, run_pure, run_study

# The iterative estimators' own precision, and a tenth of a standard error.
_TOLERANCES = {"float64": 1e-6, "float32": 5e-3}
_ON_THE_CPU = 256  # series are compared with the CPU's result
_MOST_OTHER_ORDERS = 0.02  # rounding may tip a choice between nearly equal orders
_HOST_FUNCTIONS = {"fit": run_fit, "study": run_study}
_COLUMNS = {
    "function": 21,
    "dtype": 7,
    "buffers": 7,
    "devices": 7,
    "vs CPU": 6,
    "vs dense": 8,
    "µs a series": 11,
    "compiling, s": 12,
    "verdict": 7,
}
_HOW_TO_GET_A_GPU = "For an NVIDIA card install the extra `cuda`, or `cuda12` for an older one."


def check(
    names: Sequence[str] | None, series: int | None, require_gpu: bool, say: Callable[[str], None]
) -> bool:
    """Whether every case agrees with the CPU in float64, and with dense algebra."""
    every = [*CASES, *_HOST_FUNCTIONS]
    for name in names or ():
        one_of("--only", name, every)
    try:
        device = _default_device()
    except RuntimeError as error:
        say(f"JAX found no GPU, and could not start: {error}")
        return False
    if require_gpu and device.platform != "gpu":
        say(f"JAX found no GPU, only a {device.platform.upper()}. {_HOW_TO_GET_A_GPU}")
        return False
    require_float64(device)
    if series is None:
        series = _ON_THE_CPU if device.platform == "cpu" else 16_384
    whole_number("--series", series, BY_DENSE_ALGEBRA, 1 << 20)
    say(_describe(device, series))
    say(_line(list(_COLUMNS)) + "\n" + _line(["---"] * len(_COLUMNS)))
    failed = []
    for name in names or every:
        for row in _rows(name, device, series):
            say(_line([name, *row]))
            failed += [name] * (row[-1] != "ok" and name not in failed)
        jax.clear_caches()
    say("\n" + _conclusion(device, failed))
    return not failed


def _default_device() -> jax.Device:
    """JAX_PLATFORMS=cuda would leave no CPU to compare with, so we add it."""
    platforms = jax.config.values["jax_platforms"]
    if platforms and "cpu" not in platforms.split(","):
        jax.config.update("jax_platforms", f"{platforms},cpu")
    return default_devices()[0]


def _describe(device: jax.Device, series: int) -> str:
    def name(device: jax.Device) -> str:
        memory = target_of(device).memory
        size = f" ({memory / 1e9:.0f} GB)" if memory and device.platform != "cpu" else ""
        return f"{device.platform}:{device.id} {device.device_kind}{size}"

    versions = (f"{package} {metadata.version(package)}" for package in ("jax", "jaxlib", "numpy"))
    runtime = " ".join(device.client.platform_version.split())
    path = "a CPU's" if target_of(device).is_cpu else "an accelerator's"
    return (
        f"maest_jax {__version__}, {', '.join(versions)}\n"
        f"Python {platform.python_version()} on {platform.platform()}; runtime: {runtime}\n"
        f"XLA_FLAGS: {os.environ.get('XLA_FLAGS') or 'none'}\n"
        f"Devices: {', '.join(map(name, jax.local_devices()))}\n"
        f"Checking {name(device)}, by {path} code path, on {series:,} series of {LENGTH}; `fit` "
        "and `study` use all devices.\nErrors are the largest absolute ones.\n"
    )


def _conclusion(device: jax.Device, failed: list[str]) -> str:
    if device.platform != "cpu":
        return f"Failed: {', '.join(failed)}." if failed else "Everything agrees."
    verdict = f"Failed: {', '.join(failed)}." if failed else "The CPU agrees with dense algebra."
    return f"{verdict} No GPU was used, since JAX found none. {_HOW_TO_GET_A_GPU}"


def _rows(name: str, device: jax.Device, series: int) -> Iterator[list[str]]:
    try:
        if name in CASES:
            yield from _pure_rows(CASES[name], device, series)
        else:
            yield from _host_rows(_HOST_FUNCTIONS[name], device, series)
    except (jax.errors.JaxRuntimeError, MemoryError) as error:  # other cases may still tell more
        yield [*[""] * (len(_COLUMNS) - 2), f"ERROR: {str(error).splitlines()[0][:200]}"]


def _pure_rows(case: Case, device: jax.Device, series: int) -> Iterator[list[str]]:
    """A search is timed without command buffers too. The CPU's reference is in float64."""
    target = target_of(device)
    targets = [target]
    if case.is_search and target.loops_on_device:
        targets.append(target._replace(loops_on_device=False))
    reference = None
    if not target.is_cpu and cpu_devices():
        reference = run_pure(case, min(series, _ON_THE_CPU), "float64", cpu_devices()[0], CPU)
    for own in targets:
        for dtype in _TOLERANCES:
            run = run_pure(case, series, dtype, device, own)
            if target.is_cpu and dtype == "float64":
                reference = run
            yield _row(run, reference, case.compare, dtype, own.loops_on_device, 1)


def _host_rows(
    run_on: Callable[[int, str], Run], device: jax.Device, series: int
) -> Iterator[list[str]]:
    """A study's draws depend on its precision, so the CPU's reference has the same one."""
    target = target_of(device)
    for dtype in _TOLERANCES:
        run = run_on(series, dtype)
        reference = run if target.is_cpu else None
        if not target.is_cpu and cpu_devices():
            with jax.default_device(cpu_devices()[0]), tracing_for(CPU):
                reference = run_on(min(series, _ON_THE_CPU), dtype)
        devices = len(default_devices())
        yield _row(run, reference, compare_likelihood, dtype, target.loops_on_device, devices)


def _row(
    run: Run, reference: Run | None, compare: Comparison, dtype: str, buffers: bool, devices: int
) -> list[str]:
    from_cpu = 0.0 if reference is None else _between(run.fit, reference.fit)
    from_dense = _from_dense(compare, run)
    agrees = all(error <= _TOLERANCES[dtype] for error in (from_cpu, from_dense))
    return [
        dtype,
        "on" if buffers else "off",
        f"{run.devices} of {devices}",
        "no CPU" if reference is None else "itself" if reference is run else f"{from_cpu:.0e}",
        f"{from_dense:.0e}",
        f"{1e6 * run.seconds:.3g}",
        f"{run.compiling:.1f}",
        "ok" if agrees else "MISMATCH",
    ]


def _between(fit: Rows, reference: Rows) -> float:
    """Over the series whose statuses and selected orders agree, as nearly all must."""
    count = min(len(fit.status), len(reference.status))
    fit, reference = jax.tree.map(operator.itemgetter(slice(count)), (fit, reference))
    alike = np.ones(count, bool)
    for name in ("status", "p", "q", "ar_order"):
        if getattr(fit, name) is not None:
            alike &= getattr(fit, name) == getattr(reference, name)
    if np.mean(~alike) > _MOST_OTHER_ORDERS:
        return np.inf
    ours, theirs = (_estimates(result)[alike & reference.ok] for result in (fit, reference))
    return float(np.abs(ours - theirs).max()) if len(ours) else np.inf


def _estimates(fit: Rows) -> np.ndarray:
    fields = [fit.ar, fit.ma, fit.mean, fit.sigma2]
    fields += [] if fit.loglik is None else [fit.loglik / LENGTH]
    return np.hstack([field.reshape(len(field), -1) for field in fields])


def _from_dense(compare: Comparison, run: Run) -> float:
    errors = []
    for row, y in enumerate(run.series):
        one_fit = jax.tree.map(operator.itemgetter(row), run.fit)
        if not one_fit.ok or not np.isfinite(_estimates(run.fit)[row]).all():
            return np.inf
        ours, theirs = compare(y, one_fit)
        errors.append(np.abs(np.subtract(ours, theirs)).max(initial=0))
    return float(np.max(errors))


def _line(cells: Sequence[str]) -> str:
    return "| " + " | ".join(map(str.ljust, cells, _COLUMNS.values())) + " |"
