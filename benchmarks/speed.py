"""MA(2) at T = 400 without a mean: 4,096 series, beside the peers."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
import spectrum
from scipy import linalg

import maest_jax as mx

from .measure import series, timed
from .page import Row, table_for_this_jax
from .peers import PEERS, logliks

COUNT = 4096
SAMPLES = {"statsmodels": 64, "statsforecast": 64}  # the slow peers fit the first few series


def exact(name: str, ma: tuple[float, float], compiling: bool) -> None:
    y = series(COUNT, ma=ma)
    ours = timed(partial(mx.mle, jnp.asarray(y), q=2, include_mean=False))
    single = timed(partial(mx.mle, jnp.asarray(y, jnp.float32), q=2, include_mean=False))
    best = np.asarray(ours.result.loglik)
    each = ours.seconds / COUNT
    in_float32 = np.column_stack([single.result.ma, np.zeros(COUNT)])
    found = {"maest_jax, float32": (in_float32, single.seconds)}
    for peer_name, peer in PEERS.items():
        runs = [peer(y[: SAMPLES.get(peer_name, 512)], 0, 2, False) for _ in range(3)]
        found[peer_name] = min(runs, key=lambda run: run[1])  # the best of as many as we get
    rows: list[Row] = [{"": "maest_jax", "µs a series": 1e6 * each, "× our time": 1.0}]
    for peer, (estimates, seconds) in found.items():
        gaps = best[: len(estimates)] - logliks(y[: len(estimates)], 0, estimates)
        theirs = seconds / len(estimates)
        row = {
            "": peer,
            "µs a series": 1e6 * theirs,
            "× our time": theirs / each,
            "over 0.01 below ours": f"{np.mean(gaps > 0.01):.1%}",
            "most above ours": f"{max(0, -gaps.min()):.0e}",
        }
        if compiling and peer in PEERS:
            row["series to repay our first call"] = round(ours.first_extra / (theirs - each), -1)
        rows.append(row)
    table_for_this_jax(name, rows)


def numpy_restricted(x: np.ndarray, order: int = 100) -> np.ndarray:
    lagged = np.ascontiguousarray(np.lib.stride_tricks.sliding_window_view(x, order + 1)[:, ::-1])
    gram = lagged.T @ lagged
    factor = linalg.cho_factor(gram[1:, 1:], check_finite=False)
    sides = np.column_stack([gram[0, 1:], np.eye(order, 1)])
    phi, column = linalg.cho_solve(factor, sides, check_finite=False).T
    prior = (gram[0, 0] - phi @ gram[0, 1:]) / (len(x) - 2 * order) * column[0]
    response = phi[4:]
    regressors = -np.column_stack([phi[3:-1], phi[2:-2]])
    products = regressors.T @ regressors
    cross = regressors.T @ response
    s2 = (response @ response - cross @ np.linalg.solve(products, cross)) / (len(response) - 2)
    precision = products / s2 + np.diag([1 / prior, 0])
    return np.linalg.solve(precision, cross / s2 + [phi[0] / prior, 0])


def spectrum_durbin(x: np.ndarray) -> np.ndarray:
    return spectrum.ma(x, 2, 100)[0].real


def closed_form(
    name: str, estimator: Callable[..., mx.Fit], peer_name: str, peer: Callable, sample: int
) -> Row:
    y = series(COUNT)
    estimator = partial(estimator, q=2, include_mean=False)
    ours = timed(partial(estimator, jnp.asarray(y)))
    single = timed(partial(estimator, jnp.asarray(y, jnp.float32)))
    theirs = timed(partial(np.apply_along_axis, peer, 1, y[:sample]))
    each = ours.seconds / COUNT
    their_each = theirs.seconds / sample
    return {
        "": name,
        "µs a series": 1e6 * each,
        "first call, s": ours.first_extra,
        "peer": peer_name,
        "its µs": 1e6 * their_each,
        "× our time": their_each / each,
        "differs by": f"{np.abs(theirs.result - ours.result.ma[:sample]).max():.0e}",
        "float32, µs": 1e6 * single.seconds / COUNT,
        "that differs by": f"{np.abs(np.subtract(single.result.ma, ours.result.ma)).max():.0e}",
    }


if __name__ == "__main__":
    exact("speed", (0.5, 0.3), compiling=True)
    exact("speed near the circle", (-1.4, 0.42), compiling=False)
    durbin = partial(mx.durbin, ar_order=100, ar_method="yule_walker")
    rows = [
        closed_form("`restricted`", mx.restricted, "NumPy loop", numpy_restricted, 1024),
        closed_form("`durbin`, Yule-Walker", durbin, "`spectrum.ma`", spectrum_durbin, 64),
    ]
    table_for_this_jax("closed forms", rows)
