"""Least squares on recursive residuals, conditional or with backforecasting."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import block_diag

from .._kernels.implicit import implicit
from .._kernels.levinson import is_stable, step_down, step_up
from .._kernels.polynomials import convolve, monic
from .._kernels.recursion import divide, products_after_dividing
from .._kernels.regression import regress, symmetric
from .._machinery.arrays import epsilon, resize, safe_divide, select
from .._machinery.batching import STREAMING
from .._machinery.derivatives import constant
from .._machinery.pool import lane_count
from .._machinery.reductions import sums
from .._process.checks import Numbers, as_series, require_length
from .._process.information import expected_covariance
from .._process.model import Model
from .._search.bfgs import Minima, Starts, minimise_one, tight_stopping
from .._search.starts import (
    Pilot,
    explains_the_series,
    fit_pilot,
    initial_covariance,
    is_clear_of_the_circle,
    pull_inside,
    reduce_order,
    settling_length,
)
from .frame import Recipe, Span, estimate, length_of, recipe
from .hannan_rissanen import admissibility
from .moments import check_orders
from .result import Fit, Status, first_status


def css(
    y: Numbers, *, q: int, p: int = 0, backcast: bool = False, include_mean: bool = True
) -> Fit:
    """ARMA(p, q) by conditional least squares, as R's `arima(method="CSS")`.

    Minimises the squared residuals after the first `p` observations, with earlier innovations
    taken as zero and the mean estimated jointly. The result is the better local minimum from two
    starts, a closed-form estimate and zero, and is not confined to the admissible region. Zero is
    not tried where the first minimum is clear of the unit circle and explains a long series.

    Parameters
    ----------
    y : (..., T)
    q, p : int
    backcast : bool
        Estimate the earlier innovations by one backward pass instead: Broersen and Wensink's
        method D. In short series its minimum is often next to the unit circle, so two more
        starts lie there.
    include_mean : bool

    Returns
    -------
    Fit
        `sigma2` is the mean squared residual, and `cov` the asymptotic one. An estimate outside the
        admissible region is kept, with the status `NOT_STATIONARY` or `NOT_INVERTIBLE`.
    """
    y = as_series(y)
    return estimate(css_recipe(y.shape[-1], q, p, backcast, include_mean), y)


def css_recipe(count: int, q: int, p: int, backcast: bool, include_mean: bool) -> Recipe:
    model = Model(*check_orders(p, q), bool(include_mean))
    require_length(count, model.least_length + model.p, f"`css` with p={p} and q={q}")
    settled = recipe(_css, include_mean, model=model, backcast=bool(backcast))
    return settled._replace(cpu_values=STREAMING)


class _Series(NamedTuple):
    x: Array
    n_obs: Array
    counted: Array | None  # which residuals are the series' own, if zeros pad it


def _css(x: Array, span: Span | None, model: Model, backcast: bool) -> Fit:
    count = jnp.asarray(length_of(x, span), x.dtype)
    counted = None if span is None else jnp.arange(model.p, len(x), dtype=jnp.int32) < span.length
    series, tails, converged = _Series(x, count, counted), x[:0], jnp.asarray(True)
    if model.size:
        tails, converged = _search(lax.stop_gradient(series), model, backcast)
        score = jax.jacfwd(partial(_objective, model, backcast))
        quick_score = jax.jacfwd(partial(_quick_objective, model, backcast))
        tails = implicit(score, tails, series, converged, quick=quick_score)
    ar, ma = model.expand(tails)
    mean, sigma2 = _mean_and_variance(model, backcast, tails, series)
    cov, cov_ok = expected_covariance(model, tails, count)
    status = first_status(*admissibility(ar, ma), (~converged, Status.NOT_CONVERGED))
    return Fit(ar=ar, ma=ma, mean=mean, sigma2=sigma2, status=status, cov=cov, cov_ok=cov_ok)


def recursive_residuals(x: Array, ma: Array, backcast: bool) -> Array:
    """The innovations of an MA, from zeros or from backforecasts of the values before `x`."""
    return divide(_extended(x, ma, backcast), ma)[-len(x) :]


def _extended(x: Array, ma: Array, backcast: bool) -> Array:
    """`x`, after the values that the recursion is to start from."""
    if not (backcast and len(ma)):
        return x
    backward = divide(x[::-1], ma)[::-1]
    return jnp.concatenate([convolve(ma[::-1], resize(backward, len(ma)), len(ma)), x])


def _own(series: _Series, values: Array) -> Array:
    return values if series.counted is None else jnp.where(series.counted, values, 0)


def _columns(model: Model, tails: Array, series: _Series) -> list[Array]:
    """What the MA part is to explain, and the intercept's regressor."""
    (ar, _), x = model.expand(tails), series.x
    rest = convolve(monic(-ar), x, len(x))[model.p :] if model.p else x
    columns = [rest, jnp.ones_like(rest)] if model.include_mean else [rest]
    return [_own(series, column) for column in columns]


