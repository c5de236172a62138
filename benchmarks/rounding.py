"""How often `loglik` in float32 is NaN or wrong, at coefficients such as a network emits."""

import jax
import numpy as np

import maest_jax as mx

from .measure import once
from .page import Row, table_for_this_jax

ORDERS = [(1, 1), (2, 2), (3, 3), (4, 4), (4, 1), (1, 4), (4, 2), (2, 4), (4, 3), (3, 4)]
COUNT = 10_000
LENGTH = 96
SPREAD = 1.5  # of the normal numbers behind the coefficients


def shares(y: np.ndarray, ar: np.ndarray, ma: np.ndarray, **options: object) -> str:
    """That are NaN, and that are more than 1 from float64's value for the same numbers."""
    single = {"y": np.float32(y), "ar": ar, "ma": ma}
    found, _ = once(lambda: mx.loglik(**single, **options))
    exact = mx.loglik(**jax.tree.map(np.float64, single))
    is_wrong = ~np.isnan(found) & ~(np.abs(np.subtract(found, exact)) <= 1)
    return f"{np.isnan(found).mean():.2%} / {is_wrong.mean():.2%}"


def row(p: int, q: int) -> Row:
    rng = np.random.default_rng([p, q])
    ar = np.asarray(mx.to_stationary(np.float32(rng.normal(0, SPREAD, (COUNT, p)))))
    ma = np.asarray(mx.to_invertible(np.float32(rng.normal(0, SPREAD, (COUNT, q)))))
    walks = rng.standard_normal((COUNT, LENGTH)).cumsum(axis=1)
    own = mx.simulate(jax.random.key(0), LENGTH, ar=np.float64(ar), ma=np.float64(ma))
    return {
        "": f"ARMA({p},{q})",
        "random walks": shares(walks, ar, ma),
        "the model's own draws": shares(np.asarray(own), ar, ma),
        "random walks, with a `mask`": shares(walks, ar, ma, mask=np.ones(LENGTH, bool)),
    }


if __name__ == "__main__":
    table_for_this_jax("rounding", [row(p, q) for p, q in ORDERS])
