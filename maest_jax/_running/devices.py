"""Running compiled chunks on every core or device, in order and in bounded memory."""

import collections
import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import jax

from .._machinery.forks import refuse_if_forked
from .._machinery.targets import Target, chosen_target, default_devices, target_of, tracing_for
from .limits import cpu_workers
from .threads import Outcome, Task, thread_map

THREADS_AN_ACCELERATOR = 2  # the second overlaps transfers with computation
_WITHOUT_FLOAT64 = "tpu", "metal", "mps"

_tasks_of: collections.Counter[jax.Device] = collections.Counter()
_counting = threading.Lock()


class Workforce(NamedTuple):
    """What a job is cut up for."""

    threads: int  # that run programs side by side
    target: Target  # of the device that holds least


def local_workforce() -> Workforce:
    """Threads for every device, and on a CPU for every core: XLA runs a loop on one."""
    devices = default_devices()
    smallest = smallest_of(map(target_of, devices))
    if smallest.is_cpu:
        return Workforce(max(len(devices), cpu_workers()), smallest)
    return Workforce(THREADS_AN_ACCELERATOR * len(devices), smallest)


def smallest_of(targets: Iterable[Target]) -> Target:
    return min(targets, key=lambda target: (not target.is_cpu, target.memory))


def current_device() -> jax.Device:
    return default_devices()[0]


@contextlib.contextmanager
def on_least_busy(devices: Sequence[jax.Device]) -> Iterator[None]:
    """Make the device that has the fewest tasks this thread's default, for one task."""
    with _counting:
        device = min(devices, key=_tasks_of.__getitem__)
        _tasks_of[device] += 1
    try:
        with jax.default_device(device):
            yield
    finally:
        with _counting:
            _tasks_of[device] -= 1


def has_float64(device: jax.Device) -> bool:
    return device.platform.lower() not in _WITHOUT_FLOAT64


def require_float64(device: jax.Device) -> None:
    if not has_float64(device):
        raise ValueError(
            f"This call computes in float64, which a {device.platform.upper()} device lacks. Run "
            "it on the CPU, inside `with jax.default_device('cpu'):` or with JAX_PLATFORMS=cpu. "
            "The pure functions run here in float32, as do `fit` and `study` with dtype='float32'."
        )


def device_map(
    function: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    threads: int,
    devices: Sequence[jax.Device] | None = None,
) -> contextlib.AbstractContextManager[Iterator[Outcome]]:
    """`map` on threads that are spread over these devices, or the default ones."""
    refuse_if_forked()
    devices = devices or default_devices()
    chosen = chosen_target()

    def run(task: Task) -> Outcome:
        with tracing_for(chosen), on_least_busy(devices):
            return function(task)

    return thread_map(run, tasks, threads)


def interruptibly(work: Callable[[], Outcome]) -> Outcome:
    """`work()`, for which the main thread only waits, so that it still sees Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    with device_map(lambda _: work(), [None], 1, [current_device()]) as outcomes:
        return next(outcomes)