def _mean_and_variance(
    model: Model, backcast: bool, tails: Array, series: _Series
) -> tuple[Array, Array]:
    ar, ma = model.expand(tails)
    columns = _columns(model, tails, series)
    residuals, *unit = (_own(series, recursive_residuals(x, ma, backcast)) for x in columns)
    mean = jnp.zeros((), tails.dtype)
    if unit:
        intercept, level = safe_divide(*sums(unit[0] * residuals, unit[0] ** 2)), 1 - ar.sum()
        residuals -= intercept * unit[0]
        mean = intercept / jnp.where(level == 0, 1, level)
    return mean, sums(residuals * residuals)[0] / (series.n_obs - model.p)


def _objective(model: Model, backcast: bool, tails: Array, series: _Series) -> Array:
    _, variance = _mean_and_variance(model, backcast, tails, series)
    return series.n_obs / 2 * jnp.log(variance + epsilon(tails) ** 2)


def _quick_objective(model: Model, backcast: bool, tails: Array, series: _Series) -> Array:
    """`_objective` for forward mode alone: it stores no residuals, and is three times faster."""
    (_, ma), count = model.expand(tails), series.n_obs - model.p
    columns = [_extended(column, ma, backcast) for column in _columns(model, tails, series)]
    products = products_after_dividing(columns, ma, len(ma) * backcast, series.counted)
    squares = regress(symmetric(products, len(columns), count), 0 * count, count).sum_of_squares
    value = series.n_obs / 2 * jnp.log(jnp.abs(squares) / count + epsilon(tails) ** 2)
    if not model.include_mean:
        return value
    # An intercept can cancel exploding residuals, in a valley that ends only in rounding errors.
    cancelled = ~is_stable(ma) & (squares < epsilon(tails) ** 0.5 * products[0])
    return jnp.where(cancelled, jnp.inf, value)


def _search(series: _Series, model: Model, backcast: bool) -> tuple[Array, Array]:
    """Polish the closed-form start, and then the others unless it explains the series."""
    x, count, _ = series
    pilot = fit_pilot(x, count, model.size)
    starts, stopping = _starts(pilot, count, model, backcast), tight_stopping(count)
    objective = partial(_quick_objective, model, backcast)
    is_first = jnp.arange(len(starts.points)) == 0

    def stage(carry: tuple[Array, Minima], _: None) -> tuple[tuple[Array, Minima], None]:
        active, known = carry
        own = starts._replace(active=active)
        found = minimise_one(objective, own, series, stopping, lanes=lane_count(len(x)))
        found = jax.vmap(select)(active, found, known)
        settled = found.converged[0] & is_clear_of_the_circle(model, found.points[0], count)
        log_variance = 2 * found.values[0] / count
        settled &= explains_the_series(settling_length(model), pilot, count, log_variance)
        return (~is_first & ~settled, found), None

    unknown = Minima(starts.points, jnp.full(len(is_first), jnp.inf, x.dtype), is_first & False)
    (_, minima), _ = lax.scan(stage, (is_first, unknown), length=2)
    best = jnp.lexsort((minima.values, ~minima.converged))[0]
    return constant((minima.points[best], minima.converged[best]))


def _starts(pilot: Pilot, count: Array, model: Model, backcast: bool) -> Starts:
    ar, ma = reduce_order(pilot.tail, jnp.ones(model.p, bool), jnp.ones(model.q, bool))
    ar, ma = pull_inside(ar, 0.98), pull_inside(ma, 0.98)
    pairs = [(ar, ma), (0 * ar, 0 * ma)]
    if backcast and model.q:  # its second minimum lies next to the unit circle
        pairs += [(ar, step_up(step_down(ma).at[0].set(edge))) for edge in (-0.98, 0.98)]
    points = jnp.stack([jnp.concatenate(pair) for pair in pairs])

    def inverse_hessian(point: Array) -> Array:
        tails = model.split(point)[:2]
        return block_diag(*(initial_covariance(tail, None, count) for tail in tails))

    return Starts(points, jax.vmap(inverse_hessian)(points), jnp.ones(len(points), bool))
