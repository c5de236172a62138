"""`fit`: from a user's data to a result."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from .._estimators.fixed import parse_fixed
from .._estimators.mle import COVARIANCES
from .._estimators.result import Fit, Status
from .._panels.boxcox import BoxCox, as_modelled, choose_lambdas, not_positive
from .._panels.chunks import find_extents
from .._panels.closed_form import ESTIMATORS, bind, check_options, run_closed_form
from .._panels.exact import fit_exact
from .._panels.models import Models
from .._process.checks import MAX_COEFFICIENTS, MAX_EFFORT, check_dtype, one_of, whole_number
from .._process.model import Model
from .._process.seasons import make_model
from .._running.clusters import running_on
from .._tables.exog import read_with_regressors
from .._tables.panel import Panel
from .._tables.source import ColumnNames, Columns, Dataset, Exog
from .failures import FitWarning as FitWarning  # where pickles of release 0.1.0 look for it
from .failures import warn_of_failures
from .record import Record, collinear_names, regressor_labels
from .results import Result

if TYPE_CHECKING:
    from distributed import Client

METHODS = ("mle", *ESTIMATORS)


def fit(
    data: Dataset,
    order: Sequence[int] = (0, 1, 1),
    seasonal_order: Sequence[int] | None = None,
    method: str = "mle",
    refine: bool = False,
    include_mean: bool | None = None,
    *,
    id_col: ColumnNames = None,
    time_col: ColumnNames = None,
    value_col: ColumnNames = None,
    progress: bool = True,
    exog: Exog = None,
    fixed: Mapping[str, npt.ArrayLike] | None = None,
    boxcox: BoxCox = None,
    reml: bool = False,
    executor: "Client | None" = None,
    dtype: npt.DTypeLike = "float64",
    **options: Any,
) -> Result:
    """Fit one ARIMA model to each series, on all cores or devices.

    Parameters
    ----------
    data : array, list or dict of series, or pandas or polars series or frame
        In an array time is the last axis; in a wide frame a column is a series; a long frame has an
        id, a time and a value column. Lengths may differ, and NaN is a gap.
    order : (p, d, q)
        The AR order, the number of differences, and the MA order.
    seasonal_order : (P, D, Q, period), optional
        The seasonal AR order, differences and MA order, and the length of a season.
    method : str
        "mle", or for complete series the name of another pure estimator of a given order, such as
        "durbin", "css" or "whittle". Only "mle" and "css" fit seasonal AR and MA terms.
    refine : bool
        Go on from that method's estimate to the nearest maximum of the exact likelihood.
    include_mean : bool, optional
        By default only without differencing, as in R. With it, the mean is that of the differences.
    id_col : name or list of names, optional
        The columns of a long frame that tell its series apart. By default they are guessed.
    time_col : name, list of names or False, optional
        The columns that hold the time, such as a year and a month. False takes the rows as
        consecutive. By default they are guessed.
    value_col : name or list of names, optional
        The columns to fit. By default, all that have no other role.
    progress : bool
        Show a bar once the work, or compiling it, has taken two seconds. The result's forecasts
        and residuals do the same.
    exog : array, frame, or names of columns in `data`, optional
        Regressors, whose errors are the ARIMA process; they are differenced with the series. An
        array is (T, k) for all series, or has the data's batch axes first. A frame is lined up by
        its times, and by its ids if it is long. Where one is missing, the series has a gap.
    fixed : dict, optional
        Values to hold, by the names in `parameters`: `{"ar2": 0}`. One for all series, or for each.
    boxcox : float or "auto", optional
        Fit the transformed series: 0 takes logs, and "auto" finds Guerrero's λ for each series.
        Forecasts and fitted values come back in the data's units, as medians.
    reml : bool
        Maximise the restricted likelihood, which allows for the estimated mean and regressors. It
        is less biased, but its values do not compare across different regressors.
    executor : dask.distributed.Client, optional
        Run the chunks there. The results are the local ones, to rounding.
    dtype : {"float64", "float32"}
        The precision of the estimator, whatever JAX's setting is. Float32 is for cards whose
        float64 is slow. The result's arrays and forecasts are in float64 either way.
    **options
        Passed to the method: `cov` and `effort` for "mle", `ar_order` for "durbin", and so on.

    Returns
    -------
    Result
        Series that failed keep their rows, and give one `FitWarning`.

    References
    ----------
    R's help page for `arima` describes the same model and likelihood.

    Examples
    --------
    >>> import numpy as np
    >>> import maest_jax as mx
    >>> shocks = np.random.default_rng(0).standard_normal((2, 2001))
    >>> levels = np.cumsum(shocks[:, 1:] + 0.5 * shocks[:, :-1], axis=1)
    >>> result = mx.fit({"north": levels[0], "south": levels[1, :1500]}, order=(0, 1, 1))
    >>> result.to_frame()["ma1"].round(1).to_dict()
    {'north': 0.5, 'south': 0.5}
    """
    one_of("method", method, METHODS)
    precision = check_dtype(dtype)
    exact = method == "mle" or refine
    # The other methods have limits of their own.
    model = make_model(order, seasonal_order, include_mean, MAX_COEFFICIENTS if exact else None)
    of_likelihood = options.keys() & {"cov", "effort"} if exact else ()
    likelihood = {name: options.pop(name) for name in of_likelihood}
    cov, effort = check_likelihood_options(**likelihood)
    if method == "mle":
        check_options(method, options, {"cov", "effort"})
    estimator = None if method == "mle" else bind(method, model, options)
    if estimator is not None and (exog is not None or fixed or reml):
        raise ValueError(
            f"method={method!r} takes no `exog`, `fixed` or `reml`; method='mle' does."
        )
    panel = read_with_regressors(data, Columns(id_col, time_col, value_col), exog)
    model = with_regressors_of(panel, model)._replace(reml=bool(reml))
    which, values = parse_fixed(fixed, model, regressor_labels(panel, model))
    lambdas = choose_lambdas(boxcox, panel, periods_of(panel, model))
    prepared = as_modelled(panel, lambdas)
    starts = None

    if estimator is not None:
        if not refine:
            _refuse_if_all_have_gaps(prepared, method)
        with running_on(executor):
            estimates = run_closed_form(estimator, prepared, model, progress, precision)
        starts = Models.alike(model, estimates).tails
        effort = 0
    if exact:
        refuse_if_all_too_short(panel, which.reduced)
        parameters = which.spread(_fixed_values(values, panel))
        with running_on(executor):
            estimates = fit_exact(
                prepared, which, parameters, cov, effort, progress, starts, precision
            )
    estimates = marked_if_not_positive(estimates, panel, lambdas)
    name = f"{method}, refined" if refine and estimator else "reml" if reml else method
    record = Record(panel, name, Models.alike(model, estimates, lambdas=lambdas))
    warn_of_failures(np.asarray(estimates.status), method, collinear_names(record))
    return Result._of(record, progress)


def with_regressors_of(panel: Panel, model: Model) -> Model:
    return model._replace(regressors=len(panel.regressors.names) if panel.regressors else 0)


def periods_of(panel: Panel, model: Model) -> np.ndarray:
    return np.full(len(panel), model.period) if model.period > 1 else panel.periods


def marked_if_not_positive(estimates: Fit, panel: Panel, lambdas: np.ndarray | None) -> Fit:
    if lambdas is None:
        return estimates
    status = np.where(not_positive(panel), Status.NOT_POSITIVE, estimates.status)
    return estimates.replace(status=status.astype(np.int32))


def _fixed_values(values: list[npt.ArrayLike], panel: Panel) -> np.ndarray:
    columns = [panel.for_each_series("fixed", value) for value in values]
    if not np.isfinite(columns).all():
        raise ValueError("The values in `fixed` must be finite.")
    return np.reshape(columns, (len(columns), len(panel))).T


def check_likelihood_options(cov: str = "expected", effort: int = 1) -> tuple[str, int]:
    one_of("cov", cov, COVARIANCES)
    return cov, whole_number("effort", effort, most=MAX_EFFORT)


def refuse_if_all_too_short(panel: Panel, model: Model) -> None:
    least = model.least_length + len(model.differencing)
    if panel.lengths.max() < least:
        raise ValueError(
            f"This model needs a series of at least {least} observations, but the longest has "
            f"{panel.lengths.max()}. Lower the order, or check that time is the last axis."
        )


def _refuse_if_all_have_gaps(panel: Panel, method: str) -> None:
    extents = find_extents(panel)
    if np.all(((extents.gaps > 0) | (extents.lengths < panel.lengths)) & (extents.lengths > 0)):
        raise ValueError(
            f"method={method!r} cannot take missing values, which every series has; method='mle' "
            "can."
        )
