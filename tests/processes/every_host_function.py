"""Calls a set of host functions or commands, and pickles what they give: `... SET FILE`."""

import contextlib
import io
import pickle
import re
import sys
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import maest_jax as mx
from maest_jax._cli.main import main
from maest_jax._papers import ludwig

RNG = np.random.default_rng(0)
NOISE = RNG.standard_normal((61, 2))
Y = pd.DataFrame(10 + NOISE[1:] + 0.5 * NOISE[:-1], columns=["north", "south"])


def vectors():
    """First of all, before anything else could have made LAPACK ready."""
    for method in ("mle", "durbin", "restricted"):
        result = mx.vector.fit(Y, q=1, method=method)
        yield result.to_frame()
    yield result.forecast(2).to_frame()
    yield result.impulse_response(2, orthogonal=True)
    result = mx.vector.fit(Y, q=1, p=1, method="hannan_rissanen", ma_form="diagonal")
    yield result.forecast(2).to_frame()
    yield result.impulse_response_stderr(2, orthogonal=True)


def panels():
    result = mx.fit(Y, (0, 0, 1))
    yield result.to_frame()
    yield result.forecast(2).to_frame()
    yield result.residual_frame()
    yield result.ljung_box(4)
    yield result.simulate(2, paths=3)
    yield result.apply(Y[:50]).to_frame()
    yield result.conf_int(method="profile")
    yield result.conf_int(method="bootstrap", reps=39)
    yield mx.backtest(Y, partial(mx.fit, order=(0, 0, 1)), 2, 2).to_frame()
    yield mx.correlogram(Y, 3).to_frame()


def choices():
    yield mx.fit(Y, (0, 0, 0), exog=np.sin(np.outer(np.arange(60), np.arange(1, 9)))).to_frame()
    for method in ("durbin", "restricted", "moments", "css", "hannan_rissanen", "whittle"):
        yield mx.fit(Y, (0, 0, 1), method=method).to_frame()
    for method in ("ols", "burg", "yule_walker"):
        yield mx.fit(Y, (2, 0, 0), method=method).to_frame()
    yield mx.select(Y, 0, 1, 0, effort=0).candidates()
    yield mx.auto(Y, p=0, d=0, q=1).to_frame()


def padded():
    """Padded programs for several chunks, with empty AR and MA parts, seasons and gaps."""
    y = np.random.default_rng(1).standard_normal((200, 60))
    yield mx.fit(y, (0, 0, 1)).to_frame()
    ragged = [row[: 60 - number % 20].cumsum() for number, row in enumerate(y)]
    with jax.default_device(jax.devices()[-1]):  # or each device would compile them
        yield mx.fit(y, (1, 0, 0)).to_frame()
        yield mx.fit(ragged, (0, 1, 1)).to_frame()
    yield mx.study({"mle": partial(mx.mle, q=1)}, ma=[0.5], n_obs=[50, 100], reps=8).to_frame()
    result = mx.fit(Y.mask(Y > 12.2).cumsum(), (0, 1, 1), (0, 0, 1, 4), effort=0)
    yield result.to_frame()
    yield result.forecast(5).to_frame()
    yield result.residual_frame()


def studies():
    vector = {"durbin": partial(mx.vector.durbin, q=1, ar_order=3)}
    yield mx.study(vector, ma=0.3 * np.eye(2)[None], n_obs=40, reps=8).to_frame()
    study = mx.study({"burg": partial(mx.burg, p=1)}, ar=[0.5], n_obs=[20, 30], reps=8)
    yield study.to_frame()
    yield study.series(1, 2)
    yield mx.study(
        {"own": lambda y: jax.numpy.linalg.det(y), "host": mx.on_host(lambda y, key: key[0])},
        generate=lambda key, scale: scale * jax.random.normal(key, (5, 5)),
        factors={"scale": [1.0, 2.0]},
        reps=8,
    ).to_frame()


def commands():
    Y.to_csv("data.csv", index=False)
    coefficients = ludwig.coefficients
    ludwig.coefficients = lambda points: coefficients(5)  # the demo's grid, but coarser
    for line in (
        "fit data.csv --order 0,0,1 --method durbin --save saved.npz",
        "forecast saved.npz --steps 2",
        "demo",
        "reproduce ludwig --points 5 --reps 100",
        "reproduce broersen --reps 4",
    ):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main(line.split()) == 0
        yield re.sub(r"in \d+ s", "", printed.getvalue())


def check():
    """This one compiles anew by design, since it reports the time."""
    yield main(["check", "--only", "moments", "--series", "4"])


if __name__ == "__main__":
    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, **named: compiled.extend([named] * ("backend_compile" in event))
    )
    results = list(globals()[sys.argv[1]]())
    programs = sum("program" in named["fun_name"] for named in compiled)
    Path(sys.argv[2]).write_bytes(pickle.dumps((results, programs)))
