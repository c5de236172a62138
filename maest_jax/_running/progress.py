"""The progress line, which also says when a wait is for the compiler."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

from tqdm.auto import tqdm

_QUIET_SECONDS = 2.0  # before anything appears
_LOOK_SECONDS = 0.5

_compiling_since: dict[object, float] = {}


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    token = object()
    _compiling_since[token] = time.monotonic()
    try:
        yield
    finally:
        del _compiling_since[token]


@contextlib.contextmanager
def progress_bar(total: int, progress: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function that counts finished series."""
    if not progress:
        yield lambda count: None
        return
    style = {"unit": " series", "unit_scale": total >= 10_000, "leave": False, "miniters": 0}
    with tqdm(total=total, delay=_QUIET_SECONDS, **style) as bar:
        done = threading.Event()
        watcher = threading.Thread(target=_watch, args=(bar, done), daemon=True)
        watcher.start()

        def advance(count: int) -> None:
            if count < total:  # a job of one chunk has nothing to show
                with bar.get_lock():
                    bar.update(count)

        try:
            yield advance
        finally:
            done.set()
            watcher.join()


def _watch(bar: tqdm, done: threading.Event) -> None:
    while not done.wait(_LOOK_SECONDS):
        now = time.monotonic()
        waiting = now - min(_compiling_since.copy().values(), default=now) > _QUIET_SECONDS
        if waiting or bar.desc:
            with bar.get_lock():
                bar.set_description_str("compiling" if waiting else "", refresh=False)
                bar.update(0)
