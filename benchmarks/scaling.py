"""Time and memory against the batch, the length and the order."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import maest_jax as mx
from maest_jax._machinery.compiling import compiler_options, tracing_for_older_emitters

from .measure import series, timed
from .page import DOCS, Row, table

NAMES = "mle", "durbin"
BASE = {"series": 1024, "T": 400, "q": 2}
AXES = {"series": (1, 32, 1024, 10240), "T": (100, 400, 4000), "q": (1, 2, 4, 8)}
LENGTHS = 1000, 1009, 10_000, 10_007, 100_000, 100_003, 1_000_000, 1_000_003


def measure(name: str, count: int, length: int, q: int) -> tuple[float, float]:
    """Microseconds a series, and megabytes of work arrays."""
    y = jnp.asarray(series(count, length, 0.5 ** np.arange(1, q + 1)))
    with tracing_for_older_emitters():
        lowered = jax.jit(partial(getattr(mx, name), q=q, include_mean=False)).lower(y)
    executable = lowered.compile(compiler_options())
    seconds = timed(partial(executable, y), 2).seconds
    return 1e6 * seconds / count, executable.memory_analysis().temp_size_in_bytes / 1e6


def long_series(length: int) -> Row:
    count = max(1, 100_000 // length)
    microseconds, megabytes = measure("mle", count, length, 2)
    work = 1e6 * megabytes / (count * length)
    return {"T": length, "ns a value": 1e3 * microseconds / length, "work bytes": work}


@cache
def row(case: tuple[int, ...]) -> Row:
    cells: dict[str, float] = dict(zip(BASE, case, strict=True))
    for name in NAMES:
        cells[f"`{name}` µs"], cells[f"`{name}` work MB"] = measure(name, *case)
    return cells


if __name__ == "__main__":
    figure, panels = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained", sharey=True)
    rows = {}
    for panel, (axis, values) in zip(panels, AXES.items(), strict=True):
        cases = [tuple((BASE | {axis: value}).values()) for value in values]
        rows |= {case: row(case) for case in cases}
        for name in NAMES:
            panel.loglog(values, [row(case)[f"`{name}` µs"] for case in cases], "o-", label=name)
        panel.set_xticks(values, map(str, values))
        panel.set_xticks([], minor=True)
        panel.set_xlabel(axis)
    panels[0].set_ylabel("µs a series")
    panels[0].legend(frameon=False)
    figure.savefig(DOCS / "scaling.png", dpi=90)
    table("scaling", list(rows.values()))
    table("long series", list(map(long_series, LENGTHS)))
