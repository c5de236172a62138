"""Exact ML where each series has a truth of its own, beside the two fastest peers."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pmdarima_rs
import rustima

import maest_jax as mx

from .measure import once, timed
from .page import Row, higher_and_lower, table_for_this_jax

OURS = 2048
THEIRS = 96


class Design(NamedTuple):
    order: tuple[int, int, int]
    length: int
    seasonal_order: tuple[int, int, int, int] = (0, 0, 0, 0)
    gaps: float = 0.0

    @property
    def has_mean(self) -> bool:
        return self.order[1] == 0

    @property
    def sizes(self) -> dict[str, int]:
        """Of the polynomials, in the order in which the peers report them."""
        p, _, q = self.order
        seasonal_p, _, seasonal_q, _ = self.seasonal_order
        return {"ar": p, "ma": q, "seasonal_ar": seasonal_p, "seasonal_ma": seasonal_q}

    @property
    def differencing(self) -> dict[str, int]:
        _, seasonal_d, _, period = self.seasonal_order
        return {"d": self.order[1], "seasonal_d": seasonal_d, "period": max(period, 1)}


DESIGNS = {
    "ARMA(1,1)": Design((1, 0, 1), 100),
    "ARMA(2,2)": Design((2, 0, 2), 200),
    "ARMA(1,3)": Design((1, 0, 3), 200),
    "ARMA(3,3)": Design((3, 0, 3), 300),
    "MA(12)": Design((0, 0, 12), 300),
    "airline": Design((0, 1, 1), 144, (0, 1, 1, 12)),
    "(1,1,1)(1,1,1) of period 12": Design((1, 1, 1), 240, (1, 1, 1, 12)),
    "ARMA(1,1) with 10% gaps": Design((1, 0, 1), 200, gaps=0.1),
}


def draw(design: Design, count: int, seed: int = 0) -> np.ndarray:
    """Every reflection coefficient is uniform on ±0.3 to 0.8. A gap is NaN."""
    rng = np.random.default_rng(seed)
    truth = {}
    for name, size in design.sizes.items():
        reflections = rng.uniform(0.3, 0.8, (count, size)) * rng.choice([-1, 1], (count, size))
        constrain = mx.to_stationary if name.endswith("ar") else mx.to_invertible
        truth[name] = constrain(np.arctanh(reflections))
    y = mx.simulate(jax.random.key(seed), design.length, **truth, **design.differencing)
    return np.where(rng.random(y.shape) < design.gaps, np.nan, y)


def our_fit(design: Design, y: np.ndarray, effort: int) -> Callable[[], mx.Fit]:
    p, d, q = design.order
    seasonal_order = design.seasonal_order if any(design.seasonal_order) else None
    mask = jnp.asarray(~np.isnan(y)) if design.gaps else None
    model = {"p": p, "q": q, "d": d, "seasonal_order": seasonal_order}
    return partial(mx.mle, jnp.asarray(y), **model, mask=mask, effort=effort)


def by_rustima(design: Design, y: np.ndarray) -> list[np.ndarray | None]:
    trend = "c" if design.has_mean else None
    fits = rustima.sarimax_batch_fit(list(y), design.order, design.seasonal_order, trend=trend)
    return [fit.get("params") for fit in fits]


def by_pmdarima_rs(design: Design, y: np.ndarray) -> list[np.ndarray | None]:
    def one(series: np.ndarray) -> np.ndarray | None:
        model = pmdarima_rs.ARIMA(
            design.order,
            design.seasonal_order,
            suppress_warnings=True,
            with_intercept=design.has_mean,
        )
        try:
            return np.asarray(model.fit(series).params())
        except (ValueError, np.linalg.LinAlgError):
            return None

    return list(map(one, y))


def logliks(design: Design, y: np.ndarray, estimates: list[np.ndarray | None]) -> np.ndarray:
    """A peer's estimates begin with the intercept, if any. A failure scores -inf."""
    ends = np.cumsum([int(design.has_mean), *design.sizes.values()])
    rows = [np.full(ends[-1], np.nan) if row is None else row[: ends[-1]] for row in estimates]
    intercept, *blocks = np.split(np.array(rows), ends[:-1], axis=1)
    coefficients = dict(zip(design.sizes, blocks, strict=True))
    mean = intercept.sum(axis=1) / (1 - coefficients["ar"].sum(axis=1))
    mask = ~np.isnan(y) if design.gaps else None
    scores = mx.loglik(y, **coefficients, mean=mean, mask=mask, **design.differencing)
    return np.nan_to_num(scores, nan=-np.inf)


def row(name: str, design: Design) -> Row:
    y = draw(design, OURS)
    sample = y[:THEIRS]
    peers = {"pmdarima-rs": by_pmdarima_rs} | ({} if design.gaps else {"rustima": by_rustima})
    runs = [
        (*once(partial(peer, design, sample)), peer_name)
        for peer_name, peer in peers.items()
        for _ in range(2)
    ]
    estimates, seconds, peer_name = min(runs, key=lambda run: run[1])
    theirs = seconds / THEIRS
    scores = logliks(design, sample, estimates)
    jax.clear_caches()
    default = timed(our_fit(design, y, effort=1))
    local = timed(our_fit(design, y, effort=0))
    return {
        "": name,
        "T": design.length,
        "faster peer": peer_name,
        "its µs": 1e6 * theirs,
        "our µs": 1e6 * default.seconds / OURS,
        "× our time": theirs * OURS / default.seconds,
        "higher / lower": higher_and_lower(np.asarray(default.result.loglik[:THEIRS]) - scores),
        "first call, s": default.first_extra,
        "× that of `effort=0`": theirs * OURS / local.seconds,
        "its higher / lower": higher_and_lower(np.asarray(local.result.loglik[:THEIRS]) - scores),
    }


if __name__ == "__main__":
    rows = [row(name, design) for name, design in DESIGNS.items()]
    means = {
        column: float(np.exp(np.mean([np.log(one[column]) for one in rows])))
        for column in ("× our time", "× that of `effort=0`")
    }
    table_for_this_jax("random truths", [*rows, {"": "geometric mean", **means}])
