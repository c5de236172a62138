"""Exact Gaussian maximum likelihood."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._kernels.levinson import is_stable
from .._machinery.arrays import resize
from .._machinery.batching import POOLED, chunk_size, flatten_batch
from .._machinery.compiling import compiled
from .._process.checks import (
    MAX_EFFORT,
    Numbers,
    as_coefficients,
    as_mask,
    as_regressors,
    as_series,
    one_of,
    require_length,
    whole_number,
)
from .._process.likelihood import Sample
from .._process.model import Model
from .._process.moments import ratio_weights
from .._search.plan import Plan
from .._search.rounds import Options, search
from .._search.starts import pilot_order, pull_inside, reduce_order
from .conclusion import conclude
from .fixed import Fixed, as_fixed, reduce_problem
from .moments import check_orders
from .preparation import Given, prepare
from .result import Fit

if TYPE_CHECKING:
    from optax import GradientTransformation

COVARIANCES = ("expected", "observed")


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
    include_mean: bool = True,
    exog: Numbers | None = None,
    fixed: Mapping[str, Numbers] | None = None,
    reml: bool = False,
) -> Fit:
    """Stationary ARMA(p, q) by exact Gaussian maximum likelihood, sought globally.

    Parameters
    ----------
    y : (..., T)
    q, p : int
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
        models, roots on the unit circle and nearly cancelling roots; more refines their grids.
    include_mean : bool
        Estimate the mean jointly.
    exog : (..., T, k) or (T,), optional
        Regressors, whose errors are the ARMA process. Given a `mask`, a NaN here is a gap too.
    fixed : dict, optional
        Values to hold, by name: "ar1", "ma2", "mean", and "x1" for the first regressor. They may
        have batch axes, and derivatives.
    reml : bool
        Maximise the restricted likelihood, which allows for the estimated mean and regressors. It
        is less biased, but its values do not compare across different regressors.

    Returns
    -------
    Fit
        The invertible representative, with `loglik`, `aic`, `aicc`, `bic`, `cov`, `cov_ok` and
        `beta`. A maximum on the unit circle has the status `BOUNDARY`.
    """
    y, (p, q) = as_series(y), check_orders(p, q)
    exog = as_regressors(exog, y)
    model = Model(p, q, bool(include_mean), regressors=0 if exog is None else exog.shape[-1])
    which, values = as_fixed(fixed, model._replace(reml=bool(reml)), y)
    one_of("cov", cov, COVARIANCES)
    effort = whole_number("effort", effort, most=MAX_EFFORT)
    require_length(y.shape[-1], which.reduced.least_length, f"`mle` with p={p} and q={q}")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(
            f"`optimizer` must be an optax optimiser such as optax.lbfgs(), not {optimizer!r}."
        )
    if start is not None and not isinstance(start, Fit):
        raise ValueError(f"`start` must be a Fit, such as Fit(ma=...), not {type(start).__name__}.")
    start_ar = start_ma = None
    if start is not None:
        start_ar = as_coefficients("start.ar", jnp.asarray(start.ar, y.dtype))
        start_ma = as_coefficients("start.ma", jnp.asarray(start.ma, y.dtype))
    options = Options(effort if start is None else 0, optimizer)
    fit: Fit = _mle(y, as_mask(mask, y), exog, values, start_ar, start_ma, which, cov, options)
    return fit


@compiled("fixed", "cov", "options")
def _mle(
    y: Array,
    mask: Array | None,
    exog: Array | None,
    values: Array | None,
    start_ar: Array | None,
    start_ma: Array | None,
    fixed: Fixed,
    cov: str,
    options: Options,
) -> Fit:
    model = fixed.reduced

    def many(start_ar: Array | None, start_ma: Array | None, **rows: Any) -> Fit:
        starts = None
        if start_ar is not None and start_ma is not None:
            starts = jax.vmap(partial(adapt_start, model))(start_ar, start_ma)
        samples, held = reduce_problem(fixed, **rows)
        fit = maximise(model, samples, cov, options, Given(starts, held))
        return fixed.complete(fit, None if values is None else fixed.spread(rows["values"]))

    return flatten_batch(
        many,
        chunk_size(y.shape[-1] * (1 + model.regressors), POOLED),
        y=(y, 1),
        mask=(mask, 1),
        exog=(exog, 2),
        values=(values, 1),
        start_ar=(start_ar, 1),
        start_ma=(start_ma, 1),
    )


def adapt_start(model: Model, ar: Array, ma: Array) -> Array:
    """Tails of `model` from coefficients of any order."""
    ar, ma = lax.stop_gradient((ar, ma))
    finite = jnp.isfinite(ar).all() & jnp.isfinite(ma).all()
    if len(ar) > model.p or len(ma) > model.q:
        long_order = max(len(ar), 4 * pilot_order(model.p + model.q))
        long_tail = ratio_weights(-ar, pull_inside(ma, 0.999), long_order)
        tail, ma = reduce_order(long_tail, jnp.ones(model.p, bool), jnp.ones(model.q, bool))
        ar = -tail
    tail = jnp.where(is_stable(-ar), -ar, pull_inside(-ar, 0.99))
    tails = jnp.concatenate([resize(tail, model.p), resize(ma, model.size - model.p)])
    return jnp.where(finite, tails, jnp.nan)


def maximise(
    model: Model,
    samples: Sample,
    cov: str,
    options: Options,
    given: Given,
    plan: Plan | None = None,
) -> Fit:
    """Fit a batch of series. `ar` and `ma` hold the regular part and then any seasonal one.

    Given the plan of a nested model, this fits that one, and pads its results with zeros.
    """
    free = None if plan is None else plan.free[0]
    problems, standardised = prepare(model, samples, model.least_length, given, free)
    tables = search(model, problems, options, plan) if model.size > len(model.held) else None
    return conclude(model, cov, problems, standardised, tables, plan)
