"""Writes what a release saves of its results. Run it once for each format, into a new folder."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import maest_jax as mx

FUTURES = {"regression": [[1.0], [0.0], [2.0]], "selected": None, "automatic": None}


def results():
    rng = np.random.default_rng(0)
    times = pd.date_range("2015-03-31", periods=40, freq="QE", tz="Europe/Oslo")
    frame = pd.DataFrame(np.exp(3 + rng.normal(0, 0.1, (40, 2)).cumsum(axis=0)), times, ["ø", "=b"])
    frame.iloc[7, 0] = np.nan
    options = {"fixed": {"ma1": -0.2}, "boxcox": "auto", "reml": True}
    price = pd.Series(rng.random(40), times, name="price")
    return {
        "regression": mx.fit(frame, (0, 1, 1), (0, 0, 1, 4), exog=price, **options),
        "selected": mx.select(frame["=b"], 1, 1, screen=True),
        "automatic": mx.auto({1: frame["=b"].to_numpy(), 2: np.ones(9), 3: np.arange(3.0)}),
    }


def reports(name, result):
    tables = [result.to_frame(), result.forecast(3, exog=FUTURES[name]).to_frame()]
    tables += [] if name == "regression" else [result.candidates()]
    return {f"{name}-{number}.csv": table.to_csv() for number, table in enumerate(tables)}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    for name, result in results().items():
        result.save(folder / f"{name}.npz")
        for file, text in reports(name, result).items():
            (folder / file).write_text(text, encoding="utf-8")
