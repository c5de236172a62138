"""Sending work to a Dask cluster."""

import contextlib
import itertools
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING

import jax

from .._machinery.targets import Target, default_devices, stand_in, tracing_for
from .devices import on_least_busy
from .threads import Outcome, Pending, wait_for

if TYPE_CHECKING:
    from distributed import Client

# `wait_for` wakes ten times a second. Every so many times, we ask if the cluster has workers.
_LOOKS_BETWEEN_QUESTIONS = 15
USE_DASK = (
    "The processes of jax.distributed do not share a study. To spread one over several nodes, "
    "start a Dask worker for each card, and call `study` once, with `executor=client`."
)

_this_thread = threading.local()


def current_executor() -> "Client | None":
    return getattr(_this_thread, "executor", None)


def check_executor(executor: object) -> None:
    if executor is not None and not hasattr(executor, "nthreads"):
        raise ValueError(
            f"`executor` must be a dask.distributed.Client, not {type(executor).__name__}."
        )


def is_one_of_many() -> bool:
    """Whether this process is one of several that `jax.distributed` has joined."""
    return jax.distributed.is_initialized() and jax.process_count() > 1


def warn_if_one_of_many() -> None:
    """It is no error, since each process may have a study of its own."""
    if is_one_of_many():
        warnings.warn(f"This process runs the whole study by itself. {USE_DASK}", stacklevel=3)


@contextlib.contextmanager
def running_on(executor: "Client | None") -> Iterator[None]:
    """Send this thread's compiled work to a Dask client; with None, where it goes now."""
    check_executor(executor)
    before = current_executor()
    _this_thread.executor = before if executor is None else executor
    try:
        yield
    finally:
        _this_thread.executor = before


def cluster_threads(executor: "Client") -> int:
    return int(sum(executor.nthreads().values()))


def submit(executor: "Client", work: Callable[[], Outcome]) -> Pending[Outcome]:
    future: Pending[Outcome] = executor.submit(partial(_on_a_worker, work, stand_in()), pure=False)
    return future


def _on_a_worker(work: Callable[[], Outcome], path: Target | None) -> Outcome:
    with tracing_for(path), on_least_busy(default_devices()):
        return work()


def wait_on_cluster(executor: "Client", future: Pending[Outcome]) -> Outcome:
    """A cluster without workers is no error, since a queue may yet start them."""
    looks = itertools.count(1)
    has_warned = False

    def warn_if_empty() -> None:
        nonlocal has_warned
        is_due = next(looks) % _LOOKS_BETWEEN_QUESTIONS == 0 and not has_warned
        if is_due and cluster_threads(executor) == 0:
            has_warned = True
            message = "The Dask cluster has no workers. Waiting for one to join; Ctrl-C stops."
            warnings.warn(message, RuntimeWarning, stacklevel=1)

    try:
        return wait_for(_fetched_by_a_thread(future), warn_if_empty)
    except BaseException:
        future.cancel()
        raise


def _fetched_by_a_thread(remote: Pending[Outcome]) -> Future[Outcome]:
    """Dask's own timeout is unsafe: it cancels a transfer that other waiting threads share."""
    local: Future[Outcome] = Future()
    local.set_running_or_notify_cancel()

    def fetch() -> None:
        try:
            local.set_result(remote.result())
        except BaseException as error:
            local.set_exception(error)

    threading.Thread(target=fetch, name="maest_jax", daemon=True).start()
    return local
