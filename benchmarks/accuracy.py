"""Each estimator's accuracy and cost, and what bias correction does."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import maest_jax as mx

from .measure import series, table, timed

TRUTHS = [(0.5, 0.3), (-1.2, 0.5), (1.8, 0.81), (-0.5, -0.5)]


def estimators() -> None:
    batches, rows = [jnp.asarray(series(2000, ma=ma)) for ma in TRUTHS], []
    for name in ("mle", "css", "durbin", "hannan_rissanen", "restricted", "moments"):
        estimator = partial(getattr(mx, name), q=2, include_mean=False)
        cells = []
        for ma, y in zip(TRUTHS, batches, strict=True):
            fit = estimator(y)
            ok = np.asarray(fit.ok)
            failed = "" if ok.all() else f" ({np.mean(~ok):.1%} fail)"
            cells.append(f"{1e3 * np.mean((np.asarray(fit.ma)[ok] - ma) ** 2):.2f}{failed}")
        rows.append(
            [f"`{name}`", *cells, 1e6 * timed(partial(estimator, batches[0])).seconds / 2000]
        )
    table(
        "1000 × MSE for MA(2), T = 400, 2,000 series",
        ["", *map(str, TRUTHS), "µs at the first"],
        rows,
    )


def bias_correction() -> None:
    durbin, rows = partial(mx.durbin, q=1), []
    for theta in (-0.9, -0.5, 0.0, 0.5, 0.9):
        y = series(2000, 50, (theta,))
        fits = durbin(y), mx.bias_correct(jax.random.key(1), y, durbin, reps=50)
        errors = [np.asarray(fit.ma) - theta for fit in fits]
        rows.append(
            [
                theta,
                *(
                    f"{values.mean():.4f} ± {values.std() / np.sqrt(len(y)):.4f}"
                    for values in (*errors, *np.square(errors))
                ),
            ]
        )
    table(
        "`durbin` on MA(1), T = 50, 2,000 series, `reps=50`",
        ["ma1", "bias", "corrected", "MSE", "corrected"],
        rows,
    )


if __name__ == "__main__":
    estimators()
    bias_correction()
