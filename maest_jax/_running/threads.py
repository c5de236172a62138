"""Work on other threads, which Ctrl-C can leave behind.

Neither XLA's compiler nor a running program can be stopped, and Python handles a signal only once
its main thread is back from them. So the main thread only waits. After an interrupt, each thread
finishes the step that it is in, unseen, and starts no other.
"""

import collections
import contextlib
import queue
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, wait
from typing import Any, Protocol, TypeVar

from .exiting import leave_behind

Task = TypeVar("Task")
Outcome = TypeVar("Outcome", covariant=True)

_LOOK_SECONDS = 0.1

_this_thread = threading.local()


class Pending(Protocol[Outcome]):
    """What a thread's future and a cluster's have in common."""

    def result(self) -> Outcome: ...

    def cancel(self) -> object: ...


Promise = TypeVar("Promise", bound=Pending[Any])


def _stop_signals() -> tuple[threading.Event, ...]:
    """Of this thread's pool, and of each pool that is waiting for it."""
    return getattr(_this_thread, "stop_signals", ())


def stop_if_unwanted() -> None:
    """Ends this thread's task if nobody is waiting for it any more."""
    if any(stop.is_set() for stop in _stop_signals()):
        raise CancelledError


@contextlib.contextmanager
def _noting_interrupts() -> Iterator[list[int]]:
    """Python drops an interrupt that arrives in a finaliser, or in JAX's hook on the collector."""
    noted: list[int] = []

    def note(number: int, _: object) -> None:
        noted.append(number)
        raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield noted
        return
    try:
        signal.signal(signal.SIGINT, note)
        yield noted
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def wait_for(future: Future[Outcome], meanwhile: Callable[[], None] = lambda: None) -> Outcome:
    """Its result. The wait is in short spells, since not every interrupt ends one."""
    try:
        with _noting_interrupts() as interrupts:
            while not interrupts and not wait([future], _LOOK_SECONDS).done:
                stop_if_unwanted()
                meanwhile()
        if interrupts:
            raise KeyboardInterrupt
        return future.result()
    except BaseException:
        future.cancel()
        raise


def in_order(
    submit: Callable[[Task], Promise],
    tasks: Iterable[Task],
    ahead: Callable[[], int],
    result_of: Callable[[Promise], Outcome],
) -> Generator[Outcome, None, None]:
    """The results of futures in the order of their tasks, with at most `ahead()` outstanding."""
    waiting: collections.deque[Promise] = collections.deque()
    try:
        for task in tasks:
            waiting.append(submit(task))
            if len(waiting) >= ahead():
                yield result_of(waiting.popleft())
        while waiting:
            yield result_of(waiting.popleft())
    finally:
        for future in waiting:
            future.cancel()


@contextlib.contextmanager
def thread_map(
    function: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    workers: int,
) -> Iterator[Iterator[Outcome]]:
    """`map` on threads.

    They are daemons: Python would not exit before those of a `ThreadPoolExecutor` had ended.
    """
    jobs: queue.SimpleQueue[tuple[Future[Any], Task] | None] = queue.SimpleQueue()
    threads: list[threading.Thread] = []
    stop = threading.Event()
    stop_signals = *_stop_signals(), stop

    def serve() -> None:
        _this_thread.stop_signals = stop_signals
        for future, task in iter(jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    stop_if_unwanted()
                    future.set_result(function(task))
                except BaseException as error:
                    future.set_exception(error)

    def submit(task: Task) -> Future[Any]:
        future: Future[Any] = Future()
        jobs.put((future, task))
        if len(threads) < workers:
            threads.append(threading.Thread(target=serve, name="maest_jax", daemon=True))
            threads[-1].start()
        return future

    def dismiss() -> None:
        stop.set()
        for _ in threads:
            jobs.put(None)

    try:
        try:
            yield in_order(submit, tasks, lambda: 3 * workers, wait_for)
        except Exception:
            dismiss()
            _join(threads)
            raise
        dismiss()
        _join(threads)
    except KeyboardInterrupt:
        leave_behind(threads)
        raise
    finally:
        dismiss()


def _join(threads: list[threading.Thread]) -> None:
    for thread in threads:
        while thread.is_alive():
            thread.join(_LOOK_SECONDS)
