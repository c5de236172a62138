"""MA(2) at T = 400 without a mean: 4,096 series, beside the peers."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import spectrum
from scipy import linalg

import maest_jax as mx

from .measure import once, series, table, timed
from .peers import PEERS, logliks

COUNT = 4096
SAMPLES = {"statsmodels": 64, "statsforecast": 64}  # the slow peers fit the first few series


def exact(ma: tuple[float, float]) -> None:
    y = series(COUNT, ma=ma)
    ours = timed(partial(mx.mle, jnp.asarray(y), q=2, include_mean=False))
    single = timed(partial(mx.mle, jnp.asarray(y, jnp.float32), q=2, include_mean=False))
    best, each = np.asarray(ours.result.loglik), ours.seconds / COUNT
    found = {
        "maest_jax, float32": (np.column_stack([single.result.ma, np.zeros(COUNT)]), single.seconds)
    }
    found |= {name: peer(y[: SAMPLES.get(name, 512)], 0, 2, False) for name, peer in PEERS.items()}
    rows = [["maest_jax", 1e6 * each, 1.0, "", ""]]
    for name, (estimates, seconds) in found.items():
        gaps = best[: len(estimates)] - logliks(y[: len(estimates)], 0, estimates)
        theirs = seconds / len(estimates)
        rows.append(
            [
                name,
                1e6 * theirs,
                theirs / each,
                f"{np.mean(gaps > 0.01):.1%}",
                f"{max(-gaps.min(), 0):.0e}",
            ]
        )
    header = ["", "µs a series", "× our time", "over 0.01 below ours", "most above ours"]
    table(f"Exact ML at {ma}; the first call added {ours.first_extra:.1f} s", header, rows)


def numpy_restricted(x: np.ndarray, order: int = 100) -> np.ndarray:
    lagged = np.ascontiguousarray(np.lib.stride_tricks.sliding_window_view(x, order + 1)[:, ::-1])
    gram = lagged.T @ lagged
    factor = linalg.cho_factor(gram[1:, 1:], check_finite=False)
    phi, column = linalg.cho_solve(
        factor, np.column_stack([gram[0, 1:], np.eye(order, 1)]), check_finite=False
    ).T
    prior = (gram[0, 0] - phi @ gram[0, 1:]) / (len(x) - 2 * order) * column[0]
    response, regressors = phi[4:], -np.column_stack([phi[3:-1], phi[2:-2]])
    products, cross = regressors.T @ regressors, regressors.T @ response
    s2 = (response @ response - cross @ np.linalg.solve(products, cross)) / (len(response) - 2)
    return np.linalg.solve(
        products / s2 + np.diag([1 / prior, 0]), cross / s2 + [phi[0] / prior, 0]
    )


def closed_form() -> None:
    y, rows = series(COUNT), []
    durbin = partial(mx.durbin, ar_order=100, ar_method="yule_walker")
    for name, estimator, peer_name, peer, sample in [
        ("`restricted`", mx.restricted, "NumPy loop", numpy_restricted, 1024),
        (
            "`durbin`, Yule-Walker",
            durbin,
            "`spectrum.ma`",
            lambda x: spectrum.ma(x, 2, 100)[0].real,
            64,
        ),
    ]:
        ours = timed(partial(estimator, jnp.asarray(y), q=2, include_mean=False))
        single = timed(partial(estimator, jnp.asarray(y, jnp.float32), q=2, include_mean=False))
        theirs, seconds = min(
            (once(partial(np.apply_along_axis, peer, 1, y[:sample])) for _ in range(3)),
            key=lambda run: run[1],
        )
        differences = [
            f"{np.abs(other - np.asarray(ours.result.ma)[: len(other)]).max():.0e}"
            for other in (theirs, np.asarray(single.result.ma))
        ]
        times = [1e6 * ours.seconds / COUNT, 1e6 * seconds / sample]
        rows.append(
            [
                name,
                times[0],
                ours.first_extra,
                peer_name,
                times[1],
                times[1] / times[0],
                differences[0],
                1e6 * single.seconds / COUNT,
                differences[1],
            ]
        )
    header = [
        "",
        "µs a series",
        "first call, s",
        "peer",
        "its µs",
        "× our time",
        "differs by",
        "float32 µs",
        "differs by",
    ]
    table("Long order 100", header, rows)


if __name__ == "__main__":
    exact((0.5, 0.3))
    exact((-1.4, 0.42))
    closed_form()
