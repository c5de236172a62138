"""Exact Gaussian maximum likelihood."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._kernels.levinson import is_stable
from .._kernels.wilson import invertible_twin
from .._likelihoods.interface import Sample
from .._machinery.arrays import resize
from .._machinery.batching import POOLED, chunk_size, flatten_batch
from .._machinery.compiling import compiled
from .._machinery.diverting import divertible
from .._process.checks import (
    MAX_EFFORT,
    Numbers,
    as_coefficients,
    as_mask,
    as_regressors,
    as_series,
    one_of,
    whole_number,
)
from .._process.model import Model
from .._process.moments import ratio_weights
from .._process.seasons import model_to_fit, require_differences
from .._search.lattice import Options, search
from .._search.plan import Plan
from .._search.starts import pilot_order, pull_inside, reduce_order
from .conclusion import conclude
from .fixed import Fixed, as_fixed, reduce_problem
from .moments import check_orders
from .preparation import Given, prepare
from .result import Fit, coefficients_of, with_seasons_apart

if TYPE_CHECKING:
    from optax import GradientTransformation

COVARIANCES = ("expected", "observed")


@divertible(fits_a_long_ar=False)
def mle(
    y: Numbers,
    *,
    q: int,
    p: int = 0,
    start: Fit | None = None,
    mask: Numbers | None = None,
    cov: str = "expected",
    optimizer: "GradientTransformation | None" = None,
    effort: int = 1,
    include_mean: bool | None = None,
    exog: Numbers | None = None,
    fixed: Mapping[str, Numbers] | None = None,
    reml: bool = False,
    d: int = 0,
    seasonal_order: Sequence[int] | None = None,
) -> Fit:
    """An ARMA or seasonal ARIMA model by exact Gaussian maximum likelihood, sought globally.

    Parameters
    ----------
    y : (..., T)
        The series, with time along the last axis.
    q, p : int
        The MA and AR orders.
    start : Fit, optional
        Refine this fit instead of searching. The result is never worse than it. Lower orders are
        padded, higher ones (a long AR, say) reduced, and a failed series starts afresh.
    mask : (..., T), optional
        True where `y` was observed. The likelihood is that of the observed values alone.
    cov : {"expected", "observed"}
        Invert the closed-form information matrix, or the Hessian as R does.
    optimizer : optax.GradientTransformation, optional
        In place of the built-in BFGS, which is much faster. Reuse the object: a new one recompiles.
    effort : int
        The width of the deterministic search. 0 polishes one closed-form start; 1 tries the nested
        models, roots on the unit circle and nearly cancelling roots, unless the first fit is
        plainly identified; more refines their grids, and never ends early.
    include_mean : bool, optional
        Estimate the mean jointly. By default only without differencing, as in `fit`; with it, the
        mean is that of the differences.
    exog : (..., T, k) or (T,), optional
        Regressors, whose errors are the ARMA process. Given a `mask`, a NaN here is a gap too.
    fixed : dict, optional
        Values to hold, by name: "ar1", "ma2", "sar1", "sma1", "mean", and "x1" for the first
        regressor. They may have batch axes, and derivatives.
    reml : bool
        Maximise the restricted likelihood, which allows for the estimated mean and regressors. It
        is less biased, but its values do not compare across different regressors.
    d : int
        Differences to take, of the series and the regressors. The likelihood is conditional on the
        values that they use up; with a `mask` it is exact across the gaps.
    seasonal_order : (P, D, Q, period), optional
        (0, 1, 1, 12), with q = 1 and d = 1, is the airline model.

    Returns
    -------
    Fit
        The invertible representative, with `loglik`, `aic`, `aicc`, `bic`, `cov`, `cov_ok` and
        `beta`. A maximum on the unit circle has the status `BOUNDARY`.

    References
    ----------
    R's help page for `arima` describes the same likelihood. The manual's page "Choosing an
    estimator" says how it is evaluated, and how its maximum is sought.

    Examples
    --------
    >>> import jax
    >>> import maest_jax as mx
    >>> season = dict(seasonal_ma=[-0.6], period=12, d=1, seasonal_d=1)
    >>> y = mx.simulate(jax.random.key(0), 4000, ma=[-0.4], **season)
    >>> fit = mx.mle(y, q=1, d=1, seasonal_order=(0, 1, 1, 12))
    >>> print(f"{fit.ma[0]:.1f} {fit.seasonal_ma[0]:.1f}")
    -0.4 -0.6
    """
    y = as_series(y)
    p, q = check_orders(p, q)
    exog = as_regressors(exog, y)
    model = model_to_fit(p, q, d, seasonal_order, include_mean)
    model = model._replace(regressors=0 if exog is None else exog.shape[-1])
    which, values = as_fixed(fixed, model._replace(reml=bool(reml)), y)
    one_of("cov", cov, COVARIANCES)
    effort = whole_number("effort", effort, most=MAX_EFFORT)
    require_differences(
        y.shape[-1], model, which.reduced.least_length, f"`mle` with p={p} and q={q}"
    )
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(
            f"`optimizer` must be an optax optimiser such as optax.lbfgs(), not {optimizer!r}."
        )
    if start is not None and not isinstance(start, Fit):
        raise ValueError(f"`start` must be a Fit, such as Fit(ma=...), not {type(start).__name__}.")
    starts = {} if start is None else _start_coefficients(start, model, y)
    options = Options(effort if start is None else 0, optimizer)
    fit: Fit = _mle(y, as_mask(mask, y), exog, values, starts, which, cov, options)
    return fit


def _start_coefficients(start: Fit, model: Model, like: Array) -> dict[str, Array]:
    given = coefficients_of(start)
    if start.period != model.period:  # its seasonal factors say nothing of this model's
        given = {name: given[name] for name in ("ar", "ma")}
    return {
        name: as_coefficients(f"start.{name}", jnp.asarray(values, like.dtype))
        for name, values in given.items()
    }


@compiled("fixed", "cov", "options")
def _mle(
    y: Array,
    mask: Array | None,
    exog: Array | None,
    values: Array | None,
    start: dict[str, Array],
    fixed: Fixed,
    cov: str,
    options: Options,
) -> Fit:
    def many(y: Array, mask: Array | None, exog: Array | None, values: Any, **start: Array) -> Fit:
        model, samples, held = reduce_problem(fixed, y, mask, exog, values)
        starts = jax.vmap(partial(adapt_start, model))(**start) if start else None
        fit = maximise(model, samples, cov, options, Given(starts, held))
        fit = fixed.complete(fit, None if values is None else fixed.spread(values))
        return with_seasons_apart(fit, fixed.model)

    return flatten_batch(
        many,
        chunk_size(y.shape[-1] * (1 + fixed.reduced.regressors), POOLED),
        y=(y, 1),
        mask=(mask, 1),
        exog=(exog, 2),
        values=(values, 1),
        **{name: (coefficients, 1) for name, coefficients in start.items()},
    )


def adapt_start(model: Model, ar: Array, ma: Array, **seasonal: Array) -> Array:
    """Tails of `model` from coefficients of any order."""
    ar, ma, seasonal = lax.stop_gradient((ar, ma, seasonal))
    finite = jnp.isfinite(jnp.concatenate([ar, ma, *seasonal.values()])).all()
    if len(ar) > model.p or len(ma) > model.q:
        long_order = max(len(ar), 4 * pilot_order(model.p + model.q))
        long_tail = ratio_weights(-ar, pull_inside(ma, 0.999), long_order)
        tail, ma = reduce_order(long_tail, jnp.ones(model.p, bool), jnp.ones(model.q, bool))
        ar = -tail
    seasonal_ar = resize(seasonal.get("seasonal_ar", ar[:0]), model.seasonal_p)
    seasonal_ma = resize(seasonal.get("seasonal_ma", ar[:0]), model.seasonal_q)
    regular = resize(_stationary_tail(ar), model.p), resize(invertible_twin(ma), model.q)
    tails = jnp.concatenate([*regular, _stationary_tail(seasonal_ar), invertible_twin(seasonal_ma)])
    return jnp.where(finite, tails, jnp.nan)


def _stationary_tail(ar: Array) -> Array:
    return jnp.where(is_stable(-ar), -ar, pull_inside(-ar, 0.99))


def maximise(
    model: Model,
    samples: Sample,
    cov: str,
    options: Options,
    given: Given,
    plan: Plan | None = None,
) -> Fit:
    """Fit a batch of series. `ar` and `ma` hold the regular part and then any seasonal one.

    With the plan of a nested model and `given.free`, this fits that one, and pads it with zeros.
    """
    problems, standardised = prepare(model, samples, given)
    tables = search(model, problems, options, plan) if model.size > len(model.held) else None
    return conclude(model, cov, problems, standardised, tables, plan)
