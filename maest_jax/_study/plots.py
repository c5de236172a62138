"""Pictures of a study."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._reports.plots import literal, new_figure
from .._tables.extras import require

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_maps(
    figure: "Figure", panels: np.ndarray, label: str, plane: pd.DataFrame, values: pd.DataFrame
) -> None:
    """A map for each column of `values`, on one colour scale: logarithmic where that suits."""
    colours = require("matplotlib.colors", "plot")
    finite = values.to_numpy()[np.isfinite(values.to_numpy())]
    low, high = np.quantile(finite, [0.005, 0.995]) if finite.size else (0, 1)
    if low < 0 < high:
        style = {"norm": colours.CenteredNorm(halfrange=max(-low, high)), "cmap": "RdBu_r"}
    else:
        scale = colours.LogNorm if high > 4 * low > 0 else colours.Normalize
        style = {"norm": scale(low, high), "cmap": "viridis"}
    across, up = plane.columns
    for panel, (name, column) in zip(panels, values.items(), strict=False):
        table = plane.assign(value=column).pivot(index=up, columns=across, values="value")
        mesh = panel.pcolormesh(table.columns, table.index, table, shading="nearest", **style)
        panel.set(title=literal(name), xlabel=across)
    panels[0].set_ylabel(up)
    figure.colorbar(mesh, ax=list(panels), label=literal(label), pad=0.01)


def maps(label: str, plane: pd.DataFrame, values: pd.DataFrame) -> "Figure":
    columns = min(values.shape[1], 4)
    rows = math.ceil(values.shape[1] / columns)
    size = 3.4 * columns + 1.2, 3.2 * rows + 0.3
    figure, panels = new_figure(label, rows, columns, size, sharex=True, sharey=True)
    draw_maps(figure, panels, label, plane, values)
    for panel in panels[values.shape[1] :]:
        panel.set_visible(False)
    return figure


def _legend(axes: "Axes", handles: Sequence["Artist"], names: Iterable[str]) -> None:
    """With the names given so, a leading _ does not hide one."""
    axes.legend(handles, list(map(literal, names)), frameon=False)


def curves(title: str, label: str, values: pd.DataFrame) -> "Figure":
    figure, (axes,) = new_figure(title, 1, 1, (6.5, 4.2))
    values = values.sort_index()
    lines = axes.plot(values.index, values.to_numpy(), marker="o")
    positive = values.min().min() > 0 and values.max().max() > 4 * values.min().min()
    axes.set(
        xscale="log",
        yscale="log" if positive else "linear",
        xlabel="sample size",
        ylabel=literal(label),
    )
    axes.set_xticks(values.index, map(str, values.index))
    axes.set_xticks([], minor=True)
    _legend(axes, lines, values.columns)
    return figure


def distributions(
    title: str, parameter: str, samples: dict[str, np.ndarray], true: float
) -> "Figure":
    figure, (axes,) = new_figure(title, 1, 1, (6.5, 4.2))
    edges = np.histogram_bin_edges(np.concatenate(list(samples.values())), bins=50)
    densities = (np.histogram(sample, edges, density=True)[0] for sample in samples.values())
    steps = [axes.stairs(density, edges, linewidth=1.5) for density in densities]
    truth = axes.axvline(true, color="black", linestyle="--", linewidth=1)
    axes.set(xlabel=f"estimate of {parameter}", ylabel="density")
    _legend(axes, [*steps, truth], [*samples, "true value"])
    return figure
