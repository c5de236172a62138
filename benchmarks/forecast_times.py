"""The time from 100 monthly series to their forecasts, for `auto` and its peers."""

import os
import pickle
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from . import forecasters
from .forecasters import LABELS, Task, peers, score, tasks
from .measure import once, timed
from .page import Row, table_for_this_jax
from .processes import run_python

COUNT = 100
SLOW_PEER_SAMPLE = 10

_SCRIPT = """
import pickle, sys
from benchmarks import forecasters
rows = pickle.load(open(sys.argv[1], "rb"))
pickle.dump(getattr(forecasters, sys.argv[2])(rows, 12, 24), open(sys.argv[3], "wb"))
"""


def timing(name: str, chosen: list[Task], made: np.ndarray, seconds: float) -> Row:
    times = {"s": seconds, "s a series": seconds / len(chosen)}
    return {"": name, "series": len(chosen), **times, "MASE": score(chosen, made)[:, 0].mean()}


def whole_process(name: str, chosen: list[Task], folder: str, state: str = "") -> Row:
    data = Path(folder, "rows")
    output = Path(folder, "made")
    data.write_bytes(pickle.dumps([task.past for task in chosen]))
    _, seconds = once(partial(run_python, "-c", _SCRIPT, str(data), name, str(output), cores=1))
    return timing(LABELS[name] + state, chosen, pickle.loads(output.read_bytes()), seconds)


def main() -> None:
    every = tasks(1, 12)
    chosen = [every[place] for place in np.linspace(0, len(every) - 1, COUNT).astype(int)]
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MAEST_JAX_CACHE"] = folder
        states = ", an empty cache", ", a filled cache"
        rows = [whole_process("maest_jax", chosen, folder, state) for state in states]
        for name in peers():
            step = COUNT // SLOW_PEER_SAMPLE if name == "statsforecast" else 1
            rows.append(whole_process(name, chosen[::step], folder))
        ours = timed(
            partial(forecasters.maest_jax, [task.past for task in chosen], 12, 24), repeats=2
        )
    rows.append(timing("`auto`, once compiled", chosen, ours.result, ours.seconds))
    table_for_this_jax("times of the forecasts", rows)


if __name__ == "__main__":
    main()
