"""`correlogram`: the sample ACF and PACF with their bands, for choosing an order by eye."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jax import Array

from .._analysis.correlations import acf, pacf
from .._panels.chunks import Chunk, collect, cut, padded_widths
from .._panels.differencing import difference
from .._process.checks import normal_quantile, whole_number
from .._reports import plots
from .._running.executables import call
from .._tables.panel import Panel
from .._tables.reader import Columns, to_panel
from .fitting import make_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Correlogram:
    """Sample correlations at lags 0 to `lags`; made by `correlogram`.

    Attributes
    ----------
    acf, pacf : (..., lags + 1)
        NaN for a constant series, and at lags that a series is too short for.
    acf_band : (..., lags + 1)
        Bartlett's half-width at lag h under an MA(h - 1): an MA(q) is within it after q.
    pacf_band : (..., lags + 1)
        The half-width for the PACF beyond an autoregression's order.
    """

    def __init__(
        self,
        panel: Panel,
        correlations: np.ndarray,
        partials: np.ndarray,
        count: np.ndarray,
        level: float,
    ) -> None:
        lags = np.arange(correlations.shape[1])
        correlations, partials = (
            np.where(lags < count[:, None], values, np.nan) for values in (correlations, partials)
        )
        white = np.where(
            lags > 0, normal_quantile(level) / np.sqrt(np.maximum(count, 1))[:, None], 0
        )
        earlier = np.cumsum(correlations**2, axis=1) - correlations**2
        bartlett = white * np.sqrt(np.maximum(2 * earlier - 1, 0))
        self._panel = panel
        self._columns = {
            "acf": correlations,
            "acf_band": bartlett,
            "pacf": partials,
            "pacf_band": white,
        }
        self.acf, self.acf_band, self.pacf, self.pacf_band = map(
            panel.unflatten, self._columns.values()
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each series and lag."""
        count, lags = self._columns["acf"].shape
        columns = {
            "series": self._panel.names.to_flat_index().repeat(lags),
            "lag": np.tile(np.arange(lags), count),
        }
        return pd.DataFrame(
            columns | {name: values.ravel() for name, values in self._columns.items()}
        )

    def plot(self, series: Any = None) -> "Figure":
        """One series' ACF and PACF."""
        row = self._panel.locate(series)
        return plots.correlogram(
            self._panel.label(row), *(values[row, 1:] for values in self._columns.values())
        )


def correlogram(
    data: Any,
    lags: int = 20,
    d: int = 0,
    *,
    seasonal_d: int = 0,
    period: int = 1,
    level: float = 0.95,
    id_col: Any = None,
    time_col: Any = None,
    value_col: Any = None,
    progress: bool = True,
) -> Correlogram:
    """The ACF and PACF of each series in `data` (as in `fit`), after differencing.

    Parameters
    ----------
    lags : int
    d, seasonal_d, period : int
        Take `d` differences at lag 1 and `seasonal_d` at lag `period`.
    level : float
        Of the bands.
    progress : bool
    """
    model = make_model((0, d, 0), (0, seasonal_d, 0, period), None)
    panel = to_panel(data, Columns(id_col, time_col, value_col))
    lost, offsets = len(model.differencing), panel.offsets
    lags = whole_number("lags", lags, 1, max(int(panel.lengths.max()) - lost - 1, 1))

    def both(y: Array) -> tuple[Array, Array, Array]:
        observed = y == y
        return (
            acf(y, lags=lags, mask=observed),
            pacf(y, lags=lags, mask=observed),
            observed.sum(axis=1),
        )

    def work(chunk: Chunk) -> Any:
        block = difference(chunk.read(panel.values, offsets, panel.lengths), model)
        return call((correlogram, lags), both, block, small=chunk.small)

    chunks = cut(
        np.arange(len(panel)),
        panel.lengths,
        padded_widths(np.maximum(panel.lengths, lags + lost + 1)),
    )
    correlations, partials, count = collect(work, chunks, len(panel), progress)
    return Correlogram(panel, correlations, partials, count, level)
