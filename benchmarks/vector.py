"""Vector MA at T = 400, beside statsmodels' VARMAX."""

from functools import partial

import jax
import numpy as np
from statsmodels.tsa.statespace.varmax import VARMAX

import maest_jax as mx

from .measure import once, peak_megabytes, table, timed

COUNT, SAMPLE = 256, 6


def simulate(k: int, q: int, count: int) -> tuple[np.ndarray, jax.Array]:
    ma = 0.4 / q * np.eye(k) + np.random.default_rng(0).uniform(-0.4, 0.4, (q, k, k)) / (
        q * np.sqrt(k)
    )
    return ma, mx.vector.simulate(
        jax.random.key(0), 400, ma=ma, sigma2=0.5 + 0.5 * np.eye(k), shape=count
    )


def compare(k: int, q: int) -> None:
    ma, y = simulate(k, q, COUNT)
    fits, seconds = once(
        lambda: [
            VARMAX(np.asarray(x), order=(0, q), trend="n").fit(disp=False, cov_type="none")
            for x in y[:SAMPLE]
        ]
    )
    theirs = seconds / SAMPLE
    errors = np.array([fit.coefficient_matrices_vma for fit in fits]) - ma
    rows = [["VARMAX", 1e3 * theirs, "", "", "", float(1e3 * np.mean(errors**2))]]
    for name in ("mle", "durbin", "restricted"):
        ours = timed(partial(getattr(mx.vector, name), y, q=q, include_mean=False), repeats=2)
        squares = 1e3 * (np.asarray(ours.result.ma) - ma) ** 2
        each = ours.seconds / COUNT
        rows.append(
            [
                f"`{name}`",
                1e3 * each,
                theirs / each,
                ours.first_extra,
                float(squares.mean()),
                float(squares[:SAMPLE].mean()),
            ]
        )
        if name == "mle":
            lead = np.min(np.asarray(ours.result.loglik[:SAMPLE]) - [fit.llf for fit in fits])
    header = [
        "",
        "ms a series",
        "VARMAX / this",
        "first call, s",
        "1000 MSE",
        f"1000 MSE, first {SAMPLE}",
    ]
    table(
        f"k = {k}, q = {q}, {COUNT} series; `mle`'s least lead in likelihood is {lead:.0e}",
        header,
        rows,
    )


if __name__ == "__main__":
    compare(2, 1)
    compare(3, 2)
    ma, y = simulate(10, 1, 10)
    ours = timed(partial(mx.vector.mle, y, q=1), repeats=1)
    row = [
        1e3 * ours.seconds / len(y),
        float(1e3 * np.mean((np.asarray(ours.result.ma) - ma) ** 2)),
        int(ours.result.ok.sum()),
        peak_megabytes(),
    ]
    table(
        "`mle` at k = 10, q = 1, 10 series",
        ["ms a series", "1000 MSE", "valid", "peak MB of the process"],
        [row],
    )
