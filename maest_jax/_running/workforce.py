"""The threads and devices that will do a job: this machine's, or those of a cluster's workers."""

import contextlib
import weakref
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from .._machinery.targets import Target, stand_in, tracing_for
from .clusters import cluster_threads, current_executor, running_on, wait_on_cluster
from .devices import Workforce, device_map, local_workforce, smallest_of
from .threads import Outcome, Task

if TYPE_CHECKING:
    from distributed import Client

_MOST_WAITING_THREADS = 512

# Each worker is asked once. It is known by its address, and by the path that its CPU takes.
_Answers = dict[tuple[str | None, Target | None], Workforce]
_answers: "weakref.WeakKeyDictionary[Client, _Answers]" = weakref.WeakKeyDictionary()


def workforce(executor: "Client | None") -> Workforce:
    """A cluster's is that of the workers that it has now, or else of the first to join."""
    if executor is None:
        return local_workforce()
    path = stand_in()
    answers = _answers.setdefault(executor, {})
    workers: dict[str | None, int] = executor.nthreads() or {None: 1}
    ask = partial(executor.submit, partial(_describe, path), pure=False)
    asked = {
        address: ask(workers=[address], allow_other_workers=True) if address else ask()
        for address in workers
        if address is None or (address, path) not in answers
    }
    for address, future in asked.items():
        answers[address, path] = wait_on_cluster(executor, future)
    each = {address: answers[address, path] for address in workers}
    # A CPU's thread counts twice, so that its next task is on the way while it works.
    threads = (
        2 * workers[name] if one.target.is_cpu else one.threads for name, one in each.items()
    )
    return Workforce(sum(threads), smallest_of(one.target for one in each.values()))


def _describe(path: Target | None) -> Workforce:
    with tracing_for(path):
        return local_workforce()


def parallel_map(
    function: Callable[[Task], Outcome], tasks: Iterable[Task]
) -> contextlib.AbstractContextManager[Iterator[Outcome]]:
    """`map` on all local devices. With a cluster, the threads only prepare chunks and wait."""
    executor = current_executor()
    if executor is None:
        return device_map(function, tasks, local_workforce().threads)

    def run(task: Task) -> Outcome:
        with running_on(executor):
            return function(task)

    return device_map(run, tasks, min(2 * max(cluster_threads(executor), 1), _MOST_WAITING_THREADS))
