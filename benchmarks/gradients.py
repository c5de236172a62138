"""The cost of a gradient with respect to the series, over that of the fit alone."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

import maest_jax as mx

from .measure import series, table, timed


def row(name: str, estimator: Callable[[jax.Array], mx.Fit], y: jax.Array) -> list[object]:
    def loss(y: jax.Array) -> jax.Array:
        fit = estimator(y)
        return jnp.where(fit.ok, jnp.sum(fit.ma**2, axis=1) + fit.sigma2, 0).sum()

    alone, both = (timed(partial(jax.jit(f), y)).seconds for f in (loss, jax.value_and_grad(loss)))
    return [f"`{name}`", 1e6 * alone / len(y), 1e6 * both / len(y), both / alone]


if __name__ == "__main__":
    y = jnp.asarray(series(2048))
    names = "mle", "css", "moments", "restricted", "durbin", "hannan_rissanen"
    rows = [row(name, partial(getattr(mx, name), q=2, include_mean=False), y) for name in names]
    table("MA(2), T = 400, 2,048 series", ["", "fit, µs", "value and gradient, µs", "ratio"], rows)
