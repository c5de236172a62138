"""Pickles an object of every public class. Run `python make_objects.py FOLDER` for each release."""

import pickle
import runpy
import sys
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import maest_jax as mx

HERE = Path(__file__).parent


def objects():
    shocks = np.random.default_rng(0).standard_normal((2, 49))
    y = 10 + shocks[:, 1:] + 0.5 * shocks[:, :-1]
    frame = pd.DataFrame(y.T, pd.date_range("2001-01", periods=48, freq="MS"), ["north", "south"])
    result = mx.fit(frame, (0, 0, 1), boxcox=0)
    vector = runpy.run_path(str(HERE / "make_vector_result.py"))["result"]()
    fit = mx.mle(y, q=1, seasonal_order=(1, 0, 0, 4), exog=np.arange(48.0)[:, None], effort=0)
    durbin = partial(mx.durbin, q=1)
    return {
        "forecast": result.forecast(3),
        "backtest": mx.backtest(frame, partial(mx.fit, order=(0, 0, 1)), 2, 2),
        "correlogram": mx.correlogram(frame, 3),
        "summary": result.summary(),
        "varma": vector,
        "vector forecast": vector.forecast(2),
        "fit": fit,
        "host fit": result.to_fit(),
        "selected fit": mx.select_ar(y, max_p=2),
        "prediction": mx.forecast(y, durbin(y), steps=2),
        "monte carlo": mx.monte_carlo(jax.random.key(0), durbin, n_obs=30, reps=8, ma=[0.5]),
        "estimate": mx.Estimate(np.ones(2), np.full(2, 0.5)),
        "status": mx.Status.TOO_SHORT,
        "law": mx.student_t(5),
        "warning": mx.FitWarning("1 series failed"),
    }


def contents(value):
    """A table's text, the arrays by their names, or else the object's own text."""
    if hasattr(value, "to_frame"):
        return value.to_frame().to_csv()
    if isinstance(value, mx.Fit | mx.Prediction | mx.MonteCarlo | mx.Estimate):
        leaves = jax.tree.leaves_with_path(value)
        return {jax.tree_util.keystr(path): np.asarray(leaf) for path, leaf in leaves}
    return str(value)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    made = {name: (value, contents(value)) for name, value in objects().items()}
    (folder / "objects.pickle").write_bytes(pickle.dumps(made))
    saved = runpy.run_path(str(HERE / "make_result.py"))
    results = saved["results"]()
    pickled = {name: (result, saved["reports"](name, result)) for name, result in results.items()}
    (folder / "saved-results.pickle").write_bytes(pickle.dumps(pickled))
    for name, result in results.items():
        result.save(folder / f"result-{name}.npz")
