"""One study at a time in a checkpoint's folder."""

import contextlib
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import filelock

from .._running.clusters import USE_DASK, is_one_of_many

_LOCK = ".maest.lock"


@contextlib.contextmanager
def claim(checkpoint: str | os.PathLike[str]) -> Iterator[Path]:
    """The lock is the system's, so it ends with its owner, however that ends."""
    if re.match(r"\w\w+://", os.fspath(checkpoint)):
        raise ValueError(f"`checkpoint` must be a folder on this machine, not {checkpoint!r}.")
    folder = Path(checkpoint)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"`checkpoint` must be a folder, but {folder} is a file.")
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with _locked(folder):
            yield folder
    finally:
        if is_new:  # a call that fails at once leaves nothing behind
            with contextlib.suppress(OSError):
                folder.rmdir()


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """A file that only marks the folder would outlive a killed study, and bar its resumption.

    So without the system's locks there is no claim. Two studies could then repeat each other's
    work, but not mix it: each piece is written whole, and says whose it is.
    """
    if not _has_locks(folder):
        yield
        return
    lock = filelock.FileLock(folder / _LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        advice = USE_DASK if is_one_of_many() else "Wait for it to end, or use another folder."
        raise ValueError(f"Another study is running in {folder}. {advice}") from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            (folder / _LOCK).unlink()
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Some clusters' file systems have none, and each says so with another error."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as trial:
        try:
            fcntl.flock(trial.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
