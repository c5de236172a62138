"""Running compiled chunks on every core or device, in order and in bounded memory."""

import collections
import contextlib
import itertools
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Protocol, TypeVar

import jax

from .._machinery.targets import default_devices
from .limits import cpu_workers

if TYPE_CHECKING:
    from distributed import Client

Task = TypeVar("Task")
Outcome = TypeVar("Outcome", covariant=True)

THREADS_AN_ACCELERATOR = 2  # the second overlaps transfers with computation
_MOST_WAITING_THREADS = 512

_worker = threading.local()


class Pending(Protocol[Outcome]):
    """What a thread's future and a cluster's have in common."""

    def result(self) -> Outcome: ...

    def cancel(self) -> object: ...


def worker_count() -> int:
    """Threads for every device, and on a CPU for every core: XLA runs a loop on one."""
    if (executor := current_executor()) is not None:  # they only prepare chunks, and wait
        return min(2 * max(sum(executor.nthreads().values()), 1), _MOST_WAITING_THREADS)
    devices = default_devices()
    if devices[0].platform != "cpu":
        return THREADS_AN_ACCELERATOR * len(devices)
    return max(len(devices), cpu_workers())


def current_device() -> jax.Device:
    return getattr(_worker, "device", None) or default_devices()[0]


def current_executor() -> "Client | None":
    return getattr(_worker, "executor", None)


def check_executor(executor: object) -> None:
    if executor is not None and not hasattr(executor, "nthreads"):
        raise ValueError(
            f"`executor` must be a dask.distributed.Client, not {type(executor).__name__}."
        )


@contextlib.contextmanager
def running_on(executor: "Client | None") -> Iterator[None]:
    """Send this thread's compiled work to a Dask client; with None, where it goes now."""
    check_executor(executor)
    before = current_executor()
    _worker.executor = before if executor is None else executor
    try:
        yield
    finally:
        _worker.executor = before


def in_order(
    submit: Callable[[Task], Pending[Outcome]], tasks: Iterable[Task], ahead: Callable[[], int]
) -> Generator[Outcome, None, None]:
    """The results of futures in the order of their tasks, with at most `ahead()` outstanding."""
    waiting: collections.deque[Pending[Outcome]] = collections.deque()
    try:
        for task in tasks:
            waiting.append(submit(task))
            if len(waiting) >= ahead():
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


@contextlib.contextmanager
def parallel_map(
    function: Callable[[Task], Outcome], tasks: Iterable[Task]
) -> Iterator[Iterator[Outcome]]:
    """`map` on threads that are spread over the default devices."""
    devices, workers = itertools.cycle(default_devices()), worker_count()
    executor = current_executor()

    def begin() -> None:
        _worker.device, _worker.executor = next(devices), executor

    pool = ThreadPoolExecutor(workers, "maest_jax", begin)
    try:
        yield in_order(lambda task: pool.submit(function, task), tasks, lambda: 3 * workers)
    finally:
        pool.shutdown(cancel_futures=True)
