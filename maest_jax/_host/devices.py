"""Running compiled chunks on every core or device, in order and in bounded memory."""

import collections
import contextlib
import itertools
import os
import threading
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from tqdm.auto import tqdm

_MOST_EXECUTABLES = 64
_QUIET_SECONDS = 2.0  # before a progress bar appears

_executables: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
_compiling = threading.Lock()
_worker = threading.local()


def worker_count() -> int:
    """One thread for each device, and on a CPU at least one for each core: XLA runs a loop on one."""
    devices = jax.local_device_count()
    if jax.default_backend() != "cpu":
        return 2 * devices  # the second overlaps transfers with computation
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    return max(devices, cores)


def call(key: Hashable, function: Callable[..., Any], *args: Any, x64: bool = True) -> Any:
    """`function(*args)` on this thread's device, as NumPy. Equal keys must mean equal functions."""
    device = getattr(_worker, "device", None) or jax.local_devices()[0]
    with jax.enable_x64(x64):
        args = jax.device_put(args, device)
        leaves, structure = jax.tree.flatten(args)
        signature = key, device, x64, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        with _compiling:  # threads would otherwise each compile their own
            if signature not in _executables:
                _executables[signature] = jax.jit(function).lower(*args).compile()
                if len(_executables) > _MOST_EXECUTABLES:
                    _executables.popitem(last=False)
            _executables.move_to_end(signature)
            executable = _executables[signature]
        return jax.tree.map(np.asarray, executable(*args))


def in_order(
    submit: Callable[[Any], Any], tasks: Iterable[Any], ahead: Callable[[], int]
) -> Generator[Any, None, None]:
    """The results of futures in the order of their tasks, with at most `ahead()` outstanding."""
    waiting: collections.deque[Any] = collections.deque()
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
def parallel_map(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Iterator[Any]]:
    """`map` on threads that are spread over the local devices."""
    devices, workers = itertools.cycle(jax.local_devices()), worker_count()
    pool = ThreadPoolExecutor(
        workers, "maest_jax", lambda: setattr(_worker, "device", next(devices))
    )
    try:
        yield in_order(lambda task: pool.submit(function, task), tasks, lambda: 3 * workers)
    finally:
        pool.shutdown(cancel_futures=True)


def progress_bar(total: int, progress: bool) -> Any:
    return tqdm(
        total=total,
        unit=" series",
        unit_scale=True,
        delay=_QUIET_SECONDS,
        disable=not progress,
        leave=False,
    )
