"""The cost of a gradient with respect to the series, over that of the fit alone."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

import maest_jax as mx

from .measure import series, timed
from .page import Row, table_for_this_jax

_MA = "mle", "css", "moments", "restricted", "durbin", "hannan_rissanen"
OPTIONS = {name: {"q": 2} for name in _MA}
OPTIONS |= {name: {"p": 20} for name in ("ols", "burg", "yule_walker")}
OPTIONS |= {"select_ar": {}, "select_ma": {"max_q": 4}}


def row(name: str, estimator: Callable[[jax.Array], mx.Fit], y: jax.Array) -> Row:
    def loss(y: jax.Array) -> jax.Array:
        fit = estimator(y)
        squares = jnp.sum(fit.ar**2, axis=1) + jnp.sum(fit.ma**2, axis=1)
        return jnp.where(fit.ok, squares + fit.sigma2, 0).sum()

    def each(function: Callable[[jax.Array], object]) -> float:
        return 1e6 * timed(partial(jax.jit(function), y), 9).seconds / len(y)

    alone = each(loss)
    both = each(jax.value_and_grad(loss))
    return {"": name, "fit, µs": alone, "value and gradient, µs": both, "ratio": both / alone}


if __name__ == "__main__":
    y = jnp.asarray(series(2048))
    rows = [
        row(f"`{name}`", partial(getattr(mx, name), include_mean=False, **options), y)
        for name, options in OPTIONS.items()
    ]
    with_mean = (
        row(f"`{method}`, with a mean", partial(getattr(mx, method), q=2), y) for method in _MA[:2]
    )
    table_for_this_jax("gradients", [*rows, *with_mean])
