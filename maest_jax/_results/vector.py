"""`vector.fit`: one vector MA for a frame whose columns are the variables."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from .._analysis.vector_forecast import forecast
from .._estimators.result import CRITERIA, Fit, Status
from .._estimators.vector.durbin import durbin
from .._estimators.vector.mle import mle
from .._estimators.vector.restricted import restricted
from .._process.checks import one_of
from .._process.vector import impulse_response
from .._reports import summary
from .._running.executables import call
from .._running.progress import progress_bar
from .._tables.panel import Panel
from .._tables.reader import Columns, to_panel
from .._tables.source import ColumnNames, Dataset
from .estimates import Estimates
from .failures import warn_of_failures
from .forecasts import Forecast

_METHODS: dict[str, Callable[..., Fit]] = {"mle": mle, "durbin": durbin, "restricted": restricted}


class VectorResult(Estimates):
    """A fitted vector MA, as NumPy; made by `vector.fit`.

    Attributes
    ----------
    ma, mean, sigma2, cov, stderr, status, ok, loglik, aic, aicc, bic
        As in the `Fit` of `vector.mle`. `ma[j, a, b]` is the effect on variable a of b's
        innovation j + 1 periods earlier.
    names : pandas.Index
    """

    _progress = True  # for one that was pickled without it

    def __init__(self, panel: Panel, method: str, estimates: Fit, progress: bool = True) -> None:
        self._panel, self._method, self._progress = panel, method, progress
        self._fit = jax.tree.map(lambda leaf: leaf[()], estimates)
        self._expose(self._fit, lambda leaf: leaf[()])
        self.ma, self.names = self._fit.ma, panel.names.rename("variable")

    def to_frame(self) -> pd.DataFrame:
        """A row for each coefficient: parameter, equation, shock, estimate, stderr."""
        names = list(self.names)
        labels = [(f"ma{lag + 1}", names[a], names[b]) for lag, a, b in np.ndindex(self.ma.shape)]
        labels = [*labels, *(("mean", name, None) for name in names)][: len(self.stderr)]
        frame = pd.DataFrame(labels, columns=["parameter", "equation", "shock"])
        estimates = np.r_[self.ma.ravel(), self.mean][: len(frame)]
        return frame.assign(estimate=estimates, stderr=self.stderr)

    def summary(self) -> summary.Summary:
        """The coefficients, labelled by equation and shock, and the innovations' covariance."""
        frame, trusted = self.to_frame(), bool(self._fit.cov_ok)
        labels = [
            f"{equation}: mean" if parameter == "mean" else f"{equation}: {parameter} of {shock}"
            for parameter, equation, shock, *_ in frame.itertuples(index=False)
        ]
        facts = {"n_obs": self._panel.lengths[0]}
        if self.loglik is not None:
            facts |= {name: getattr(self, name) for name in ("loglik", *CRITERIA)}
        return summary.Summary.of(
            f"Vector MA({len(self.ma)}) of {len(self.names)} variables by {self._method}",
            summary.what_was_read(self._panel),
            summary.coefficient_table(labels, frame["estimate"].to_numpy(), self.stderr, trusted),
            "Covariance of the innovations:",
            pd.DataFrame(self.sigma2, self.names, self.names),
            summary.facts(facts),
            summary.verdict(Status(self.status), trusted),
        )

    def forecast(self, steps: int = 1) -> Forecast:
        """Forecasts, whose `mean` and `stderr` have shape (steps, k)."""
        arguments = _observations(self._panel), self._fit
        with progress_bar(1, self._progress):
            mean, stderr = call((forecast, repr(steps)), partial(forecast, steps=steps), *arguments)
        return Forecast(self._panel, mean.T, stderr.T, variables_last=True)

    def impulse_response(self, lags: int = 10, orthogonal: bool = False) -> np.ndarray:
        """Shape (lags + 1, k, k); with `orthogonal`, to Cholesky shocks of unit variance."""
        with jax.enable_x64(True):
            sigma2 = self.sigma2 if orthogonal else None
            return np.asarray(impulse_response(ma=self.ma, sigma2=sigma2, lags=lags))

    def __repr__(self) -> str:
        return f"<VectorResult: MA({len(self.ma)}) of {len(self.names)} variables>"


def fit(
    data: Dataset,
    q: int = 1,
    method: str = "mle",
    *,
    include_mean: bool = True,
    time_col: ColumnNames = None,
    progress: bool = True,
    **options: Any,
) -> VectorResult:
    """Fit one vector MA(q), in float64.

    Parameters
    ----------
    data : pandas or polars frame, or array of shape (T, k)
        A column is a variable. There may be no gaps.
    q : int
    method : {"mle", "durbin", "restricted"}
    include_mean : bool
    time_col, progress : optional
        As in the univariate `fit`.
    **options
        Passed to the method.
    """
    one_of("method", method, _METHODS)
    if not hasattr(data, "columns"):
        array = np.asanyarray(data)
        if array.ndim != 2:
            raise ValueError(
                f"`data` must be a frame or have shape (T, k), not {array.shape}. For a batch use "
                "vector.mle."
            )
        data = array.T
    panel = to_panel(data, Columns(time=time_col))
    times = [calendar.times(0, panel.lengths[0]) for calendar in panel.calendars[: len(panel)]]
    if np.ptp(panel.lengths) or not all(own.equals(times[0]) for own in times):
        raise ValueError("The variables of a vector MA must be observed at the same times.")
    start = {name: options.pop(name) for name in options.keys() & {"start"}}
    settings = {"q": q, "include_mean": bool(include_mean)} | options

    def estimate(y: Array, start: dict[str, Fit]) -> Fit:
        return _METHODS[method](y, **start, **settings)

    # By their text, so that the estimator gets to refuse a setting that cannot be hashed.
    key = _METHODS[method], repr(sorted(settings.items()))
    with progress_bar(1, progress):
        estimates = call(key, estimate, _observations(panel), start)
    warn_of_failures(np.atleast_1d(estimates.status), method)
    return VectorResult(panel, method, estimates, progress)


def _observations(panel: Panel) -> np.ndarray:
    return panel.values.reshape(len(panel), -1).T
