"""`auto` beside R's auto.arima and statsforecast's AutoARIMA, on the half that it was not tuned on.

The peers take many minutes, so their forecasts are kept in output/; delete them to start afresh.
"""

from functools import partial
from pathlib import Path

import jax
import numpy as np

import maest_jax as mx

from . import forecasters
from .forecasters import LABELS, Forecaster, Task, peers, score, tasks
from .page import Row, table

FREQUENCIES = {"yearly": (1, 1), "quarterly": (4, 1), "monthly": (12, 4)}  # period, sampling step


def forecasts(forecaster: Forecaster, chosen: list[Task]) -> np.ndarray:
    steps = max(len(task.future) for task in chosen)
    return forecaster([task.past for task in chosen], chosen[0].period, steps)


def kept(name: str, forecaster: Forecaster, chosen: list[Task]) -> np.ndarray:
    path = Path("output", f"{name}-{chosen[0].period}.npy")
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        np.save(path, forecasts(forecaster, chosen))
    return np.load(path)


def accuracy() -> None:
    scores = {}
    for frequency, (period, step) in FREQUENCIES.items():
        chosen = tasks(1, period)[::step]
        made = [forecasts(forecasters.maest_jax, chosen)]
        made += [kept(*peer, chosen) for peer in peers().items()]
        scores[frequency] = np.stack([score(chosen, each) for each in made], axis=1)
    scores["all"] = np.concatenate(list(scores.values()))
    rows = []
    for frequency, chosen in scores.items():
        means = chosen.mean(axis=0)
        better = 1 + np.argmin(means[1:, 0])
        gains = (chosen[:, better, 0] - chosen[:, 0, 0]) / means[better, 0]
        gain = f"{gains.mean():.1%} ± {gains.std() / np.sqrt(len(gains)):.1%}"
        both = zip(["maest_jax", *peers()], means, strict=True)
        cells = {LABELS[name]: f"{mase:.3f}, {coverage:.1%}" for name, (mase, coverage) in both}
        rows.append({"": frequency, "series": len(chosen), **cells, "our gain on the better": gain})
    table("forecasts", rows)


def recognition(name: str, ma: list[float]) -> Row:
    def share(result: mx.Result) -> str:
        return f"{np.all(result.order == [0, 0, len(ma)], axis=1).mean():.1%}"

    y = np.asarray(mx.simulate(jax.random.key(1), 100, ma=ma, shape=2000))
    select = partial(mx.select, y[:500], d=0, progress=False)
    return {
        "": name,
        "`auto`, d chosen too": share(mx.auto(y, progress=False)),
        "`select`, d = 0": share(select()),
        "with `screen`": share(select(screen=True)),
    }


if __name__ == "__main__":
    accuracy()
    table("recognition", [recognition("white noise", []), recognition("MA(1) of 0.5", [0.5])])
