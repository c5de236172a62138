"""Each estimator's accuracy and cost, and what bias correction does."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import maest_jax as mx

from .measure import series, timed
from .page import Row, table

TRUTHS = [(0.5, 0.3), (-1.2, 0.5), (1.8, 0.81), (-0.5, -0.5)]
_DURBIN = partial(mx.durbin, q=1)


def accuracy(name: str, batches: list[jax.Array]) -> Row:
    estimator, row = partial(getattr(mx, name), q=2, include_mean=False), {"": f"`{name}`"}
    for ma, y in zip(TRUTHS, batches, strict=True):
        fit = estimator(y)
        ok = np.asarray(fit.ok)
        failed = "" if ok.all() else f" ({np.mean(~ok):.1%} fail)"
        row[str(ma)] = f"{1e3 * np.mean((np.asarray(fit.ma)[ok] - ma) ** 2):.2f}{failed}"
    seconds = timed(partial(estimator, batches[0])).seconds
    return row | {"µs at the first": 1e6 * seconds / len(batches[0])}


def bias_correction(theta: float) -> Row:
    def average(values: np.ndarray) -> str:
        return f"{values.mean():.4f} ± {values.std() / np.sqrt(len(values)):.4f}"

    y = series(2000, 50, (theta,))
    plain = np.asarray(_DURBIN(y).ma) - theta
    corrected = np.asarray(mx.bias_correct(jax.random.key(1), y, _DURBIN, reps=50).ma) - theta
    biases = {"ma1": theta, "bias": average(plain), "corrected bias": average(corrected)}
    return biases | {"MSE": average(plain**2), "corrected MSE": average(corrected**2)}


if __name__ == "__main__":
    batches = [jnp.asarray(series(2000, ma=ma)) for ma in TRUTHS]
    names = "mle", "css", "durbin", "hannan_rissanen", "restricted", "moments"
    table("accuracy", [accuracy(name, batches) for name in names])
    table("bias correction", list(map(bias_correction, (-0.9, -0.5, 0.0, 0.5, 0.9))))
