"""`auto`: from a panel to forecasts, with no choices to make."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._panels.boxcox import BoxCox, as_modelled, choose_lambdas, not_positive
from .._panels.fallbacks import Fallback, find_fallbacks, simple_models
from .._panels.models import Models
from .._panels.trials import Wishes, try_models
from .._panels.weighing import Average, Trials, Verdict, weigh, with_unbiased_variance
from .._process.checks import order_of, whole_number
from .._running.devices import running_on
from .._tables.exog import read_with_regressors
from .._tables.panel import Panel
from .._tables.source import ColumnNames, Columns, Dataset, Exog
from .failures import warn_of_failures
from .fitting import make_model, with_regressors_of
from .record import Record
from .results import Result

if TYPE_CHECKING:
    from distributed import Client

_BLOCK = 8192  # series whose candidates are all held at once


def auto(
    data: Dataset,
    period: int | None = None,
    exog: Exog = None,
    progress: bool = True,
    *,
    p: int | None = None,
    d: int | None = None,
    q: int | None = None,
    seasonal_p: int | None = None,
    seasonal_d: int | None = None,
    seasonal_q: int | None = None,
    include_mean: bool | None = None,
    boxcox: BoxCox = None,
    average: bool = True,
    id_col: ColumnNames = None,
    time_col: ColumnNames = None,
    value_col: ColumnNames = None,
    executor: "Client | None" = None,
) -> Result:
    """Choose and fit a seasonal ARIMA model for each series.

    Tests choose the differences. A narrow search then fits the small orders, and sets aside those
    with a root on the unit circle or roots that nearly cancel. Every series with data gets finite
    forecasts: one that is short, constant or mostly zero by a simple model, named in `fallback`.

    Parameters
    ----------
    data, exog, progress
        As in `fit`, as are `boxcox`, the columns and `executor`. Guerrero's λ is kept from going
        below 0, and a regressor that is collinear in some series is left out of those.
    period : int, optional
        Of the season; 1 for none. By default the calendar's: 12 for months, 7 for days, and so on.
    p, d, q, seasonal_p, seasonal_d, seasonal_q, include_mean : optional
        Any that is given is not chosen.
    average : bool
        Forecast by a weighted average of the good candidates, which is more accurate.

    Returns
    -------
    Result
        Its coefficients, `order` and residuals are of each series' one chosen model, zero-padded
        to the largest orders. `candidates()` has every model's weight, and why it was not chosen.
    """
    given = Wishes(p, q, seasonal_p, seasonal_q, d, seasonal_d, include_mean, bool(average))
    panel = read_with_regressors(data, Columns(id_col, time_col, value_col), exog)
    panel, periods, wishes = _without_infinities(panel), panel.periods, _checked(given)
    if period is not None:
        periods = np.full(len(panel), whole_number("period", period, 1))
    _check_sizes(wishes, periods)

    lambdas = choose_lambdas(boxcox, panel, periods)
    if lambdas is not None:  # below 0 a forecast could leave the transform's range
        lambdas = np.maximum(lambdas, 0) if isinstance(boxcox, str) else lambdas
        lambdas = np.where(not_positive(panel), np.nan, lambdas)
    modelled = as_modelled(panel, lambdas)
    fallbacks = find_fallbacks(panel, modelled)
    with running_on(executor):
        trials, models = _search(modelled, periods, fallbacks, wishes, progress)
    record = _assemble(panel, trials, models, lambdas, fallbacks, wishes)
    warn_of_failures(np.where(fallbacks == Fallback.NO_DATA, record.models.fit.status, 0), "auto")
    return Result._of(record, progress)


def _without_infinities(panel: Panel) -> Panel:
    def as_gaps(values: np.ndarray) -> np.ndarray:
        return np.where(np.isinf(values), np.nan, values)

    own = panel.regressors
    count = np.isinf(panel.values).sum() + (np.isinf(own.values).sum() if own else 0)
    if count == 0:
        return panel
    notes = *panel.notes, f"Infinite values that became gaps: {count:,}."
    regressors = own and replace(own, values=as_gaps(own.values))
    return replace(panel, values=as_gaps(panel.values), regressors=regressors, notes=notes)


def _checked(wishes: Wishes) -> Wishes:
    given = zip(Wishes._fields[:6], wishes, strict=False)
    orders: dict[str, Any] = {name: order_of(name, own) for name, own in given if own is not None}
    return wishes._replace(**orders)


def _check_sizes(wishes: Wishes, periods: np.ndarray) -> None:
    if periods.max() == 1 and (wishes.seasonal_p or wishes.seasonal_d or wishes.seasonal_q):
        raise ValueError("Seasonal orders need a `period`, which the data's times do not give.")
    most = wishes.largest(int(periods.max()), 0)
    seasonal_d = wishes.seasonal_d or int(most.period > 1)
    seasonal = most.seasonal_p, seasonal_d, most.seasonal_q, most.period
    make_model((most.p, wishes.d or 2, most.q), seasonal, None)


def _search(
    panel: Panel, periods: np.ndarray, fallbacks: np.ndarray, wishes: Wishes, progress: bool
) -> tuple[Trials, Models]:
    """Every candidate, and the models of those that are chosen or have a weight.

    It marks in `fallbacks` the series for which nothing was found.
    """
    trials, models = [], []
    for period in np.unique(periods).tolist():
        members = np.flatnonzero((periods == period) & (fallbacks == Fallback.NONE))
        for rows in (members[start : start + _BLOCK] for start in range(0, len(members), _BLOCK)):
            tried = try_models(panel.take(rows), period, wishes, progress)
            own = weigh(tried)._replace(series=rows[tried.series])
            if not wishes.average:
                own = own._replace(weight=1.0 * (own.verdict == Verdict.CHOSEN))
            fitted = own.series[own.verdict == Verdict.CHOSEN]
            fallbacks[np.setdiff1d(rows, fitted)] = Fallback.NO_FIT
            trials.append(own)
            models.append(tried.models.take(np.flatnonzero(_is_kept(own))))
    if len(rows := np.flatnonzero(fallbacks)):
        models.append(simple := simple_models(panel.take(rows), fallbacks[rows]))
        fit, chosen = simple.fit, np.full(len(rows), Verdict.CHOSEN, np.int8)
        scores, weights = (fit.loglik, fit.aicc, fit.aicc), np.ones(len(rows))
        trials.append(Trials(rows, simple.structure, *scores, fit.status, chosen, weights))
    every = Trials(*map(np.concatenate, zip(*trials, strict=True)))
    return every, Models.joined(models, with_regressors_of(panel, models[0].largest))


def _is_kept(trials: Trials) -> np.ndarray:
    kept: np.ndarray = (trials.weight > 0) | (trials.verdict == Verdict.CHOSEN)
    return kept


def _assemble(
    panel: Panel,
    trials: Trials,
    models: Models,
    lambdas: np.ndarray | None,
    fallbacks: np.ndarray,
    wishes: Wishes,
) -> Record:
    kept = _is_kept(trials)
    series, verdict, weight = trials.series[kept], trials.verdict[kept], trials.weight[kept]
    if lambdas is not None:
        models, is_plain = replace(models, lambdas=lambdas[series]), np.isnan(lambdas)
        fallbacks = np.where(is_plain & (fallbacks == 0), Fallback.NOT_TRANSFORMED, fallbacks)
    order = np.argsort(series, kind="stable")
    chosen, members = order[verdict[order] == Verdict.CHOSEN], order[weight[order] > 0]
    average = None
    if wishes.average:
        unbiased = with_unbiased_variance(models.take(members))
        average = Average(series[members], weight[members], unbiased)
    by_series = np.argsort(trials.series, kind="stable")
    trials = Trials(*(column[by_series] for column in trials))
    return Record(panel, "auto", models.take(chosen), None, trials, average, fallbacks)
