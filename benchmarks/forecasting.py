"""`auto` beside R's auto.arima and statsforecast's AutoARIMA, on the half that it was not tuned on.

The peers take most of an hour, so their forecasts are kept in output/; delete them to start afresh.
"""

import os
import pickle
import tempfile
from functools import partial
from pathlib import Path

import jax
import numpy as np

import maest_jax as mx

from . import forecasters
from .forecasters import Forecaster, Task, peers, score, tasks
from .measure import once, table, timed
from .processes import run_python

FREQUENCIES = {"yearly": (1, 1), "quarterly": (4, 1), "monthly": (12, 4)}  # period, sampling step
RACE, SLOW_PEER_SAMPLE = 100, 10

_SCRIPT = """
import pickle, sys
from benchmarks import forecasters
rows = pickle.load(open(sys.argv[1], "rb"))
pickle.dump(getattr(forecasters, sys.argv[2])(rows, 12, 24), open(sys.argv[3], "wb"))
"""


def forecasts(forecaster: Forecaster, own: list[Task]) -> np.ndarray:
    return forecaster(
        [task.past for task in own], own[0].period, max(len(task.future) for task in own)
    )


def kept(name: str, forecaster: Forecaster, own: list[Task]) -> np.ndarray:
    path = Path("output", f"{name}-{own[0].period}.npy")
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        np.save(path, forecasts(forecaster, own))
    return np.load(path)


def accuracy() -> None:
    scores = {}
    for frequency, (period, step) in FREQUENCIES.items():
        own = tasks(1, period)[::step]
        made = [
            forecasts(forecasters.maest_jax, own),
            *(kept(*peer, own) for peer in peers().items()),
        ]
        scores[frequency] = np.stack([score(own, each) for each in made], axis=1)
    scores["all"], rows = np.concatenate(list(scores.values())), []
    for frequency, own in scores.items():
        means = own.mean(axis=0)
        better = 1 + np.argmin(means[1:, 0])
        gains = (own[:, better, 0] - own[:, 0, 0]) / means[better, 0]
        gain = f"{gains.mean():.1%} ± {gains.std() / np.sqrt(len(gains)):.1%}"
        rows.append(
            [
                frequency,
                len(own),
                *(f"{mase:.3f}, {coverage:.1%}" for mase, coverage in means),
                gain,
            ]
        )
    table(
        "Mean MASE, and the coverage of 95% intervals",
        ["", "series", "`auto`", *peers(), "our gain on the better, ± its standard error"],
        rows,
    )


def recognition() -> None:
    rows = []
    for name, ma in (("white noise", []), ("MA(1) of 0.5", [0.5])):
        y = np.asarray(mx.simulate(jax.random.key(1), 100, ma=ma, shape=2000))
        selected = (
            mx.select(y[:500], d=0, screen=screen, progress=False) for screen in (False, True)
        )
        shares = (
            np.all(own.order == [0, 0, len(ma)], axis=1).mean()
            for own in (mx.auto(y, progress=False), *selected)
        )
        rows.append([name, *(f"{share:.1%}" for share in shares)])
    table(
        "The true order is chosen, T = 100",
        ["", "`auto`, d chosen too", "`select`, d = 0", "with `screen`"],
        rows,
    )


def speed() -> None:
    every = tasks(1, 12)
    own = [every[place] for place in np.linspace(0, len(every) - 1, RACE).astype(int)]
    rows, cells = [task.past for task in own], []
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MAEST_JAX_CACHE"], data, output = (
            folder,
            Path(folder, "rows"),
            Path(folder, "made"),
        )
        runs = [("maest_jax", "an empty cache", 1), ("maest_jax", "a filled cache", 1)]
        runs += [
            (name, "", RACE // SLOW_PEER_SAMPLE if name == "statsforecast" else 1)
            for name in peers()
        ]
        for name, state, step in runs:
            data.write_bytes(pickle.dumps(rows[::step]))
            seconds = once(
                partial(run_python, "-c", _SCRIPT, str(data), name, str(output), cores=1)
            )[1]
            mase = score(own[::step], pickle.loads(output.read_bytes()))[:, 0].mean()
            cells.append(
                [
                    f"{name}, {state}".strip(", "),
                    len(own[::step]),
                    seconds,
                    seconds / len(own[::step]),
                    mase,
                ]
            )
        ours = timed(partial(forecasters.maest_jax, rows, 12, 24), repeats=2)
    cells.append(
        [
            "maest_jax, once compiled",
            RACE,
            ours.seconds,
            ours.seconds / RACE,
            score(own, ours.result)[:, 0].mean(),
        ]
    )
    table(
        "Monthly series to forecasts: whole processes, but for the last",
        ["", "series", "s", "s a series", "MASE"],
        cells,
    )


if __name__ == "__main__":
    speed()
    accuracy()
    recognition()
