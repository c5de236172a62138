"""Choosing (p, q) up to (2, 4) by BIC, beside statsmodels."""

from functools import partial

import numpy as np
from statsmodels.tsa.stattools import arma_order_select_ic

import maest_jax as mx

from .measure import once, series, table, timed

SAMPLE = 12

if __name__ == "__main__":
    rows = []
    for length in (100, 400):
        y = series(255, length, (0.6, 0.4))
        ours = timed(partial(mx.select, y, 2, 4, 0, "bic", progress=False), repeats=1)
        theirs, seconds = once(
            lambda y=y: [arma_order_select_ic(x, 2, 4, "bic").bic.to_numpy() for x in y[:SAMPLE]]
        )
        gaps = (
            np.array(theirs) - ours.result.candidates().bic.to_numpy().reshape(-1, 3, 5)[:SAMPLE]
        ) / 2
        times = 1e3 * ours.seconds / len(y), 1e3 * seconds / SAMPLE
        rows.append(
            [
                length,
                times[0],
                ours.first_extra,
                times[1],
                times[1] / times[0],
                f"{np.mean(gaps > 0.01):.1%}",
                f"{np.mean(gaps < -0.01):.1%}",
            ]
        )
    header = [
        "T",
        "`select`, ms",
        "first call, s",
        "`arma_order_select_ic`, ms",
        "× our time",
        "its candidates below ours",
        "above ours",
    ]
    table("15 candidates for each of 255 MA(2) series", header, rows)
