"""How often 95% intervals hold the truth, for models with a mean; and what profiles cost."""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np
import pandas as pd
from matplotlib import pyplot

import maest_jax as mx

from .measure import series, timed
from .page import DOCS, Row, table

LENGTHS = 50, 100
LABELS = {"ml wald": "ML, Wald", "ml profile": "ML, profile", "reml profile": "REML, profile"}


def estimators(p: int, q: int, names: tuple[str, ...]) -> dict[str, object]:
    def estimate(y: jax.Array, reml: bool, method: str) -> mx.Fit:
        fit = mx.mle(y, p=p, q=q, reml=reml)
        return fit.replace(intervals=mx.confidence_intervals(y, fit, method=method))

    parts = {name: name.split() for name in names}
    return {
        name: partial(estimate, reml=kind == "reml", method=method)
        for name, (kind, method) in parts.items()
    }


def run(p: int, q: int, names: tuple[str, ...], reps: int, **truth: np.ndarray) -> pd.DataFrame:
    metrics = {"missing": lambda fit, _: jax.numpy.isnan(fit.intervals[: p + q]).any(axis=1)}
    design = {"n_obs": LENGTHS, "reps": reps, "metrics": metrics, "progress": False}
    frame = mx.study(estimators(p, q, names), **truth, **design).to_frame()
    return with_truths(frame)


def with_truths(frame: pd.DataFrame) -> pd.DataFrame:
    truths = frame.pivot_table("true", "cell", "parameter").add_prefix("true_")
    return frame.join(truths, on="cell")


def summarise(name: str, frame: pd.DataFrame) -> Iterator[Row]:
    truths = [column for column in frame if column.startswith("true_")]
    for (estimator, length), cells in frame.groupby(["estimator", "n_obs"], sort=False):
        coverage = cells["coverage"]
        worst = cells.loc[coverage.idxmin()]
        truth = ", ".join(f"{worst[column]:.3g}" for column in truths)
        yield {
            "": name,
            "method": LABELS[estimator],
            "T": length,
            "least": f"{coverage.min():.1%}",
            "median": f"{coverage.median():.1%}",
            "most": f"{coverage.max():.1%}",
            "cells below 93%": f"{np.mean(coverage < 0.93):.1%}",
            "least for": f"{worst['parameter']} at ({truth})",
            "no interval": f"{cells['missing'].mean():.2%}",
        }


def airline(reps: int) -> pd.DataFrame:
    """By `fit`. The differenced series has the length."""
    rows = []
    values = -1, -0.8, -0.4, 0.3
    for length, truth in (
        (n, point) for n in LENGTHS for point in np.asarray(mx.grid(values, values))
    ):
        ma = np.convolve([1, truth[0]], np.r_[1, np.zeros(11), truth[1]])[1:]
        y = np.asarray(mx.simulate(jax.random.key(len(rows)), length, ma=ma, shape=reps))
        result = mx.fit(y, (0, 0, 1), (0, 0, 1, 12), reml=True, progress=False)
        lower, upper = result.conf_int(method="profile")[:, :2].T
        for name, true, low, high in zip(("ma1", "sma1"), truth, lower, upper, strict=True):
            covered = np.sum((low <= true) & (true <= high)) / np.sum(~np.isnan(low))
            rows.append(["reml profile", length, *truth, name, covered, np.isnan(low).mean()])
    names = ["estimator", "n_obs", "true_ma1", "true_sma1", "parameter", "coverage", "missing"]
    return pd.DataFrame(rows, columns=names)


def draw(first: pd.DataFrame, second: pd.DataFrame) -> None:
    figure, axes = pyplot.subplots(2, 2, figsize=(9, 7), layout="constrained")
    for (curves, triangle), length in zip(axes.T, LENGTHS, strict=True):
        for name, rows in first[first["n_obs"] == length].groupby("estimator", sort=False):
            curves.plot(rows["true"], 100 * rows["coverage"], ".-", label=LABELS[name])
        curves.axhspan(93, 99, color="grey", alpha=0.15, linewidth=0)
        curves.set(
            title=f"MA(1), T = {length}",
            xlabel="true coefficient",
            ylabel="coverage, %",
            ylim=(60, 100.5),
        )
        cells = second[second["n_obs"] == length].groupby(["true_ma1", "true_ma2"])
        least = cells["coverage"].min()
        style = {"s": 140, "cmap": "RdBu", "vmin": 90, "vmax": 100, "edgecolors": "grey"}
        points = triangle.scatter(*np.transpose(least.index.tolist()), c=100 * least, **style)
        triangle.set(title=f"MA(2) by REML, T = {length}", xlabel="ma1", ylabel="ma2")
    axes[0, 0].legend(frameon=False, loc="lower center")
    figure.colorbar(points, ax=axes[1], label="the lower coverage of the two, %")
    figure.savefig(DOCS / "coverage.png", dpi=90)


def cost(length: int, ma: tuple[float, float]) -> Row:
    y = series(2048, length, ma)
    fit = timed(partial(mx.mle, y, q=2))
    profile = timed(partial(mx.confidence_intervals, y, fit.result))
    return {
        "T": length,
        "ma": ma,
        "µs a series": 1e6 * profile.seconds / len(y),
        "in fits": profile.seconds / fit.seconds,
        "first call, s": profile.first_extra if profile.first_extra > 1 else "",
    }


def costs() -> None:
    rows = [cost(length, ma) for length in (100, 400) for ma in ((0.5, 0.3), (-1.4, 0.42))]
    table("cost of profiles", rows)


def coverages() -> None:
    line = np.round(np.r_[-1, -0.95, np.linspace(-0.9, 0.9, 19), 0.95, 1], 2)
    best = ("reml profile",)
    triangle = [
        (first * (1 + second), second)
        for second in np.linspace(-1, 1, 6)
        for first in np.linspace(-1, 1, round(3 * (1 + second)) + 1)
    ]
    pairs = np.asarray(mx.grid([-0.8, -0.4, 0, 0.4, 0.8, 0.95], [-1, -0.7, -0.2, 0.3, 0.9]))
    frames = {
        "MA(1)": run(0, 1, tuple(LABELS), 4000, ma=line[:, None]),
        "MA(2)": run(0, 2, best, 1000, ma=np.array(triangle)),
        "ARMA(1,1)": run(1, 1, best, 500, ar=pairs[:, :1], ma=pairs[:, 1:]),
        "airline": airline(500),
    }
    draw(frames["MA(1)"], frames["MA(2)"])
    table("coverage", [row for item in frames.items() for row in summarise(*item)])


if __name__ == "__main__":
    costs()
    coverages()
