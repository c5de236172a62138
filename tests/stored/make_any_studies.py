"""Writes the studies of format 2 that a user of the installed release would have stored.

They have a generator and factors of their own, host functions, seasons, a VARMA process, and
checkpoints that have grown. Run `python make_any_studies.py FOLDER` once for each release.
"""

import pickle
import shutil
import sys
from functools import partial
from pathlib import Path

import jax
import numpy as np

import maest_jax as mx


def autoregression(key, n_obs, rho, law):
    return mx.simulate(key, n_obs, ar=[rho], innovations=law)


def least_squares(y):
    squares = y[:-1] @ y[:-1]
    return {"rho": mx.Estimate(y[1:] @ y[:-1] / squares, stderr=squares**-0.5), "last": y[-2:]}


def jittered(y, key):
    return {"rho": mx.burg(y, p=1).ar[0] + 0.01 * jax.random.normal(key)}


def on_numpy(y):
    if y[0] > 1.5:
        raise ArithmeticError("a large start")
    return {"rho": np.corrcoef(y[1:], y[:-1])[0, 1]}


STUDIES = {
    "own": {
        "estimators": {"ols": least_squares, "jittered": jittered, "host": mx.on_host(on_numpy)},
        "generate": autoregression,
        "factors": {
            "n_obs": [25],
            "rho": [0.0, 0.8],
            "law": {"normal": mx.normal, "t": mx.student_t(5)},
        },
        "truth": lambda rho: {"rho": rho},
        "metrics": {"size": lambda output, truth: abs(truth["rho"])},
        "keep_estimates": True,
    },
    "seasonal": {
        "estimators": {
            "css": partial(mx.css, q=1, d=1, seasonal_order=(0, 0, 1, 4)),
            "mle": partial(mx.mle, q=1, d=1, seasonal_order=(0, 0, 1, 4), effort=0),
        },
        "ma": [[-0.4], [0.3]],
        "seasonal_ma": [0.5],
        "period": 4,
        "d": 1,
        "n_obs": [60, 80],
        "keep_estimates": True,
    },
    "varma": {
        "estimators": {"hr": partial(mx.vector.hannan_rissanen, p=1, q=1, ar_order=4)},
        "ar": np.array([[[0.5, 0.1], [0.0, 0.3]]]),
        "ma": np.array([[[0.4, 0.0], [0.2, 0.4]]]),
        "n_obs": 80,
        "keep_estimates": True,
    },
    "single": {
        "estimators": {"burg": partial(mx.burg, p=1)},
        "ar": [0.5],
        "n_obs": 30,
        "dtype": "float32",
    },
}
FIRST_REPS = 8
REPS = 20


def run(name, reps, checkpoint=None):
    return mx.study(**STUDIES[name], reps=reps, seed=11, chunk_size=8, checkpoint=checkpoint)


def reports(study):
    made = {
        "frame": study.to_frame(parameters="all"),
        "cells": study.cells().reset_index(),
        "statuses": study.statuses(),
        "errors": study.errors(),
    }
    first, *others = study.estimators
    if first != "burg":
        made["estimates"] = study.estimates(first)
    if others:
        made["compare"] = study.compare(others[0], first)
    return {name: table.to_csv(index=False) for name, table in made.items()}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    pickled = {}
    for name in STUDIES:
        run(name, FIRST_REPS, folder / name)
        study = run(name, REPS, folder / name)
        shutil.move(folder / name / "study.npz", folder / f"{name}.npz")
        # A generator would be pickled by its name in this script, which a reader does not have.
        kept = mx.load_study(folder / f"{name}.npz") if name == "own" else study
        pickled[name] = kept, reports(study)
        max((folder / name).glob("piece-*.npz")).unlink()
    (folder / "any-studies.pickle").write_bytes(pickle.dumps(pickled))
