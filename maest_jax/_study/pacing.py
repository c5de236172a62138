"""Sizing an accelerator's tiles so that a checkpoint gains some about every minute.

Memory says nothing of time: a tile that fills a large card may take a second, or an hour. So a
small trial tile is timed first.
"""

import math
import time

from .._running.devices import THREADS_AN_ACCELERATOR
from .tiles import Task, run_task

# A card works on several tiles at once, and each then takes that many times as long.
_TILE_SECONDS = 60 / THREADS_AN_ACCELERATOR


def seconds_a_series(task: Task) -> float:
    """The first run compiles, so the second is timed."""
    run_task(task)
    began = time.perf_counter()
    run_task(task._replace(tile=task.tile._replace(leads=False)))
    return (time.perf_counter() - began) / task.tile.size


def paced(size: int, seconds: float) -> int:
    """Halving gives few sizes, so a study that is run again mostly finds its programs stored."""
    while size > 1 and size * seconds > _TILE_SECONDS:
        size = math.ceil(size / 2)
    return size
